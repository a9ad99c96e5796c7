"""Tune the named parameters of a model, under bounds and limits."""

import functools
import math
import time
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from ..diagnostics import TdsWarning, silence, warn
from ..kernels.arrays import Floats
from ..model.checks import real_scalar, require_function
from ..model.modal import reuses_modes
from ..model.record import Record
from ..model.records import System
from ..pacing import run_starts
from ..search.stops import ITERATIONS, RUNAWAY, TARGET, TIME
from ..stability.hidden_modes import warn_of_hidden_modes
from ..stability.verdict import spectral_abscissa, strong_spectral_abscissa
from .box_search import BoxSearch
from .family import (
    NO_ROOTS,
    Family,
    Quantity,
    measured,
    read_box,
    read_point,
    read_seed,
    read_starts,
    require_parameters,
)
from .phases import Limit, Outcome, Specification, search
from .pool import WorkerPool, pool_for
from .scenarios import worse_plants

_MOST_ROUNDS = 40  # of tuning and the search of a box
# Of the time that is left, for the first rounds: they do not know the worst plants yet.
_SHARES = 0.1, 0.2, 0.3, 0.5
_FIRST_TOLERANCE, _FINEST_TOLERANCE = 3e-2, 1e-12


class Attempt(Record):
    """What became of one start of a `Tuning`.

    Attributes
    ----------
    initial, parameters : dict
        Where it began and where it ended.
    objective : float
        The tuned quantity there; NaN if it found no stable system to measure.
    feasible : bool
        Whether that point is stable and within the limits.
    stop : str
        ``"converged"``, ``"target"``, ``"max_time"``, ``"max_iterations"``, ``"unbounded"`` or
        ``"inadmissible"``.
    """

    initial: dict[str, float]
    parameters: dict[str, float]
    objective: float
    feasible: bool
    stop: str


class Tuning(Record):
    """The best parameters that `tune` or `tune_pid` found.

    Attributes
    ----------
    parameters : dict
        By name, as `build` takes them.
    system : System
        What `build` gives for them. With `over`, that is for the plant of the worst objective, or
        if all share one objective, for the plant that is nearest to a limit.
    objective : float
        The quantity that was minimised or maximised, computed afresh.
    feasible : bool
        Whether every plant is strongly stable, as far as was asked, and within all limits.
    runs : tuple
        For each start, its `initial` and final `parameters`, `objective`, `feasible` and `stop`.

    Examples
    --------
    >>> import tdsfast as tds
    >>> best = tds.tune(lambda k: tds.system(-k, 1), {"k": 1}, starts=1)
    >>> round(best.parameters["k"], 4), round(best.objective, 2)  # a double root, at k = 1 / e
    (0.3679, -1.0)
    """

    parameters: dict[str, float]
    system: System
    objective: float
    feasible: bool
    runs: tuple[Attempt, ...]

    def __repr__(self) -> str:
        parts = [f"{name}={value:.6g}" for name, value in self.parameters.items()]
        parts += [f"objective {self.objective:.6g}"] + ["NOT FEASIBLE"] * (not self.feasible)
        return f"<Tuning: {', '.join(parts)}>"


def _quantity(value: Any, name: str, names: Sequence[str]) -> Quantity:
    if not isinstance(value, str):
        return require_function(value, name, "a system, or a parameter's name")
    if value not in names:
        raise ValueError(f"{name} names {value!r}, but the parameters are {list(names)}.")
    return value


def _limits(limits: Any, names: Sequence[str], quantities: list[Quantity]) -> tuple[Limit, ...]:
    """Give each side of each limit, and add their quantities to the list."""
    items = list(limits.items()) if isinstance(limits, Mapping) else limits
    if not isinstance(items, list | tuple) or not all(
        isinstance(item, list | tuple) and len(item) in (2, 3) for item in items
    ):
        raise TypeError("limits must be a list of (quantity, high) or (quantity, low, high).")
    sides = []
    for k, (quantity, *ends) in enumerate(items):
        low, high = _ends([None, *ends][-2:], f"limits[{k}]")
        if not low < high or (low, high) == (-math.inf, math.inf):
            raise ValueError(f"limits[{k}] must have a bound, and low < high, not {low, high}.")
        for sign, bound in ((-1.0, low), (1.0, high)):
            size = min(abs(bound), high - low) or (high - low if high - low < math.inf else 0.0)
            sides += [Limit(len(quantities), sign, bound, size)] * math.isfinite(bound)
        quantities.append(_quantity(quantity, f"limits[{k}][0]", names))
    return tuple(sides)


def _ends(pair: Any, label: str) -> list[float]:
    return [
        end
        if given is None or (isinstance(given, float) and given == end)
        else real_scalar(given, label)
        for given, end in zip(pair, (-math.inf, math.inf), strict=True)
    ]


def _bounds(bounds: Any, start: dict[str, float]) -> Floats:
    if not isinstance(bounds, Mapping) or bounds.keys() - start.keys():
        raise ValueError(
            f"bounds must be a dict of pairs (low, high) for names in initial, {list(start)}, "
            f"not {bounds!r:.200}."
        )
    table = []
    for name, value in start.items():
        pair, label = bounds.get(name, (None, None)), f"bounds[{name!r}]"
        if not (isinstance(pair, list | tuple | np.ndarray) and np.shape(pair) == (2,)):
            raise TypeError(f"{label} must be a pair (low, high); None leaves a side open.")
        low, high = _ends(pair, label)
        if not low <= value <= high:
            raise ValueError(f"initial[{name!r}] = {value:g} is not within {label} = {low, high}.")
        table.append((low, high))
    return np.transpose(table)


def _plants(over: Any, build: Any, names: tuple[str, ...]) -> tuple[list[dict[str, Any]], Any]:
    """The keywords of the first plants, and the box if there is one."""
    box, plants = None, [{}] if over is None else over
    if isinstance(over, Mapping):
        box = keys, low, high = read_box(over, "over")
        plants = [dict(zip(keys, (low / 2 + high / 2).tolist(), strict=True))]
    if not (isinstance(plants, list | tuple) and all(isinstance(p, Mapping) for p in plants)):
        raise TypeError("over must be a list of dicts of keywords for build, or a box.")
    if not plants:
        raise ValueError("over is empty: give a dict of keywords for at least one plant.")
    for keys in dict.fromkeys(map(tuple, plants)):
        if both := [name for name in names if name in keys]:
            raise ValueError(f"{both[0]!r} is in initial and in over: it is tuned, or it varies.")
        require_parameters(build, [*names, *keys], "initial with over" if keys else "initial")
    return list(map(dict, plants)), box


def _random_start(family: Family, x: Floats, generator: np.random.Generator) -> Floats:
    low, high = family.low, family.high
    factors, offsets = np.exp(generator.normal(size=len(x))), generator.normal(size=len(x))
    nearby, share = (
        np.where(x != 0, x * factors, offsets * family.units),
        generator.uniform(size=len(x)),
    )
    with np.errstate(all="ignore"):
        between = np.where(low * high > 0, low * (high / low) ** share, low + (high - low) * share)
    return np.where(np.isfinite(between), between, nearby).clip(low, high)


def _run(spec: Specification, start: tuple[int, Floats, Any]) -> Outcome | None:
    """A start's outcome; None for all but the first once the time is up."""
    number, x, seed = start
    late = number and time.time() >= spec.deadline
    return None if late else search(spec, x, np.random.default_rng(seed))


def _outcomes(
    spec: Specification, points: list[Floats], seeds: Any, pool: WorkerPool
) -> dict[int, Outcome]:
    """By the number of each start that was run, up to the first that reaches the target."""
    pool.advance(0, len(points))
    outcomes = run_starts(
        functools.partial(_run, spec),
        list(zip(range(len(points)), points, seeds, strict=True)),
        pool.n_jobs,
        pool.advance,
        reached=lambda outcome: outcome is not None and outcome.stop == TARGET,
        deadline=spec.deadline,
    )
    return {number: outcome for number, outcome in enumerate(outcomes) if outcome}


def _attempt(spec: Specification, start: Floats, outcome: Outcome) -> Attempt:
    known = outcome.objective < math.inf and not (outcome.unstable and spec.sign)
    objective = (spec.sign or 1.0) * outcome.objective if known else math.nan
    points = spec.plants[0].point(start), spec.plants[0].point(outcome.x)
    return Attempt(*points, objective, not (outcome.unstable or outcome.excess), outcome.stop)


def _judged_plant(spec: Specification, plant: Family, x: Floats) -> tuple[Any, ...]:
    """Give (unstable, excess, objective, model, fault), measured afresh and with warnings."""
    model, systems = plant.built(keywords := plant.keywords(x))
    if model is None:
        raise ValueError("build gives None at initial and at every other start: move initial.")
    abscissae = list(map(strong_spectral_abscissa, systems))
    abscissa, where = max(abscissae, default=-math.inf), f" for {plant.fixed}" * bool(plant.fixed)
    if spec.stable and abscissa >= 0:
        warn_of_hidden_modes(systems[abscissae.index(abscissa)])
        return (
            True,
            abscissa,
            math.nan if spec.sign else abscissa,
            model,
            f"makes the system stable{where}",
        )
    values = [measured(quantity, model, keywords) for quantity in plant.quantities]
    excess, fault = -math.inf, ""
    for limit in spec.limits:
        excess = max(excess, limit.excess(value := values[limit.quantity]) / (limit.size or 1.0))
        if not limit.excess(value) <= 0:
            fault = f"meets the limits; the nearest has {value:.6g} against {limit.bound:g}{where}"
    return False, excess, spec.sign * values[0] if spec.sign else abscissa, model, fault


def _judged(spec: Specification, best: Outcome, runs: tuple[Attempt, ...]) -> Tuning:
    plants = [_judged_plant(spec, plant, best.x) for plant in spec.plants]
    fault = max(plants, key=lambda plant: (plant[0], bool(plant[4]), plant[1]))[4]
    worst = max(plants, key=lambda plant: (plant[0], np.nan_to_num(plant[2]), plant[1]))
    objective = (spec.sign or 1.0) * worst[2]
    if fault:
        remedy = "Loosen the limits or bounds, or try other initial values and more starts."
        remedy = "Raise max_time." if time.time() >= spec.deadline else remedy
        warn(
            f"No point was found that {fault}. The result has feasible=False. {remedy}", TdsWarning
        )
    elif best.stop == ITERATIONS:
        warn(
            "The search found no optimum within its iterations: the objective was still improving. "
            "Call tune again from these parameters, or give bounds or a larger tolerance.",
            TdsWarning,
        )
    elif best.stop == RUNAWAY or not math.isfinite(objective):
        warn(
            "The search found no optimum: the objective may be unbounded, or not finite. Give "
            "bounds or limits, or call tune again from these parameters.",
            TdsWarning,
        )
    return Tuning(spec.plants[0].point(best.x), worst[3], objective, not fault, runs)


def _is_feasible(spec: Specification, x: Floats) -> bool:
    with silence(True):  # the result is judged again
        return not any(_judged_plant(spec, plant, x)[4] for plant in spec.plants)


def _safe_start(
    spec: Specification, box: Any, x: Floats, search: BoxSearch
) -> tuple[Specification, Outcome] | None:
    """The start with its worst plants, if it is feasible over the box."""
    if spec.plants[0].built(spec.plants[0].keywords(x))[0] is None or not _is_feasible(spec, x):
        return None
    start = Outcome(False, 0.0, NO_ROOTS, x, TIME)
    spec = spec._replace(plants=spec.plants + worse_plants(spec, box, start, search).plants)
    return (spec, start) if _is_feasible(spec, x) else None


@reuses_modes
def tune(
    build: Callable[..., Any],
    initial: Mapping[str, float],
    *,
    minimize: Callable[[Any], Any] | str | None = None,
    maximize: Callable[[Any], Any] | str | None = None,
    limits: Sequence[tuple[Any, ...]] = (),
    bounds: Mapping[str, tuple[Any, Any]] | None = None,
    over: Sequence[Mapping[str, Any]] | Mapping[str, tuple[float, float]] | None = None,
    stable: Callable[[Any], Any] | bool = True,
    tolerance: float = 1e-4,
    max_time: float | None = None,
    target: float | None = None,
    starts: int = 5,
    seed: int | None = 0,
    n_jobs: int | None = None,
    progress: bool | None = None,
) -> Tuning:
    """Find the parameters of a model that make a quantity least or largest, and keep it stable.

    The search is local, from several starts. An unstable start is stabilised first.

    Parameters
    ----------
    build : callable
        ``build(**parameters)`` gives a System, a dict of them, or None where there is none.
    initial : dict
        The first value of each parameter. Its scale is taken from the model, so 0 will do.
    minimize, maximize : callable or str, optional
        A function of what `build` gives, or the name of a parameter. By default the largest
        `strong_spectral_abscissa` of the systems that are kept stable is minimised.
    limits : list of (quantity, high) or (quantity, low, high), optional
        Each quantity is as for `minimize`. None leaves a side open.
    bounds : dict, optional
        ``(low, high)`` for some parameters; None leaves a side open. `build` is never called
        outside them, so bound a delay by 0.
    over : list of dict, or dict, optional
        Further keywords of `build` for each of several plants, or a box: ``(low, high)`` for each
        such keyword. The objective and each limit hold for the worst plant. A box is searched as
        by `worst_case`.
    stable : callable or bool, optional
        A function from what `build` gives to the system that must be stable, such as `feedback`.
        True keeps each system of `build` stable, and False none.
    tolerance : float, optional
        The search ends when it gains less than this share of the objective.
    max_time : float, optional
        Seconds after which the best point so far is returned. It is still checked over a box.
    target : float, optional
        The search ends at the first feasible point whose objective is this good.
    starts : int, optional
        `initial`, and then random ones up to this number.
    seed : int or None, optional
        The same seed gives the same result, for any `n_jobs`.
    n_jobs, progress
        As in `stability_map`.

    Returns
    -------
    Tuning

    Warns
    -----
    TdsWarning
        If no stable point within the limits was found, or no optimum.

    Examples
    --------
    >>> import tdsfast as tds
    >>> def sensitivity(kp, ki):
    ...     return tds.feedback(1, tds.tf([1], [1, 0], delay=1) * tds.pid(kp, ki))
    >>> start = {"kp": 0.3, "ki": 0.03}
    >>> best = tds.tune(sensitivity, start, maximize="ki", limits=[(tds.hinf_norm, 2)], starts=1)
    >>> round(best.objective, 4)
    0.1307
    """
    first = read_point(initial, "initial")
    names, x = tuple(first), np.array(list(first.values()))
    keywords, box = _plants(over, build, names)
    if minimize is not None and maximize is not None:
        raise ValueError("Give minimize or maximize, not both. Put the other into limits.")
    if maximize is spectral_abscissa or maximize is strong_spectral_abscissa:
        raise ValueError(
            "maximize cannot be the abscissa, since tune keeps the system stable. For the least "
            "stable system within bounds, use worst_case(build, box)."
        )
    if not (callable(stable) or isinstance(stable, bool | np.bool_)):
        raise TypeError("stable must be True, False or a function of what build gives.")
    sign, quantities = 0.0, list[Quantity]()
    if maximize is not None:
        sign, quantities = -1.0, [_quantity(maximize, "maximize", names)]
    elif minimize is not None and (callable(stable) or minimize is not strong_spectral_abscissa):
        sign, quantities = 1.0, [_quantity(minimize, "minimize", names)]
    sides = _limits(limits, names, quantities)
    low, high = _bounds({} if bounds is None else bounds, first)
    span = (high - low) / 4
    units = np.where(x != 0, abs(x), np.where((span > 0) & (span < math.inf), span, 1.0))
    watched = stable if callable(stable) else None if stable or not sign else False
    tolerance = real_scalar(tolerance, "tolerance", minimum=_FINEST_TOLERANCE)
    family = Family(build, names, low, high, units, tuple(quantities), watched, {}, tolerance)
    seconds = math.inf if max_time is None else real_scalar(max_time, "max_time", minimum=0.0)
    spec = Specification(
        tuple(family._replace(fixed=fixed) for fixed in keywords),
        sign,
        sides,
        callable(stable) or bool(stable),
        tolerance,
        -math.inf if target is None else (sign or 1.0) * real_scalar(target, "target"),
        time.time() + seconds,
    )
    count, seed = read_starts(starts), read_seed(seed)
    seeds = np.random.SeedSequence(seed).spawn(count)
    firsts = [x] + [_random_start(family, x, np.random.default_rng(each)) for each in seeds[1:]]
    points = list(firsts)
    finest = spec.tolerance
    if box is not None:  # until the worst plants are known, the last digits would be wasted
        spec = spec._replace(tolerance=max(finest, _FIRST_TOLERANCE))
    with pool_for(n_jobs, progress) as pool:
        for turn in range(_MOST_ROUNDS):
            end = spec.deadline
            if box is not None and turn < len(_SHARES):
                end = (now := time.time()) + _SHARES[turn] * (end - now)
            outcomes = _outcomes(spec._replace(deadline=end), points, seeds, pool)
            best = min(outcomes.values(), key=lambda outcome: outcome[:3])
            paused, done = end <= time.time() < spec.deadline, True
            if box is not None and not (best.unstable or best.excess):
                worse = worse_plants(spec, box, best, BoxSearch(None, seed, pool))
                spec, done = spec._replace(plants=spec.plants + worse.plants), worse.settled
            if done and spec.tolerance > finest:
                spec, done = spec._replace(tolerance=finest), False
            if (done and not paused) or time.time() >= spec.deadline:
                break
            for number, outcome in outcomes.items():
                points[number] = firsts[number] if outcome.stop == RUNAWAY else outcome.x
        else:
            best = best._replace(stop=ITERATIONS)
        if box is not None and time.time() >= spec.deadline and not _is_feasible(spec, best.x):
            spec, best = _safe_start(spec, box, x, BoxSearch(None, seed, pool)) or (spec, best)
    pool.log.report("a worse plant may have been missed")
    runs = tuple(_attempt(spec, firsts[number], outcome) for number, outcome in outcomes.items())
    return _judged(spec, best, runs)

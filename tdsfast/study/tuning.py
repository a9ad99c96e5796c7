"""Tune the named parameters of a model, under bounds and limits."""

import functools
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from ..design.descent import ITERATIONS, RUNAWAY
from ..diagnostics import TdsWarning, warn
from ..kernels.arrays import Floats
from ..model.checks import integer, real_scalar
from ..model.modal import reuses_modes
from ..model.record import Record
from ..model.records import System
from ..stability.hidden_modes import warn_of_hidden_modes
from ..stability.verdict import strong_spectral_abscissa
from .merit import Quantity, Question
from .model import Log, built, pool_for, require_function
from .multipliers import search

_MOST_STARTS = 10_000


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
        ``"converged"``, ``"max_iterations"``, ``"unbounded"`` or ``"inadmissible"``.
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
        The system for these parameters.
    objective : float
        The quantity that was minimised or maximised, computed afresh.
    feasible : bool
        Whether the system is strongly stable and within all limits.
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


def _limits(limits: Any, names: Sequence[str]) -> tuple[tuple[Quantity, float], ...]:
    pairs = list(limits.items()) if isinstance(limits, Mapping) else limits
    if not isinstance(pairs, list | tuple) or not all(
        isinstance(pair, list | tuple) and len(pair) == 2 for pair in pairs
    ):
        raise TypeError("limits must be a list of pairs (quantity, upper bound).")
    return tuple(
        (_quantity(quantity, f"limits[{k}][0]", names), real_scalar(bound, f"limits[{k}][1]"))
        for k, (quantity, bound) in enumerate(pairs)
    )


def _bounds(bounds: Any, start: dict[str, float]) -> Floats:
    if not isinstance(bounds, Mapping) or bounds.keys() - start.keys():
        raise ValueError(
            f"bounds must be a dict of pairs (low, high) for names in initial: {list(start)}."
        )
    table = []
    for name, value in start.items():
        pair, label = bounds.get(name, (None, None)), f"bounds[{name!r}]"
        if not (isinstance(pair, list | tuple | np.ndarray) and np.shape(pair) == (2,)):
            raise TypeError(f"{label} must be a pair (low, high); None leaves a side open.")
        low, high = (
            end if given is None or given == end else real_scalar(given, label)
            for given, end in zip(pair, (-math.inf, math.inf), strict=True)
        )
        if not low <= value <= high:
            raise ValueError(f"initial[{name!r}] = {value:g} is not within {label} = {low, high}.")
        table.append((low, high))
    return np.transpose(table)


def _random_start(question: Question, x: Floats, generator: np.random.Generator) -> Floats:
    low, high = question.low / question.units, question.high / question.units
    nearby = np.where(
        x != 0, x * np.exp(generator.normal(size=len(x))), generator.normal(size=len(x))
    )
    share = generator.uniform(size=len(x))
    with np.errstate(all="ignore"):
        between = np.where(low * high > 0, low * (high / low) ** share, low + (high - low) * share)
    return np.where(np.isfinite(between), between, nearby).clip(low, high)


def _run(question: Question, _: Log, start: tuple[Floats, np.random.Generator]) -> tuple[Any, ...]:
    """Give (rank, attempt) for one start."""
    stable, (excess, value, end), stop = search(question, *start)
    measured = excess < math.inf and (stable or question.aim is None)
    objective = float(question.sign * value) if measured else math.nan
    points = question.point(start[0]), question.point(end)
    return (not stable, excess, value), Attempt(*points, objective, stable and excess == 0, stop)


def _judged(question: Question, best: Attempt, runs: tuple[Attempt, ...]) -> Tuning:
    """Measure the best point afresh, with its warnings."""
    if (system := built(question.build, best.parameters)) is None:
        raise ValueError("build gives None at initial and at every other start: move initial.")
    abscissa = strong_spectral_abscissa(system)
    objective, fault = abscissa if question.aim is None else math.nan, "makes the system stable"
    if abscissa >= 0:
        warn_of_hidden_modes(system)
    if abscissa < 0:
        aim, *values = question.measure(system, best.parameters).tolist()
        objective, bounds = (
            abscissa if question.aim is None else aim,
            [b for _, b in question.limits],
        )
        within = all(value <= bound for value, bound in zip(values, bounds, strict=True))
        fault = "" if within else f"meets the limits {bounds}; the nearest has {values}"
    if fault:
        warn(
            f"No point was found that {fault}. The result has feasible=False. Loosen the limits or "
            "bounds, or try other initial values and more starts.",
            TdsWarning,
        )
    elif best.stop in (RUNAWAY, ITERATIONS) or not math.isfinite(objective):
        warn(
            "The search found no optimum: the objective may be unbounded, or not finite. Give "
            "bounds or limits, or call tune again from these parameters.",
            TdsWarning,
        )
    return Tuning(best.parameters, system, objective, not fault, runs)


@reuses_modes
def tune(
    build: Callable[..., Any],
    initial: Mapping[str, float],
    *,
    minimize: Callable[[Any], Any] | str | None = None,
    maximize: Callable[[Any], Any] | str | None = None,
    limits: Sequence[tuple[Any, float]] = (),
    bounds: Mapping[str, tuple[Any, Any]] | None = None,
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
        ``build(**parameters)`` gives the System, or None where there is none.
    initial : dict
        The first value of each parameter. It also tells the parameter's scale, unless it is 0.
    minimize, maximize : callable or str, optional
        A function of the system, or the name of a parameter. By default
        `strong_spectral_abscissa` is minimised.
    limits : list of (quantity, upper bound), optional
        Each quantity is as for `minimize`.
    bounds : dict, optional
        ``(low, high)`` for some parameters; None leaves a side open. `build` is never called
        outside them, so bound a delay by 0.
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
    require_function(build, "build", "the parameters")
    if not (isinstance(initial, Mapping) and initial and all(isinstance(k, str) for k in initial)):
        raise TypeError("initial must be a dict with a number for each parameter of build.")
    first = {name: real_scalar(value, f"initial[{name!r}]") for name, value in initial.items()}
    if minimize is not None and maximize is not None:
        raise ValueError("Give minimize or maximize, not both. Put the other into limits.")
    names, aim = tuple(first), None
    if maximize is not None:
        aim = _quantity(maximize, "maximize", names)
    elif not (minimize is None or minimize is strong_spectral_abscissa):
        aim = _quantity(minimize, "minimize", names)
    low, high = _bounds({} if bounds is None else bounds, first)
    x, span = np.array(list(first.values())), (high - low) / 4
    units = np.where(x != 0, abs(x), np.where((span > 0) & (span < math.inf), span, 1.0))
    units = np.ldexp(1.0, np.frexp(units)[1])  # so that scaling is exact
    sign = 1.0 if maximize is None else -1.0
    question = Question(build, names, units, low, high, aim, sign, _limits(limits, names))
    count = integer(starts, "starts", minimum=1, maximum=_MOST_STARTS)
    seeds = np.random.SeedSequence(None if seed is None else integer(seed, "seed")).spawn(count)
    jobs = [
        (_random_start(question, x / units, generator) if k else x / units, generator)
        for k, generator in enumerate(map(np.random.default_rng, seeds))
    ]
    with pool_for(n_jobs, progress) as pool:
        outcomes = pool.map(functools.partial(_run, question), jobs, slow=True)
    best = min(outcomes, key=lambda outcome: outcome[0])[1]
    return _judged(question, best, tuple(attempt for _, attempt in outcomes))

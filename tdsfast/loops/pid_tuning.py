"""The PI or PID controller of largest integral action under limits on S and T.

1. A scan of the gains on the sampled response finds the stable region within the limits. If it is
   too small to be hit, it is found within looser limits, which are then drawn tight.
2. A climb goes to the top of that region, on samples that are added around the peaks.
3. The exact norms confirm it. Where they do not, `tune` takes over.

With several plants, the region is where each of their loops is stable and within the limits.
"""

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..diagnostics import IllPosedError, TdsWarning, silence, warn
from ..kernels.arrays import Complexes, Floats
from ..kernels.response.pid_gaps import KD, KP, OUTER, WINDING, climb, scan
from ..model.blocks.algebra import feedback
from ..model.blocks.diagram import append
from ..model.blocks.elements import pid
from ..model.blocks.operands import block_of
from ..model.checks import named_plants, real_scalar
from ..model.forms import is_strictly_proper
from ..model.record import identity
from ..model.records import System
from ..response.fixed_modes import fixed_mode_of_any
from ..response.norm import Peak, hinf_norm
from ..stability.fallbacks import deciding_root
from ..study.tuning import Attempt, Tuning, tune
from .pid_region import Curve, Demand, Sampled, geometric, sample_plants, with_points

_PER_DECADE = 5  # of the gains in the first scan
_SIDE = np.linspace(0, 1, 24)  # of a later scan, of a box
_LOOSER = 1.0, 2.0, 15.0  # times the limits, in turn, until a scan hits the region
_TIGHT = 1e-3  # of their excess over 1: the least step by which the limits are drawn tighter
_WINDINGS, _TESTS = 3, 4  # so many windings are tested for stability, each at so many gains
_COARSE, _FINE = 1e-2, 1e-5  # of the climb's first step: its last one
_MARGIN = 2e-5  # of Ms - 1: what the samples keep free for the peaks between them
_NEARLY_ACTIVE, _PEAKS = 0.9, 6  # so many peaks above this share of their limit get ...
_DENSE = np.linspace(0, 1, 100)  # ... these samples, across the four steps around each
_ACTIVE = 0.995  # an exact peak below this share of its limit does not hold the gains back
_SLACK = 0.02  # of a peak's excess over 1: above the error of a scan's samples, and above _TIGHT
_ROUNDS = 8  # of more samples
_GENERIC_GAIN = 0.7139  # a gain that makes no loop ill-posed
_ASYMPTOTIC = 30.0  # times Ms and the highest corner: a loop that is this fast has no limit


Plants = dict[str, System]  # by the name that messages give each
Loops = list[System]  # T of each plant; none if one is ill-posed


class _Region(NamedTuple):
    """Stable gains within the limits, as far as the samples show."""

    gaps: Floats  # a table from `scan`, of one winding
    steps: Floats  # the distances of kp and kd between its rows


def _loops(plants: Plants, lag: float, kp: float, ki: float, kd: float = 0.0) -> Loops:
    try:
        controller = pid(kp, ki, kd, filter=lag)
        return [feedback(plant * controller) for plant in plants.values()] if ki else []
    except IllPosedError:
        return []


def _gains(gap: Floats, share: float = 1.0) -> dict[str, float]:
    """Those at a share of the way through a gap."""
    kp, kd, inner, outer, _ = gap.tolist()
    return {"kp": kp, "ki": inner + share * (outer - inner), "kd": kd + 0.0}


def _sensitivity(loop: System) -> Peak:
    return hinf_norm(identity(loop.Dyu.shape[1]) - loop)


def _norms(demand: Demand) -> list[tuple[Callable[[System], Peak], float]]:
    """The peaks that are limited, as functions of T, and their limits."""
    if demand.Mt == math.inf:
        return [(_sensitivity, demand.Ms)]
    return [(_sensitivity, demand.Ms), (hinf_norm, demand.Mt)]


def _worst_peak(loops: Loops, demand: Demand) -> tuple[float, float, int]:
    """That of S or T over its limit, with its frequency and the number of its loop."""
    limits = _norms(demand)
    peaks = [(norm(loop), limit, k) for k, loop in enumerate(loops) for norm, limit in limits]
    shares = [(peak.value / limit, peak.frequency, k) for peak, limit, k in peaks]
    return max(shares, default=(math.inf, math.nan, 0))


def _limits(demand: Demand, factor: float) -> tuple[float, float]:
    return max(factor * demand.Ms, 1 + 1e-12), max(factor * demand.Mt, 1 + 1e-12)


def _every_gain(
    sampled: Sampled, Ms: float, derivative: bool, per_decade: int
) -> tuple[Floats, Floats]:
    """The kp and kd, of both signs, for a crossover at any of the followed frequencies."""
    omega, _, size, _, _, spans = sampled.samples
    high = min(size[followed - 1 : end].min() for _, followed, end in spans.tolist())
    low = min(max(size.min(), 1e-60 * high), high) * (1 - 1 / Ms) / 50
    kp = geometric(low, high, per_decade)
    kp = np.concatenate([-kp, [0.0], kp])
    if not derivative:
        return kp, np.zeros(len(kp))
    times = geometric(1 / omega[spans[:, 1] - 1].max(), 0.01 / omega.min(), 0.5 * per_decade)
    times = np.concatenate([-times, [0.0], times])
    return kp.repeat(len(times)), np.outer(kp, times).ravel()


def _stable_gaps(plants: Plants, demand: Demand, gaps: Floats) -> Floats:
    """The rows of the highest winding at which all loops are stable."""
    for _ in range(_WINDINGS if len(gaps) else 0):
        alike = gaps[:, WINDING] == gaps[:, WINDING].max(initial=-math.inf)
        tested, gaps = gaps[alike], gaps[~alike]
        for k in abs(tested[:, OUTER]).argsort()[:: -1 - len(tested) // _TESTS]:
            loops = _loops(plants, demand.filter, **_gains(tested[k], 0.5))
            if loops and all(deciding_root(loop).root.real < 0 for loop in loops):
                return tested
    return gaps[:0]


def _scan_around(sampled: Sampled, limits: tuple[float, float], region: _Region) -> _Region:
    """Scan the box that holds a region, and its own gains again."""
    known, winding = region.gaps[:, : KD + 1], region.gaps[0, WINDING]
    low, high = known.min(axis=0) - region.steps, known.max(axis=0) + region.steps
    kp, kd = low[:, None] + (high - low)[:, None] * _SIDE
    kp, kd = (kp.repeat(len(kd)), np.tile(kd, len(kp))) if region.steps[KD] else (kp, kd)
    best = known[abs(region.gaps[:, OUTER]).argsort()[-len(_SIDE) :]]
    gaps = scan(
        sampled.samples, limits, np.append(kp, best[:, KP]), np.append(kd, best[:, KD]), winding
    )
    return _Region(gaps[gaps[:, WINDING] == winding], (high - low) * _SIDE[1])


def _tightened(
    sampled: Sampled, demand: Demand, region: _Region, factor: float
) -> tuple[_Region, float]:
    """From `factor` times the limits, draw them as near to the demand as leaves a region."""
    step = factor - 1
    while True:
        trial = max(factor - step, 1.0)
        smaller = _scan_around(sampled, _limits(demand, trial), region)
        if len(smaller.gaps):
            region, factor = smaller, trial
        else:
            step = (factor - trial) / 2
        if factor == 1 or step < _TIGHT * (factor - 1 / min(demand.Ms, demand.Mt)):
            return region, factor


def _first_region(
    plants: Plants, demand: Demand, derivative: bool
) -> tuple[Sampled, _Region | None, float]:
    """Give the stable region, and the least factor of the limits that leaves one."""
    for factor in _LOOSER:
        sampled = sample_plants(plants, demand._replace(Ms=factor * demand.Ms))
        per_decade = _PER_DECADE * (1 if factor == 1 else 2 if derivative else 8)
        gains = _every_gain(sampled, demand.Ms, derivative, per_decade)
        gaps = scan(sampled.samples, _limits(demand, factor), *gains, math.inf)
        if len(gaps := _stable_gaps(plants, demand, gaps)):
            sizes = abs(gaps[:, : KD + 1]).max(axis=0)
            sizes[KP] = sizes[KP] or gains[0][gains[0] > 0].min()
            if derivative and not sizes[KD]:
                sizes[KD] = gains[1][gains[1] > 0].min()
            region = _Region(gaps, sizes * (10 ** (1 / per_decade) - 1))
            return sampled, *_tightened(sampled, demand, region, factor)
    return sampled, None, math.inf


def _loop_gain(curve: Curve, lag: float, gap: Floats) -> Complexes:
    omega = curve.omega
    return np.asarray((1j * gap[OUTER] / omega - gap[KP] - gap[KD] / (lag - 1j / omega)) / curve.W)


def _near_peaks(curve: Curve, demand: Demand, gap: Floats) -> Floats:
    """Dense frequencies around the peaks of S and T that are near their limits."""
    omega, L = curve.omega, _loop_gain(curve, demand.filter, gap)
    level = np.maximum(1 / demand.Ms, abs(L) / demand.Mt) / abs(1 + L)
    middle = level[2:-2]
    at = np.flatnonzero(
        (middle >= np.maximum(level[1:-3], level[3:-1])) & (middle > _NEARLY_ACTIVE)
    )
    at = at[middle[at].argsort()[-_PEAKS:], None]
    return np.ravel(omega[at] + (omega[at + 4] - omega[at]) * _DENSE)


def _top(
    sampled: Sampled, limits: tuple[float, float], region: _Region, share: float
) -> Floats | None:
    """Climb from the best gains of a region that still have a gap."""
    for k in abs(region.gaps[:, OUTER]).argsort()[::-1]:
        climb(sampled.samples, limits, gap := region.gaps[k].copy(), region.steps, share)
        if gap[OUTER]:
            return np.asarray(gap)
    return None


def _polished(
    plants: Plants, sampled: Sampled, demand: Demand, region: _Region
) -> tuple[Floats, System | None]:
    """The top of the region, and the loop that the exact norms find at a limit, if any."""
    best, margin, missed, k = region.gaps[0], _MARGIN * (1 - 1 / demand.Ms), math.nan, 0
    top = _top(sampled, _limits(demand, 1.0), region, _COARSE)
    for _ in range(_ROUNDS if top is not None else 0):
        more = [_near_peaks(each, demand, best if top is None else top) for each in sampled.curves]
        if 0 < missed < math.inf:
            more[k] = np.append(more[k], missed * (1 + 0.01 * (2 * _DENSE[::3] - 1) ** 3))
        sampled = with_points(sampled, more)
        if (top := _top(sampled, _limits(demand, 1 - margin), region, _FINE)) is None:
            break
        best, loops = top, _loops(plants, demand.filter, **_gains(top))
        worst, missed, k = _worst_peak(loops, demand)
        if _ACTIVE < worst <= 1:
            resonant = any(_meets_far_resonance(each, demand, best) for each in sampled.curves)
            return best, None if resonant else loops[k]
        if not 1 < worst < math.inf:
            break
        margin *= 2
    return best, None


def _meets_far_resonance(curve: Curve, demand: Demand, gap: Floats) -> bool:
    """Whether a peak that is narrow, so that its phase may be harmless, was held at any phase."""
    omega, far = curve.omega, slice(curve.followed - 1, None)
    gains = abs(_loop_gain(curve, demand.filter, gap)[far])
    if gains.max() < _NEARLY_ACTIVE * min(1 - 1 / demand.Ms, 1 / (1 + 1 / demand.Mt)):
        return False
    beside = np.interp(omega[far][gains.argmax()] * np.array([0.8, 1.2]), omega[far], gains)
    return bool(beside.max() < 0.5 * gains.max())


def _is_asymptotic(sampled: Sampled, demand: Demand, gap: Floats) -> bool:
    """Whether the loop is so fast that the plants have no more to show."""
    return all(
        curve.omega[abs(_loop_gain(curve, demand.filter, gap)) > 1].max(initial=0.0)
        >= _ASYMPTOTIC * demand.Ms * sampled.top
        for curve in sampled.curves
    )


def _unbounded(gains: dict[str, float], loop: System) -> Tuning:
    warn(
        "The gain is unbounded: without dead time, this plant keeps the limits however fast the "
        "loop is. The result is one such loop. Add the delay or lags that the model leaves out.",
        TdsWarning,
    )
    return _result(gains, loop, "unbounded")


def _result(gains: dict[str, float], loop: Any, stop: str) -> Tuning:
    size, feasible = abs(gains["ki"]), stop != "inadmissible"
    return Tuning(gains, loop, size, feasible, (Attempt(gains, gains, size, feasible, stop),))


def _side_by_side(plants: Plants, lag: float, **gains: float) -> System | None:
    """One system, whose abscissa and peaks are the worst of the loops."""
    loops = _loops(plants, lag, **gains)
    return append(*loops) if loops else None


def _tuned(plants: Plants, demand: Demand, start: dict[str, float], derivative: bool) -> Tuning:
    initial = {name: value for name, value in start.items() if derivative or name != "kd"}
    limits = _norms(demand)
    aim: Any = {"maximize" if start["ki"] > 0 else "minimize": "ki"}
    build = functools.partial(_side_by_side, plants, demand.filter)
    found = tune(build, initial, limits=limits, starts=1, n_jobs=1, progress=False, **aim)
    gains = found.parameters | {"kd": found.parameters.get("kd", 0.0)}
    loops = _loops(plants, demand.filter, **gains)
    loop = loops[_worst_peak(loops, demand)[2]]
    return Tuning(gains, loop, abs(gains["ki"]), found.feasible, found.runs)


def _eased(peak: float, limit: float) -> float:
    """A limit that leaves a region round a loop with this peak, rounded up to two decimals."""
    return max(math.ceil(100 * (peak + _SLACK * (peak - 1))) / 100, limit)


def _none(plants: Plants, sampled: Sampled, demand: Demand, region: _Region | None) -> Tuning:
    """Warn that no controller meets the limits, and give the one that comes nearest."""
    if region is None:
        size = 0.01 * float(sampled.samples.size.min())
        gains = {"kp": size, "ki": size * float(sampled.samples.omega[0]), "kd": 0.0}
    else:
        gains = _gains(region.gaps[abs(region.gaps[:, OUTER]).argmax()], 0.5)
    loops = _loops(plants, demand.filter, **gains)
    others = "a derivative with a short filter, or another structure."
    if region is None:
        remedy = fixed_mode_of_any([*plants.values()]) or (
            f"Nor was a stable loop within {_LOOSER[-1]:g} times the limits. Try {others}"
        )
    else:
        Ms, Mt = (max(norm(loop).value for loop in loops) for norm in (_sensitivity, hinf_norm))
        limits = f"Ms={_eased(Ms, demand.Ms):g}"
        limits += f" and Mt={_eased(Mt, demand.Mt):g}" if demand.Mt < math.inf else ""
        remedy = f"It comes nearest, with Ms = {Ms:.4g} and Mt = {Mt:.4g}. "
        remedy += f"Pass {limits}, or try {others}"
    warn(
        f"No controller was found within the limits, so the result has feasible=False. {remedy}",
        TdsWarning,
    )
    with silence(True):
        loop = loops[_worst_peak(loops, demand)[2]] if loops else None
    return _result(gains, loop, "inadmissible")


def _read_plant(name: str, plant: Any, ideal: bool) -> System:
    """An `ideal` derivative has no filter."""
    block = block_of(plant, name)
    if block.Dyu.shape[1:] != (1, 1):
        raise ValueError(
            f"{name} must have one input and one output: pick them, as in {name}[0, 0]."
        )
    if ideal and not is_strictly_proper(block, "yu"):
        raise ValueError(f"{name} passes its input on at once, so a derivative needs a filter.")
    if ideal and len(block.distributed) and not _loops({name: block}, 0.0, 1, 1, _GENERIC_GAIN):
        raise ValueError(
            f"The output of {name} comes straight from a distributed delay, so a derivative needs "
            "a filter: give its time constant, as in filter=0.1."
        )
    return block


def _read(plant: Any, derivative: Any, lag: Any, Ms: Any, Mt: Any) -> tuple[Plants, Demand]:
    lag = real_scalar(lag, "filter", minimum=0.0)
    if not isinstance(derivative, bool | np.bool_):
        raise TypeError(f"derivative must be True or False, not {type(derivative).__name__}.")
    ideal = bool(derivative and not lag)
    plants = {name: _read_plant(name, each, ideal) for name, each in named_plants(plant).items()}
    Ms, Mt = real_scalar(Ms, "Ms"), math.inf if Mt is None else real_scalar(Mt, "Mt")
    for name, limit in (("Ms", Ms), ("Mt", Mt if Mt < math.inf else 2.0)):
        if not 1 < limit <= 1e3:
            raise ValueError(f"{name} must be above 1, which integral action reaches, up to 1000.")
    return plants, Demand(Ms, Mt, lag if derivative else 0.0)


def tune_pid(
    plant: Any,
    *,
    derivative: bool = False,
    filter: float = 0,
    Ms: float = 1.4,
    Mt: float | None = None,
) -> Tuning:
    """Find the PI or PID controller with the most integral action that keeps the loop robust.

    The largest ``ki`` gives the least integrated error after a load step. No start is needed.

    Parameters
    ----------
    plant : System or list of System
        One input and one output. It may be integrating or unstable, and have a negative gain.
        A list gets one controller that keeps the limits with each of its plants.
    derivative : bool, optional
        Whether to tune `kd` too.
    filter : float, optional
        The time constant of the derivative's filter, as in `pid`.
    Ms, Mt : float, optional
        The highest peaks of ``S = 1 / (1 + L)`` and of ``T = 1 - S``. Usual values are 1.2 to 2.

    Returns
    -------
    Tuning
        Its `parameters` are `kp`, `ki` and `kd`, its `system` is the closed loop T, and its
        `objective` is ``abs(ki)``. If `feasible`, it is confirmed stable and within the limits.
        With several plants, `system` is the loop whose peak is highest against its limit.

    Warns
    -----
    TdsWarning
        If no such controller was found, or if the gains can grow without bound.

    Examples
    --------
    >>> import tdsfast as tds
    >>> best = tds.tune_pid(tds.tf([1], [1, 0], delay=1), Ms=2)
    >>> round(best.parameters["kp"], 2), round(best.parameters["ki"], 3)
    (0.49, 0.131)
    """
    plants, demand = _read(plant, derivative, filter, Ms, Mt)
    with silence(True):
        sampled, region, factor = _first_region(plants, demand, derivative)
    if region is None or factor > 1:
        return _none(plants, sampled, demand, region)
    if _is_asymptotic(sampled, demand, top := region.gaps[abs(region.gaps[:, OUTER]).argmax()]):
        loops = _loops(plants, demand.filter, **_gains(top, 0.5))
        if (worst := _worst_peak(loops, demand))[0] <= 1:
            return _unbounded(_gains(top, 0.5), loops[worst[2]])
    best, loop = _polished(plants, sampled, demand, region)
    if loop is None:
        return _tuned(plants, demand, _gains(best, 0.9), derivative)
    if _is_asymptotic(sampled, demand, best):
        return _unbounded(_gains(best), loop)
    return _result(_gains(best), loop, "converged")

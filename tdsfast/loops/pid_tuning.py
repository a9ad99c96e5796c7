"""The PI or PID controller of largest integral action under limits on S and T.

A scan of the sampled response finds the best stable region, and closes in on its top. The exact
norms confirm that. Where they do not, or the scan finds nothing, `tune` takes over.
"""

import functools
import math
from typing import Any, NamedTuple

import numpy as np

from ..diagnostics import TdsWarning, silence, warn
from ..kernels.arrays import Floats
from ..model.blocks.algebra import feedback
from ..model.blocks.elements import pid
from ..model.blocks.operands import block_of, shape
from ..model.checks import real_scalar
from ..model.forms import has_delays, is_strictly_proper
from ..model.records import System
from ..response.norm import Peak, hinf_norm
from ..stability.fallbacks import deciding_edge
from ..study.tuning import Attempt, Tuning, tune
from .pid_region import (
    Curve,
    Demand,
    gaps,
    sample_plant,
    windings,
    with_points,
    without_integral,
)

_PER_DECADE, _DECADES = 5, 7  # of the gains that are scanned
_MOST_TESTS, _PER_WINDING = 60, 8  # stability tests of candidates: in all, and of those alike
_ZOOM = np.linspace(-1, 1, 13)
_MARGIN = 2e-5  # of the limits: what the samples keep free for the peaks between them
_NEARLY_ACTIVE, _DENSER = 0.93, 60  # peaks above this share of their limit get so many samples
_SAMPLED_WELL = 1.05  # of the limits: a higher peak lies where the samples do not reach
_ASYMPTOTIC = 30.0  # times the highest corner: a loop without delay that is this fast has no limit
_LOOSER = 1.0, 1.3, 3.0, 30.0  # times the limits, to find a start where the limits leave little


class _Candidate(NamedTuple):
    kp: float
    kd: float
    inner: float  # the ends of a free interval of ki
    ki: float


def _loop(plant: System, lag: float, kp: float, ki: float, kd: float = 0.0) -> System | None:
    try:
        return feedback(plant * pid(kp, ki, kd, filter=lag)) if ki else None
    except ValueError:  # ill-posed
        return None


def _sensitivity(loop: System) -> Peak:
    return hinf_norm(1 - loop)


def _peaks(loop: System | None, demand: Demand) -> list[Peak]:
    """Those of S and T, each over its limit."""
    if loop is None:
        return [Peak(math.inf, math.nan)]
    limits = (_sensitivity, demand.Ms), (hinf_norm, demand.Mt)
    peaks = [(norm(loop), limit) for norm, limit in limits if limit < math.inf]
    return [Peak(peak.value / limit, peak.frequency) for peak, limit in peaks]


def _scanned_gains(curve: Curve, derivative: bool) -> Floats:
    sizes = abs(curve.W)
    high = min(sizes.max(), curve.far_size.min(initial=math.inf))
    low = max(0.02 * min(sizes.min(), high), high / 10**_DECADES)
    kp = np.geomspace(low, high, int(_PER_DECADE * math.log10(high / low)) + 2)
    first, last = curve.omega[[0, -1]] * [100, 1]
    times = np.geomspace(1 / last, 1 / first, int(3 * math.log10(last / first)) + 2)
    kp, times = np.append(kp, -kp), np.append(0.0, times if derivative else [])
    return np.column_stack([kp.repeat(len(times)), np.outer(kp, times).ravel()])


def _is_unbounded(plant: System, curve: Curve, demand: Demand, best: _Candidate) -> bool:
    if has_delays(plant):
        return False
    k = curve.omega.searchsorted(_ASYMPTOTIC * curve.top)
    C = (
        without_integral(np.array([best[:2]]), curve.omega[k], demand)
        - 1j * best.ki / curve.omega[k]
    )
    return bool(abs(C / curve.W[k]).item() > 1)


def _best_stable(
    plant: System, curve: Curve, demand: Demand, derivative: bool
) -> _Candidate | None:
    """The stable candidate of largest ki. Those that wind the most are tried first."""
    gains = _scanned_gains(curve, derivative)
    rows, inner, outer = gaps(curve, demand, gains)
    turns = windings(curve, demand, gains[rows], (inner + outer) / 2)
    waiting = np.argsort(-abs(outer))
    for _ in range(_MOST_TESTS // _PER_WINDING):
        alike = turns[waiting] > turns[waiting].max(initial=-math.inf) - 0.6 * math.pi
        ranked, waiting = waiting[alike], waiting[~alike]
        for k in np.unique(np.geomspace(1, len(ranked) + 1, 4 * _PER_WINDING).astype(int))[:-1] - 1:
            found = _Candidate(*gains[rows[ranked[k]]].tolist(), inner[ranked[k]], outer[ranked[k]])
            loop = _loop(plant, demand.filter, found.kp, (found.inner + found.ki) / 2, found.kd)
            if loop is None or deciding_edge(loop).root.real >= 0:
                continue
            if max(_peaks(loop, demand)).value <= _SAMPLED_WELL:
                return found
    return None


def _zoomed(
    curve: Curve, demand: Demand, best: _Candidate, span: float, end: float
) -> _Candidate | None:
    """Move kp to where the candidate's interval reaches furthest; None if it has no interval.

    The steps go from `span` down to `end`, as shares of the controller's size.
    """
    found, size = None, max(abs(best.kp), 0.1 * abs(best.ki) / _slow_crossover(curve, best))
    for _ in range(40):
        gains = np.column_stack([best.kp + span * size * _ZOOM, np.full(len(_ZOOM), best.kd)])
        rows, inner, outer = gaps(curve, demand, gains)
        middle = (best.inner + best.ki) / 2
        if not (same := (inner - middle) * (outer - middle) < 0).any():
            break
        k = np.flatnonzero(same)[abs(outer[same]).argmax()]
        best = found = _Candidate(*gains[rows[k]].tolist(), inner[k], outer[k])
        span /= 1.0 if abs(_ZOOM[rows[k]]) == 1 else 5.0
        if span < end:
            break
    return found


def _slow_crossover(curve: Curve, best: _Candidate) -> float:
    """Where the integral term alone has a loop gain of 1."""
    return float(curve.omega[(abs(best.ki) < curve.omega * abs(curve.W)).argmax()])


def _climbed(
    curve: Curve, demand: Demand, best: _Candidate, derivative: bool, span: float, end: float
) -> _Candidate:
    """`_zoomed`, with a compass search over kd around it."""
    best = _zoomed(curve, demand, best, span, end) or best
    size = abs(best.kd) or abs(best.kp) / (10 * _slow_crossover(curve, best))
    for _ in range(100 * derivative):
        tries = (best._replace(kd=best.kd + way * span * size) for way in (1, -1))
        found = (_zoomed(curve, demand, each, max(span, 30 * end), end) for each in tries)
        better = next((x for x in found if x and abs(x.ki) > abs(best.ki) * (1 + end / 10)), None)
        best, span = better or best, span * (1.3 if better else 0.3)
        if span < end:
            break
    return best


def _near_peaks(curve: Curve, demand: Demand, best: _Candidate) -> Floats:
    """Dense frequencies around the peaks of S and T that are near their limits."""
    omega = curve.omega
    C = without_integral(np.array([best[:2]]), omega, demand)[0] - 1j * best.ki / omega
    S = curve.W / (curve.W - C)
    parts = [np.zeros(0)]
    for level in (abs(S) / demand.Ms, abs(1 - S) / demand.Mt):
        middle = level[1:-1]
        at = np.flatnonzero(
            (middle >= level[2:]) & (middle >= level[:-2]) & (middle > _NEARLY_ACTIVE)
        )
        parts += [
            np.linspace(omega[k], omega[k + 2], _DENSER) for k in at[np.argsort(-middle[at])[:6]]
        ]
    return np.concatenate(parts)


def _polished(
    plant: System, curve: Curve, demand: Demand, best: _Candidate, derivative: bool
) -> tuple[_Candidate, bool]:
    """The top of the candidate's region, and whether the exact norms confirm it."""
    best, margin = _climbed(curve, demand, best, derivative, 0.6, 2e-3), _MARGIN
    for _ in range(4):
        curve = with_points(plant, curve, _near_peaks(curve, demand, best))
        inside = demand._replace(
            Ms=demand.Ms * (1 - margin), Mt=max(demand.Mt * (1 - margin), 1 + 1e-9)
        )
        best = _climbed(
            curve, inside, best._replace(kd=best.kd * (1 - 1e-3)), derivative, 0.03, 2e-5
        )
        worst = max(_peaks(_loop(plant, demand.filter, best.kp, best.ki, best.kd), demand))
        if worst.value <= 1 or worst.value == math.inf:
            break
        margin *= 3
        if 0 < worst.frequency < math.inf:
            curve = with_points(plant, curve, worst.frequency * (1 + 0.01 * _ZOOM**3))
    return best, worst.value <= 1


def _result(plant: System, demand: Demand, best: _Candidate, stop: str) -> Tuning:
    gains = {"kp": best.kp, "ki": float(best.ki), "kd": best.kd + 0.0}
    loop: Any = _loop(plant, demand.filter, **gains)
    size = abs(gains["ki"])
    return Tuning(gains, loop, size, True, (Attempt(gains, gains, size, True, stop),))


def _tuned(
    plant: System, demand: Demand, start: _Candidate, derivative: bool, starts: int
) -> Tuning:
    initial = {"kp": start.kp, "ki": float(start.ki)} | ({"kd": start.kd} if derivative else {})
    limits = [(_sensitivity, demand.Ms)] + [(hinf_norm, demand.Mt)] * (demand.Mt < math.inf)
    aim: Any = {"maximize" if start.ki > 0 else "minimize": "ki"}
    build = functools.partial(_loop, plant, demand.filter)
    found = tune(build, initial, limits=limits, starts=starts, n_jobs=1, progress=False, **aim)
    gains = found.parameters | {"kd": found.parameters.get("kd", 0.0)}
    return Tuning(gains, found.system, abs(gains["ki"]), found.feasible, found.runs)


def _read(plant: Any, derivative: Any, lag: Any, Ms: Any, Mt: Any) -> tuple[System, Demand]:
    block, lag = block_of(plant, "plant"), real_scalar(lag, "filter", minimum=0.0)
    if shape(block) != (1, 1):
        raise ValueError("plant must have one input and one output: pick them, as in plant[0, 0].")
    if not isinstance(derivative, bool | np.bool_):
        raise TypeError(f"derivative must be True or False, not {type(derivative).__name__}.")
    if derivative and not lag and not is_strictly_proper(block, "yu"):
        raise ValueError("plant passes its input on at once, so a derivative needs a filter.")
    Ms, Mt = real_scalar(Ms, "Ms"), math.inf if Mt is None else real_scalar(Mt, "Mt")
    for name, limit in (("Ms", Ms), ("Mt", Mt if Mt < math.inf else 2.0)):
        if not 1 < limit <= 1e3:
            raise ValueError(f"{name} must be above 1, which integral action reaches, up to 1000.")
    return block, Demand(Ms, Mt, lag if derivative else 0.0)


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
    plant : System
        One input and one output. It may be integrating or unstable, and have a negative gain.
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
    plant, demand = _read(plant, derivative, filter, Ms, Mt)
    with silence(True):
        for factor in _LOOSER:
            looser = demand._replace(Ms=factor * demand.Ms, Mt=factor * demand.Mt)
            curve = sample_plant(plant, looser)
            if best := _best_stable(plant, curve, looser, derivative):
                break
    if best is None:
        size, rate = float(np.median(abs(curve.W).clip(1e-100, 1e100))), curve.top
        return _tuned(plant, demand, _Candidate(size, 0.0, 0.0, 0.01 * size * rate), derivative, 2)
    if factor == 1 and _is_unbounded(plant, curve, demand, best):
        warn(
            "The gain is unbounded: without dead time, this plant keeps the limits however fast "
            "the loop is. The result is one such loop. Add the delay or the lags that the model "
            "leaves out.",
            TdsWarning,
        )
        return _result(plant, demand, best._replace(ki=(best.inner + best.ki) / 2), "unbounded")
    with silence(True):
        best, confirmed = _polished(plant, curve, looser, best, derivative)
    if confirmed and factor == 1:
        _peaks(
            _loop(plant, demand.filter, best.kp, best.ki, best.kd), demand
        )  # now with their warnings
        return _result(plant, demand, best, "converged")
    start = best._replace(ki=0.1 * best.inner + 0.9 * best.ki)
    return _tuned(plant, demand, start, derivative, 1)

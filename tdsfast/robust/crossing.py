"""The smallest perturbation that puts a root on the imaginary axis.

Epsilon grows until an unstable system is found, which is followed back to the axis. The full search
then runs at that epsilon, and any unstable system that it finds is followed back in turn.
"""

import math
from collections.abc import Iterator

import numpy as np

from ..diagnostics import warn
from ..kernels.arrays import Floats
from ..kernels.form.partition import label_blocks
from ..kernels.robust.perturbation import UncertainFamily
from ..stability.abscissa.finite import Rightmost
from .immunity import blocks_close_no_loop, stable_for_all_delays
from .instances import Summit, polish
from .search import RobustProblem, confirm, highest

_GROWTH = 3.0
_MATRIX_RANGE = 1e6  # times the system's fastest rate
_DELAY_RANGE = 1e3  # times its slowest time
_MOST_ROUNDS = 200


def _moduli(problem: RobustProblem) -> tuple[Floats, Floats]:
    """Entrywise bounds of the system's matrices, and of their change for each unit of epsilon.

    A change that lies in no loop of the system cannot move a root, and counts as 0.
    """
    family = problem.family
    own = np.abs(np.linalg.solve(family.E, family.A)).sum(axis=0)
    G = np.abs(np.linalg.solve(family.E, family.G))
    change = G.sum(axis=2).T @ np.abs(family.H).sum(axis=1)
    coupled = (own + change)[None]
    labels = label_blocks(coupled, coupled)[1]
    change *= labels[:, None] == labels
    return own, change * (change.any() and not blocks_close_no_loop(family, problem.roots))


def is_immune(problem: RobustProblem) -> bool:
    """Whether the stable nominal system is shown to be stable for every epsilon."""
    return not _moduli(problem)[1].any() and stable_for_all_delays(problem.family)


def _sizes_to_try(problem: RobustProblem, end: float | None) -> Iterator[float]:
    """Rising values of epsilon, up to `end` or to where the uncertainty dwarfs the system."""
    family, margin = problem.family, -problem.nominal.root.real
    own, change = _moduli(problem)
    span = np.abs(family.weights).sum(axis=1).max(initial=0.0)
    if not (span or change.any()):
        return

    def rate(epsilon: float) -> float:
        return np.abs(np.linalg.eigvals(own + epsilon * change)).max()

    fastest, slowest = max(rate(0.0), margin), max(family.hA.max(), 1 / margin)
    longest = slowest * (_MATRIX_RANGE if change.any() else _DELAY_RANGE)  # weak blocks go far
    last = end or (longest / span if span else 1e100)
    # Start where a root could first arrive, but before the uncertainty has changed much.
    large = max(1 / abs(problem.nominal.root), family.hA.max()) / span if span else 1e100
    while change.any() and rate(large) > 4 * fastest:
        large /= 4 * max(1.0, rate(large) / fastest / 16)
    with np.errstate(divide="ignore", over="ignore"):
        arrival = np.min(np.maximum(-problem.roots.real, margin) / problem.speeds)
    epsilon = min(large, max(1.5 * float(arrival), 1e-6 * large))
    while epsilon < last:
        yield float(epsilon)
        # The turns of a delay's phase, which set the cost and the rounding, grow with both.
        stretch = max(1.0, epsilon * span / slowest)
        if end is None and change.any() and rate(epsilon) * stretch > _MATRIX_RANGE * fastest:
            return
        epsilon *= _GROWTH
    yield float(last)


def _resize(family: UncertainFamily, summit: Summit, epsilon: float) -> Summit:
    """Follow a summit to another epsilon: scaled with the set, or left in place and clipped."""
    starts = summit.point, summit.point * (summit.epsilon / epsilon)
    summits = [polish(family, epsilon, point, [summit.root]) for point in starts]
    return max(summits, key=lambda summit: summit.root.real)


def _shrink(family: UncertainFamily, unstable: Summit, margin: float) -> Summit:
    """Follow an unstable summit down to the epsilon at which it is on the axis.

    Newton's method is held inside a bracket. Its lower end only says that this climb stayed left
    of the axis, so it is dropped if it closes in on a root that is not yet on the axis.
    """
    low, last, retried = 0.0, unstable, False
    for _ in range(_MOST_ROUNDS):
        high = unstable.epsilon
        if abs(last.root.real) <= min(4 * last.error + 1e-13 * abs(last.growth), 1e-7 * margin):
            return last
        if high - low <= 1e-14 * high:
            if retried or unstable.root.real < 1e-7 * margin:
                break
            low, retried = 0.0, True
        epsilon = last.epsilon * (1 - last.root.real / last.growth) if last.growth > 0 else 0.0
        if not low < epsilon < high:
            epsilon = 0.5 * (low + high)
        last = _resize(family, unstable, epsilon)
        if last.root.real == -math.inf:  # too long a step to follow the root
            last = confirm(family, unstable._replace(epsilon=epsilon, root=last.root))[0]
        if last.root.real >= 0:
            unstable = last
        else:
            low = epsilon
    return unstable


def first_crossing(problem: RobustProblem, end: float | None) -> tuple[bool, Summit, Rightmost]:
    """Tell whether anything destabilises a stable system; give the smallest such perturbation.

    If nothing does, give the worst one at the end of the range that could be judged.
    """
    family, margin = problem.family, -problem.nominal.root.real
    summit, rightmost = stable = highest(problem, 0.0)
    for epsilon in _sizes_to_try(problem, end) if margin < math.inf else ():
        summit, rightmost = highest(problem, epsilon, summit if summit.epsilon else None)
        if rightmost.root.real >= 0:
            break
        if (
            end is not None or rightmost.root.real + rightmost.error < 0
        ):  # else rounding hides the sign
            stable = summit, rightmost
    else:
        return False, *stable
    for _ in range(_MOST_ROUNDS):
        before = summit.epsilon
        root = summit.root if summit.root.real > -math.inf else rightmost.root
        crossing = _shrink(family, summit._replace(root=root), margin)
        # The sets are nested, so an earlier crossing shows as an unstable system in this one.
        summit, rightmost = highest(problem, crossing.epsilon, crossing)
        allowed = max(summit.noise, crossing.noise, 4 * rightmost.error)
        if abs(rightmost.root.real) <= allowed:
            return True, summit, rightmost
        if rightmost.root.real < 0 or crossing.epsilon == before:
            break
    if abs(rightmost.root.real) > 1e-6 * margin:
        warn(
            f"The distance to instability {summit.epsilon:.10g} is not confirmed: the worst root "
            f"found there, {rightmost.root:.6g}, could not be brought to the imaginary axis. Check "
            "pseudospectral_abscissa at nearby values of epsilon."
        )
    return True, summit, rightmost

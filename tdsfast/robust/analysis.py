"""The pseudospectral abscissa and the distance to instability."""

import math
from typing import Any

from ..diagnostics import warn
from ..model.checks import integer, real_scalar, real_vector
from ..stability.verdict import report
from ..workers import check_n_jobs
from .crossing import first_crossing, is_immune
from .search import RobustProblem, highest, new_problem
from .uncertain import UncertainSystem, family_of
from .witness import WorstCase, witness

_MOST_STARTS = 100_000
_LARGEST_CHANGE = 1e100


def _problem(usys: Any, starts: Any, seed: Any, n_jobs: Any) -> RobustProblem:
    if starts is not None:
        starts = integer(starts, "starts", minimum=1, maximum=_MOST_STARTS)
    return new_problem(family_of(usys), starts, integer(seed, "seed"), check_n_jobs(n_jobs))


def _require_room(problem: RobustProblem, epsilon: float, name: str) -> None:
    """Refuse a size at which the products of the perturbed matrices and delays overflow."""
    family = problem.family
    G, H, weight = (float(abs(a).max(initial=0.0)) for a in (family.G, family.H, family.weights))
    if epsilon * max(G * H, weight) > _LARGEST_CHANGE:
        raise ValueError(f"{name} is too large: at {epsilon:g} the perturbed system overflows.")


def pseudospectral_abscissa(
    usys: UncertainSystem,
    epsilon: float,
    *,
    starts: int | None = None,
    seed: int = 0,
    n_jobs: int | None = None,
) -> WorstCase:
    """Find the largest spectral abscissa over all perturbations of size at most epsilon.

    The value is a lower bound that is attained: it is the counted abscissa of the returned
    system, and the best of many local searches, which cannot prove that nothing is worse.

    Parameters
    ----------
    usys : UncertainSystem
        From `uncertain_system`.
    epsilon : float
        The bound on each block's norm and each delay parameter's modulus.
    starts : int, optional
        How many random perturbations to start from, up to 100,000, besides corners and nominal
        roots. The default grows with the number of uncertainties and the delays' intervals.
    seed : int
        Seeds those perturbations. The result does not depend on `n_jobs`.
    n_jobs : int, optional
        The number of joblib workers; -1 uses every core, as the default does for a long search.

    Returns
    -------
    WorstCase
        The abscissa as `value`, with the perturbation, the perturbed system and its root.

    Warns
    -----
    UnconfirmedWarning
        If the root count does not confirm the abscissa of the returned system.

    Examples
    --------
    >>> import tdsfast as tds
    >>> usys = tds.uncertain_system(tds.system(-1.0, 1.0), delay_terms=[(0, 0, 1.0)])
    >>> worst = tds.pseudospectral_abscissa(usys, 0.25)
    >>> round(worst.value, 6), worst.system.hA.tolist()
    (-0.129388, [1.25])
    """
    epsilon = real_scalar(epsilon, "epsilon", minimum=0.0)
    problem = _problem(usys, starts, seed, n_jobs)
    _require_room(problem, epsilon, "epsilon")
    summit, rightmost = highest(problem, epsilon)
    return witness(usys, report(rightmost), summit, rightmost.root)


def _read_interval(interval: Any) -> tuple[float, float | None]:
    if interval is None:
        return 0.0, None
    ends = real_vector(interval, "interval").tolist()
    if len(ends) != 2 or not 0 <= ends[0] < ends[1]:
        raise ValueError(f"interval must be (low, high) with 0 <= low < high, not {ends}.")
    return ends[0], ends[1]


def distance_to_instability(
    usys: UncertainSystem,
    interval: tuple[float, float] | None = None,
    *,
    starts: int | None = None,
    seed: int = 0,
    n_jobs: int | None = None,
) -> WorstCase:
    """Find the smallest epsilon at which some perturbation makes the system unstable.

    The value is an upper bound that is attained: the returned system has a root on the imaginary
    axis, and the search of `pseudospectral_abscissa` finds nothing worse of that size.

    Parameters
    ----------
    usys : UncertainSystem
        From `uncertain_system`.
    interval : (low, high), optional
        Where the distance must lie. Without it, epsilon grows until the speed of the matrices
        times the change of the delays is 1e6 times its nominal scale (1000 times if only delays
        are uncertain).
    starts, seed, n_jobs
        As for `pseudospectral_abscissa`.

    Returns
    -------
    WorstCase
        Its `value` is 0 if the nominal system is not stable, and inf if nothing in the range
        searched, its `interval`, destabilises it.

    Raises
    ------
    ValueError
        If `interval` is given and does not hold the distance.

    Warns
    -----
    UnconfirmedWarning
        If the value is inf but stability could not be shown beyond the range searched, or if the
        witness is not confirmed.

    Examples
    --------
    >>> import tdsfast as tds
    >>> usys = tds.uncertain_system(tds.system(-1.0, 1.0), delay_terms=[(0, 0, 1.0)])
    >>> worst = tds.distance_to_instability(usys)  # the delay reaches pi / 2
    >>> round(worst.value, 8), round(worst.root.imag, 8)
    (0.57079633, 1.0)
    """
    low, high = _read_interval(interval)
    problem = _problem(usys, starts, seed, n_jobs)
    found, (summit, rightmost) = True, highest(problem, 0.0)
    if report(rightmost) < 0:
        found, summit, rightmost = first_crossing(problem, high)
        report(rightmost)
    if high is not None and not found:
        raise ValueError(
            f"interval holds no crossing: up to epsilon = {high:g} the worst abscissa found is "
            f"{rightmost.root.real:.6g}. Raise its upper end, or leave it out."
        )
    if summit.epsilon < low * (1 - 1e-9):
        raise ValueError(
            f"interval holds no crossing: stability is lost before it, at epsilon = "
            f"{summit.epsilon:.10g}. Start it at 0, or leave it out."
        )
    immune = not found and (rightmost.root.real == -math.inf or is_immune(problem))
    if not (found or immune):
        warn(
            f"The distance to instability is given as inf, but only epsilon up to "
            f"{summit.epsilon:.6g} was searched, where the worst abscissa is "
            f"{rightmost.root.real:.6g}. Give an interval to search further."
        )
    value = summit.epsilon if found else math.inf
    searched = 0.0, math.inf if immune else summit.epsilon
    return witness(usys, value, summit, rightmost.root, searched)

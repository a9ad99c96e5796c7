"""Judge a finished controller afresh, from its own closed loop and with no warm start."""

import cmath
import math
from typing import NamedTuple

import numpy as np

from ..kernels.arrays import Floats
from ..kernels.roots.status import IMPRECISE, SPENT_OUT
from ..kernels.roots.system_abscissa import EXPANDED, strong_abscissa
from ..model.blocks.closed_loop import closed_loop
from ..model.records import Controller, System, dynamics
from ..stability.abscissa.finite import Rightmost
from ..stability.blocks import NO_GUESSES
from ..stability.fallbacks import find_in_system, find_rightmost
from ..stability.roots.deflation import square
from .norm import Norm
from .problem import DesignProblem
from .scales import characteristic_matrices
from .structure import as_matrix

_BLURRED = 1e-4  # an unconfirmed abscissa with a larger relative error is reported
PRINTED_DIGITS = 4  # what a report or a data sheet keeps of a gain
_ALL_DIGITS = 17
_FREQUENCIES = np.linspace(0, 4, 200)  # times the modulus of the rightmost root


class Verdict(NamedTuple):
    objective: float
    stable: bool
    gamma: float
    doubt: str = ""  # why the objective is not confirmed
    settled: bool = False  # whether the search had found a minimum when it ended
    worst: int = 0  # the plant that sets the objective


def worst_verdict(verdicts: list[Verdict]) -> Verdict:
    """One verdict for all plants, from that of each."""
    objectives, stable, gammas, doubts, *_ = zip(*verdicts, strict=True)
    worst = max(range(len(verdicts)), key=lambda k: (objectives[k], not stable[k]))
    named = (f"for plant[{k}], " * (len(doubts) > 1) + why for k, why in enumerate(doubts) if why)
    return Verdict(objectives[worst], all(stable), max(gammas), next(named, ""), worst=worst)


def _is_lost_in_rounding(loop: System) -> bool:
    """Whether the rightmost root has no digit left. A closer look could take minutes."""
    status, root, error = strong_abscissa(*dynamics(loop), NO_GUESSES, EXPANDED, False)
    return status == SPENT_OUT or (status == IMPRECISE and error > abs(root))


def _same_abscissa(loop: System, twin: System, root: complex) -> bool:
    """Whether the two determinants agree a blur right of the root, as in Rouche's theorem.

    At an optimum other roots share the abscissa, so a range of frequencies is compared.
    """
    frequencies = np.append(root.imag, abs(root) * _FREQUENCIES)
    line = root.real + _BLURRED * abs(root.real) + 1j * frequencies
    first, second = (np.linalg.slogdet(characteristic_matrices(sys, line)) for sys in (loop, twin))
    ratios = first.sign / second.sign * np.exp(first.logabsdet - second.logabsdet)
    return bool(abs(ratios - 1).max() < 0.5)


def _leading(loop: System, strong: bool) -> Rightmost:
    """The rightmost root, in doubt if it is the mean of a wide cluster.

    A search draws roots together, but never exactly, so some of them lie right of their mean.
    """
    root, error, trouble = rightmost = find_rightmost(loop, strong=strong)
    if trouble or not (cmath.isfinite(root) and error > _BLURRED * abs(root.real)):
        return rightmost
    if find_in_system(loop, square(root, error)).multiplicities[:1].sum() > 1:
        return Rightmost(root, error, "rounding hides how far apart its rightmost roots lie")
    return rightmost


def _rightmost(problem: DesignProblem, x: Floats, strong: bool) -> tuple[Rightmost, bool]:
    """The loop's rightmost root, and whether it is that of `closed_loop` in the caller's states."""
    controller = problem.structure.controller(x)
    loop = closed_loop(problem.plant, controller)
    if problem.turned is problem.plant or not _is_lost_in_rounding(loop):
        return _leading(loop, strong), True
    rightmost = _leading(twin := closed_loop(problem.turned, controller), strong)
    return rightmost, not cmath.isfinite(rightmost.root) or _same_abscissa(
        loop, twin, rightmost.root
    )


def judge_stability(problem: DesignProblem, x: Floats, strong: bool = True) -> Verdict:
    difference = problem.difference
    gamma = difference.radius(x)[0] if difference.neutral else 0.0
    if difference.instant and difference.radius(x, instant=True)[0] >= 1:
        return Verdict(math.inf, False, gamma)
    (root, error, trouble), shared = _rightmost(problem, x, strong)
    if error == math.inf:
        return Verdict(math.inf, False, gamma, trouble)
    value = max(root.real, difference.abscissa(x)[0]) if strong else root.real
    doubt = ""
    if error > _BLURRED * abs(value) if trouble else -error < value < 0:
        cause = trouble or "rounding can move a multiple root across the axis"
        doubt = f"its abscissa {value:.6g} may be off by {error:.1e}, as {cause}"
    elif not shared:
        doubt = "its gains nearly cancel, so rounding in closed_loop moves the roots"
    return Verdict(value, bool(value < 0 and gamma < 1), gamma, doubt)


def judge_performance(problem: DesignProblem, x: Floats, alpha: float) -> Verdict:
    verdict = judge_stability(problem, x)
    if not verdict.stable or alpha == 1:
        return verdict if verdict.stable else verdict._replace(objective=math.inf)
    peak = Norm(problem).search(x, budget=1_000_000)
    if not peak.closed:
        doubt = f"its norm is only known to lie between {peak.value:.6g} and {peak.bound:.6g}"
        verdict = verdict._replace(doubt=doubt)
    mixed = alpha * verdict.objective + (1 - alpha) * peak.value if alpha else peak.value
    return verdict._replace(objective=mixed)


def _survives(problem: DesignProblem, K: Floats, digits: int) -> bool:
    """Whether K stabilises when its free entries are rounded."""
    rounded = np.reshape([float(f"{entry:.{digits - 1}e}") for entry in K.flat], K.shape)
    try:
        return judge_stability(problem, problem.structure.parameters(rounded)).stable
    except ValueError:  # the loop is no longer well-posed
        return False


def digits_needed(problem: DesignProblem, controller: Controller) -> int:
    """The fewest significant digits, from the printed ones up, with which it stabilises."""
    K = as_matrix(problem.plant, problem.structure.order, controller, "controller")
    problem, counts = problem._replace(plant=problem.turned), range(PRINTED_DIGITS, _ALL_DIGITS)
    return next((digits for digits in counts if _survives(problem, K, digits)), _ALL_DIGITS)

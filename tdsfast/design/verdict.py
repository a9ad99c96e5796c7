"""Judge a finished controller afresh, from its own closed loop and with no warm start."""

import math
from typing import NamedTuple

from ..kernels.jit import Floats
from ..model.loop import closed_loop
from ..stability.abscissa import right_edge
from .norm import Norm
from .problem import Problem

_BLURRED = 1e-4  # an unconfirmed abscissa with a larger relative error is reported


class Verdict(NamedTuple):
    objective: float
    stable: bool
    gamma: float
    doubt: str = ""  # why the objective is not confirmed


def judge_stability(problem: Problem, x: Floats, strong: bool = True) -> Verdict:
    difference = problem.difference
    gamma = difference.radius(x)[0] if difference.neutral else 0.0
    if difference.instant and difference.radius(x, instant=True)[0] >= 1:
        return Verdict(math.inf, False, gamma)
    loop = closed_loop(problem.plant, problem.structure.controller(x))
    root, error, trouble = right_edge(loop, strong=strong)
    if error == math.inf:
        return Verdict(math.inf, False, gamma, trouble)
    value = max(root.real, difference.abscissa(x)[0]) if strong else root.real
    doubt = ""
    if error > _BLURRED * abs(value) if trouble else -error < value < 0:
        cause = trouble or "rounding can move a multiple root across the axis"
        doubt = f"its abscissa {value:.6g} may be off by {error:.1e}, as {cause}"
    return Verdict(value, bool(value < 0 and gamma < 1), gamma, doubt)


def judge_performance(problem: Problem, x: Floats, alpha: float) -> Verdict:
    verdict = judge_stability(problem, x)
    if not verdict.stable or alpha == 1:
        return verdict if verdict.stable else verdict._replace(objective=math.inf)
    peak = Norm(problem).search(x, budget=1_000_000)
    if not peak.closed:
        doubt = f"its norm is only known to lie between {peak.value:.6g} and {peak.bound:.6g}"
        verdict = verdict._replace(doubt=doubt)
    mixed = alpha * verdict.objective + (1 - alpha) * peak.value if alpha else peak.value
    return verdict._replace(objective=mixed)

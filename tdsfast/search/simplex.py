"""Go on from the end of a descent without slopes, by the simplex of Nelder and Mead (1965).

Slopes say nothing of a quantity that moves in steps, such as a count, or of where a model ends.
"""

import contextlib
import math
import time

import numpy as np

from ..kernels.arrays import Floats
from .sqp import Program, Trial, move_limits
from .stops import CONVERGED, ITERATIONS, TARGET, TIME

_EDGES = 0.3, -0.3, 0.03, -0.03  # of the sizes: a simplex collapses at a wall, so each is tried
_MOST_ROUNDS = 40


def _round(program: Program, start: Trial, sizes: Floats, edge: float) -> Trial:
    """The best feasible point that one simplex finds."""
    from scipy.optimize import minimize

    best, (down, up) = start, move_limits(program, start.x, sizes)

    def objective(shares: Floats) -> float:
        nonlocal best
        if best.objective <= program.target or time.time() >= program.deadline:
            raise StopIteration
        x = start.x + (shares * sizes).clip(down, up)
        trial = program.trial(x.clip(program.low, program.high))
        if trial is None or trial.excess > program.slack:
            return math.inf
        best = trial if trial.objective < best.objective else best
        return trial.objective

    corners = edge * np.eye(len(sizes) + 1, len(sizes), -1)
    options = {"initial_simplex": corners, "xatol": program.tolerance / 10, "fatol": math.inf}
    with contextlib.suppress(StopIteration), np.errstate(all="ignore"):
        minimize(objective, corners[0], method="Nelder-Mead", options=options)
    return best


def without_slopes(program: Program, best: Trial, sizes: Floats) -> tuple[Trial, str]:
    """Improve a feasible point, until no simplex gains the tolerance. Gives why it stopped too."""
    failures = 0
    for count in range(_MOST_ROUNDS):
        before, best = best.objective, _round(program, best, sizes, _EDGES[count % len(_EDGES)])
        if best.objective <= program.target:
            return best, TARGET
        if time.time() >= program.deadline:
            return best, TIME
        enough = program.tolerance * max(abs(before), program.scale)
        failures = 0 if before - best.objective > enough else failures + 1
        if failures == len(_EDGES):
            return best, CONVERGED
    return best, ITERATIONS

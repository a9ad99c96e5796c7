"""The strong H-infinity norm of the loop as an objective, alone or mixed with the abscissa."""

import math
from typing import Any

import numpy as np

from ..kernels.arrays import Floats
from ..kernels.design.affine_loop import assemble, contract
from ..kernels.design.peak_tracking import BEND, FREQUENCY, HEIGHT, highest_peak
from ..kernels.rounding import SAME_DELAY
from ..model.distributed import as_point_delays
from ..model.lowering import lower
from ..model.records import has_identity
from ..response.peak_search import PeakSearch, strong_norm
from .affine import AffineLoop, affine_loop
from .objectives import Abscissa
from .problem import DesignProblem

_TOLERANCE = 1e-5  # of the search for a higher peak; the peak that is found is exact
_REPULSION = 0.01  # the share by which the norm is raised at the limit of stability
_FAR = 1e-2  # over the vanishing delay: a frequency at which only the asymptotic part is left


def has_direct_path(problem: DesignProblem) -> bool:
    """Whether the controller's D may take part in the gain at infinite frequency."""
    plant = problem.plant
    if not has_identity(plant) and not lower(plant).order.all():
        return True
    return bool(plant.Dyw.any() and plant.Dzu.any() and _has_feedthrough(problem))


def _has_feedthrough(problem: DesignProblem) -> bool:
    structure, n = problem.structure, problem.structure.order
    return bool(structure.free[n:, n:].any() or structure.fixed[n:, n:].any())


def _norm_loop(problem: DesignProblem) -> AffineLoop:
    delay = problem.delay if has_direct_path(problem) else 0.0
    if len(problem.plant.distributed):
        return affine_loop(as_point_delays(problem.plant), problem.structure, delay)
    return problem.delayed if delay else problem.loop


class Norm:
    """The largest gain from w to z. It does not check stability."""

    def __init__(self, problem: DesignProblem) -> None:
        self.loop = loop = _norm_loop(problem)
        self.substitute = not len(problem.plant.distributed)
        self.far, self.h = _FAR / problem.delay, np.array(loop.h)
        leading = [loop.E.copy(), *np.zeros((len(loop.h) - 1, *loop.E.shape))]
        for H, delay in zip(loop.H, loop.hH, strict=True):
            same = np.flatnonzero(abs(self.h - delay) <= SAME_DELAY * delay)
            if len(same):
                leading[same[0]] += H
            else:
                self.h, leading = np.append(self.h, delay), [*leading, H.copy()]
        self.leading = np.array(leading)
        self.base = np.pad(loop.base, ((0, len(self.h) - len(loop.h)), (0, 0), (0, 0)))
        self.terms = self.base.copy()
        # At an optimum, about one peak for each parameter shares the norm.
        self.peaks = np.full((int(problem.structure.free.sum()) + 4, 3), -1.0)
        self.peaks[0, FREQUENCY] = 0.0
        self.limit, self.z, self.left, self.right = (
            np.ones(size, complex) for size in (len(self.h), *self.terms.shape)
        )

    def search(self, x: Floats, **options: Any) -> PeakSearch:
        """Look at all frequencies."""
        loop, M, h, n = self.loop, self.terms, self.h, len(self.loop.E)
        assemble(self.base, loop.where, loop.values, x, M)
        A, B, C, D = M[:, :n, :n], M[:, :n, n:], M[:, n:, :n], M[:, n:, n:]
        guesses = self.peaks[self.peaks[:, FREQUENCY] > 0, FREQUENCY]
        state, ports = (self.leading, A, h), (B, h, C, h, D, h)
        return strong_norm(state, ports, guesses, substitute=self.substitute, **options)

    def _follow(self, ceiling: float) -> float:
        loop, sides = (self.leading, self.terms, self.h), (self.left, self.right)
        return highest_peak(loop, self.peaks, (self.far, self.limit), ceiling, self.z, sides)

    def _adopt(self, found: PeakSearch) -> None:
        """Follow what a search found too, in place of twins and of the lowest peaks."""
        nearest = abs(self.h[:, None] - found.delays).argmin(axis=1)
        listed = abs(found.delays[nearest] - self.h) <= SAME_DELAY * self.h
        self.limit = np.exp(-1j * found.phases[nearest] * listed)
        kept = [[0.0, math.inf, 0.0]]
        known = sorted(self.peaks.tolist(), key=lambda peak: -peak[HEIGHT])
        new = [[frequency, 0.0, found.value] for frequency in found.summits.tolist()]
        for peak in new[:1] + known + new[1:]:
            place = peak[FREQUENCY]
            twins = (each for each in kept if abs(each[FREQUENCY] - place) <= 1e-3 * place)
            twin = next(twins, None)
            if twin is not None:
                twin[BEND] = twin[BEND] or peak[BEND]
            elif place > 0 and len(kept) < len(self.peaks):
                kept.append(peak)
        self.peaks[:] = -1.0
        self.peaks[: len(kept)] = kept

    def __call__(
        self, x: Floats, gradient: Floats, ceiling: float = math.inf, count: bool = True
    ) -> float:
        loop = self.loop
        assemble(self.base, loop.where, loop.values, x, self.terms)
        value = self._follow(ceiling)
        if count and value < ceiling:
            found = self.search(x, tolerance=_TOLERANCE, ceiling=ceiling)
            self._adopt(found)
            if found.value > value * (1 + 1e-9):
                value = max(found.value, self._follow(math.inf))
        if not value < ceiling:
            return math.inf
        contract(loop.where, loop.values, self.left, self.z, self.right, gradient)
        return value


class Performance:
    """``alpha abscissa + (1 - alpha) norm``, and inf unless the abscissa is below `limit`."""

    def __init__(self, problem: DesignProblem, alpha: float, limit: float) -> None:
        self.abscissa, self.norm = Abscissa(problem), Norm(problem)
        self.alpha, self.limit = alpha, limit

    def __call__(
        self, x: Floats, gradient: Floats, ceiling: float = math.inf, count: bool = True
    ) -> float:
        alpha, slope = self.alpha, np.empty(len(x))
        abscissa = self.abscissa(x, slope, self.limit, count)
        if not abscissa < self.limit:
            return math.inf
        norm = self.norm(x, gradient, (ceiling - alpha * abscissa) / (1 - alpha), count)
        if norm == math.inf:
            return math.inf
        # A pole that w and z do not see would leave the search stuck at the limit.
        push = _REPULSION * self.limit / abscissa
        gradient *= (1 - alpha) * (1 + push)
        gradient += (alpha - (1 - alpha) * norm * push / abscissa) * slope
        return alpha * abscissa + (1 - alpha) * norm * (1 + push)

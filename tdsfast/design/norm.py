"""The strong H-infinity norm of the loop as an objective, alone or mixed with the abscissa."""

import math
from typing import Any

import numpy as np

from ..kernels.feedback import assemble, contract
from ..kernels.jit import Complexes, Floats
from ..kernels.lowering import SAME_DELAY
from ..model.lowering import lower
from ..model.records import has_identity
from ..response.peak import PeakSearch, strong_norm
from .objectives import Abscissa
from .problem import Problem

_TOLERANCE = 1e-4  # of the search for a higher peak; the peak that is found is exact
_FAR = 1e9  # times the rate: a frequency at which only the asymptotic part is left


def has_direct_path(problem: Problem) -> bool:
    """Whether the controller's D may take part in the gain at infinite frequency."""
    plant = problem.plant
    if not has_identity(plant) and not lower(plant).order.all():
        return True
    return bool(plant.Dyw.any() and plant.Dzu.any() and _has_feedthrough(problem))


def _has_feedthrough(problem: Problem) -> bool:
    structure, n = problem.structure, problem.structure.order
    return bool(structure.free[n:, n:].any() or structure.fixed[n:, n:].any())


class Norm:
    """The largest gain from w to z. It does not check stability."""

    def __init__(self, problem: Problem) -> None:
        self.loop = loop = problem.delayed if has_direct_path(problem) else problem.loop
        self.far, self.terms, n = _FAR * problem.rate, loop.base.copy(), len(loop.E)
        self.h = np.array(loop.h)
        leading = [loop.E.copy(), *np.zeros((len(loop.h) - 1, n, n))]
        for H, delay in zip(loop.H, loop.hH, strict=True):
            same = np.flatnonzero(abs(self.h - delay) <= SAME_DELAY * delay)
            if len(same):
                leading[same[0]] += H
            else:
                self.h, leading = np.append(self.h, delay), [*leading, H.copy()]
        self.leading = np.array(leading)
        padding = (0, len(self.h) - len(loop.h)), (0, 0), (0, 0)
        self.base = np.pad(loop.base, padding)
        self.terms, self.summits = self.base.copy(), np.zeros(0)

    def search(self, x: Floats, **options: Any) -> PeakSearch:
        loop, M, h, n = self.loop, self.terms, self.h, len(self.loop.E)
        assemble(self.base, loop.where, loop.values, x, M)
        A, B, C, D = M[:, :n, :n], M[:, :n, n:], M[:, n:, :n], M[:, n:, n:]
        return strong_norm(self.leading, A, h, B, h, C, h, D, h, self.summits, **options)

    def _delay_factors(self, peak: PeakSearch) -> Complexes:
        if peak.frequency < math.inf:
            return np.exp(-1j * peak.frequency * self.h)
        nearest = abs(self.h[:, None] - peak.delays).argmin(axis=1)
        listed = abs(peak.delays[nearest] - self.h) <= SAME_DELAY * self.h
        return np.exp(-1j * peak.phases[nearest] * listed)

    def __call__(
        self, x: Floats, gradient: Floats, ceiling: float = math.inf, count: bool = True
    ) -> float:
        peak = self.search(x, tolerance=_TOLERANCE, ceiling=ceiling)
        if not peak.value < ceiling:
            return math.inf
        self.summits = peak.summits
        n, z = len(self.loop.E), self._delay_factors(peak)
        M = (z @ self.terms.reshape(len(z), -1)).reshape(self.terms.shape[1:])
        leading = (z @ self.leading.reshape(len(z), -1)).reshape(n, n)
        inverse = np.linalg.inv(1j * min(peak.frequency, self.far) * leading - M[:n, :n])
        states = inverse @ M[:n, n:]
        U, _, V = np.linalg.svd(M[n:, :n] @ states + M[n:, n:])
        output, source = U[:, 0].conj(), V[0].conj()
        left = np.concatenate([output @ M[n:, :n] @ inverse, output])
        right = np.concatenate([states @ source, source])
        contract(self.loop.where, self.loop.values, left, z, right, gradient)
        return peak.value


class Performance:
    """``alpha abscissa + (1 - alpha) norm``, and inf unless the abscissa is below `limit`."""

    def __init__(self, problem: Problem, alpha: float, limit: float) -> None:
        self.abscissa, self.norm = Abscissa(problem), Norm(problem)
        self.alpha, self.limit = alpha, limit

    def __call__(
        self, x: Floats, gradient: Floats, ceiling: float = math.inf, count: bool = True
    ) -> float:
        alpha, slope = self.alpha, np.empty(len(x))
        abscissa = self.abscissa(x, slope, self.limit, count)
        if not abscissa < self.limit:
            return math.inf
        norm = self.norm(x, gradient, (ceiling - alpha * abscissa) / (1 - alpha))
        if alpha and norm < math.inf:
            gradient += alpha * (slope - gradient)
        return alpha * abscissa + (1 - alpha) * norm

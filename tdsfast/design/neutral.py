"""The difference equation of the loop, in which the feedback has a vanishing delay of its own."""

import contextlib
import math

import numpy as np

from ..kernels.arrays import Complexes, Floats
from ..kernels.design.affine_loop import COLUMN, PARAMETER, ROW, assemble
from ..kernels.difference.spectral_radius import ascend_radius
from ..kernels.form.partition import Block, label_blocks
from ..model.lowering import lower
from ..model.record import frozen
from ..model.records import new_system
from ..stability.abscissa.chains import HALF
from ..stability.abscissa.finite import Question, half_plane, rightmost_finite
from ..stability.difference.chains import common_period
from ..stability.difference.gamma import chain_abscissa, peak_radius, reduce
from .affine import AffineLoop

_OFFSETS = (1e-12, 1e-8, 1e-4)  # from an eigenvalue; a multiple one needs more to be invertible
_MOST_MET = 4


def _note(met: list[Floats] | None, theta: Floats) -> None:
    """Keep these phases, in place of similar ones or of the oldest."""
    if met is not None:
        shape = np.cos(theta - theta[0])
        others = [each for each in met if abs(np.cos(each - each[0]) - shape).max() > 0.3]
        met[:] = [theta, *others][:_MOST_MET]


class Difference:
    """``x(t) + sum_k H[k] x(t - h[k]) = 0``, where only ``H[0]``, the controller's D, varies.

    It is built from the structure, so it is empty only if the loop is essentially retarded for
    all gains. ``h[0]`` stands for the vanishing delay. Each quantity comes with its gradient.
    """

    def __init__(self, loop: AffineLoop, delay: float, count: int) -> None:
        loop, own = loop.dynamics(), int(np.flatnonzero(loop.h == delay)[0])
        # Gains without any relation between them show what the structure allows.
        generic, A = np.random.default_rng(0).uniform(0.5, 1.5, count), loop.base.copy()
        assemble(loop.base, loop.where, loop.values, generic, A)
        fields = {"E": loop.E, "H": loop.H, "hH": loop.hH, "A": A, "hA": loop.h}
        form = lower(new_system({name: frozen(a) for name, a in fields.items()}, len(loop.E)))
        parts = np.zeros((count + 1, *loop.E.shape))
        parts[count] = loop.base[own]
        parts[loop.where[:, PARAMETER], loop.where[:, ROW], loop.where[:, COLUMN]] = loop.values
        parts = parts.swapaxes(1, 2) if form.transposed else parts
        parts = -(form.left * (form.order == 0)[:, None]) @ parts @ form.right
        base, slopes = np.concatenate([parts[count:], form.H[2:]]), parts[:count]
        pattern = abs(base)
        pattern[0] += abs(slopes).sum(axis=0)
        labels = label_blocks(pattern, pattern)[1]
        coupled = labels[:, None] == labels
        on_cycle = np.flatnonzero((pattern * coupled).any(axis=(0, 1)))
        block = np.s_[:, on_cycle[:, None], on_cycle]
        kept = (pattern * coupled).any(axis=(1, 2))
        kept[0] = True
        self.base = np.ascontiguousarray((base * coupled)[kept][block])
        self.slopes = (slopes * coupled)[block].reshape(count, -1)
        self.h = form.h[1:][kept]
        if len(on_cycle):  # so that the units of u and y do not matter
            from scipy.linalg import matrix_balance

            size = abs(self._terms(generic)).sum(axis=0)
            scale = matrix_balance(size, permute=False, separate=True)[1][0]
            self.base *= scale / scale[:, None]
            self.slopes *= (scale / scale[:, None]).ravel()
        H = self._terms(generic)
        self.neutral = bool(reduce(H, self.h))
        self.instant = bool(reduce(H[:1], self.h[:1]))  # a loop with no delay but its own
        self.delays = len(self.h) - 1 if self.neutral else 0

    def _terms(self, x: Floats) -> Floats:
        H = self.base.copy()
        H[0] += (x @ self.slopes).reshape(H[0].shape)
        return H

    def _resolvent(self, H: Floats, z: Complexes, radius: float) -> Complexes:
        """The transposed inverse of ``radius I + sum H[k] z[k]``, which is all but singular."""
        d = H.shape[1]
        M = (z @ H.reshape(len(z), -1)).reshape(d, d).T
        for offset in _OFFSETS:
            with contextlib.suppress(np.linalg.LinAlgError):
                inverse = np.linalg.inv(M + radius * (1 + offset) * np.eye(d))
                return np.asarray(inverse.ravel(), complex)
        return np.full(d * d, complex(math.nan))  # no gradient, so the descent ends here

    def _nearby(self, H: Floats, r: float, met: list[Floats]) -> tuple[float, float, Floats]:
        """log gamma(r) from the phases `met` alone, its slope and its phases; NaN if unclear."""
        G = H * np.exp(-r * self.h)[:, None, None]
        size = abs(G).max()
        if not 0 < size < math.inf:
            return math.nan, math.nan, met[0]
        height, error, slope, theta, _ = ascend_radius(G / size, self.h, np.array(met), 0.5)
        return height + math.log(size) if error < 1e-9 else math.nan, slope, theta

    def radius(
        self, x: Floats, met: list[Floats] | None = None, count: bool = True, instant: bool = False
    ) -> tuple[float, Floats]:
        """gamma(0), or with `instant` its limit far to the right, where only H[0] is left.

        A search of all phases notes its result in `met`. Without `count`, only those are tried.
        """
        H, value = self._terms(x)[: 1 if instant else None], math.nan
        if met and not count and not instant:
            height, _, theta = self._nearby(H, 0.0, met)
            value = math.exp(height)
        if math.isnan(value):
            value, theta = peak_radius(reduce(H, self.h[: len(H)]), 0.0)
            _note(met, theta)
        if not 0 < value < math.inf:
            return value, np.zeros(len(x))
        z = np.exp(1j * theta)
        X = self._resolvent(H, z, value)
        return value, -(self.slopes @ X * z[0] / X[:: H.shape[1] + 1].sum()).real

    def _root_gradient(self, H: Floats, z: Complexes) -> Floats:
        """The gradient of Re s on ``det(I + sum H[k] z[k]) = 0``, with z ~ exp(-s h)."""
        X = self._resolvent(H, z, 1.0)
        by_root = H.reshape(len(z), -1) @ X @ (z * self.h)
        return np.asarray((self.slopes @ X * z[0] / by_root).real)

    def _crossing(self, H: Floats, floor: float, met: list[Floats]) -> tuple[float, Floats]:
        """Newton's method on the convex log gamma(r) of `_nearby`; NaN if it fails."""
        r = floor
        for _ in range(12):
            height, slope, theta = self._nearby(H, r, met)
            if height < 0 and r == floor:
                return -math.inf, theta
            if abs(height) < 1e-13:
                return r, theta
            if math.isnan(height) or not slope < -1e-6 * self.h[-1]:
                break
            r, met = r - height / slope, met if r == floor else [theta]
        return math.nan, theta

    def abscissa(
        self,
        x: Floats,
        floor: float = -math.inf,
        met: list[Floats] | None = None,
        count: bool = True,
    ) -> tuple[float, Floats]:
        """C_D, or -inf if it is below `floor`. The `instant` radius must be below 1."""
        H, value = self._terms(x), math.nan
        if met and not count and floor > -math.inf:
            value, theta = self._crossing(H, floor, met)
        if math.isnan(value) and self.delays:
            chains, radius = reduce(H, self.h), math.inf
            if floor > -math.inf:
                radius, theta = peak_radius(chains, floor)
            if radius >= 1:
                value, theta = chain_abscissa(chains)
            _note(met, theta)
        if not value * self.h[-1] > -600:  # beyond that, only the vanishing delay has a chain
            return -math.inf, np.zeros(len(x))
        return value, self._root_gradient(H, np.exp(1j * theta - value * self.h))

    def exact_gradient(self, x: Floats, position: float) -> Floats:
        """The gradient of the rightmost chain, at `position`, if no delay is perturbed."""
        H, h = self._terms(x), np.concatenate([[0.0], self.h[1:]])
        closed = np.linalg.solve(np.eye(H.shape[1]) + H[0], H)
        closed[0] = 0.0
        period = common_period(h[1:]) if len(h) > 2 else math.inf
        theta = chain_abscissa(reduce(closed, h))[1]
        if period < math.inf:
            unit, order = 1 / h[-1], np.zeros(H.shape[1], np.int64)
            block = Block(closed, 0 * closed, h * unit, order, unit, 1.0, np.zeros((0, 0)))
            plane = half_plane(position / unit - 0.01, HALF * period / unit)
            root = rightmost_finite(Question(block), plane).root
            theta = -root.imag * unit * h
        theta[0] = 0.0
        return self._root_gradient(H, np.exp(1j * theta - position * h))

"""A slow, plain reference for systems of moderate size and scaling. It shares no code with tdsfast.

Roots come from Chebyshev collocation on small tiles of the plane. Aberth's simultaneous Newton
iteration then corrects them, so close roots stay apart and multiple ones keep their count. A p-fold
defective root is good to about 1e-16**(1/p), and the mean of its copies to a little better.
"""

import itertools
from fractions import Fraction

import numpy as np
from scipy import linalg, optimize, special

CHAIN_HEIGHT = 600.0  # chains of roots are followed up to |Im s| max(h) of at least this


def lambert_roots(a, b, h, branches=range(-50, 51)):
    """Roots of x' = a x + b x(t - h), one for each branch of Lambert's W, rightmost first."""
    return _sorted(a + special.lambertw(b * h * np.exp(-a * h), np.array(branches), 1e-15) / h)


def _sorted(values):
    return values[np.lexsort((-values.imag, -values.real))]


def _sum(matrices, weights):
    return np.tensordot(weights, matrices, 1)


def _delayed(matrices, delays, s):
    return _sum(matrices, np.exp(-np.multiply.outer(s, delays)))


def characteristic_matrix(sys, s):
    """Delta(s), for one s or an array of them."""
    s = np.asarray(s, complex)
    return s[..., None, None] * (sys.E + _delayed(sys.H, sys.hH, s)) - _delayed(sys.A, sys.hA, s)


def _on_delays(matrices, own, delays):
    """Gather the terms of one sum on a common list of delays."""
    stack = np.zeros((len(delays), *matrices.shape[1:]))
    for matrix, delay in zip(matrices, own, strict=True):
        stack[np.argmin(abs(delays - delay))] += matrix
    return stack


class _Split:
    """``rows @ Delta(s)``, or its transpose, as sum_k (diag(s or 1) M[k] - L[k]) exp(-s h[k]).

    The first `rank` rows are differential. The others are algebraic, and their L is zero.
    """

    def __init__(self, sys, more_delays=()):
        h = np.unique(np.concatenate([[0.0], sys.hA, sys.hH, more_delays]))
        self.h = h[np.r_[True, np.diff(h) > 1e-15 * h[1:]]]
        E, A = _on_delays(sys.H, sys.hH, self.h), _on_delays(sys.A, sys.hA, self.h)
        E[0] += sys.E
        for self.transposed in (False, True):
            sizes = abs(E).max(axis=(0, 2))
            self.rows = np.diag(1 / np.where(sizes > 0, sizes, 1))
            U, values, _ = linalg.svd(self.rows @ E[0])
            self.rank = int(np.sum(values > 1e-13 * values[0]))
            if self.rank < len(U):
                self.rows = U.T @ self.rows
            self.M, self.L = self.rows @ E, self.rows @ A
            if abs(self.M[:, self.rank :]).max(initial=0) < 1e-12:
                break
            E, A = E.transpose(0, 2, 1), A.transpose(0, 2, 1)
        else:
            raise ValueError("the system is advanced")
        self.M[:, self.rank :], self.L[:, self.rank :] = -self.L[:, self.rank :], 0.0
        self.differential = (np.arange(len(U)) < self.rank)[:, None]
        self.span = self.h[-1] or 1.0

    def difference(self):
        """(H, h) of x + sum H[k] x(t - h[k]) = 0, with no terms if all their sums are nilpotent."""
        H = np.linalg.solve(self.M[0], self.M[1:])
        sizes = abs(H).max(axis=(1, 2), initial=0)
        kept = sizes > 1e-14
        generic = _sum(H[kept], np.exp(1j * np.arange(1, kept.sum() + 1) ** 1.5) / sizes[kept])
        power, size = generic, abs(generic)
        for _ in generic:
            if abs(power.trace()) > 1e-13 * max(size.trace(), 1e-3):
                return H[kept], self.h[1:][kept]
            power, size = power @ generic, size @ abs(generic)
        return H[:0], self.h[:0]

    def frozen_roots(self, r):
        """Eigenvalues with exp(-s h) frozen at Re s = r and many phases: they enclose the roots."""
        generator, count = np.random.default_rng(0), 1000 if len(self.M[0]) <= 12 else 100
        phases = generator.uniform(0, 2 * np.pi, (2 * count, len(self.h))) * (self.h > 0)
        phases[:count] = np.outer(np.geomspace(0.01, 1000, count), self.h / self.span)
        z = np.exp(-r * self.h + 1j * phases)
        ratio = _sum(self.L, z) @ np.linalg.inv(_sum(self.M, z))
        return np.linalg.eigvals(ratio[:, : self.rank, : self.rank])

    def collocate(self, centre, degree):
        """Eigenvalues of collocation at Chebyshev points, for the solution over exp(centre t)."""
        t = (np.cos(np.pi * np.arange(degree + 1) / degree) - 1) * self.span / 2
        weights = (-1.0) ** np.arange(degree + 1) * np.r_[0.5, np.ones(degree - 1), 0.5]
        D = weights / weights[:, None] / (t[:, None] - t + np.eye(degree + 1))
        D -= np.diag(D.sum(axis=1))
        at_delays = weights / np.where(abs(self.h[:, None] + t) > 0, -self.h[:, None] - t, 1e-200)
        at_delays = at_delays / at_delays.sum(axis=1)[:, None] * np.exp(-centre * self.h)[:, None]
        n = len(self.differential)
        rates = self.M * self.differential
        values = np.where(self.differential, self.L - centre * self.M, self.M)
        left = np.kron(D, np.eye(n)).astype(values.dtype)
        right = np.eye(len(left), dtype=values.dtype)
        left[:n] = np.einsum("kj,kab->ajb", at_delays, values).reshape(n, -1)
        right[:n] = np.einsum("kj,kab->ajb", at_delays, rates).reshape(n, -1)
        inverses = np.linalg.eigvals(np.linalg.solve(left, right)).astype(complex)
        return centre + 1 / inverses[abs(inverses) > 1e-15 * abs(inverses).max()]

    def correct(self, s):
        """Aberth's iteration on det Delta. A step counts only if the deflated determinant falls."""
        s = s.copy()
        for _ in range(40):
            moved = False
            for i in range(len(s)):
                others = np.delete(s, i)
                with np.errstate(all="ignore"):
                    size, slope = self._log_det(s[i], others)
                    step = 1 / slope
                    if abs(step) > 1e-15 * abs(s[i]) and abs(step) * self.span < 1:
                        if self._log_det(s[i] - step, others)[0] < size - 0.05:
                            s[i], moved = s[i] - step, True
            if not moved:
                break
        return s

    def _log_det(self, s, others):
        z = np.exp(-s * self.h)
        terms = np.where(self.differential, s, 1) * self.M - self.L
        delta, slope = _sum(terms, z), _sum(self.differential * self.M, z) - _sum(terms, z * self.h)
        size = np.linalg.slogdet(delta)[1] - np.log(abs(s - others)).sum()
        if not np.isfinite(size):
            return size, np.complex128(np.inf)
        return size, np.linalg.solve(delta, slope).trace() - (1 / (s - others)).sum()

    def roots_in(self, left, right, bottom, top):
        """The roots in a rectangle, cut at odd places until one collocation resolves it."""
        width, height = (right - left) * self.span, (top - bottom) * self.span
        if len(self.h) == 1:
            found = self.frozen_roots(0.0)[0].astype(complex)
        elif max(width, height) > 1e5:
            raise ValueError("the region is too large for the reference")
        elif width > 16:
            cut = left + 0.48713 * (right - left)
            parts = (left, cut, bottom, top), (cut, right, bottom, top)
            return np.concatenate([self.roots_in(*part) for part in parts])
        elif height > 50:
            if bottom == -top:
                cut = min(20.137 / self.span, top)
                upper = self.roots_in(left, right, cut, top)
                return np.concatenate([self.roots_in(left, right, -cut, cut), upper, upper.conj()])
            cut = bottom + 0.48713 * (top - bottom)
            parts = (left, right, bottom, cut), (left, right, cut, top)
            return np.concatenate([self.roots_in(*part) for part in parts])
        else:
            centre = left + 0.43817 * (right - left)
            centre += 0.5j * (bottom + top) if bottom != -top else 0.0
            radius = np.hypot(0.6 * width, 0.5 * height) + 0.5
            found = self.collocate(centre, int(0.6 * radius + 0.3 * width) + 14)
            found = self.correct(found[abs(found - centre) * self.span < radius])
        x, y = found.real, found.imag
        return found[(left <= x) & (x <= right) & (bottom <= y) & (y <= top)]

    def roots_right_of(self, r, chain):
        """The roots with Re s >= r. Next to or left of C_D (`chain`), those of bounded height."""
        if len(self.h) == 1:
            return self.roots_in(r, np.inf, -np.inf, np.inf)
        start, width = max(r, chain), 0.5 / self.span
        while self.frozen_roots(start + width).real.max(initial=-np.inf) > start + 0.8 * width:
            width *= 2
        frozen = self.frozen_roots(max(r, chain + 1e-9 / self.span))
        heights = (abs(frozen.imag) * (frozen.real >= r - 0.2 * abs(frozen))).max(axis=1, initial=0)
        top = 1.5 * heights.max() + 2 / self.span
        if chain > -np.inf:
            cap = CHAIN_HEIGHT / self.span + 2 * np.median(heights)
            top = cap if r < chain + 1e-3 / self.span else min(2 * top, cap)
        return self.roots_in(r, start + width, -top, top)


def roots(sys, region):
    """The roots in Re s >= r or a rectangle, repeated by multiplicity, rightmost first."""
    split = _Split(sys)
    slack = 1e-9 / split.span
    if np.ndim(region):
        return _sorted(split.roots_in(*(np.array(region) + slack * np.array([-1, 1, -1, 1]))))
    chain = difference_abscissa(sys)
    if region <= chain:
        raise ValueError("the half-plane reaches C_D: give a rectangle")
    return _sorted(split.roots_right_of(region - slack, chain))


def _abscissa(sys, floor, chain):
    """The larger of `floor` and the real parts of the roots."""
    split, best = _Split(sys), floor
    if len(split.h) == 1:
        return float(split.roots_right_of(-np.inf, chain).real.max(initial=-np.inf))
    # Eigenvalues that two degrees agree on are near roots, and tell where to start.
    coarse, fine = (split.collocate(0.01372 / split.span, degree) for degree in (11, 16))
    agreed = abs(fine[:, None] - coarse).min(axis=1, initial=np.inf) * split.span < 0.01
    r = max(fine[agreed].real.max() if agreed.any() else 0.0, floor)
    for step in 0.02 * 2.0 ** np.arange(12) / split.span:
        best = split.roots_right_of(max(r - step, floor), chain).real.max(initial=floor)
        if best > floor or r - step <= floor:
            break
    return float(best)


def spectral_abscissa(sys):
    """The supremum of Re s over the roots.

    Delays in a ratio of integers up to 500 count as commensurate, and all others as independent.
    """
    (H, h), chain = _Split(sys).difference(), difference_abscissa(sys)
    ratios = [Fraction(delay / h[-1]).limit_denominator(500) for delay in h]
    steps = np.lcm.reduce([1] + [ratio.denominator for ratio in ratios])
    if len(h) < 2 or steps > 500 or not np.allclose(np.array(ratios, float), h / h[-1], 1e-14, 0):
        return _abscissa(sys, chain, chain)
    n = len(H[0])
    companion = np.eye(steps * n, k=-n)
    for matrix, ratio in zip(H, ratios, strict=True):
        companion[:n, int(ratio * steps - 1) * n : int(ratio * steps) * n] = -matrix
    return _abscissa(sys, np.log(abs(np.linalg.eigvals(companion)).max()) * steps / h[-1], chain)


def strong_spectral_abscissa(sys):
    """The larger of C_D and the spectral abscissa."""
    chain = difference_abscissa(sys)
    return _abscissa(sys, chain, chain)


def _torus_maximum(function, count):
    """The maximum over `count` phases: the best of many samples, refined by BFGS."""
    if count == 0:
        return float(function(np.zeros((1, 0)))[0])
    samples = np.random.default_rng(0).uniform(0, 2 * np.pi, (min(100 * 4**count, 4000), count))
    if count <= 10:
        samples = np.vstack([samples, list(itertools.product((0, np.pi), repeat=count))])
    values = function(samples)
    best, stencil = values.max(), 1e-5 * np.vstack([np.zeros(count), np.eye(count), -np.eye(count)])
    scale = best or 1.0

    def descent(theta):
        near = -function(theta + stencil) / scale
        return near[0], (near[1 : count + 1] - near[count + 1 :]) / 2e-5

    for start in samples[np.argsort(-values)[: 4 * count]]:
        best = max(best, -scale * optimize.minimize(descent, start, jac=True, tol=1e-8).fun)
    return float(best)


def _gamma(H, h, r):
    def radius(theta):
        z = np.exp(-r * h + 1j * np.insert(theta, 0, 0.0, axis=1))
        return abs(np.linalg.eigvals(_sum(H, z))).max(axis=1)

    return _torus_maximum(radius, len(h) - 1) if len(h) else 0.0


def gamma(sys, r=0.0):
    """The largest spectral radius of the difference equation's sum over all phases."""
    return _gamma(*_Split(sys).difference(), r)


def difference_abscissa(sys):
    """C_D: the r at which gamma is 1."""
    H, h = _Split(sys).difference()
    if not len(h):
        return -np.inf
    height = np.log(_gamma(H, h, 0.0))
    if len(h) == 1 or abs(height) < 1e-14:
        return float(height / h[-1])
    end = height / h[-1]
    while np.log(_gamma(H, h, end)) * height > 0:
        end *= 2
    return optimize.brentq(lambda r: np.log(_gamma(H, h, r)), 0, end, xtol=1e-13 * abs(end))


def _channel(sys, channel):
    """The (matrices, delays) of B, C and D. `channel` names both signals, as "wz" or "uy"."""
    if channel is None:
        channel = "wz" if sys.Bw.shape[2] and sys.Cz.shape[1] else "uy"
    source, target = "w" if "w" in channel else "u", "z" if "z" in channel else "y"
    names = "B" + source, "C" + target, "D" + target + source
    return [(getattr(sys, name), getattr(sys, "h" + name)) for name in names]


def transfer(sys, s, channel=None):
    """C(s) Delta(s)^-1 B(s) + D(s), of shape (len(s), outputs, inputs)."""
    s = np.atleast_1d(np.asarray(s, complex))
    B, C, D = (_delayed(*terms, s) for terms in _channel(sys, channel))
    return C @ np.linalg.solve(characteristic_matrix(sys, s), B) + D


def asymptotic_norm(sys, channel=None):
    """The largest gain at infinite frequency, where each distinct delay has its own phase."""
    sums = _channel(sys, channel)
    split = _Split(sys, np.concatenate([delays for _, delays in sums]))
    B, C, D = (_on_delays(*terms, split.h) for terms in sums)
    if split.transposed:
        B, C, D = (stack.transpose(0, 2, 1) for stack in (C, B, D))
    B = split.rows @ B * ~split.differential
    stacks = (split.M, B, C, D) if B.any() else (D,)
    used = np.flatnonzero(sum(stack[1:].any(axis=(1, 2)) for stack in stacks)) + 1

    def gain(theta):
        z = np.ones((len(theta), len(split.h)), complex)
        z[:, used] = np.exp(1j * theta)
        through = _sum(C, z) @ np.linalg.solve(_sum(split.M, z), _sum(B, z)) if B.any() else 0
        return np.linalg.norm(through + _sum(D, z), 2, axis=(1, 2))

    return _torus_maximum(gain, len(used))


def peak_gain(sys, channel=None):
    """(gain, frequency) of the highest peak of a dense sweep, which includes the resonances."""
    split = _Split(sys)
    span = max([split.h[-1], *(delays.max(initial=0) for _, delays in _channel(sys, channel))])
    frozen = abs(split.frozen_roots(0.0))
    top = 2 * np.median(frozen.max(axis=1, initial=0)) or 1 / split.span
    chain = difference_abscissa(sys)
    poles = split.roots_right_of(max(-0.2 / split.span, chain / 2), chain)
    sweeps = [[0.0], np.geomspace(1e-8 * top, 1e3 * top, 4000)]
    sweeps += [
        abs(pole.imag + pole.real * np.linspace(-3, 3, 24)) for pole in poles[poles.imag > 0]
    ]
    if span:
        sweeps.append(np.arange(0, min(4000 + top * span, 1e4), 0.15) / span)
    omega = np.unique(np.concatenate(sweeps))

    def gain(frequencies):
        return np.linalg.norm(transfer(sys, 1j * frequencies, channel), 2, axis=(1, 2))

    gains = np.concatenate([gain(part) for part in np.array_split(omega, 20)])
    padded = np.r_[-1.0, gains, -1.0]
    peaks = np.flatnonzero((gains >= padded[:-2]) & (gains > padded[2:]))
    peaks = peaks[np.argsort(-gains[peaks])[:500]]
    low, high = omega[np.maximum(peaks - 1, 0)], omega[np.minimum(peaks + 1, len(omega) - 1)]
    for _ in range(40):
        first, second = low + 0.4 * (high - low), low + 0.6 * (high - low)
        rising = gain(first) < gain(second)
        low, high = np.where(rising, first, low), np.where(rising, high, second)
    candidates = np.r_[omega[peaks], low]
    gains = gain(candidates)
    return float(gains.max()), float(candidates[gains.argmax()])


def hinf_norm(sys, channel=None):
    """The strong H-infinity norm, as a float; inf if the system is not strongly stable."""
    if strong_spectral_abscissa(sys) >= 0:
        return np.inf
    return max(peak_gain(sys, channel)[0], asymptotic_norm(sys, channel))

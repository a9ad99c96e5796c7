"""Seeded hard problems whose roots are known without tdsfast's root finder, and their judge.

Each family builds a plain system with its answer. `disguised` then changes the basis, the scaling
of the states, the time unit and the system class, none of which may change the answer.
"""

import math
import warnings
from typing import NamedTuple

import mpmath
import numpy as np
import scipy.linalg
from scipy.optimize import linear_sum_assignment
from scipy.special import lambertw

import tdsfast as tds
from tdsfast.stability.fallbacks import find_rightmost
from tests import reference

TOLERANCE = 1e-6


class Problem(NamedTuple):
    sys: tds.System
    region: object
    roots: np.ndarray  # at least those in and near the region
    abscissa: float  # the strong one
    scale: float = 1.0  # of s, below which errors are absolute
    exact: bool = True  # if not, roots on the border may go either way


def lambert(a, b, h, r):
    """The roots of s = a + b exp(-s h) right of r - 1 / h, for complex a and b."""
    if b == 0:
        return np.array([a], complex)
    reach = int(abs(b) * h * math.exp(1 - r * h) / 6) + 3
    return a + lambertw(b * h * np.exp(-a * h), np.arange(-reach, reach + 1)) / h


def some_region(rng, roots, h):
    """A half-plane or rectangle near the right edge; some have a root on the border."""
    edge = roots.real.max()
    r = edge - rng.uniform(0.05, 1.5) / h
    near = roots[roots.real > r]
    if rng.random() < 0.3:
        r = rng.choice(near).real
    if rng.random() < 0.6:
        return r
    low, high = np.sort(rng.uniform(-30, 30, 2) / h)
    return r, edge + rng.choice([0.0, 1.0]) / h, rng.choice([low, -abs(high), min(0, high)]), high


def modes(rng, count, repeats=1, defective=False):
    """Block-triangular A0, A1 whose modes are scalar delay equations, and those equations."""
    parts, scalars, first = [], [], None
    for _ in range(count):
        a, b = rng.uniform(-2, 1), rng.choice([-1, 1]) * 10 ** rng.uniform(-1, 0.5)
        if rng.random() < 0.4 and repeats < 4:
            w, v = rng.uniform(0.1, 8), rng.uniform(-1, 1)
            parts += [([[a, w], [-w, a]], [[b, v], [-v, b]])] * repeats
            scalars += [(a + 1j * w, b + 1j * v), (a - 1j * w, b - 1j * v)] * repeats
        else:
            parts += [([[a]], [[b]])] * repeats
            scalars += [(a, b)] * repeats
        first, repeats = first or (len(scalars), len(parts[-1][0])), 1
    A0, A1 = (scipy.linalg.block_diag(*[part[k] for part in parts]) for k in (0, 1))
    if defective:
        A0[: first[0], : first[0]] += np.eye(first[0], k=first[1])
    return A0, A1, scalars


def from_modes(rng, A0, A1, scalars, h):
    edge = max(lambert(a, b, h, 0).real.max() for a, b in scalars)
    roots = np.concatenate([lambert(a, b, h, edge - 1.5 / h) for a, b in scalars])
    region = some_region(rng, roots, h)
    return Problem(tds.system([A0, A1], [0, h]), region, roots, roots.real.max(), 1 / h)


def small(rng):
    return from_modes(rng, *modes(rng, rng.integers(1, 4)), rng.uniform(0.2, 3))


def medium(rng):
    return from_modes(rng, *modes(rng, rng.integers(5, 10)), rng.uniform(0.2, 2))


def semisimple(rng):
    return from_modes(rng, *modes(rng, rng.integers(1, 3), rng.integers(2, 7)), rng.uniform(0.2, 2))


def defective(rng):
    return from_modes(rng, *modes(rng, rng.integers(1, 3), rng.integers(2, 7), True), 1.0)


def cluster(rng):
    count, gap = rng.integers(2, 6), 10 ** rng.uniform(-9, -2)
    a, b = rng.uniform(-1, 1) + gap * np.arange(count), rng.uniform(0.5, 2) * rng.choice([-1, 1])
    return from_modes(rng, np.diag(a), b * np.eye(count), [(x, b) for x in a], 1.0)


def on_axis(rng):
    """A root exactly at 0 or a pair on the axis, beside stable modes."""
    w = rng.uniform(0.3, 2.5)
    a, b = (w / math.tan(w), -w / math.sin(w)) if rng.random() < 0.5 else (-w, w)
    scalars = [(a, b)] + [(-3.0 - k, rng.uniform(-1, 1)) for k in range(rng.integers(0, 3))]
    problem = from_modes(rng, *(np.diag(part) for part in zip(*scalars, strict=True)), scalars, 1.0)
    return problem._replace(region=0.0, abscissa=0.0)


def many_unstable(rng):
    scalars = [(0.0, -rng.uniform(100, 1500)), (rng.uniform(-1, 1), rng.uniform(1, 300))]
    roots = np.concatenate([lambert(a, b, 1.0, 0.0) for a, b in scalars])
    A = [np.diag(part) for part in zip(*scalars, strict=True)]
    return Problem(tds.system(A, [0, 1]), 0.0, roots, roots.real.max())


def stiff(rng):
    """A slow delay equation in a weak loop with a very fast lag or resonance."""
    a, b, fast = rng.uniform(-2, 1), rng.uniform(-3, 3), 10 ** rng.uniform(9, 13)
    lag = [1 / fast, 1] if rng.random() < 0.5 else [fast**-2, rng.uniform(0.1, 2) / fast, 1]
    rows = [np.polymul(lag, [1, -a]), [0] * len(lag) + [-b]]
    problem = from_modes(rng, a, b, [(a, b)], 1.0)
    return problem._replace(sys=tds.from_quasipolynomial(rows, [0, 1]), exact=False)


def high_degree(rng):
    """A product of up to 11 first-order factors, some of them delayed, multiplied out."""
    delayed = [(rng.uniform(-1, 1), rng.uniform(-2, 2)) for _ in range(rng.integers(1, 3))]
    poles = -(10 ** rng.uniform(-1, 1.5, rng.integers(1, 5))) * np.exp(1j * rng.uniform(0.3, 1.5))
    scalars = delayed + [(pole, 0) for pole in [*poles, *poles.conj(), -rng.uniform(3, 9)]]
    rows = [np.poly([a for a, b in scalars if b == 0]).real]
    for a, b in delayed:
        now, later = [np.polymul(row, [1, -a]) for row in rows], [-b * row for row in rows]
        rows = [np.polyadd(x, y) for x, y in zip([*now, [0]], [[0], *later], strict=True)]
    rows = [np.pad(row, (len(rows[0]) - len(row), 0)) for row in rows]
    problem = from_modes(rng, 0, 0, scalars, 1.0)
    return problem._replace(sys=tds.from_quasipolynomial(rows, np.arange(len(rows))))


def maximal_multiplicity(rng):
    """The Pade remainder of exp: a dominant real root of the highest multiplicity there is."""
    n, m = [(1, 0), (1, 1), (2, 0), (2, 1), (2, 2), (3, 1), (3, 2), (4, 1)][rng.integers(8)]
    root, f = rng.uniform(-2, 0.5), math.factorial
    P = [f(n + m - k) * math.comb(n, k) * (-1) ** k for k in range(n, -1, -1)]
    Q = [0] * (n - m) + [f(n + m - k) * math.comb(m, k) for k in range(m, -1, -1)]
    shift = np.poly1d([1, -root])
    rows = [np.poly1d(P)(shift).coeffs, -math.exp(root) * np.poly1d(Q)(shift).coeffs]
    sys = tds.from_quasipolynomial([np.pad(row, (n + 1 - len(row), 0)) for row in rows], [0, 1])
    return Problem(sys, (root - 0.3, root + 1, -1, 1), np.full(n + m + 1, root + 0j), root)


def factored_neutral(rng):
    """(I + H z)(s I - A): the eigenvalues of A, and exactly vertical chains."""
    n, h = rng.integers(1, 4), rng.uniform(0.3, 2)
    A, H = rng.normal(size=(n, n)) - rng.uniform(0, 2) * np.eye(n), 0.6 * rng.normal(size=(n, n))
    chains = np.log(-np.linalg.eigvals(H) + 0j)[:, None] + 2j * np.pi * np.arange(-9, 10)
    roots = np.concatenate([np.linalg.eigvals(A), chains.ravel() / h])
    edge = roots.real.max()
    region = edge - 2 / h, edge + 1, -rng.uniform(5, 40) / h, rng.uniform(5, 40) / h
    return Problem(tds.system([A, H @ A], [0, h], H=H, hH=h), region, roots, edge, 1 / h)


def delay_free(rng):
    """No delay at all, or a nilpotent delayed term that leaves finitely many roots."""
    n = rng.integers(1, 6)
    A0 = np.triu(rng.normal(size=(n, n)), 1) + np.diag(rng.permutation(n) - rng.uniform(0, n))
    A1 = np.triu(rng.normal(size=(n, n)), 1) * rng.integers(2)
    roots = np.diag(A0) + 0j
    return Problem(tds.system([A0, A1], [0, 1]), -rng.uniform(n, 30), roots, roots.real.max())


def generic(rng):
    """Random matrices and delays of any class, against the NumPy reference."""
    n, m = rng.integers(1, 4), rng.integers(1, 4)
    A = rng.normal(size=(m + 1, n, n)) / math.sqrt(n)
    hA = np.concatenate([[rng.choice([0, 0, 0.4])], rng.uniform(0.1, 1.5, m)])
    k = rng.integers(0, 3)
    H = rng.normal(size=(k, n, n)) * 0.25 / math.sqrt(n)
    sys = tds.system(A, hA, H=H, hH=rng.uniform(0.3, 1.5, k)) if k else tds.system(A, hA)
    abscissa = reference.strong_spectral_abscissa(sys)
    region = abscissa - 1, abscissa + 1, -12, 12
    wider = abscissa - 1.1, abscissa + 1, -13, 13
    return Problem(sys, region, reference.roots(sys, wider), abscissa, exact=False)


def disguised(rng, problem, basis):
    sys, n = problem.sys, len(problem.sys.E)
    T = np.eye(n)
    if basis and rng.random() < 0.8:
        T = np.linalg.qr(rng.normal(size=(n, n)))[0] * rng.uniform(0.5, 2, n)
    left, right = np.linalg.inv(T), T
    sys = tds.system(left @ sys.A @ right, sys.hA, H=left @ sys.H @ right, hH=sys.hH)
    if rng.random() < 0.25:
        sys = tds.to_ddae(sys)
    n = len(sys.E)
    columns = 10 ** (rng.uniform(-6, 6, n) * rng.integers(2))
    rows = (10 ** rng.uniform(-6, 6, n) if rng.random() < 0.3 else 1 / columns)[:, None]
    unit = 10 ** (rng.uniform(-9, 3) * rng.integers(2))
    order = rng.permutation(len(sys.hA))
    sys = tds.system(
        rows * sys.A[order] * columns / unit, sys.hA[order] * unit, E=rows * sys.E * columns,
        H=rows * sys.H * columns, hH=sys.hH * unit,
    )  # fmt: skip
    region = np.divide(problem.region, unit)
    return Problem(
        sys, region, problem.roots / unit, problem.abscissa / unit, problem.scale / unit,
        problem.exact,
    )  # fmt: skip


FAMILIES = {
    family.__name__: family
    for family in (
        small, medium, semisimple, defective, cluster, on_axis, many_unstable, stiff, high_degree,
        maximal_multiplicity, factored_neutral, delay_free, generic,
    )
}  # fmt: skip
# In a dense basis, rounding the entries would itself move these systems' roots.
_KEEP_BASIS = {"stiff", "high_degree", "maximal_multiplicity"}


def problem(family, seed):
    rng = np.random.default_rng([seed, sum(family.encode())])
    return disguised(rng, FAMILIES[family](rng), family not in _KEEP_BASIS)


def mismatch(problem, found):
    """Why `found` is not the set of roots in the region; empty if it is."""
    x0, x1, y0, y1 = np.append(problem.region, [np.inf, -np.inf, np.inf])[:4]
    known = problem.roots
    depth = np.min([known.real - x0, x1 - known.real, known.imag - y0, y1 - known.imag], axis=0)
    size = np.maximum(abs(known), problem.scale)
    # A root on the border belongs to the region; one a hair outside may go either way.
    needed = (depth > TOLERANCE * size) | (problem.exact & (abs(depth) <= 2e-16 * size))
    allowed = depth >= -TOLERANCE * size
    if not needed.sum() <= len(found) <= allowed.sum():
        return f"{len(found)} roots, with {needed.sum()} to {allowed.sum()} expected"
    distance = abs(found[:, None] - known[allowed]) / size[allowed]
    worst = distance[linear_sum_assignment(distance)].max(initial=0)
    return f"a root is off by {worst:.1e}" if worst > TOLERANCE else ""


def is_root(sys, value):
    """Whether Newton's method, in 60 digits on the system's own numbers, stays at the value."""
    terms = [(sys.E, 0, 1), *((M, h, 1) for M, h in zip(sys.H, sys.hH, strict=True))]
    terms += [(-M, h, 0) for M, h in zip(sys.A, sys.hA, strict=True)]

    def f(s):
        parts = [mpmath.matrix(M.tolist()) * s**k * mpmath.exp(-s * float(h)) for M, h, k in terms]
        return mpmath.det(sum(parts[1:], parts[0]))

    if not np.isfinite(value):
        return False
    with mpmath.workdps(60):
        s, shift = mpmath.mpc(value), 1e-20 * abs(value)
        return abs(f(s) * shift) <= 1e-8 * abs(value.real * (f(s + shift) - f(s)))


def judge(problem):
    """Give ("right" | "unconfirmed" | "overruled" | "wrong", why); wrong is without a warning.

    The known answer is overruled if the roots that differ from it hold in 60 digits. The reference
    misses very high roots, and rounding a system's entries can scatter a defective root.
    """
    sys, faults, doubts = problem.sys, [], []

    def check(compute, fault):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            why = fault(compute())
        doubts.extend(str(w.message) for w in caught if w.category is tds.UnconfirmedWarning)
        faults.extend(str(w.message) for w in caught if w.category is not tds.UnconfirmedWarning)
        if why and not caught:
            faults.append(why)

    def abscissa_fault(value):
        error = abs(value - problem.abscissa) / max(abs(problem.abscissa), problem.scale)
        exact = problem.abscissa != 0 or value == 0
        return "" if error <= TOLERANCE and exact else f"abscissa {value} for {problem.abscissa}"

    def roots_fault(both):
        found, count = both
        return mismatch(problem, found) or ("" if count == len(found) else f"count {count}")

    check(lambda: tds.strong_spectral_abscissa(sys), abscissa_fault)
    check(
        lambda: (tds.roots(sys, problem.region), tds.count_roots(sys, problem.region)), roots_fault
    )
    if faults:
        return "overruled" if _holds_in_60_digits(problem) else "wrong", faults[0]
    return ("unconfirmed", doubts[0]) if doubts else ("right", "")


def _holds_in_60_digits(problem):
    sys, edge = problem.sys, find_rightmost(problem.sys).root
    found = tds.roots(sys, problem.region)
    return (
        edge.real > problem.abscissa
        and not mismatch(problem, found).endswith("expected")
        and len(set(found)) == len(found) == tds.count_roots(sys, problem.region)
        and all(is_root(sys, value) for value in [edge, *found])
    )

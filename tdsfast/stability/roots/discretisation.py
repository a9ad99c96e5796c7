"""The spectral discretisation of Wu and Michiels, on the standard form.

A root s has the solution exp(s t) v. On [-max(h), 0] that is replaced by a Chebyshev series with
vector coefficients c[0], ..., c[degree]. One block row puts the series into the system at t = 0;
the others say that it is s times its own integral. This gives the pencil Sigma c = s Pi c.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...kernels.arrays import Complexes, Floats, Ints
from ...kernels.compiler.interrupts import aside
from ...kernels.form.partition import label_blocks
from ...kernels.rounding import EPS
from ...model.balancing import balanced_sizes

Numbers = NDArray[Any]  # real if the block and the centre are, else complex

_DEAF_FROM = 500  # rows from which LAPACK keeps Ctrl-C waiting for a second
_POLES = (0.3719, -0.6173, 0.8941)  # of the shift and invert; the next if one is on a root


def choose_degree(h_max: float, radius: float) -> int:
    """Give a degree that resolves the roots within `radius` of the centre, for Newton to finish.

    The series then gives exp(-s h) to 1e-6 wherever ``|Re(s - centre)| h_max <= 16``. Further to
    the left rounding makes spurious eigenvalues, so a wider region needs several centres.
    """
    half = 0.5 * h_max * radius
    return math.ceil(half + 5.5 * half ** (1 / 3) + min(half, 8.0)) + 3


def discretised_roots(
    H: Floats,
    L: Floats,
    h: Floats,
    order: Ints,
    degree: int,
    centre: complex = 0j,
    rough: bool = False,
) -> Complexes:
    """Give the finite eigenvalues of the discretisation around `centre`, rightmost first.

    Those near the centre approximate roots; see `choose_degree`. Each irreducible block of size n
    is a problem of its own, of size (degree + 1) n. Without delays it gives its exact eigenvalues.
    If `rough` ones will do, single precision saves a third of the time.
    """
    from scipy.linalg import eigvals

    E = np.array(H)
    E[0] += np.eye(len(order))
    count, labels = label_blocks(E, np.array(L))
    found = [np.empty(0, complex)]
    for label in range(count):
        states = np.flatnonzero(labels == label)
        Eb, Lb = E[:, states[:, None], states], L[:, states[:, None], states]
        used = np.flatnonzero((abs(Eb) + abs(Lb)).max(axis=(1, 2)))
        differential = order[states].astype(bool)
        if len(used) > 1:
            found.append(
                _block_roots(Eb[used], Lb[used], h[used], differential, degree, centre, rough)
            )
        elif differential.any():
            found.append(eigvals(Lb[0][differential][:, differential]))
    roots = np.concatenate(found)
    return roots[np.lexsort((-roots.imag, -roots.real))]


def _inverse_eigenvalues(shifted: Numbers, Pi: Numbers, rough: bool) -> Complexes:
    from scipy.linalg import eigvals

    def compute() -> Complexes:
        matrix = np.linalg.solve(shifted, Pi)
        if rough:
            matrix = matrix.astype(np.complex64 if np.iscomplexobj(matrix) else np.float32)
        return np.asarray(eigvals(matrix.T, overwrite_a=True, check_finite=False), complex)

    return aside(compute) if len(Pi) > _DEAF_FROM else compute()


def _block_roots(
    E: Floats,
    L: Floats,
    h: Floats,
    differential: NDArray[np.bool_],
    degree: int,
    centre: complex,
    rough: bool,
) -> Complexes:
    """The eigenvalues of one block, found as the reciprocals of their distances from a pole.

    That is a standard eigenvalue problem, several times faster than the QZ algorithm, and it is
    most accurate next to the centre.
    """
    shift, unit = centre if centre.imag else centre.real, 0.5 * h[-1]
    weights = np.exp(-shift * h + min(centre.real * h[-1], 0.0))[:, None, None]
    rows = differential[:, None]
    rates, values = weights * E * rows, weights * np.where(rows, unit * (L - shift * E), E)
    size = (abs(rates) + abs(values)).sum(axis=0)
    scale = balanced_sizes(size)
    factors = scale / (size @ scale)[:, None]
    rates, values = rates * factors, values * factors
    Sigma, Pi = _pencil(rates, values, 1 - h / unit, degree)
    speed = min(abs(values).sum() / abs(rates).sum(), 1.0) if rates.any() else 1.0
    speed = speed or 1.0
    for pole in _POLES:
        try:
            inverses = _inverse_eigenvalues(Sigma - pole * speed * Pi, Pi, rough)
        except np.linalg.LinAlgError:
            if pole == _POLES[-1]:
                raise
            continue
        if abs(inverses).max() * speed < 1e4 or pole == _POLES[-1]:
            break
    inverses = inverses[np.argsort(abs(inverses))[np.count_nonzero(~differential) :]]
    inverses = inverses[abs(inverses) > EPS * abs(inverses).max()]
    return centre + (pole * speed + 1 / inverses) / unit


def integration_matrix(degree: int) -> Floats:
    """From the Chebyshev coefficients of a function to those of its integral, but the constant."""
    integral = np.zeros((degree + 1, degree + 1))
    for j in range(1, degree + 1):
        integral[j, j - 1] = 1.0 if j == 1 else 0.5 / j
        if j + 1 < degree:
            integral[j, j + 1] = -0.5 / j
    return integral


def _pencil(rates: Numbers, values: Numbers, nodes: Floats, degree: int) -> tuple[Numbers, Numbers]:
    """Sigma and Pi of sum_k (s rates[k] - values[k]) x(nodes[k]) = 0, on the interval [-1, 1]."""
    n = rates.shape[1]
    chebyshev = np.polynomial.chebyshev.chebvander(nodes, degree)
    Sigma = np.eye((degree + 1) * n, dtype=values.dtype)
    Pi = np.kron(integration_matrix(degree), np.eye(n, dtype=values.dtype))
    Sigma[:n] = np.einsum("kj,kab->ajb", chebyshev, values).reshape(n, -1)
    Pi[:n] = np.einsum("kj,kab->ajb", chebyshev, rates).reshape(n, -1)
    return Sigma, Pi

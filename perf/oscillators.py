"""Complex and deflated abscissae against real ones of that size: ``python -m perf.oscillators``."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse

import tdsfast as tds

from .harness import Row, best_times, print_table

DELAYS = [0, 0.7, 1.9]


def _terms(n: int, seed: int, turned: bool = False, channels: int = 0) -> np.ndarray:
    """As `harness.dense`. If `turned`, the entries have the same moduli and random phases."""
    rng = np.random.default_rng(seed)
    G = rng.standard_normal((3, n, n)) / np.sqrt(n)
    G[1:, channels or n :] = 0
    G = G * np.exp(2j * np.pi * rng.random(G.shape)) if turned else G
    return np.array([G[0] - 1.5 * np.eye(n), 0.6 * G[1], 0.4 * G[2]])


def _ring(n: int, seed: int, turned: bool = False) -> tds.SparseSystem:
    rng = np.random.default_rng(seed)
    G = sparse.eye_array(n, k=1) + sparse.eye_array(n, k=1 - n)
    G = G + sparse.random_array((n, n), density=2 / n, rng=rng)
    gain = 0.3 * np.exp(0.7j) if turned else 0.3
    return tds.sparse_system([-sparse.eye_array(n), gain * G], [0, 1])


def _row(work: str, systems: list[Any], reals: list[Any], wanted: list[float]) -> Row:
    def abscissae(given: list[Any]) -> Callable[[], list[float]]:
        return lambda: [tds.spectral_abscissa(sys) for sys in given]

    if not np.allclose(abscissae(systems)(), wanted, rtol=0, atol=1e-8):
        raise RuntimeError(f"A benchmark gave a wrong answer: {work}")
    ours, theirs = np.array(best_times(map(abscissae, (systems, reals)), rounds=3)) / len(systems)
    return Row(work, ours, theirs, ours / theirs, 3, "a real one", at_most=True)


def _doubled(sys: Any) -> float:
    """The abscissa with states for the real and the imaginary parts."""
    A = [term if isinstance(term, np.ndarray) else term.toarray() for term in sys.A]
    doubled = [np.block([[M.real, -M.imag], [M.imag, M.real]]) for M in A]
    return tds.spectral_abscissa(tds.system(doubled, list(sys.hA)))


def _rows(name: str, make: Callable[[int, bool], Any], seeds: int) -> list[Row]:
    reals, turned = ([make(seed, each) for seed in range(seeds)] for each in (False, True))
    leading = [tds.rightmost_roots(sys, 3) for sys in reals]
    deflated = [tds.deflate(sys, roots[0]) for sys, roots in zip(reals, leading, strict=True)]
    seconds = [roots[2 if roots[0].imag else 1].real for roots in leading]
    return [
        _row(f"complex abscissa, {name}", turned, reals, list(map(_doubled, turned))),
        _row(f"deflated abscissa, {name}", deflated, reals, seconds),
    ]


def rows() -> list[Row]:
    def dense(n: int, channels: int = 0) -> Callable[[int, bool], tds.System]:
        return lambda seed, turned: tds.system(_terms(n, seed, turned, channels), DELAYS)

    found = []
    for n in (1, 2, 4, 7, 12, 30, 100):
        found += _rows(f"{n} state{'s' * (n > 1)}", dense(n), 8 if n < 100 else 3)
    for n in (30, 50, 100):
        found += _rows(f"{n} states, 2 delayed signals", dense(n, 1), 4)
    return found + _rows("sparse network of 300", lambda seed, turned: _ring(300, seed, turned), 2)


if __name__ == "__main__":
    print_table(rows())

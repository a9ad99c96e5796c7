"""Confirmed abscissae of large systems, in factorisations: ``python -m perf.sparse``."""

import functools

import numpy as np
from scipy.linalg import lu_factor
from scipy.sparse.linalg import splu

import tdsfast as tds
from tests.large_systems import characteristic_matrix, network, oscillators, plate, rod

from .harness import Row, best_times, print_table


def row(work: str, sys, expected: float | None, target: float, dense: bool = False) -> Row:
    matrix = characteristic_matrix(sys, 0.3 + 1j)
    unit = functools.partial(splu, matrix, permc_spec="MMD_AT_PLUS_A")
    unit = functools.partial(lu_factor, matrix.toarray()) if dense else unit
    if expected is None:  # by another path: all the roots of a half-plane
        expected = tds.roots(sys, tds.spectral_abscissa(sys) - 0.05)[0].real

    def is_right(result) -> bool:
        return not isinstance(result, float) or np.isclose(result, expected, 0, 1e-6)

    ours, baseline = best_times([lambda: tds.spectral_abscissa(sys), unit], is_right, 3)
    note = "one dense complex LU" if dense else "one sparse complex LU"
    return Row(f"abscissa, {work}", ours, baseline, ours / baseline, target, note, at_most=True)


def rows() -> list[Row]:
    return [
        row("rod, n = 10,000", rod(10_000), 18.932250, 40),
        row("plate, n = 10,000", plate(100), -0.0024692935, 30),
        row("network, n = 300, 1,500 delays", network(300, 1500), None, 200),
        row("80 oscillators, 3,160 delays", oscillators(80), None, 1000, dense=True),
        row("rod, n = 100,000", rod(100_000), 18.932250, 40),
        row("plate, n = 99,856", plate(316), -0.0025148469, 30),
    ]


if __name__ == "__main__":
    print_table(rows())

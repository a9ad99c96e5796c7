"""The frequency response and the H-infinity norm, against a batched NumPy sweep."""

import numpy as np

import tdsfast as tds
from tests.cases import model

from .harness import Row, best_time, print_table, speedup


def numpy_sigma(sys: tds.System, omega: np.ndarray) -> np.ndarray:
    """One batched `solve` and `svd`, for a retarded system without feedthrough."""
    s = 1j * omega
    A, B, C = (
        np.tensordot(np.exp(-np.outer(s, delays)), terms, 1)
        for terms, delays in ((sys.A, sys.hA), (sys.Bw, sys.hBw), (sys.Cz, sys.hCz))
    )
    return np.linalg.svd(C @ np.linalg.solve(s[:, None, None] * sys.E - A, B), compute_uv=False)


def rows() -> list[Row]:
    sys = model("hinf_strictly_proper")
    omega = np.logspace(-2, 2, 10_001)
    expected = numpy_sigma(sys, omega)
    baseline = best_time(lambda: numpy_sigma(sys, omega))
    sweep = best_time(lambda: tds.sigma(sys, omega), lambda got: np.allclose(got, expected, 1e-10))
    norm = best_time(lambda: tds.hinf_norm(sys), lambda peak: abs(peak.value - 1.538788447) < 1e-8)
    return [
        speedup("`sigma` at 10,001 frequencies", sweep, baseline, 5, "batched NumPy"),
        speedup("`hinf_norm`, stability check included", norm, baseline, 20, "that sweep"),
    ]


if __name__ == "__main__":
    print_table(rows())

"""Where a Smith predictor survives a mismatch delta in the delay tau.

An argument n keeps only every nth line of the manual's grid of 201 by 451 points.
After example 2.12 of the TDS-CONTROL manual (Appeltans and Michiels).
"""

import sys

import matplotlib.pyplot as plt
import numpy as np

import tdsfast as tds


def loop(tau, delta):
    if tau + delta < 0:
        return None
    return tds.from_quasipolynomial([[1.5, 3], [0.5, 2], [-0.5, -2]], [0, tau, tau + delta])


step = int(sys.argv[1]) if len(sys.argv) > 1 else 1
axes = {"tau": np.linspace(0, 8, 201)[::step], "delta": np.linspace(-8, 10, 451)[::step]}
result = tds.stability_map(loop, axes)

print(f"abscissa at tau 1, delta 0.5: {tds.strong_spectral_abscissa(loop(1, 0.5)):.6f}")
print(f"stable points: {(result.values < 0).sum()} of {np.isfinite(result.values).sum()}")

tds.plot.stability_map(result)
plt.savefig("example_2_12.png")

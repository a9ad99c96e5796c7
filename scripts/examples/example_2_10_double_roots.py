"""One set of double roots, from a quasi-polynomial and from a state-space model.

After example 2.10 of the TDS-CONTROL manual (Appeltans and Michiels).
"""

import matplotlib.pyplot as plt
import numpy as np

import tdsfast as tds

expanded = tds.from_quasipolynomial([[1, -2, 1], [0, -2, 2], [0, 0, 1]], [0, 1, 2])
compact = tds.system([np.eye(2), np.eye(2)], [0, 1])

for name, system in {"quasi-polynomial": expanded, "state space": compact}.items():
    spectrum = tds.spectrum(system, -4)
    print(f"roots, {name}: {spectrum.multiplicities.sum()}, {len(spectrum.roots)} of them distinct")
    print(f"spectral abscissa, {name}: {tds.spectral_abscissa(system):.6f}")

tds.plot.roots(expanded, -4).set_title("Every root is double")
plt.savefig("example_2_10.png")

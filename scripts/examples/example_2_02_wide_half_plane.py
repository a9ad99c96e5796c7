"""A half-plane with hundreds of roots, which a small discretisation cannot resolve.

After example 2.2 of the TDS-CONTROL manual (Appeltans and Michiels).
"""

import warnings

import matplotlib.pyplot as plt

import tdsfast as tds

A0 = [[-1, 0, 0, 0], [0, 1, 0, 0], [0, 0, -10, -4], [0, 0, 4, -10]]
A1 = [[3, 3, 3, 3], [0, -1.5, 0, 0], [0, 0, 3, -5], [0, 5, 5, 5]]
system = tds.system([A0, A1], [0, 1])

counted = tds.spectrum(system, -4.5)
print(f"roots with Re s >= -4.5: {counted.multiplicities.sum()}")

# Degree 149 is what the default size limit of TDS-CONTROL allows. The count notices the loss.
with warnings.catch_warnings(record=True) as caught:
    warnings.simplefilter("always")
    coarse = tds.spectrum(system, -4.5, method="spectral", degree=149)
print(f"roots from degree 149: {coarse.multiplicities.sum()}")
print(f"warning: {caught[0].message}")

ax = tds.plot.roots(counted, label="all roots", markersize=4)
tds.plot.roots(coarse, ax=ax, label="found with degree 149", marker=".", markersize=3)
plt.savefig("example_2_02.png")

"""Roots and abscissa of a retarded system with four states.

After example 2.1 of the TDS-CONTROL manual (Appeltans and Michiels).
"""

import matplotlib.pyplot as plt

import tdsfast as tds

A0 = [[-1, 0, 0, 0], [0, 1, 0, 0], [0, 0, -10, -4], [0, 0, 4, -10]]
A1 = [[3, 3, 3, 3], [0, -1.5, 0, 0], [0, 0, 3, -5], [0, 5, 5, 5]]
system = tds.system([A0, A1], [0, 1])

roots = tds.roots(system, -1.5)
print(f"roots with Re s >= -1.5: {len(roots)}")
print(f"unstable roots: {tds.count_roots(system, 0)}")
print(f"spectral abscissa: {tds.spectral_abscissa(system):.6f}")

tds.plot.roots(roots).set_title("Three roots lie in the right half-plane")
plt.savefig("example_2_01.png")

"""A neutral system, whose roots form vertical chains.

After example 2.4 of the TDS-CONTROL manual (Appeltans and Michiels).
"""

import matplotlib.pyplot as plt

import tdsfast as tds

A0, A1 = [[-0.6, -0.45], [0.1, -1.2]], [[-0.15, 0.075], [0.225, -0.75]]
system = tds.system([A0, A1], [0, 1], H=[[3, -1.5], [2.5, -1]], hH=1)
region = (-3, 1, -60, 60)

print(f"roots in the rectangle: {tds.count_roots(system, region)}")
print(f"strong spectral abscissa: {tds.strong_spectral_abscissa(system):.6f}")

tds.plot.roots(system, region).set_title("Two vertical chains")
plt.savefig("example_2_04.png")

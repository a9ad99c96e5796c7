"""The chains of a neutral system follow the roots of its difference equation.

After example 2.5 of the TDS-CONTROL manual (Appeltans and Michiels).
"""

import matplotlib.pyplot as plt

import tdsfast as tds

A0, A1 = [[-0.6, -0.45], [0.1, -1.2]], [[-0.15, 0.075], [0.225, -0.75]]
system = tds.system([A0, A1], [0, 1], H=[[3, -1.5], [2.5, -1]], hH=1)
region = (-3, 1, -60, 60)

roots = tds.roots(tds.difference_equation(system), region)
print(f"roots of the difference equation: {len(roots)}")
print(f"right chain: {roots.real.max():.6f} = ln 1.5")
print(f"left chain: {roots.real.min():.6f} = ln 0.5")

ax = tds.plot.roots(tds.roots(system, region), label="neutral system")
tds.plot.roots(roots, ax=ax, label="difference equation", marker="o", fillstyle="none")
plt.savefig("example_2_05.png")

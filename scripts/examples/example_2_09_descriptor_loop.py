"""Feedback around a delayed feedthrough gives an essentially neutral descriptor system.

After example 2.9 of the TDS-CONTROL manual (Appeltans and Michiels).
"""

import matplotlib.pyplot as plt
import numpy as np

import tdsfast as tds

A0, A1 = [[0.2, 0.1], [-0.5, 1]], [[0.5, 0.3], [0.1, -0.1]]
plant = tds.system([A0, A1], [0, 1], Bu=np.eye(2), hBu=1, Cy=[1, 1], Dyu=[0.01, 0.01], hDyu=1)
controller = tds.controller(A=-3.48, B=3.1, C=[[1.79], [-0.09]], D=[[-1.86], [-1.4]])
loop = tds.closed_loop(plant, controller)

print(loop)
print(f"C_D: {tds.difference_abscissa(loop):.6f}")
print(f"strong spectral abscissa: {tds.strong_spectral_abscissa(loop):.6f}")
print(f"roots with Re s >= -3: {tds.count_roots(loop, -3)}")

figure, (left, right) = plt.subplots(1, 2, figsize=(10, 4.5), layout="constrained")
tds.plot.roots(loop, (-4, 0.5, -500, 500), ax=left).set_title("The chain approaches $C_D$")
tds.plot.roots(loop, -3, ax=right).set_title("Finitely many roots to its right")
plt.savefig("example_2_09.png")

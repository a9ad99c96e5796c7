"""A static H-infinity design for a descriptor system with two delayed measurements.

After example 4.4 of the TDS-CONTROL manual (Appeltans and Michiels).
"""

import matplotlib.pyplot as plt
import numpy as np

import tdsfast as tds

A, E = [[-0.1, -1], [1, -1]], [[1, 0], [0, 0]]
Cy = [[[0, 1], [0, 0]], [[0, 0], [0, 1]]]
plant = tds.system(A, E=E, Bu=[0, 1], Bw=[0, 1], Cy=Cy, hCy=[1, 2], Cz=[2, -1])

design = tds.minimize_hinf(plant, initial=[0.25, -0.5], starts=1)
print(f"norm: {design.objective:.6f}, gains {design.controller.D.round(4)}")
print(f"asymptotic norm: {tds.hinf_norm(tds.asymptotic_transfer(design.closed_loop)).value:.6f}")

figure, axes = plt.subplots(2, figsize=(8, 7), sharex=True, layout="constrained")
for ax, tau in zip(axes, (1, 0.999), strict=True):
    loop = tds.closed_loop(tds.replace(plant, hCy=[tau, 2]), design.controller)
    tds.plot.sigma(loop, np.logspace(-2, 3.5, 50_001), ax=ax).set_title(f"first delay {tau}")
plt.savefig("example_4_04.png")

"""The weight alpha trades the decay rate against the H-infinity norm.

After example 4.8 of the TDS-CONTROL manual (Appeltans and Michiels).
"""

import matplotlib.pyplot as plt
import numpy as np

import tdsfast as tds

A0 = [[1, -2, 4], [3, 0.5, -1], [-2, 0.4, -2]]  # as in the manual's listing; its text has +2
A1 = [[1.5, 0.3, 2], [0.7, -0.8, 0.4], [0.5, 0.4, -0.9]]
Bu, Cy = [[0.3, 0.4], [-0.7, -0.5], [0.7, -0.1]], [[-1, 0.3, 0], [0.4, 0.9, 1]]
plant = tds.system([A0, A1], [0, 1], Bu=Bu, hBu=0.1, Bw=[-0.7, -0.5, -0.3], Cy=Cy, Cz=[3, -5, -4])

designs = {1: tds.minimize_hinf(plant, alpha=1, initial=np.zeros((2, 2)), starts=1)}
for alpha in (0.5, 0):
    designs[alpha] = tds.minimize_hinf(plant, alpha=alpha, initial=designs[1].controller, starts=1)

omega = np.logspace(-1, 2, 2001)
figure, ax = plt.subplots()
for alpha, design in designs.items():
    loop = design.closed_loop
    print(f"objective, alpha {alpha}: {design.objective:.6f}")
    print(f"abscissa, alpha {alpha}: {tds.strong_spectral_abscissa(loop):.6f}")
    print(f"norm, alpha {alpha}: {tds.hinf_norm(loop).value:.6f}")
    ax.semilogx(omega, tds.sigma(loop, omega), label=f"alpha = {alpha}")
ax.set(xlabel="frequency", ylabel="gain")
ax.legend()
plt.savefig("example_4_08.png")

"""The structured controller of example 3.7, retuned to pass on little sensor noise.

After example 4.5 of the TDS-CONTROL manual (Appeltans and Michiels).
"""

import matplotlib.pyplot as plt
import numpy as np

import tdsfast as tds

A0 = [[-3.5, -2, 3, -1.5], [3, -6.5, 3, -1], [4, -2, -7, 2.5], [-2.5, 1.5, -3.5, 1]]
A1 = [
    [-0.25, 0.5, -0.25, 0.25],
    [0.5, -0.5, 1, -0.5],
    [1, -1, 0.5, -0.15],
    [-0.15, -0.15, 0.1, 0.2],
]
B, C = [[-1, 2], [-2, 1], [3, -2.5], [-4, 0]], [[0, 1, 1, 0], [1, 0, 0, 1]]
plant = tds.system([A0, A1], [0, 1], Bu=B, hBu=5, Cy=C, Cz=C, Dyw=np.eye(2))

# The gains that the manual prints for example 3.7.
fastest = tds.controller(
    A=[[-9.2431, 11.7967], [0.8572, -3.1225]],
    B=np.diag([-2.5544, 0.2507]),
    C=[[0.8863, -2.3617], [-15.8203, 12.148]],
    D=np.diag([0.842, 0.0265]),
)
print(f"norm before: {tds.hinf_norm(tds.closed_loop(plant, fastest)).value:.4f}")

eye, full = np.eye(2), np.ones((2, 2))
mask = tds.controller(A=full, B=eye, C=full, D=eye)
start = tds.controller(
    A=[[-0.25, 0.75], [-1.5, 0.5]],
    B=np.diag([0, -0.5]),
    C=[[-0.1, 0.1], [-1, 3.5]],
    D=np.diag([0.01, -1]),
)
design = tds.minimize_hinf(plant, 2, mask=mask, initial=start, starts=1)
print(f"norm: {design.objective:.6f}")
print(f"abscissa: {tds.strong_spectral_abscissa(design.closed_loop):.6f}")

tds.plot.sigma(design.closed_loop).set_title("From sensor noise to the true output")
plt.savefig("example_4_05.png")

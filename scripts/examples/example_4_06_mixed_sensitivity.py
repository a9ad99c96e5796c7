"""Mixed sensitivity with W1 = 0.25 (s + 30) / (s + 2.5) and W3 = 2 (s + 125) / (s + 1000).

After example 4.6 of the TDS-CONTROL manual (Appeltans and Michiels).
"""

import matplotlib.pyplot as plt
import numpy as np
from scipy.linalg import block_diag

import tdsfast as tds

A0 = [[-3.5, -2, 3, -1.5], [3, -6.5, 3, -1], [4, -2, -7, 2.5], [-2.5, 1.5, -3.5, 1]]
A1 = [
    [-0.25, 0.5, -0.25, 0.25],
    [0.5, -0.5, 1, -0.5],
    [1, -1, 0.5, -0.15],
    [-0.15, -0.15, 0.1, 0.2],
]
B, C = [[-1, 2], [-2, 1], [3, -2.5], [-4, 0]], [[0, 1, 1, 0], [1, 0, 0, 1]]
eye, full = np.eye(2), np.ones((2, 2))
mask = tds.controller(A=full, B=eye, C=full, D=eye)
# The weights add two states each: W1 filters y = C x + w, and W3 filters C x.
C, zero = np.array(C), np.zeros((2, 2))
weighted = block_diag(A0, -2.5 * eye, -1000 * eye)
weighted[4:, :4] = np.vstack([C, C])
plant = tds.system(
    [weighted, block_diag(A1, zero, zero)],
    [0, 1],
    Bu=np.vstack([B, zero, zero]),
    hBu=5,
    Bw=np.vstack([zero, zero, eye, zero]),
    Cy=np.hstack([C, zero, zero]),
    Cz=np.block([[0.25 * C, 0.25 * (30 - 2.5) * eye, zero], [2 * C, zero, 2 * (125 - 1000) * eye]]),
    Dyw=eye,
    Dzw=np.vstack([0.25 * eye, zero]),
)

start = tds.controller(
    A=[[-0.2, 0.5], [-5, -8]], B=np.diag([0, -2]), C=[[-0.2, -0.5], [-6, -5]], D=np.diag([0.01, -3])
)
design = tds.minimize_hinf(plant, 2, mask=mask, initial=start)
print(f"norm: {design.objective:.6f}")

tds.plot.sigma(design.closed_loop).set_title("The weighted sensitivities")
plt.savefig("example_4_06.png")

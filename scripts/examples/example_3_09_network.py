"""Centralised, decentralised and overlapping control of a ring of five subsystems.

After example 3.9 of the TDS-CONTROL manual (Appeltans and Michiels).
"""

import matplotlib.pyplot as plt
import numpy as np
from scipy.linalg import block_diag

import tdsfast as tds

own = np.eye(5)
neighbours = np.roll(own, 1, axis=0) + np.roll(own, -1, axis=0)
A = [np.kron(own, [[0, 0.5], [0.5, -3]]), np.kron(neighbours, 0.5 * np.eye(2))]
B, C = np.kron(own, [[0], [5]]), np.kron(own, [[1, 1], [0, 1]])
plant = tds.system(A, [0, 0.3], Bu=B, hBu=0.1, Cy=C)

start = block_diag(
    [-0.8045, 0.6966], [0.8351, -0.2437], [-1.148, 0.1049], [0.7223, 2.5855], [0.2157, -1.1658]
)
links = {"centralised": np.ones((5, 5)), "decentralised": own, "overlapping": own + neighbours}

# The abscissa is so rough here that rounding decides where a single start ends.
figure, axes = plt.subplots(1, 3, figsize=(12, 4), sharex=True, sharey=True, layout="constrained")
for ax, (name, heard) in zip(axes, links.items(), strict=True):
    mask = np.kron(heard, [1, 1])
    design = tds.stabilize(plant, mask=mask, initial=start, starts=4, max_iterations=10_000)
    print(f"{name}: {design.objective:.6f}")
    tds.plot.roots(design.closed_loop, -10, ax=ax).set_title(name)
plt.savefig("example_3_09.png")

"""A controller of order 2 whose B and D must be diagonal.

After example 3.7 of the TDS-CONTROL manual (Appeltans and Michiels).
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
plant = tds.system([A0, A1], [0, 1], Bu=B, hBu=5, Cy=C)

eye, full = np.eye(2), np.ones((2, 2))
mask = tds.controller(A=full, B=eye, C=full, D=eye)
start = tds.controller(A=-eye, B=eye, C=eye, D=eye)
design = tds.stabilize(plant, 2, mask=mask, initial=start, starts=1)
print(f"abscissa: {design.objective:.6f}")
print(f"B =\n{design.controller.B.round(4)}\nD =\n{design.controller.D.round(4)}")

# The optimum has a nearly multiple root, so a warning may say that its last digits are uncertain.
tds.plot.roots(design.closed_loop, -0.5).set_title("The structured loop")
plt.savefig("example_3_07.png")

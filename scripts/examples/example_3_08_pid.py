"""A PID controller, as a fixed integrator that sees the output and its derivative.

After example 3.8 of the TDS-CONTROL manual (Appeltans and Michiels).
"""

import matplotlib.pyplot as plt
import numpy as np
from scipy.linalg import block_diag

import tdsfast as tds

A0 = [[-3, 2, 6], [-3, -4, 1], [1, -1, -2]]
A1 = [[0.5, -0.7, -0.8], [-0.3, 0.6, 0.2], [-0.2, 0.6, -0.4]]
# A fourth variable is the derivative of the output x1 + x2 + x3.
E = [[1, 0, 0, 0], [0, 1, 0, 0], [0, 0, 1, 0], [1, 1, 1, 0]]
B, C = [[1, 0], [1, 1], [1, -1], [0, 0]], [[1, 1, 1, 0], [0, 0, 0, 1]]
plant = tds.system([block_diag(A0, 1), block_diag(A1, 0)], [0, 1], E=E, Bu=B, hBu=0.2, Cy=C)

pid = tds.controller(A=0, B=[1, 0], C=np.ones((2, 1)), D=np.ones((2, 2)))
mask = tds.replace(pid, B=[0, 0])
design = tds.stabilize(plant, 1, mask=mask, basis=pid, initial=pid, starts=1)

(Kp, Kd), Ki = design.controller.D.T.round(4), design.controller.C.ravel().round(4)
print(f"abscissa: {design.objective:.6f}")
print(f"Kp = {Kp}, Ki = {Ki}, Kd = {Kd}")

# The optimum has a nearly multiple root, so a warning may say that its last digits are uncertain.
tds.plot.roots(design.closed_loop, (-7, 0.5, -300, 300)).set_title("The loop under PID control")
plt.savefig("example_3_08.png")

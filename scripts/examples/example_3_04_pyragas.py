"""Pyragas feedback, u = K (x(t) - x(t - 1)), as static feedback of a delayed output.

After example 3.4 of the TDS-CONTROL manual (Appeltans and Michiels).
"""

import matplotlib.pyplot as plt
import numpy as np

import tdsfast as tds

plant = tds.system([[-3.5, -6.5], [4.5, 5.5]], Bu=[1, -1], Cy=[np.eye(2), -np.eye(2)], hCy=[0, 1])

design = tds.stabilize(plant, initial=[0, 0], starts=1)
print(f"abscissa: {design.objective:.6f}, gains {design.controller.D.round(4)}")

tds.plot.roots(design.closed_loop, -4.5).set_title("The rightmost pair is nearly double")
plt.savefig("example_3_04.png")

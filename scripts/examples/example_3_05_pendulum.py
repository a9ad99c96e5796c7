"""Delayed positions stand in for the velocities of an inverted pendulum on a cart.

After example 3.5 of the TDS-CONTROL manual (Appeltans and Michiels).
"""

import matplotlib.pyplot as plt
import numpy as np

import tdsfast as tds

spring, length, g, bob, cart = 1000, 0.4, 9.8, 0.1, 1
A = [
    [0, 1, 0, 0],
    [-2 * spring / cart, 0, -bob * g / cart, 0],
    [0, 0, 0, 1],
    [2 * spring / (cart * length), 0, (bob + cart) * g / (cart * length), 0],
]
B = [0, 1 / cart, 0, -1 / (cart * length)]
positions, nothing = np.eye(4)[[0, 2]], np.zeros((2, 4))
now, before = np.vstack([positions, nothing]), np.vstack([nothing, positions])
plant = tds.system(A, Bu=B, Cy=[now, before], hCy=[0, 0.1])

design = tds.stabilize(plant, initial=np.zeros(4), starts=1)
print(f"abscissa: {design.objective:.6f}, gains {design.controller.D.round(1)}")

# The optimum has a nearly multiple root, so a warning may say that its last digits are uncertain.
tds.plot.roots(design.closed_loop, -70).set_title("The balanced pendulum")
plt.savefig("example_3_05.png")

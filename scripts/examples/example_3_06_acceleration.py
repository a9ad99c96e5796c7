"""Delayed acceleration feedback damps a mass on a spring.

After example 3.6 of the TDS-CONTROL manual (Appeltans and Michiels).
"""

import matplotlib.pyplot as plt

import tdsfast as tds

stiffness, mass = 100, 1  # as in the manual's listing; its text has 1000
# The third variable is the acceleration: its row says a = v'.
E = [[1, 0, 0], [0, 1, 0], [0, 1, 0]]
A = [[0, 1, 0], [-stiffness / mass, 0, 0], [0, 0, 1]]
plant = tds.system(A, E=E, Bu=[0, 1 / mass, 0], hBu=0.1, Cy=[0, 0, 1])

design = tds.stabilize(plant, method="strong", initial=0, starts=1)
print(f"gain: {design.controller.D.item():.6f}")
print(f"abscissa: {design.objective:.6f}")

tds.plot.roots(design.closed_loop, (-4, 1, -400, 400)).set_title("Two pairs set the decay rate")
plt.savefig("example_3_06.png")

"""A delay-free model of order 5, found as the controller that cancels a delay system.

After example 4.7 of the TDS-CONTROL manual (Appeltans and Michiels).
"""

import matplotlib.pyplot as plt
import numpy as np

import tdsfast as tds

A0, A1 = [[-3, 1], [2, -3]], [[-2, 0.5], [0.7, -1]]
original = tds.system([A0, A1], [0, 1], Bw=[0, 1], Cz=[1, 0])
plant = tds.replace(original, Dyw=1, Dzu=-1)  # the model sees w, and z is its error

start = tds.controller(
    A=[
        [-0.8, 0, -0.35, 0.14, -0.1],
        [-0.3, -0.5, -0.5, 0.14, 0.7],
        [0.18, 0.21, -0.5, -0.3, -1.2],
        [-0.04, -0.2, -0.14, -0.9, 0.4],
        [-0.2, -0.86, 1, -0.33, -0.4],
    ],
    B=[0.66, -0.5, 0.04, 0.2, -0.3],
    C=[2, 0, 1, 2, 0.4],
)
strictly_proper = tds.controller(A=np.ones((5, 5)), B=np.ones(5), C=np.ones(5), D=0)
design = tds.minimize_hinf(plant, 5, mask=strictly_proper, initial=start, starts=1)
print(f"error: {design.objective:.7f}")

found, omega = design.controller, np.logspace(-1, 2, 1001)
model = tds.system(found.A, Bw=found.B, Cz=found.C)
figure, ax = plt.subplots()
for name, system in {"original": original, "order 5": model, "error": design.closed_loop}.items():
    ax.loglog(omega, tds.sigma(system, omega), label=name)
ax.set(xlabel="frequency", ylabel="gain")
ax.legend()
plt.savefig("example_4_07.png")

"""Static and dynamic feedback for a heating system with seven delays.

After example 3.1 of the TDS-CONTROL manual (Appeltans and Michiels).
"""

import matplotlib.pyplot as plt
import numpy as np

import tdsfast as tds

# Each coupling is (row, column, gain, delay). The last state integrates the tracking error.
couplings = [
    (0, 0, -1 / 14, 6.5), (0, 1, 0.24 / 14, 40),
    (1, 0, 1 / 3, 0), (1, 1, -2 / 3, 0), (1, 3, 1 / 3, 13),
    (2, 1, 0.94 / 3, 18), (2, 2, -1 / 3, 0),
    (3, 2, 0.81 / 25, 2.8), (3, 3, -1 / 25, 9.2),
    (4, 3, -1, 0),
]  # fmt: skip
delays = [0, 6.5, 40, 13, 18, 2.8, 9.2]
A = np.zeros((len(delays), 5, 5))
for row, column, gain, delay in couplings:
    A[delays.index(delay), row, column] = gain
plant = tds.system(A, delays, Bu=[0.39 / 14, 0, 0, 0, 0], hBu=13.2, Cy=np.eye(5))

# The search is local, so the result can depend on the start.
first = tds.stabilize(plant, initial=np.zeros(5), starts=1)
second = tds.stabilize(plant, initial=[-1, -1, -1, -1, 1])  # with four random starts
far = tds.stabilize(plant, initial=[10, 10, 10, 10, 13], starts=1)
sampled = tds.stabilize(plant, initial=np.zeros(5), starts=1, gradient_sampling=True)
start = tds.controller(A=-1, B=np.ones(5), C=1, D=first.controller.D)
dynamic = tds.stabilize(plant, 1, initial=start, starts=1)

print(f"from zero: {first.objective:.6f}")
print(f"best of five starts: {second.objective:.6f}")
print(f"far start: {far.objective:.6f}")
print(f"gradient sampling: {sampled.objective:.6f}, gains {sampled.controller.D.round(4)}")
print(f"order 1: {dynamic.objective:.6f}")

tds.plot.roots(sampled.closed_loop, -0.1).set_title("At an optimum several roots line up")
plt.savefig("example_3_01.png")

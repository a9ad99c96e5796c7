"""The zeros of a retarded system can run off to the right.

After example 2.11 of the TDS-CONTROL manual (Appeltans and Michiels).
"""

import matplotlib.pyplot as plt

import tdsfast as tds

A0, A1 = [[1, 0, 1], [0, 0, 0], [0, 1, 0]], [[0, 1, 0], [0, 0, 0], [0, 0, 0]]
system = tds.system([A0, A1], [0, 1], Bu=[0, 1, 0], Cy=[1, 0, 0])

zeros = tds.zeros(system, (-4, 4, -50, 50))
print(f"zeros in the rectangle: {len(zeros)}")
print(f"largest real part: {zeros.real.max():.6f}")

tds.plot.roots(zeros, marker="o", fillstyle="none").set_title("The zeros of $1 + s e^{-s}$")
plt.savefig("example_2_11.png")

"""The H-infinity norm of a strictly proper system.

After example 4.1 of the TDS-CONTROL manual (Appeltans and Michiels).
"""

import matplotlib.pyplot as plt
import numpy as np

import tdsfast as tds

A0, A1 = [[-4, 2], [-3, -3]], [[-2, -1], [3, -2]]
system = tds.system([A0, A1], [0, 1], Bw=[1, -1], hBw=2, Cz=[-2, 1])

peak = tds.hinf_norm(system)
print(f"norm: {peak.value:.6f}")
print(f"frequency: {peak.frequency:.6f}")

tds.plot.sigma(system, np.logspace(-2, 2, 2001))
plt.savefig("example_4_01.png")

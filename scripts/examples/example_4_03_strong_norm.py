"""The strong H-infinity norm foresees the jump of example 4.2.

After example 4.3 of the TDS-CONTROL manual (Appeltans and Michiels).
"""

import matplotlib.pyplot as plt
import numpy as np

import tdsfast as tds

A0, A1 = [[-4, 2], [-3, -3]], [[-2, 1], [3, -2]]
system = tds.system([A0, A1], [0, 1], Bw=[1, -1], hBw=2, Cz=[-2, 1], Dzw=[1, 1, -2], hDzw=[0, 1, 2])

peak = tds.hinf_norm(system)
print(f"strong norm: {peak.value:.6f}")
print(f"frequency: {peak.frequency}")
print(f"asymptotic norm: {tds.hinf_norm(tds.asymptotic_transfer(system)).value:.6f}")

tds.plot.sigma(system, np.logspace(-2, 2, 4001)).set_title("No frequency attains the strong norm")
plt.savefig("example_4_03.png")

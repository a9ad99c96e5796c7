"""With delayed feedthrough, a tiny change of a delay makes the peak gain jump.

After example 4.2 of the TDS-CONTROL manual (Appeltans and Michiels).
"""

import matplotlib.pyplot as plt
import numpy as np

import tdsfast as tds

A0, A1 = [[-4, 2], [-3, -3]], [[-2, 1], [3, -2]]  # as in the manual's listing; its text has -1
omega = np.logspace(-2, 3.5, 100_001)

figure, axes = plt.subplots(3, figsize=(8, 8), sharex=True, sharey=True, layout="constrained")
for ax, tau in zip(axes, (1, 0.995, 0.999), strict=True):
    system = tds.system(
        [A0, A1], [0, tau], Bw=[1, -1], hBw=2, Cz=[-2, 1], Dzw=[1, 1, -2], hDzw=[0, tau, 2]
    )
    gain = tds.sigma(system, omega)[:, 0]
    print(f"largest gain on the grid, delay {tau}: {gain.max():.4f} at {omega[gain.argmax()]:.4g}")
    ax.semilogx(omega, gain, linewidth=0.6)
    ax.axhline(4, color="black", linestyle="--", linewidth=0.8)
    ax.set(title=f"delay {tau}", ylabel="gain")
axes[-1].set_xlabel("frequency")
plt.savefig("example_4_02.png")

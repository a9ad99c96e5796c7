"""A turning process, and how each of three uncertain parameters moves its abscissa.

After example 4.9 of the TDS-CONTROL manual (Appeltans and Michiels).
"""

import matplotlib.pyplot as plt
import numpy as np

import tdsfast as tds


def turning(cutting=0.0, damping=0.0, revolution=0.0):
    """The system with each parameter moved by this share of its uncertainty."""
    mass, omega = 50, 775
    k, xi, tau = 8e6 + 1e6 * cutting, 0.05 + 0.005 * damping, 0.008 + 0.001 * revolution
    A0, A1 = [[0, 1], [-(omega**2) - k / mass, -2 * xi * omega]], [[0, 0], [k / mass, 0]]
    return tds.system([A0, A1], [0, tau])


shares = np.linspace(-1, 1, 101)
figure, ax = plt.subplots()
for name in ("cutting", "damping", "revolution"):
    abscissae = [tds.spectral_abscissa(turning(**{name: share})) for share in shares]
    print(f"{name} at its upper end: {abscissae[-1]:.6f}")
    ax.plot(shares, abscissae, label=name)
print(f"all three moved: {tds.spectral_abscissa(turning(-0.5, 0.25, -0.75)):.6f}")

ax.axhline(0, color="black", linewidth=0.8)
ax.set(xlabel="share of the uncertainty", ylabel="spectral abscissa")
ax.legend()
plt.savefig("example_4_09.png")

"""The strong spectral abscissa foresees the fragility of example 2.6.

After example 2.7 of the TDS-CONTROL manual (Appeltans and Michiels).
"""

import matplotlib.pyplot as plt
import numpy as np

import tdsfast as tds

system = tds.system([1 / 4, -1 / 3], [0, 1], H=[-3 / 4, 1 / 2], hH=[1, 2])
shifted = tds.replace(system, hH=[1, 2.005])  # the manual's 0.1614 belongs to this one

print(f"spectral abscissa: {tds.spectral_abscissa(system):.6f}")
print(f"strong spectral abscissa: {tds.strong_spectral_abscissa(system):.6f}")
print(f"with delay 2.005: {tds.strong_spectral_abscissa(shifted):.6f}")
print(f"gamma(0): {tds.gamma(system):.6f}")

r = np.linspace(-0.2, 0.6, 81)
figure, ax = plt.subplots()
ax.plot(r, [tds.gamma(system, each) for each in r])
ax.plot(tds.difference_abscissa(system), 1, "o", label="$C_D$")
ax.set(xlabel="$r$", ylabel=r"$\gamma(r)$", title=r"$C_D$ is where $\gamma$ falls to 1")
ax.grid(alpha=0.3)
ax.legend()
plt.savefig("example_2_07.png")

"""An oscillator under delayed position feedback, given by its quasi-polynomial.

After example 2.3 of the TDS-CONTROL manual (Appeltans and Michiels).
"""

import matplotlib.pyplot as plt

import tdsfast as tds

omega, gain, tau = 2, 3, 0.1
system = tds.from_quasipolynomial([[1, 0, omega**2], [0, 0, -gain]], [0, tau])

roots = tds.roots(system, -2)
print(f"roots with Re s >= -2: {len(roots)}")
print(f"spectral abscissa: {tds.spectral_abscissa(system):.6f}")

tds.plot.roots(roots).set(xlim=(-2, 0.5), title="The delay damps the oscillator")
plt.savefig("example_2_03.png")

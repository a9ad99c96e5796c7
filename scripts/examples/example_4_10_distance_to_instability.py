"""The worst case of the turning process, and how much uncertainty it can bear.

After example 4.10 of the TDS-CONTROL manual (Appeltans and Michiels).
"""

import matplotlib.pyplot as plt

import tdsfast as tds

mass, omega, k, xi = 50, 775, 8e6, 0.05
tau = 0.008  # as in the manual's listing; its text has 0.012
A0, A1 = [[0, 1], [-(omega**2) - k / mass, -2 * xi * omega]], [[0, 0], [k / mass, 0]]
nominal = tds.system([A0, A1], [0, tau])

# Block 0 moves k by up to 1e6, in both matrices. Block 1 moves xi by up to 0.005.
uncertain = tds.uncertain_system(
    nominal,
    blocks=[tds.Block(1, 1), tds.Block(1, 1)],
    matrix_terms=[
        (0, 0, [0, -1 / mass], [1e6, 0]),
        (1, 0, [0, 1 / mass], [1e6, 0]),
        (0, 1, [0, -2 * omega], [0, 0.005]),
    ],
    delay_terms=[(1, 0, 0.001)],
)
worst, critical = tds.pseudospectral_abscissa(uncertain, 1), tds.distance_to_instability(uncertain)
print(f"nominal abscissa: {tds.spectral_abscissa(nominal):.6f}")
print(f"pseudospectral abscissa: {worst.value:.6f}")
print(f"distance to instability: {critical.value:.6f}")

ax = tds.plot.roots(nominal, -250, label="nominal")
tds.plot.roots(critical.system, -250, ax=ax, label="on the edge", marker="+")
tds.plot.roots(worst.system, -250, ax=ax, label="worst case", marker=".")
plt.savefig("example_4_10.png")

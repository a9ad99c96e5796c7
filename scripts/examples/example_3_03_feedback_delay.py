"""A delay-free loop that any feedback delay destabilises, and a design that avoids this.

After example 3.3 of the TDS-CONTROL manual (Appeltans and Michiels).
"""

import matplotlib.pyplot as plt

import tdsfast as tds

A = [[1.25, -0.8, -0.95], [0.175, -0.4, -0.125], [-1.15, -0.4, 0.65]]
plant = tds.system(A, Bu=[2, 0, -2], Cy=[-7, 25, -11], Dyu=1)

print(f"gain -5: {tds.spectral_abscissa(tds.closed_loop(plant, -5)):.6f}")
print(
    f"gain -5, delayed, C_D: {tds.difference_abscissa(tds.closed_loop(plant, -5, delay=0.01)):.4f}"
)

design = tds.stabilize(plant, method="barrier", initial=0, starts=1)
delayed = tds.closed_loop(plant, design.controller, delay=0.01)
print(f"designed gain: {design.controller.D.item():.6f}")
print(f"designed loop: {design.objective:.6f}")
print(f"designed loop, delayed: {tds.strong_spectral_abscissa(delayed):.6f}")

tds.plot.roots(delayed, (-1, 0.5, -3000, 3000)).set_title("Still stable with a delay of 0.01")
plt.savefig("example_3_03.png")

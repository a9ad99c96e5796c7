"""With two neutral delays, a tiny change of one destroys stability.

After example 2.6 of the TDS-CONTROL manual (Appeltans and Michiels).
"""

import matplotlib.pyplot as plt

import tdsfast as tds

nominal = tds.system([1 / 4, -1 / 3], [0, 1], H=[-3 / 4, 1 / 2], hH=[1, 2])
systems = {f"delay {h}": tds.replace(nominal, hH=[1, h]) for h in (2, 2.05, 2.005)}
systems["difference equation, delay 2.005"] = tds.difference_equation(systems["delay 2.005"])
region = (-0.9, 0.2, -500, 500)

figure, axes = plt.subplots(2, 2, figsize=(10, 8), layout="constrained")
for ax, (name, system) in zip(axes.flat, systems.items(), strict=True):
    print(f"roots, {name}: {tds.count_roots(system, region)}")
    print(f"spectral abscissa, {name}: {tds.spectral_abscissa(system):.6f}")
    tds.plot.roots(system, region, ax=ax, markersize=3).set(title=name, xlim=region[:2])
plt.savefig("example_2_06.png")

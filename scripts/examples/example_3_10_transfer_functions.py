"""State-space models from transfer functions with delays.

After example 3.10 of the TDS-CONTROL manual (Appeltans and Michiels).
"""

import matplotlib.pyplot as plt

import tdsfast as tds

retarded = tds.from_transfer_function([[2, -1], [3, 0]], [[4, -2, 1], [0, 3, -1]], [0, 1])
P, Q = [[6, -2], [1, 0], [1, -1]], [[0, 0, 0], [5, -3, -2], [-2, 3, -2]]
neutral = tds.from_transfer_function(P, Q, [1, 2, 0], D=[-2, 3, 1])

figure, axes = plt.subplots(1, 2, figsize=(10, 4.5), layout="constrained")
for ax, (name, system) in zip(
    axes, {"retarded": retarded, "neutral": neutral}.items(), strict=True
):
    print(system)
    print(f"T(2), {name}: {tds.transfer(system, [2]).item().real:.6f}")
    print(f"abscissa, {name}: {tds.strong_spectral_abscissa(system):.6f}")
    tds.plot.roots(system, (-3, 3, -20, 20), ax=ax).set_title(name)
plt.savefig("example_3_10.png")

"""A half-plane that holds a whole chain gives a warning; a rectangle does not.

After example 2.8 of the TDS-CONTROL manual (Appeltans and Michiels).
"""

import warnings

import matplotlib.pyplot as plt

import tdsfast as tds

system = tds.system([1 / 4, -1 / 3], [0, 1], H=[-3 / 4, 1 / 2], hH=[1, 2])
print(f"gamma(-0.6): {tds.gamma(system, -0.6):.6f}")

with warnings.catch_warnings(record=True) as caught:
    warnings.simplefilter("always")
    some = tds.roots(system, -0.6)
print(f"warning: {caught[0].message}")

chosen = tds.roots(system, (-0.6, 1, -100, 100))
print(f"roots up to frequency 100: {len(chosen)}")

figure, (left, right) = plt.subplots(1, 2, figsize=(10, 4.5), layout="constrained")
tds.plot.roots(some, ax=left).set_title("Half-plane: the low part of the chain")
tds.plot.roots(chosen, ax=right).set_title("Rectangle: every root in it")
plt.savefig("example_2_08.png")

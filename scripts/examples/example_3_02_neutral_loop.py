"""Two ways to stabilise a loop that delayed feedthrough makes neutral.

After example 3.2 of the TDS-CONTROL manual (Appeltans and Michiels).
"""

import matplotlib.pyplot as plt
import numpy as np

import tdsfast as tds

A = [[-0.08, -0.03, 0.2], [0.2, -0.04, -0.005], [-0.06, 0.2, -0.07]]
D = [[3, 4, 1], [0.4, -0.4, -0.4]]
plant = tds.system(A, Bu=[-0.1, -0.2, 0.1], hBu=5, Cy=np.eye(3), Dyu=D, hDyu=[2.5, 5])
print(f"open loop: {tds.spectral_abscissa(plant):.6f}")

designs = {
    "strong": tds.stabilize(plant, method="strong", initial=np.zeros(3), starts=1),
    "barrier": tds.stabilize(plant, method="barrier"),
}
figure, axes = plt.subplots(1, 2, figsize=(10, 4.5), sharex=True, layout="constrained")
for ax, (method, design) in zip(axes, designs.items(), strict=True):
    loop = design.closed_loop
    print(f"objective, {method}: {design.objective:.6f}, gains {design.controller.D.round(4)}")
    print(f"gamma(0), {method}: {design.gamma:.6f}")
    print(f"C_D, {method}: {tds.difference_abscissa(loop):.6f}")
    print(f"strong abscissa, {method}: {tds.strong_spectral_abscissa(loop):.6f}")
    tds.plot.roots(loop, (-1.2, 0.1, -20, 20), ax=ax).set_title(method)
plt.savefig("example_3_02.png")

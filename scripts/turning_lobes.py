"""The stability lobes of turning: how hard can a lathe cut at each speed without chatter?

The tool obeys d'' + 2 xi omega d' + omega^2 d = (k / m) (d(t - tau) - d(t)), where tau is the time
of one revolution. This is example 4.9 of the TDS-CONTROL manual (Appeltans and Michiels).

Writes turning_lobes.png in the current folder.
"""

import numpy as np

import tdsfast as tds

OMEGA, XI, MASS = 775.0, 0.05, 50.0  # rad/s, damping ratio, kg
AXES = {"speed": np.linspace(1000, 12000, 441), "k": np.linspace(0, 20, 101)}


def turning(speed: float, k: float) -> tds.System:
    """The model at a spindle speed in rpm and a cutting coefficient in MN/m."""
    cutting = 1e6 * k / MASS
    now = [[0.0, 1.0], [-(OMEGA**2) - cutting, -2 * XI * OMEGA]]
    return tds.system([now, [[0.0, 0.0], [cutting, 0.0]]], [0.0, 60 / speed])


def main() -> None:
    result = tds.stability_map(turning, AXES)
    boundary = tds.stability_boundary(turning, {name: grid[[0, -1]] for name, grid in AXES.items()})
    safe = min(curve[:, 1].min() for curve in boundary.curves)
    exact = 2e-6 * MASS * OMEGA**2 * XI * (1 + XI)
    print(f"Stable at every speed up to k = {safe:.2f} MN/m (in closed form: {exact:.3f}).")
    ax = tds.plot.boundary(boundary, ax=tds.plot.stability_map(result))
    ax.set(
        title="Turning: free of chatter in blue",
        xlabel="spindle speed (rpm)",
        ylabel="cutting coefficient (MN/m)",
    )
    ax.figure.savefig("turning_lobes.png", dpi=110)
    print("Wrote turning_lobes.png")


if __name__ == "__main__":
    main()

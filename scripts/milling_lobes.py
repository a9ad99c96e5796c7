"""The stability lobes of milling: how deep can a tool cut at each speed without chatter?

This is the benchmark of Insperger and Stepan (2004): down-milling with two teeth and one mode, at
a radial immersion of 5%. The cutting force repeats with each tooth, and acts on the difference
between the tool's position now and one tooth earlier.

Writes milling_lobes.png in the current folder.
"""

import numpy as np

import tdsfast as tds

TEETH, IMMERSION, TANGENTIAL, NORMAL = 2, 0.05, 6e8, 2e8  # the last two in N/m^2
OMEGA, ZETA, MASS = 2 * np.pi * 922, 0.011, 0.03993  # rad/s, damping ratio, kg
AXES = {"rpm": np.linspace(5000, 25000, 400), "depth": np.linspace(0, 10, 200)}
ENTRY = np.arccos(2 * IMMERSION - 1)  # the angle at which a tooth starts to cut; it leaves at pi


def force(t: float) -> float:
    """Per depth of cut and chip thickness, over the period of one tooth from t = 0 to 1."""
    angles = 2 * np.pi * (t + np.arange(TEETH)) / TEETH
    cutting = (ENTRY < angles) & (angles < np.pi)
    return np.sum(
        cutting * (TANGENTIAL * np.cos(angles) + NORMAL * np.sin(angles)) * np.sin(angles)
    )


TOOL = tds.tf([1 / MASS], [1, 2 * ZETA * OMEGA, OMEGA**2])
CUT = tds.periodic_gain(force, 1)


def milling(rpm: float, depth: float) -> tds.PeriodicSystem:
    """The model at a spindle speed, and a depth of cut in mm."""
    T = 60 / (TEETH * rpm)
    return tds.feedback(1e-3 * depth * TOOL * tds.replace(CUT, period=T) * (1 - tds.delay(T)))


def main() -> None:
    result = tds.stability_map(milling, AXES)
    boundary = tds.stability_boundary(milling, {name: grid[[0, -1]] for name, grid in AXES.items()})
    safe = min(curve[:, 1].min() for curve in boundary.curves)
    print(f"Stable at every speed up to a depth of {safe:.2f} mm.")
    ax = tds.plot.boundary(boundary, ax=tds.plot.stability_map(result))
    ax.set(
        title="Milling: free of chatter in blue",
        xlabel="spindle speed (rpm)",
        ylabel="depth of cut (mm)",
    )
    ax.figure.savefig("milling_lobes.png", dpi=110)
    print("Wrote milling_lobes.png")


if __name__ == "__main__":
    main()

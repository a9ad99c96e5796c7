"""The Hopf curve of the Mackey-Glass equation: where does its equilibrium start to oscillate?

    x'(t) = beta x(t - tau) / (1 + x(t - tau)**n) - gamma x(t)

Writes mackey_glass.png in the current folder.
"""

import numpy as np

import tdsfast as tds

BETA, GAMMA = 0.2, 0.1
AXES = {"n": [3, 15], "tau": [1, 30]}


def mackey_glass(n: float, tau: float) -> tds.System:
    def rate(x, past):
        return BETA * past / (1 + past**n) - GAMMA * x

    return tds.linearize(rate, tds.equilibrium(rate, 1.0, [tau]), [tau])


def main() -> None:
    boundary = tds.stability_boundary(mackey_glass, AXES, tolerance=1e-3)
    n, tau = boundary.curves[0].T
    slope = GAMMA * (1 - n * (1 - GAMMA / BETA))
    exact = np.arccos(GAMMA / slope) / np.sqrt(slope**2 - GAMMA**2)
    print(f"{len(n)} points, within {abs(tau / exact - 1).max():.0e} of the closed form.")
    ax = tds.plot.boundary(boundary)
    ax.set(title="Mackey-Glass: at rest in blue", xlabel="exponent $n$", ylabel=r"delay $\tau$")
    ax.figure.savefig("mackey_glass.png", dpi=110)
    print("Wrote mackey_glass.png")


if __name__ == "__main__":
    main()

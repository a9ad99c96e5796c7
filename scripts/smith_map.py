"""Where does a Smith predictor stay stable when its model of the delay is wrong?

The plant exp(-s tau) / (s + 1) has the controller s / 2 + 2, and the predictor assumes the delay
tau + delta. This is example 2.12 of the TDS-CONTROL manual (Appeltans and Michiels).

Writes smith_map.png in the current folder.
"""

import numpy as np

import tdsfast as tds

AXES = {"tau": np.linspace(0, 8, 201), "delta": np.linspace(-8, 10, 451)}
COEFFICIENTS = np.array([[1.5, 3.0], [0.5, 2.0], [-0.5, -2.0]])


def smith_predictor(tau: float, delta: float) -> tds.System | None:
    """1.5 s + 3 + (0.5 s + 2) (exp(-s tau) - exp(-s (tau + delta))); None for a negative delay."""
    assumed = round(tau + delta, 12)  # the grid's rounding must not decide the sign of a zero
    if assumed < 0:
        return None
    return tds.from_quasipolynomial(COEFFICIENTS, [0.0, tau, assumed])


def main() -> None:
    print("Mapping the Smith predictor. A first run also compiles the kernels.", flush=True)
    result = tds.stability_map(smith_predictor, AXES)
    values, failed = result.values, len(result.failures)
    print(
        f"{values.size:,} points: {np.sum(values < 0):,} stable, {np.sum(values >= 0):,} unstable, "
        f"{np.isnan(values).sum() - failed:,} with a negative delay, {failed:,} failed."
    )
    ax = tds.plot.stability_map(result)
    ax.set(
        title="Smith predictor: stable in blue",
        xlabel=r"plant delay $\tau$",
        ylabel=r"delay mismatch $\delta$",
    )
    ax.figure.savefig("smith_map.png", dpi=110)
    print("Wrote smith_map.png")


if __name__ == "__main__":
    main()

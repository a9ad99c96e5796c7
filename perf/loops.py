"""Margins, PID tuning and the H2 norm of loops with dead time: ``python -m perf.loops``."""

import math

import control
import numpy as np
from scipy.optimize import minimize

import tdsfast as tds

from .harness import Row, best_times, print_table, speedup

LAGS, DEAD_TIME = [1, 3, 3, 1], 15.0  # exp(-15 s) / (s + 1)^3
MS, BEST_KI = 1.4, 0.02662395


def margins_row() -> Row:
    L = tds.tf([2], [5, 1], delay=3) * tds.pid(0.5, 0.08)
    rational = control.tf([1.0, 0.16], [5, 1, 0]) * control.tf(*control.pade(3, 20))

    def ours():
        found = tds.margins(L)
        return found.gain[1], found.phase, found.sensitivity

    def theirs():
        gain, phase, distance = control.stability_margins(rational)[:3]
        return gain, phase, 1 / distance

    wanted = theirs()
    times = best_times([ours, theirs], lambda found: np.allclose(found, wanted, 1e-5))
    return speedup("`margins` of a PI loop", *times, 20, "`stability_margins` on Padé order 20")


def tune_pid_row() -> Row:
    plant, s = tds.tf([1], LAGS, delay=DEAD_TIME), 1j * np.geomspace(1e-3, 10, 1000)

    def on_a_grid():
        G = np.exp(-DEAD_TIME * s) / np.polyval(LAGS, s)
        limit = {"type": "ineq", "fun": lambda k: abs(1 + G * (k[0] + k[1] / s)) - 1 / MS}
        options = {"ftol": 1e-10}
        return -minimize(
            lambda k: -k[1], [0.1, 0.01], method="SLSQP", constraints=limit, options=options
        ).fun

    calls = [lambda: tds.tune_pid(plant, Ms=MS).objective, on_a_grid]
    times = best_times(calls, lambda ki: math.isclose(ki, BEST_KI, rel_tol=1e-3))
    return speedup("`tune_pid`, PI", *times, 2, "SLSQP on 1,000 frequencies, given a start")


def h2_row(name: str, sys: tds.System, wanted: float) -> Row:
    if not math.isclose(found := tds.h2_norm(sys), wanted, rel_tol=1e-6):
        raise RuntimeError(f"A benchmark gave a wrong answer: {found!r}")
    ours, baseline = best_times([lambda: tds.h2_norm(sys), lambda: tds.hinf_norm(sys)])
    return Row(f"`h2_norm`, {name}", ours, baseline, ours / baseline, 10, "`hinf_norm`", True)


def rows() -> list[Row]:
    A = [[[-2, -1], [-1.5, -0.5]], [[0, 0.5], [1, 0]]]
    return [
        margins_row(),
        tune_pid_row(),
        h2_row("1 state", tds.system(-1, 1, Bu=1, Cy=1), 1.305416301862),
        h2_row("2 states", tds.system(A, [0, 1], Bu=[1, -1], Cy=[2, 0.2]), 1.568596754431),
    ]


if __name__ == "__main__":
    print_table(rows())

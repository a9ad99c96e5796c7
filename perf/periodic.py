"""Milling lobes and digital loops: ``python -m perf.periodic``."""

import numpy as np
import scipy.linalg

import tdsfast as tds

from .harness import Row, best_time, best_times, print_table, speedup

OMEGA, ZETA, MASS, STEPS = 2 * np.pi * 922, 0.011, 0.03993, 40
CHART = {"rpm": np.linspace(5000, 25000, 20), "depth": np.linspace(1e-4, 4e-3, 10)}
GAINS = {"kp": np.linspace(0.01, 2, 25), "ki": np.linspace(0.01, 0.5, 24)}


def force(t, immersion):
    """Down-milling with two teeth, over one tooth's period from 0 to 1."""
    s, c = np.sin(np.pi * t), np.cos(np.pi * t)
    return (c < 2 * immersion - 1) * (6e8 * c + 2e8 * s) * s


def semi_discrete(rpm: float, depth: float, immersion: float, steps: int = STEPS) -> float:
    """The largest modulus by the method of Insperger and Stepan (2004), with batched NumPy."""
    means = force((np.arange(8 * steps) + 0.5) / (8 * steps), immersion).reshape(steps, -1).mean(1)
    push, block = depth * means / (MASS * OMEGA), np.zeros((steps, 3, 3))
    block[:, :2, :2] = [[0, OMEGA], [-OMEGA, -2 * ZETA * OMEGA]]
    block[:, 1, 0] -= push
    block[:, 1, 2] = push
    flow, unit = scipy.linalg.expm(block * 30 / rpm / steps)[:, :2], np.eye(2 + steps)
    x, past, rows = unit[:2], np.vstack([unit[2:], unit[0]]), []
    pushes = flow[:, :, 2:] * (past[:-1] + past[1:])[:, None] / 2
    for k in range(steps):
        rows.append(x[0])
        x = flow[k, :, :2] @ x + pushes[k]
    used = (monodromy := np.vstack([x, *rows])).any(axis=0)
    return abs(np.linalg.eigvals(monodromy[used][:, used])).max()


def _map(build, axes):
    return lambda: tds.stability_map(build, axes, n_jobs=1, progress=False).values


def _milling(immersion: float) -> Row:
    tool = tds.tf([1 / MASS], [1, 2 * ZETA * OMEGA, OMEGA**2])
    cut = tds.periodic_gain(lambda t: force(t, immersion), 1)

    def milling(rpm, depth):
        T = 30 / rpm
        return tds.feedback(depth * tool * tds.replace(cut, period=T) * (1 - tds.delay(T)))

    def theirs():
        return [[semi_discrete(r, d, immersion) for d in CHART["depth"]] for r in CHART["rpm"]]

    moduli = np.exp(_map(milling, CHART)() * 30 / CHART["rpm"][:, None])
    fine = semi_discrete(CHART["rpm"][7], CHART["depth"][5], immersion, 640)
    if abs(moduli[7, 5] / fine - 1) > 2e-3:
        raise RuntimeError("A benchmark gave a wrong multiplier.")
    ours, baseline = (t / moduli.size for t in best_times([_map(milling, CHART), theirs], rounds=5))
    note = f"{STEPS} steps, off by up to {abs(theirs() / moduli - 1).max():.0%}"
    return speedup(f"a point of a milling chart, immersion {immersion:g}", ours, baseline, 5, note)


def _speed_variation() -> Row:
    T, turn = 20 * np.pi / 0.3, 2 * np.pi / 0.3
    delays = [0, lambda t: turn * (1 + 0.1 * np.sin(2 * np.pi * t / T))]
    sys = tds.periodic_system([[[0, 1], [-1.2, -0.1]], [[0, 0], [0.2, 0]]], delays, period=T)
    ours = best_time(
        lambda: tds.multipliers(sys, 1), lambda mu: abs(mu[0] - 1.0392655744 - 4.3538500732j) < 1e-6
    )
    note = "as SOSD.jl publishes it, on another machine"
    return speedup("turning with speed variation", ours, 33e-3, 1, note)


def _digital(period: float) -> Row:
    plant = tds.tf([2], [5, 1], delay=3)
    calls = [
        _map(lambda kp, ki: tds.feedback(plant * tds.sampled(tds.pid(kp, ki), period)), GAINS),
        _map(lambda kp, ki: tds.feedback(plant * tds.pid(kp, ki)), GAINS),
    ]
    ours, plain = (t / 600 for t in best_times(calls, lambda v: v[5, 1] < 0 < v[-1, -1]))
    work = f"a point of a PI map, {3 / period:.3g} samples in the dead time"
    return Row(work, ours, plain, ours / plain, 3, "the loop without sampling", at_most=True)


def rows() -> list[Row]:
    return [
        *map(_milling, (1, 0.5, 0.05)),
        _speed_variation(),
        *map(_digital, (2, 0.7, 0.25, 0.031, 0.03)),
    ]


if __name__ == "__main__":
    print_table(rows())

"""`linearize` against central differences: ``python -m perf.nonlinear``."""

import math
from collections.abc import Callable

import numpy as np

import tdsfast as tds

from .harness import Row, best_times, print_table

AXES = {"q": np.linspace(0, 0.3, 30), "h": np.linspace(0.5, 4, 30)}


def neurons(x, own, other):
    return -0.5 * x - np.tanh(own) + 2.3 * np.tanh(other[::-1])


def mackey_glass(x, past):
    return 0.2 * past / (1 + past**10) - 0.1 * x


def predation(x, grown, fed):
    return [x[0] * (1 - grown[0] / 4 - x[1]), x[1] * (fed[0] - 2)]


def network(n: int) -> Callable:
    W = np.random.default_rng(0).standard_normal((n, n)) / math.sqrt(n)
    return lambda x, past: W @ np.tanh(past) - x


def blowflies(x, past):
    """Dual numbers cannot pass through `math`."""
    return [math.e * p * math.exp(-p) - now for now, p in zip(x, past, strict=True)]


def central_differences(f: Callable, x: np.ndarray, count: int, step: float = 1e-6) -> list:
    def moved(k: int, dx: np.ndarray) -> np.ndarray:
        return np.asarray(f(*[x + dx * (j == k) for j in range(count)]))

    moves = step * np.eye(len(x))
    return [
        np.column_stack([(moved(k, e) - moved(k, -e)) / (2 * step) for e in moves])
        for k in range(count)
    ]


def _linearize(name: str, f: Callable, x: np.ndarray, delays: list[float]) -> Row:
    wanted = np.array(central_differences(f, x, len(delays) + 1))
    ours, theirs = best_times(
        [lambda: tds.linearize(f, x, delays).A, lambda: central_differences(f, x, len(wanted))],
        lambda found: abs(np.array(found) - wanted).max() <= 1e-7 * abs(wanted).max(),
    )
    work = f"`linearize`, {name}, {len(x)} state{'s' * (len(x) > 1)}"
    return Row(work, ours, theirs, ours / theirs, 2, "central differences", at_most=True)


def harvest(q: float, h: float) -> tds.System | None:
    def rate(x, past):
        return x * (1 - past) - q

    try:
        return tds.linearize(rate, tds.equilibrium(rate, 1.0, [h]), [h])
    except ValueError:
        return None


def harvest_by_hand(q: float, h: float) -> tds.System | None:
    if q > 0.25:
        return None
    x = 0.5 + math.sqrt(0.25 - q)
    return tds.system([1 - x, -x], [0, h])


def _chart() -> Row:
    def chart(build: Callable) -> Callable:
        return lambda: tds.stability_map(build, AXES, n_jobs=1, progress=False).values

    wanted = chart(harvest_by_hand)()
    ours, theirs = best_times(
        [chart(harvest), chart(harvest_by_hand)],
        lambda found: np.allclose(found, wanted, atol=1e-8, equal_nan=True),
        rounds=3,
    )
    work, note = "30 x 30 map past a fold, by `equilibrium` and `linearize`", "closed forms"
    return Row(work, ours, theirs, ours / theirs, 2, note, at_most=True)


def rows() -> list[Row]:
    return [
        *(_linearize("neurons", neurons, np.zeros(n), [1.5, 0.2]) for n in (2, 20, 200, 1000)),
        _linearize("Mackey-Glass", mackey_glass, np.ones(1), [2]),
        _linearize("predation", predation, np.array([2, 0.5]), [1, 3]),
        _linearize("dense network", network(100), np.zeros(100), [1]),
        *(_linearize("`math.exp`", blowflies, np.ones(n), [2]) for n in (2, 50)),
        _chart(),
    ]


if __name__ == "__main__":
    print_table(rows())

"""Maps of loops that are joined from blocks at every point: ``python -m perf.blocks``."""

import functools
import itertools

import numpy as np

import tdsfast as tds

from .harness import Row, best_times, print_table

AXES = {"kp": np.linspace(0.05, 2, 50), "ki": np.linspace(0.01, 0.5, 50)}
POINTS = 2500


def map_of(build) -> np.ndarray:
    return tds.stability_map(build, AXES, n_jobs=1, progress=False).values.ravel()


def compared(work: str, calls: list, note: str) -> Row:
    wanted = calls[1]()
    ours, baseline = best_times(calls, lambda values: np.allclose(values, wanted, 1e-7, 1e-9), 5)
    return Row(work, ours / POINTS, baseline / POINTS, ours / baseline, 3, note, at_most=True)


def pi_row() -> Row:
    G = tds.tf([2], [5, 1], delay=3)
    calls = [
        lambda: map_of(lambda kp, ki: tds.feedback(G * tds.pid(kp, ki))),
        lambda: map_of(
            lambda kp, ki: tds.from_quasipolynomial([[5, 1, 0], [0, 2 * kp, 2 * ki]], [0, 3])
        ),
    ]
    return compared("map of a PI loop from blocks, per point", calls, "by `from_quasipolynomial`")


def column_row() -> Row:
    lags = [[[16.7, 1], [21, 1]], [[10.9, 1], [14.4, 1]]]
    G = tds.tf([[12.8, -18.9], [6.6, -19.4]], lags, delay=[[1, 3], [7, 3]])

    def build(kp, ki):
        return tds.feedback(G * tds.append(tds.pid(kp / 2, ki / 4), tds.pid(-kp / 10, -ki / 20)))

    loops = list(itertools.starmap(build, itertools.product(*AXES.values())))
    calls = [lambda: map_of(build), lambda: list(map(tds.strong_spectral_abscissa, loops))]
    return compared("map of the Wood-Berry column, per point", calls, "abscissae of built loops")


def distributed_row() -> Row:
    """x' = -u with u the mean of x over [0, 2], or x at the mean delay."""
    calls = []
    for block, wanted in ((tds.distributed_delay(0.5, 0, 2), -0.3542), (tds.delay(1), -0.3181)):
        loop = tds.feedback(block * tds.tf([1], [1, 0]))
        assert round(tds.spectral_abscissa(loop), 4) == wanted
        calls.append(functools.partial(tds.spectral_abscissa, loop))
    ours, baseline = best_times(calls)
    work = "abscissa with a uniform distributed delay"
    return Row(work, ours, baseline, ours / baseline, 5, "with a point delay", at_most=True)


def rows() -> list[Row]:
    return [pi_row(), column_row(), distributed_row()]


if __name__ == "__main__":
    print_table(rows())

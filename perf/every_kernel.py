"""Calls that between them compile every kernel: ``python -m perf.every_kernel`` fills the cache."""

import numpy as np

import tdsfast as tds

from .harness import dense


def run() -> None:
    loop = tds.system(
        [[[-2, 1], [0, -1]], [[0, 0], [-0.5, -0.2]]],
        [0, 1],
        Bu=[0, 1],
        Cy=[1, 0],
        Bw=[1, 1],
        Cz=[1, 1],
    )
    neutral = tds.system(
        -5 * np.eye(2), H=[[[0.3, 0.2], [-0.1, 0.1]], [[0.1, 0], [0.2, 0.2]]], hH=[1, 1.7]
    )
    double = tds.from_quasipolynomial([[1, -2, 1], [0, -2, 2], [0, 0, 1]], [0, 1, 2])
    for sys in (loop, neutral, double, dense(12)):
        tds.strong_spectral_abscissa(sys)
        tds.roots(sys, (-1, 2, -5, 5))
        tds.batch_abscissa(np.stack([sys.A, sys.A]), sys.hA)
    tds.count_roots(dense(12), -2.5)
    tds.gamma(tds.system(-1, H=0.5, hH=1))
    tds.sigma(loop, [0, 1])
    tds.hinf_norm(tds.replace(loop, H=neutral.H, hH=neutral.hH, Dzw=[1, 1], hDzw=[0, 1]))
    tds.step_response(loop, [0, 1])
    tds.delay_margin(loop, 1)
    tds.feedback(loop, tds.pid(1, 1, 1))
    tds.stabilize(loop, starts=1, max_iterations=5)
    tds.minimize_hinf(loop, starts=1, max_iterations=5)
    uncertain = tds.uncertain_system(loop, delay_terms=[(1, 0, 0.5)])
    tds.pseudospectral_abscissa(uncertain, 0.1)


if __name__ == "__main__":
    run()

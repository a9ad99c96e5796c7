"""Programs for test_interrupts.py, which a timer interrupts as Ctrl-C would.

Each prints how long its slowest interrupts took to arrive.
"""

import os
import random
import signal
import sys
import time
import warnings

import numpy as np

import tdsfast as tds
from tests.test_robustness import LOOP, calls


def interrupt(work, after):
    """Repeat `work` until the timer's KeyboardInterrupt ends it; give the wait for that."""
    began = time.perf_counter()
    try:
        signal.setitimer(signal.ITIMER_REAL, after)
        while True:
            work()
            if not signal.getitimer(signal.ITIMER_REAL)[0]:
                for _ in range(200):  # another thread may have taken the signal, and be slow
                    time.sleep(0.01)
                raise AssertionError(f"the interrupt was swallowed by {work.__defaults__ or work}")
    except KeyboardInterrupt:
        return time.perf_counter() - began - after


def dense(n, seed=0):
    return np.random.default_rng(seed).normal(size=(4, n, n)) / np.sqrt(n)


def short_calls():
    """Most of their time passes on the way into and out of kernels."""
    G = dense(8)
    neutral = tds.system(G[0] - 3 * np.eye(8), H=0.07 * dense(8, 1), hH=[0.03, 0.4, 1.3, 7.7])
    jobs = [(f, arguments) for f, arguments in calls().items() if ".plot." not in f.__module__]
    jobs += [
        (tds.strong_spectral_abscissa, {"sys": neutral}),
        (tds.count_roots, {"sys": LOOP, "region": -1}),
    ]
    for function, arguments in jobs:
        function(**arguments)
        for _ in range(25):
            after = random.uniform(1e-4, 3e-3)
            yield interrupt(lambda f=function, a=arguments: f(**a), after)


def long_calls():
    """Each spends from seconds to minutes in single kernels."""
    G, eye = dense(300), np.eye(300)
    ports = {"Bu": eye[0], "Cy": eye[1], "Bw": eye[:, :9], "Cz": eye[:9]}

    def jobs(n):
        A = [G[0, :n, :n] - 3 * eye[:n, :n], G[1, :n, :n]]
        big = tds.system(
            A, [0, 9], **{k: v[:n] if k[0] == "B" else v[..., :n] for k, v in ports.items()}
        )
        neutral = tds.replace(big, H=0.3 * G[1:, :n, :n], hH=[1, 1.3, 2.1])
        return [
            lambda: tds.roots(big, (-1, 1, 1, n)),
            lambda: tds.gamma(neutral),
            lambda: tds.hinf_norm(big),
            lambda: tds.step_response(big, [n]),
            lambda: tds.batch_abscissa(np.stack([big.A] * n), big.hA, n_jobs=2),
            lambda: tds.spectrum(big, (0, 1, 0, 1), degree=3),
        ]

    for warm, long in zip(jobs(12), jobs(300), strict=True):
        warm()
        yield interrupt(long, 0.3)


def maps():
    """An interrupted map must not store its point as failed."""
    folder, axes = sys.argv[2], {"h": np.linspace(0.1, 1, 3000)}

    def run():
        return tds.stability_map(
            lambda h: tds.replace(LOOP, hA=[0, h]),
            axes,
            quantity=tds.hinf_norm,
            checkpoint=folder,
            n_jobs=1,
        )

    tds.hinf_norm(LOOP)
    for _ in range(30):
        yield interrupt(run, random.uniform(0.005, 0.03))
    assert np.isfinite(run().values).all()


def compiling():
    """The cache is empty, and the interrupted compilation must leave it sound."""
    for after in (0.3, 1.0, 1.5):
        yield interrupt(lambda: tds.roots(LOOP, -3), after)
    assert tds.difference_equation(tds.system(-1, H=0.5, hH=2)).A.ravel().tolist() == [1, 0.5]


def report_and_wait(folder):
    open(os.path.join(folder, str(os.getpid())), "w").close()
    time.sleep(0.05)
    return LOOP


def parallel():
    """Runs until it is signalled, and leaves a file for each process that worked."""
    folder = sys.argv[2]
    tds.stability_map(lambda k: report_and_wait(folder), {"k": range(10**6)}, n_jobs=2)
    yield 0.0


def parallel_design():
    plant = tds.system(dense(12)[:2], [0, 1], Bu=np.eye(12)[:, :2], Cy=np.eye(12)[:3])
    tds.stabilize(plant, starts=1, max_iterations=2)
    yield interrupt(lambda: tds.stabilize(plant, 4, starts=200, n_jobs=2), 3.0)


if __name__ == "__main__":
    random.seed(0)
    warnings.simplefilter("ignore", tds.TdsWarning)
    signal.signal(signal.SIGINT, signal.default_int_handler)
    signal.signal(signal.SIGALRM, signal.default_int_handler)
    print(*(f"{wait:.2f}" for wait in sorted(globals()[sys.argv[1]]())[-6:]))

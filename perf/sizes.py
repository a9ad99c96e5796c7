"""Every analysis by class of plant and by size: ``python -m perf.sizes [word ...]``.

A cell is the CPU time of one call, and in brackets that over one eigenproblem of the system's A.
A warning adds "!". Once a cell is slow, the larger sizes of its row are left out.
"""

import sys
import time
import warnings

import numpy as np

import tdsfast as tds

from .harness import duration
from .plants import beam_loop, dense, lags, neutral, plant, process_loop

SIZES, SLOW = (2, 8, 30, 100, 300), 1.0  # seconds
TIMES, FREQUENCIES = np.linspace(0, 100, 1001), np.geomspace(1e-2, 1e2, 1000)


def equal_lags(seed, n):
    """A chain of equal lags, which does not diagonalise."""
    unit = np.eye(n)
    return plant((n / 5 * (np.eye(n, k=-1) - unit), n / 5 * unit[:, :1], unit[-1:]), 1.0) * 0.5


def typed(seed, n):
    """A loop as matrices, whose delayed term has rank one."""
    A, B, C = lags(seed, n)
    return tds.system([A, -0.6 * B @ C], [0, 2], Bu=B, Cy=C)


OPEN_LOOPS = {"process": process_loop, "beam": beam_loop, "equal lags": equal_lags}
SYSTEMS = {"typed": typed, "dense": dense, "neutral": neutral}
ANALYSES = {
    "spectral_abscissa": tds.spectral_abscissa,
    "is_stable": tds.is_stable,
    "count_roots": lambda sys: tds.count_roots(sys, 0),
    "roots": lambda sys: tds.roots(sys, (-0.3, 1, -3, 3)),
    "rightmost_roots": lambda sys: tds.rightmost_roots(sys, 5),
    "zeros": lambda sys: tds.zeros(sys, (-0.3, 1, -3, 3)),
    "delay_margin": lambda sys: tds.delay_margin(sys, -1),
    "sigma": lambda sys: tds.sigma(sys, FREQUENCIES),
    "hinf_norm": tds.hinf_norm,
    "h2_norm": tds.h2_norm,
    "step_response": lambda sys: tds.step_response(sys, TIMES),
    "step_info": tds.step_info,
    "margins": tds.margins,
}


def cpu_time(call) -> float:
    """The least of two to five calls; the first may compile."""
    times = []
    while len(times) < 2 or (len(times) < 5 and sum(times) < SLOW / 10):
        began = time.process_time()
        call()
        times.append(time.process_time() - began)
    return min(times)


def cells(analysis: str, kind: str):
    for n in SIZES:
        sys = (OPEN_LOOPS | SYSTEMS)[kind](0, n)
        sys = tds.feedback(sys) if kind in OPEN_LOOPS and analysis != "margins" else sys
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            seconds = cpu_time(lambda sys=sys: ANALYSES[analysis](sys))
        unit = cpu_time(lambda sys=sys: np.linalg.eigvals(sys.A.sum(axis=0)))
        yield f"{duration(seconds)} ({seconds / unit:.2g}){'!' * bool(caught)}"
        if seconds > SLOW / 3:
            return


def main(words=()) -> None:
    print(f"| Analysis | Plant | {' | '.join(map(str, SIZES))} |\n|---|---|{'--:|' * len(SIZES)}")
    for analysis in ANALYSES:
        for kind in OPEN_LOOPS | SYSTEMS:
            if all(word in f"{analysis} {kind}" for word in words):
                print(f"| {analysis} | {kind} | {' | '.join(cells(analysis, kind))} |", flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])

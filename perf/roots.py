"""Roots and abscissae beside tdscontrol, tdcpy and qpmr: ``python -m perf.roots``.

The peers need a half-plane for an abscissa. They are given one that ends just left of the answer,
and their systems are built outside the timing, as ours are. Answers are checked against
tests/reference.py: ours must be right, and a peer's wrong answer is marked.
"""

import functools
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment

import tdsfast as tds
from tests import reference
from tests.cases import model

from .harness import Row, best_time, dense, duration, geometric_mean, measure, print_table, speedup

TARGET, MEAN_TARGET = 10, 100
TOLERANCE = 1e-6
SIZE_CAP = 5000  # tdcpy's max_size_evp, which no row reaches


class Work(NamedTuple):
    """A row to measure: the spectral abscissa, or the roots in `region`."""

    name: str
    sys: tds.System
    region: Any = None


class Timing(NamedTuple):
    """What one peer took, and what is wrong with its answer, if anything."""

    peer: str
    seconds: float
    fault: str


def works() -> list[Work]:
    four, neutral = model("retarded_four_states"), model("neutral_two_delays_2_05")
    return [
        Work("abscissa, 4 states", four),
        Work("abscissa, heating loop", model("heating_static_from_zero")),
        Work("abscissa, dense(10)", dense(10)),
        Work("abscissa, dense(40)", dense(40)),
        Work("25 roots, 4 states", four, -1.5),
        Work("495 roots, 4 states", four, -4.5),
        Work("327 roots, neutral", neutral, (-0.9, 0.2, -500, 500)),
    ]


def fault(expected: Any, answer: Any) -> str:
    """What is wrong with an abscissa or a set of roots; empty if it is right."""
    if np.ndim(expected) == 0:
        return "" if abs(answer - expected) <= TOLERANCE else f"{answer:.6g}"
    if len(answer) != len(expected):
        return f"{len(answer)} roots"
    errors = abs(np.subtract.outer(answer, expected)) / np.maximum(abs(expected), 1)
    misplaced = np.count_nonzero(errors[linear_sum_assignment(errors)] > TOLERANCE)
    return f"{misplaced} roots misplaced" if misplaced else ""


def peer_calls(work: Work, expected: Any) -> dict[str, Callable[[], Any]]:
    """A call for each peer that takes this kind of system."""
    import tdcpy
    import tdscontrol

    sys, region = work.sys, work.region
    A, hA = np.moveaxis(sys.A, 0, 2).copy(), np.array(sys.hA)
    if len(sys.hH):
        neutral = tdcpy.NDDE(A=A, hA=hA, H=np.moveaxis(sys.H, 0, 2).copy(), hH=np.array(sys.hH))
        return {
            "tdcpy": lambda: tdcpy.roots(neutral, list(region), max_size_evp=SIZE_CAP)[0],
            "qpmr (upper half)": _qpmr_call(sys, region),
        }
    order = np.argsort(hA)
    A, hA = A[:, :, order], hA[order]
    retarded = tdcpy.RDDE(A=A, hA=hA)
    compiled = tdscontrol.tds([np.asfortranarray(A[:, :, k]) for k in range(len(hA))], list(hA))
    r = float(expected - 0.05 / hA[-1] if region is None else region)

    def finish(roots: Any) -> Any:
        roots = np.asarray(roots, complex)
        return roots.real.max(initial=-np.inf) if region is None else roots[roots.real >= r]

    return {
        "tdscontrol": lambda: finish(tdscontrol.roots(compiled, r)),
        "tdcpy": lambda: finish(tdcpy.roots(retarded, r, max_size_evp=SIZE_CAP)[0]),
    }


def _qpmr_call(sys: tds.System, region: Any) -> Callable[[], Any]:
    """qpmr searches the upper half of a scalar system's rectangle; the rest is its mirror image."""
    import qpmr

    delays = np.unique(np.r_[0.0, sys.hA, sys.hH])
    coefficients = np.zeros((len(delays), 2))
    coefficients[0, 1] = sys.E[0, 0]
    coefficients[np.searchsorted(delays, sys.hA), 0] = -sys.A[:, 0, 0]
    coefficients[np.searchsorted(delays, sys.hH), 1] = sys.H[:, 0, 0]

    def call() -> Any:
        upper = qpmr.qpmr(coefficients, delays, region=(region[0], region[1], 0, region[3]))[0]
        return np.r_[upper, upper[upper.imag > TOLERANCE].conj()]

    return call


def expected_answer(work: Work) -> Any:
    if work.region is None:
        return reference.spectral_abscissa(work.sys)
    return reference.roots(work.sys, work.region)


def peer_timings(work: Work, expected: Any) -> list[Timing]:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return [
            Timing(peer, *measure(call, functools.partial(fault, expected)))
            for peer, call in peer_calls(work, expected).items()
        ]


def row(work: Work) -> Row:
    """Compare with the fastest peer that is right, or with the fastest of all if none is."""
    expected = expected_answer(work)
    if work.region is None:
        call = functools.partial(tds.spectral_abscissa, work.sys)
    else:
        call = functools.partial(tds.roots, work.sys, work.region)
    ours = best_time(call, lambda answer: not fault(expected, answer))
    timings = sorted(peer_timings(work, expected), key=lambda t: (bool(t.fault), t.seconds))
    notes = [
        f"{t.peer} {duration(t.seconds)}" + (f" (wrong: {t.fault})" if t.fault else "")
        for t in timings
    ]
    return speedup(work.name, ours, timings[0].seconds, TARGET, "; ".join(notes))


def rows() -> list[Row]:
    measured = [row(work) for work in works()]
    mean = Row("geometric mean", np.nan, np.nan, geometric_mean(measured), MEAN_TARGET)
    return [*measured, mean]


if __name__ == "__main__":
    print_table(rows())

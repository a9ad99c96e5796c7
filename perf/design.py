"""Controller design beside tdcpy, and on two cores: ``python -m perf.design``.

Both libraries start from the zero gain on the plant of the manual's example 4.8. The worker
processes of the other rows are started before the clock runs.
"""

import contextlib
import io
import warnings

import numpy as np

import tdsfast as tds
from tests import reference
from tests.cases import plant

from .harness import Row, best_time, best_times, clock, print_table, speedup

PUBLISHED = -0.875


def tdcpy_design(sys: tds.System) -> tuple[float, float]:
    """Give the seconds of one design by tdcpy, and the abscissa that it reports."""
    import tdcpy
    from tdcpy.stabopt.controller_bfgs import minimize_spectral_abscissa

    A, B, C = (np.moveaxis(terms, 0, 2).copy() for terms in (sys.A, sys.Bu, sys.Cy))
    zero = np.zeros((2, 2, 1))
    peer = tdcpy.DDAE(
        A=A,
        hA=sys.hA.copy(),
        B=B,
        hB=sys.hBu.copy(),
        C=C,
        hC=sys.hCy.copy(),
        D=zero,
        hD=np.zeros(1),
    )
    with warnings.catch_warnings(action="ignore"), contextlib.redirect_stdout(io.StringIO()):
        start = clock()
        result = minimize_spectral_abscissa(peer, 0, initial=zero.copy())
        return clock() - start, float(result.fun)


def reaches(design: tds.Design) -> bool:
    return reference.spectral_abscissa(design.closed_loop) <= PUBLISHED


def on_two_cores(work: str, sys: tds.System, order: int, enough: float) -> Row:
    def check(design: tds.Design) -> bool:
        return not len(reference.roots(design.closed_loop, enough))

    calls = [lambda jobs=jobs: tds.stabilize(sys, order, starts=8, n_jobs=jobs) for jobs in (1, 2)]
    one, two = best_times(calls, check)
    return speedup(work, two, one, 1.7, "itself on one")


def rows() -> list[Row]:
    sys, zero = plant("mixed_performance_alpha_1"), np.zeros((2, 2))
    ours = best_time(lambda: tds.stabilize(sys, initial=zero, starts=1), reaches)
    theirs, reached = tdcpy_design(sys)
    note = f"tdcpy stops at {reached:.3f}; tdsfast reaches {PUBLISHED}"
    return [
        speedup("`stabilize`, one start from zero", ours, theirs, 50, note),
        on_two_cores("`stabilize`, 8 starts on two cores", sys, 0, PUBLISHED),
        on_two_cores("the same for order 2 on example 3.7", plant("fixed_entries"), 2, -0.1786),
    ]


if __name__ == "__main__":
    print_table(rows())

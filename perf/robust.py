"""The pseudospectral abscissa beside tdcpy on the corners of the box: ``python -m perf.robust``.

tdcpy has no robust analysis. It gets the eight corner systems ready made, each with a half-plane
that ends just left of its abscissa, while tdsfast searches the whole box.
"""

import itertools

import numpy as np

import tdsfast as tds
from perf.harness import Row, best_time, print_table, speedup
from perf.roots import Work, peer_calls
from tests import reference
from tests.robust.problems import perturbed, turning

TARGET = 10


def rows() -> list[Row]:
    usys = turning()
    corners = [
        perturbed(usys, np.reshape(signs[:2], (2, 1, 1)), signs[2:])
        for signs in itertools.product((-1.0, 1.0), repeat=3)
    ]
    abscissae = [reference.spectral_abscissa(corner) for corner in corners]
    calls = [
        peer_calls(Work("corner", corner), abscissa)["tdcpy"]
        for corner, abscissa in zip(corners, abscissae, strict=True)
    ]

    def is_right(value: float) -> bool:
        return abs(value - max(abscissae)) <= 1e-6

    ours = best_time(lambda: tds.pseudospectral_abscissa(usys, 1.0, n_jobs=1).value, is_right)
    theirs = best_time(lambda: max(call() for call in calls), is_right)
    return [speedup("pseudospectral abscissa, turning", ours, theirs, TARGET, "tdcpy, 8 corners")]


if __name__ == "__main__":
    print_table(rows())

"""The exact boundary of the turning lobes, against a grid: ``python -m perf.studies``."""

import numpy as np

import tdsfast as tds
from tests.study import shapes

from .harness import Row, best_time, print_table

TOLERANCE, MOST_CALLS = 1e-4, 20_000
AXES = dict.fromkeys("xy", np.linspace(0, 1, 41))


def rows() -> list[Row]:
    lobes, points = shapes.turning(), []

    def counted(x: float, y: float) -> tds.System:
        points.append((x, y))
        return lobes.build(x, y)

    def boundary(build=lobes.build) -> tds.Boundary:
        return tds.stability_boundary(build, AXES, tolerance=TOLERANCE, n_jobs=1, progress=False)

    boundary(counted)
    ours = best_time(boundary, lambda found: max(shapes.errors(found, lobes.border)) <= TOLERANCE)
    note = f"{len(points):,} calls of `build`, against {MOST_CALLS:,}; a grid as fine has 1e8"
    work = "boundary of the turning lobes to 1e-4"
    return [Row(work, ours, np.nan, len(points) / MOST_CALLS, 1, note, at_most=True)]


if __name__ == "__main__":
    print_table(rows())

"""A boundary against a grid, and tunings for several plants: ``python -m perf.studies``."""

import numpy as np
from scipy.optimize import minimize

import tdsfast as tds
from tests.study import plants, shapes

from .harness import Row, best_time, print_table

TOLERANCE, MOST_CALLS = 1e-4, 20_000
MS, MOST_BUILDS, MOVE = 1.6, 1500, 0.5
AXES = dict.fromkeys("xy", np.linspace(0, 1, 41))


def boundary_row() -> Row:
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
    return Row(work, ours, np.nan, len(points) / MOST_CALLS, 1, note, at_most=True)


def _most_integral_action(build, start: dict, over: list[dict]) -> float:
    options = {"over": over, "starts": 1, "n_jobs": 1, "progress": False}
    best = tds.tune(build, start, maximize="ki", limits=[(tds.hinf_norm, MS)], **options)
    return best.objective * best.feasible


def three_plants_row() -> Row:
    points = []

    def counted(**point: float) -> tds.System:
        points.append(point)
        return plants.lag_sensitivity(**point)

    def tuned(build=plants.lag_sensitivity) -> float:
        return _most_integral_action(build, {"kp": 0.2, "ki": 0.03}, plants.LAGS)

    tuned(counted)
    ours = best_time(tuned, lambda ki: abs(ki / plants.LAGS_KI - 1) < TOLERANCE)
    note = f"{len(points):,} calls of `build`, against {MOST_BUILDS:,}"
    work = "`tune`, a PI for three plants"
    return Row(work, ours, np.nan, len(points) / MOST_BUILDS, 1, note, at_most=True)


def _slsqp_on_drive() -> float:
    """SLSQP on the logarithms, within move limits that follow it."""

    def room(z: np.ndarray) -> list[float]:
        loops = [plants.drive_sensitivity(*np.exp(z), **drive) for drive in plants.DRIVES]
        return [1 / tds.hinf_norm(loop).value - 1 / MS for loop in loops]

    z, move = np.log(list(plants.DRIVE_START.values())), MOVE
    while move > MOVE / 16:
        moves, limits = np.transpose([z - move, z + move]), {"type": "ineq", "fun": room}
        end = minimize(lambda z: -z[1], z, method="SLSQP", bounds=moves, constraints=limits).x
        if min(room(end)) < -TOLERANCE or end[1] < z[1]:  # it has failed, so it gets less room
            move /= 2
            continue
        z, gain = end, end[1] - z[1]
        if gain < TOLERANCE:
            break
    return float(np.exp(z[1]))


def drive_row() -> Row:
    def tuned() -> float:
        return _most_integral_action(plants.drive_sensitivity, plants.DRIVE_START, plants.DRIVES)

    ki, rival = tuned(), _slsqp_on_drive()
    ours = best_time(tuned, lambda ki: ki >= max(plants.DRIVE_KI, rival * (1 - TOLERANCE)))
    theirs, note = best_time(_slsqp_on_drive), f"ki = {ki:.2f}, against {rival:.2f} by SLSQP"
    work = "`tune`, a PI and a notch for three drives"
    return Row(work, ours, theirs, ours / theirs, 0.5, note, at_most=True)


def rows() -> list[Row]:
    return [boundary_row(), three_plants_row(), drive_row()]


if __name__ == "__main__":
    print_table(rows())

"""The Smith predictor map beside tdcpy, on two cores, and at 10 million points.

``python -m perf.maps``. tdcpy is timed on a seeded sample of the grid, with a half-plane that ends
just left of the answer and right of C_D: with the manual's -0.5 it is two or three times quicker,
but nearly always wrong. The memory rows run in processes of their own, on a POSIX system.
"""

import functools
import logging
import subprocess
import sys
import warnings
from pathlib import Path

import numpy as np
from scipy.special import lambertw

import tdsfast as tds
from scripts.smith_map import AXES, smith_predictor
from tests.cases import CASES

from .harness import Row, best_times, clock, peak_bytes, print_table, speedup

SAMPLE = 100
SPARE_MEGABYTES = 300


def smith_delays(axes: dict[str, np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """The mask of the points without a negative delay, and their delays."""
    tau, delta = np.meshgrid(axes["tau"], axes["delta"], indexing="ij")
    delays = np.stack([0 * tau, tau, (tau + delta).round(12)], -1)
    valid = delays[..., 2] >= 0
    return valid, delays[valid]


def smith_batch(delays: np.ndarray, n_jobs: int) -> np.ndarray:
    terms = smith_predictor(1.0, 0.5)
    return tds.batch_abscissa(terms.A, delays, H=terms.H, hH=delays[:, 1:], n_jobs=n_jobs)


def has_the_samples(valid: np.ndarray, values: np.ndarray) -> bool:
    """Whether the values are finite, and right at the 25 known points that lie on the grid."""
    grid = np.full(valid.shape, np.nan)
    grid[valid] = values
    right = 0
    for item in CASES["smith_predictor_map"]["expect"]:
        found = grid[np.ix_(*(np.isclose(AXES[name], item[name]) for name in AXES))]
        error = abs(found - item.get("value_merged", item["value"]))
        right += np.count_nonzero(error <= item.get("tolerance", 1e-8))
    return right == 25 and np.isfinite(values).all()


def tdcpy_per_point(delays: np.ndarray, expected: np.ndarray) -> tuple[float, str]:
    """Mean seconds over the sampled points at which tdcpy answers, and a note on its answers."""
    import tdcpy

    terms = smith_predictor(1.0, 0.5)
    A, H = (np.moveaxis(stack, 0, 2).copy() for stack in (terms.A, terms.H))
    times, wrong = [], 0
    logging.disable()
    for k in np.random.default_rng(0).choice(len(delays), SAMPLE, replace=False):
        system = tds.replace(terms, hA=delays[k], hH=delays[k, 1:])
        midway = 0.5 * (expected[k] + tds.difference_abscissa(system))
        r = float(max(expected[k] - 0.05 / max(delays[k].max(), 1.0), midway))
        try:
            with warnings.catch_warnings(action="ignore"):
                peer = tdcpy.NDDE(A=A, hA=delays[k].copy(), H=H, hH=delays[k, 1:].copy())
                start = clock()
                answer = tdcpy.strong_spectral_abscissa(peer, r)
                times.append(clock() - start)
        except Exception:
            continue
        wrong += not abs(answer - expected[k]) <= 1e-5
    logging.disable(logging.NOTSET)
    note = f"tdcpy on {SAMPLE} points: {wrong} wrong, {SAMPLE - len(times)} raised"
    return float(np.mean(times)), note


def speed_rows() -> list[Row]:
    valid, delays = smith_delays(AXES)
    right = functools.partial(has_the_samples, valid)
    peer, note = tdcpy_per_point(delays, smith_batch(delays, 1))
    calls = {
        "batch_abscissa": lambda n_jobs: smith_batch(delays, n_jobs),
        "stability_map": lambda n_jobs: tds.stability_map(
            smith_predictor, AXES, n_jobs=n_jobs, progress=False
        ).values[valid],
    }
    measured = []
    for (name, call), target in zip(calls.items(), (500, 250), strict=True):
        one, two = best_times([functools.partial(call, k) for k in (1, 2)], right)
        kind = "threads" if name == "batch_abscissa" else "processes, already started"
        measured += [
            speedup(f"Smith map, `{name}`, per point", one / len(delays), peer, target, note),
            speedup(f"Smith map, `{name}`, two cores", two, one, 1.7, f"two {kind}"),
        ]
    return measured


def roots_row() -> Row:
    """`batch_roots` on x' = -b x(t - h), most of which are unstable, against `batch_abscissa`."""
    b, h = np.linspace(0.5, 12, 200).reshape(-1, 1), np.linspace(1, 2, 100)
    arrays = -b[..., None, None, None], h[:, None]
    found, pairs = tds.batch_roots(*arrays), np.ceil((b * h - np.pi / 2) / (2 * np.pi))
    if not np.allclose([found.rightmost, found.unstable], [lambertw(-b * h) / h, 2 * pairs]):
        raise RuntimeError("batch_roots gave a wrong Lambert map.")
    calls = tds.batch_roots, tds.batch_abscissa
    own, plain = best_times([functools.partial(call, *arrays, n_jobs=1) for call in calls])
    return Row("`batch_roots` against `batch_abscissa`", own, plain, own / plain, 3, at_most=True)


def lambert_map(name: str, rows: int, columns: int) -> np.ndarray:
    """The abscissae of x' = -b x(t - h) on one core, checked at a sample of the points."""
    b, h = np.linspace(0.5, 3, rows), np.linspace(1, 2, columns)
    if name == "batch_abscissa":
        values = tds.batch_abscissa(-b.reshape(-1, 1, 1, 1, 1), h[:, None], n_jobs=1)
    else:
        values = tds.stability_map(
            lambda b, h: tds.system(-b, h), {"b": b, "h": h}, n_jobs=1, progress=False
        ).values
    exact = lambertw(-np.outer(b[::17], h[::17])).real / h[::17]
    if not (np.isfinite(values.sum()) and np.allclose(values[::17, ::17], exact, 1e-9, 1e-12)):
        raise RuntimeError(f"{name} gave a wrong Lambert map.")
    return values


def growth_row(name: str) -> Row:
    few, many = best_times(
        [functools.partial(lambert_map, name, k, 200) for k in (100, 1000)], rounds=4
    )
    return Row(f"`{name}` at 10x the points", many, few, many / few, 12, at_most=True)


def report_memory(name: str, rows: int, columns: int) -> None:
    """Print the seconds of a map, and this process's peak megabytes beyond the result."""
    start = clock()
    values = lambert_map(name, rows, columns)
    print(clock() - start, (peak_bytes() - values.nbytes) / 1e6)


def kernel_row(name: str, rows: int = 2500, columns: int = 4000) -> Row:
    code = f"from perf.maps import report_memory; report_memory({name!r}, {rows}, {columns})"
    output = subprocess.check_output([sys.executable, "-c", code], cwd=Path(__file__).parents[1])
    seconds, spare = map(float, output.split())
    note = f"peak: the result plus {spare:.0f} MB, imports included; the ratio is to 300 MB"
    work = f"memory of `{name}`, {rows * columns:,} points"
    return Row(work, seconds, np.nan, spare / SPARE_MEGABYTES, 1, note, at_most=True)


def rows() -> list[Row]:
    names = ("batch_abscissa", "stability_map")
    return [*speed_rows(), roots_row(), *map(growth_row, names), *map(kernel_row, names)]


if __name__ == "__main__":
    print_table(rows())

"""The engine beside the last release, in the same run: ``python -m perf.release``.

It needs a git checkout. The release is unpacked under build/, and each version answers from a
process of its own. They take turns, since a machine's speed drifts.
"""

import functools
import io
import json
import os
import subprocess
import sys
import tarfile
from pathlib import Path

import numpy as np

import tdsfast as tds
from scripts.smith_map import AXES, smith_predictor

from .harness import Row, best_time, geometric_mean, print_table, speedup
from .maps import smith_batch, smith_delays
from .roots import works

RELEASE, ROUNDS = "e95add0", 15
ROOT = Path(__file__).parents[1]


def calls() -> dict:
    """For each row its call, and the number of points in it."""
    found = {
        work.name: (
            functools.partial(tds.spectral_abscissa, work.sys)
            if work.region is None
            else functools.partial(tds.roots, work.sys, work.region),
            1,
        )
        for work in works()
    }
    axes = {name: grid[::3] for name, grid in AXES.items()}
    valid, delays = smith_delays(axes)
    found["Smith map, `batch_abscissa`, per point"] = lambda: smith_batch(delays, 1), len(delays)
    found["Smith map, `stability_map`, per point"] = (
        lambda: tds.stability_map(smith_predictor, axes, n_jobs=1, progress=False).values[valid],
        len(delays),
    )
    loops = {
        "1 state": (tds.system([-1, -2], [0, 1]), 1),
        "2 states": (tds.system([[[0, 1], [-2, -0.5]], [[0, 0], [-1.5, -0.2]]], [0, 1]), 1),
    }
    for name, loop in loops.items():
        found[f"`delay_margin`, {name}"] = functools.partial(tds.delay_margin, *loop), 1
    G, plant = tds.tf([2], [5, 1], delay=3), tds.system(-0.2, Bu=0.4, hBu=3, Cy=1)
    gains = {"kp": np.linspace(0.05, 2, 20), "ki": np.linspace(0.01, 0.5, 20)}
    builds = {
        "`feedback`": lambda kp, ki: tds.feedback(G * tds.pid(kp, ki)),
        "typed matrices": lambda kp, ki: tds.feedback(plant * tds.pid(kp, ki)),
        "`closed_loop`": lambda kp, ki: tds.closed_loop(plant, -kp, delay=ki),
        "a hold": lambda kp, ki: tds.feedback(G * tds.distributed_delay(1 / ki, 0, ki) * kp),
    }
    for name, build in builds.items():
        found[f"map with {name}, per point"] = functools.partial(values_of, build, gains), 400
    L = G * tds.pid(0.5, 0.1)
    found["`margins`"] = lambda: tds.margins(L).phase, 1
    found["`hinf_norm`"] = lambda: round(tds.hinf_norm(tds.feedback(L)).value, 5), 1
    return found


def values_of(build, axes: dict) -> np.ndarray:
    return tds.stability_map(build, axes, n_jobs=1, progress=False).values


def serve() -> None:
    """Answer each name on standard input with its time and its result."""
    table = calls()
    for line in sys.stdin:
        call, points = table[line.strip()]
        answer = np.sort_complex(np.round(np.ravel(call()), 9)).view(float).tolist()
        print(json.dumps([best_time(call, repeats=1) / points, answer]), flush=True)


def unpacked_release() -> Path:
    folder = ROOT / "build" / RELEASE
    if not (folder / "tdsfast").exists():
        archive = subprocess.check_output(["git", "archive", RELEASE, "tdsfast"], cwd=ROOT)
        tarfile.open(fileobj=io.BytesIO(archive)).extractall(folder, filter="data")
    return folder


def start(package: Path) -> subprocess.Popen:
    paths = os.pathsep.join(map(str, (package, ROOT)))
    return subprocess.Popen(
        [sys.executable, "-P", "-c", "import perf.release; perf.release.serve()"],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        text=True,
        env=os.environ | {"PYTHONPATH": paths},
    )


def ask(server: subprocess.Popen, name: str) -> list:
    print(name, file=server.stdin, flush=True)
    return json.loads(server.stdout.readline())


def rows() -> list[Row]:
    measured = []
    with start(ROOT) as ours, start(unpacked_release()) as theirs:
        for name in calls():
            turns = [[ask(server, name) for server in (ours, theirs)] for _ in range(ROUNDS)]
            if not np.allclose(turns[0][0][1], turns[0][1][1], 1e-5, 1e-5):
                raise RuntimeError(f"The two versions disagree on: {name}")
            now, then = (min(turn[k][0] for turn in turns) for k in (0, 1))
            measured.append(speedup(name, now, then, 1, f"against {RELEASE}"))
    count = len(works())
    mean = Row("geometric mean of the above", np.nan, np.nan, geometric_mean(measured[:count]), 1)
    return [*measured[:count], mean, *measured[count:]]


if __name__ == "__main__":
    print_table(rows())

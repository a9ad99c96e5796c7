"""Growth, memory and start-up: ``python -m perf.growth``. The cold rows take some minutes."""

import json
import os
import subprocess
import tempfile
import time
from pathlib import Path
from sys import executable

import numpy as np
from scipy.special import lambertw

import tdsfast as tds
from tests import reference
from tests.cases import model

from .harness import Row, best_time, dense, print_table

ROOT = Path(__file__).parents[1]
FIRST_ABSCISSA = "import tdsfast as tds; tds.spectral_abscissa(tds.system([-1, -2], [0, 1]))"
EVERY_KERNEL = "import tdsfast as tds; tds.precompile()"
DENSE_MEMORY = """
from perf.harness import dense, peak_bytes, tds
tds.spectral_abscissa(dense(200))
print(peak_bytes())
"""


def python(program: str, **variables: str) -> tuple[float, str]:
    """Seconds that a fresh interpreter takes, and what it prints."""
    start = time.perf_counter()
    done = subprocess.run(
        [executable, "-c", program],
        cwd=ROOT, env=os.environ | variables, check=True, capture_output=True, text=True,
    )  # fmt: skip
    return time.perf_counter() - start, done.stdout


def limited(work: str, large: float, small: float, limit: float, note: str = "") -> Row:
    return Row(work, large, small, large / small, limit, note, at_most=True)


def more_roots() -> Row:
    sys, times = tds.system(-1.0, 1.0), []
    for pairs in (500, 5000):
        r = lambertw(-1, [pairs - 1, pairs]).real.mean()
        times.append(best_time(lambda r=r: tds.roots(sys, r), lambda x, k=pairs: len(x) == 2 * k))
    return limited("10,000 roots against 1,000", times[1], times[0], 12)


def more_frequencies() -> Row:
    sys, times = model("hinf_strictly_proper"), []
    for count in (10_001, 100_010):
        omega = np.logspace(-2, 2, count)
        expected = abs(reference.transfer(sys, 1j * omega))[:, 0]
        times.append(
            best_time(lambda w=omega: tds.sigma(sys, w), lambda x, y=expected: np.allclose(x, y))
        )
    return limited("100,010 frequencies against 10,001", times[1], times[0], 12)


def more_states() -> Row:
    times = []
    for sys in (dense(20), dense(200)):
        # Too large for the reference's eigenvalues: a root must be there, and none to its right.
        def check(value: float, sys: tds.System = sys) -> bool:
            root = tds.roots(sys, value - 1e-3)[0]
            sizes = np.linalg.svd(reference.characteristic_matrix(sys, root), compute_uv=False)
            return abs(root.real - value) < 1e-9 and sizes[-1] < 1e-12 * sizes[0]

        times.append(best_time(lambda sys=sys: tds.spectral_abscissa(sys), check))
    megabytes = json.loads(python(DENSE_MEMORY)[1]) / 1e6
    note = f"{megabytes:.0f} MB in all, of 500 allowed" + " **missed**" * (megabytes > 500)
    return limited("dense(200) against dense(20)", times[1], times[0], 1000, note)


def start_up() -> list[Row]:
    python("import tdsfast", PYTHONDONTWRITEBYTECODE="")  # an installed package has its bytecode
    times: list[list[float]] = []
    for _ in range(3):  # in turns, since a machine's speed drifts
        with tempfile.TemporaryDirectory() as cache:
            cold = python(FIRST_ABSCISSA, NUMBA_CACHE_DIR=cache)[0]
            for _ in range(3):
                warm = python(FIRST_ABSCISSA, NUMBA_CACHE_DIR=cache)[0]
                times.append([python("import numba")[0], cold, warm])
    numba, cold, warm = np.min(times, axis=0)
    with tempfile.TemporaryDirectory() as cache:
        everything = python(EVERY_KERNEL, NUMBA_CACHE_DIR=cache)[0]
    return [
        limited("import and first abscissa, cache warm", warm, numba, 4, "against `import numba`"),
        limited("the same, cache empty", cold, numba, 50),
        limited("precompile(), cache empty", everything, numba, 250),
    ]


def rows() -> list[Row]:
    return [more_roots(), more_frequencies(), more_states(), *start_up()]


if __name__ == "__main__":
    print_table(rows())

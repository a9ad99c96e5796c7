"""What all benchmarks share: check an answer, time it, and print a table.

Times are wall-clock. On a busy machine, ``PERF_CLOCK=cpu`` counts this process's CPU time instead,
which is meaningless for rows that use several cores.
"""

import os
import statistics
import sys
import time
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import tdsfast as tds

clock = time.process_time if os.environ.get("PERF_CLOCK") == "cpu" else time.perf_counter


class Row(NamedTuple):
    """One line of a table. Times are in seconds; `ratio` should reach `target`.

    With `at_most`, the target is an upper limit instead.
    """

    work: str
    ours: float
    baseline: float
    ratio: float
    target: float
    note: str = ""
    at_most: bool = False

    @property
    def met(self) -> bool:
        return self.ratio <= self.target if self.at_most else self.ratio >= self.target


def speedup(work: str, ours: float, baseline: float, target: float, note: str = "") -> Row:
    """A row whose ratio says how many times faster we are."""
    return Row(work, ours, baseline, baseline / ours, target, note)


def measure(
    call: Callable[[], Any], check: Callable[[Any], Any], *, repeats: int = 7, budget: float = 5.0
) -> tuple[float, Any]:
    """Give the best seconds per call, and what `check` says of the first answer.

    The first call, which may compile, is not timed. Quick calls run in batches of 20 ms or more.
    Repeats stop once they have taken `budget` seconds.
    """
    verdict = check(call())
    times, number, began = [], 1, clock()
    while not times or (len(times) < repeats and clock() - began < budget):
        start = clock()
        for _ in range(number):
            call()
        elapsed = clock() - start
        if elapsed < 0.02:
            number *= 4
        else:
            times.append(elapsed / number)
    return min(times), verdict


def best_time(
    call: Callable[[], Any], check: Callable[[Any], Any] | None = None, **options: Any
) -> float:
    """Like `measure`, but raise before any timing unless ``check(answer)`` is true."""

    def require(answer: Any) -> None:
        if check is not None and not check(answer):
            raise RuntimeError(f"A benchmark gave a wrong answer: {answer!r}")

    return measure(call, require, **options)[0]


def best_times(
    calls: Iterable[Callable[[], Any]], check: Callable[[Any], Any] | None = None, rounds: int = 9
) -> list[float]:
    """`best_time` of calls that are compared. They take turns, since a machine's speed drifts."""
    calls = list(calls)
    times = [[best_time(call, check, repeats=1) for call in calls] for _ in range(rounds)]
    return np.min(times, axis=0).tolist()


def peak_bytes() -> int:
    """The most memory that this process has held."""
    import resource

    if (status := Path("/proc/self/status")).exists():  # there ru_maxrss includes the parent's
        return 1024 * int(status.read_text().partition("VmHWM:")[2].split()[0])
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (
        1 if sys.platform == "darwin" else 1024
    )


def dense(n: int) -> tds.System:
    """The seeded retarded system with n states and three full matrices."""
    G = np.random.default_rng(0).standard_normal((3, n, n)) / np.sqrt(n)
    return tds.system([G[0] - 1.5 * np.eye(n), 0.6 * G[1], 0.4 * G[2]], [0, 0.7, 1.9])


def geometric_mean(rows: Iterable[Row]) -> float:
    return statistics.geometric_mean(row.ratio for row in rows)


def duration(seconds: float) -> str:
    """Three digits and a unit; a dash for NaN."""
    for unit, size in (("us", 1e-6), ("ms", 1e-3)):
        if seconds < 999.5 * size:
            return f"{seconds / size:.3g} {unit}"
    return "-" if np.isnan(seconds) else f"{_figure(seconds)} s"


def _figure(value: float) -> str:
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"


def table(rows: Iterable[Row]) -> str:
    """The rows as a Markdown table, with missed targets marked."""
    lines = ["| Work | tdsfast | Baseline | Ratio | Target | Note |", "|---|--:|--:|--:|--:|---|"]
    for row in rows:
        target = f"{'at most ' * row.at_most}{row.target:g}x{'' if row.met else ' **missed**'}"
        times = f"{duration(row.ours)} | {duration(row.baseline)}"
        lines.append(f"| {row.work} | {times} | {_figure(row.ratio)}x | {target} | {row.note} |")
    return "\n".join(lines)


def print_table(rows: Iterable[Row]) -> None:
    print(table(rows))

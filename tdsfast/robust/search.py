"""The search for the rightmost root over all perturbations of one size.

A climb pushes one root to the right. At the top the roots are counted, and if another is further
right, the climb goes on with that one. The neighbours of the best results are tried while that
gains: each uncertainty reversed, each delay moved by whole periods, and the next roots.
"""

import functools
import math
from typing import NamedTuple

import numpy as np

from ..kernels.arrays import Complexes, Floats
from ..kernels.robust.perturbation import UncertainFamily
from ..kernels.robust.projected_gradient import Effort, climb
from ..pacing import run_starts
from ..stability.abscissa.finite import Rightmost
from .instances import Summit, is_complex, origin, polish, rightmost_at, summit_at
from .starts import count_lobes, distinct, neighbours, nominal_roots, samples

_ROUGH = Effort(40, 1e-6)  # of a first climb
_LEADERS = 3  # summits that are polished, and whose neighbours are tried
_MOST_ROUNDS = 30
_MOST_SAMPLES = 400
_MOST_COUNTED = 48  # of the default samples
_BATCH_SECONDS = 0.01


class RobustProblem(NamedTuple):
    """What all searches in one family share."""

    family: UncertainFamily
    nominal: Rightmost
    roots: Complexes  # of the nominal system, rightmost first
    speeds: Floats  # how far each moves for each unit of epsilon
    starts: int | None
    seed: int
    n_jobs: int | None

    @property
    def is_certain(self) -> bool:
        return not (self.family.weights.any() or (self.family.G.any() and self.family.H.any()))


def new_problem(
    family: UncertainFamily, starts: int | None, seed: int, n_jobs: int | None
) -> RobustProblem:
    (rightmost,) = rightmost_at(family, 0.0, origin(family)[None])
    roots, speeds = np.zeros(0, complex), np.zeros(0)
    if rightmost.root.real > -math.inf:
        roots, speeds = nominal_roots(family, rightmost.root)
    if not len(roots):
        roots, speeds = np.array([rightmost.root]), np.zeros(1)
    return RobustProblem(family, rightmost, roots, speeds, starts, seed, n_jobs)


def _climb_batch(
    family: UncertainFamily, epsilon: float, starts: tuple[Complexes, Complexes]
) -> tuple[Complexes, Complexes, Floats]:
    """Climb roughly from each start. A guess of NaN stands for the point's rightmost root."""
    points, roots, unknown = np.array(starts[0]), np.array(starts[1]), np.isnan(starts[1])
    if unknown.any():
        found = np.array(
            [rightmost.root for rightmost in rightmost_at(family, epsilon, points[unknown])]
        )
        roots[unknown] = found
        if is_complex(family):
            points = np.vstack([points, points[unknown]])
            roots = np.concatenate([roots, found.conj()])
    return points, roots, climb(family, epsilon, points, roots, _ROUGH)


def _climb_all(
    problem: RobustProblem, epsilon: float, points: Complexes, guesses: Complexes
) -> tuple[Complexes, Complexes, Floats]:
    """Deal the starts into batches that do not depend on the number of workers."""
    seconds = len(points) * (4e-5 + 2e-7 * len(problem.family.E) ** 3)
    count = min(len(points), math.ceil(seconds / _BATCH_SECONDS))
    task = functools.partial(_climb_batch, problem.family, epsilon)
    if count == 1:
        return task((points, guesses))
    batches = [(points[i::count], guesses[i::count]) for i in range(count)]
    ends, roots, measures = zip(
        *run_starts(task, batches, problem.n_jobs, threads=True), strict=True
    )
    return np.concatenate(ends), np.concatenate(roots), np.concatenate(measures)


def _leaders(
    problem: RobustProblem, epsilon: float, points: Complexes, guesses: Complexes
) -> list[Summit]:
    """Climb from all starts, and polish the highest summits that differ."""
    family = problem.family
    points, roots, measures = _climb_all(problem, epsilon, points, guesses)
    leading = distinct(roots, 1e-4)[:_LEADERS]
    rough = [summit_at(epsilon, points, roots, measures, i) for i in leading]
    return [polish(family, epsilon, summit.point, [summit.root]) for summit in rough]


def _first_starts(problem: RobustProblem, epsilon: float) -> tuple[Complexes, Complexes]:
    """The promising nominal roots; then each sample with its rightmost root and one of those."""
    family, roots = problem.family, problem.roots
    promise = roots.real + np.minimum(epsilon * problem.speeds, 1e300)
    chosen = np.argsort(-promise, kind="stable")[: 8 + (problem.starts or 0) // 8]
    roots = roots[sorted({*range(min(len(roots), 4)), *chosen.tolist()})]
    count = problem.starts
    if count is None:
        lobes = count_lobes(family, epsilon, np.abs(roots.imag).max())
        count = int(min(6 + 2 * len(family.groups) + 2 * lobes, _MOST_SAMPLES))
    points = samples(family, count, problem.seed)
    # Many lobes mean many samples, and also many roots far right, which make counting slow.
    counted = points if problem.starts else points[: _MOST_COUNTED + 3 * len(family.groups)]
    guesses = np.concatenate(
        [roots, np.full(len(counted), math.nan), np.resize(roots, len(points))]
    )
    return np.vstack([np.zeros((len(roots), points.shape[1])), counted, points]), guesses


def confirm(family: UncertainFamily, summit: Summit) -> tuple[Summit, Rightmost]:
    """Count the roots at a summit, and climb on for as long as another lies further right."""
    for attempt in range(_MOST_ROUNDS + 1):
        guesses = np.array([complex(summit.root.real, abs(summit.root.imag))])
        (rightmost,) = rightmost_at(family, summit.epsilon, summit.point[None], guesses)
        if attempt == _MOST_ROUNDS or rightmost.root.real <= summit.root.real + summit.noise:
            break
        higher = polish(
            family, summit.epsilon, summit.point, [rightmost.root, rightmost.root.conjugate()]
        )
        if not higher.root.real > max(
            summit.root.real + summit.noise, rightmost.root.real - higher.noise
        ):
            break
        summit = higher
    return summit, rightmost


def highest(
    problem: RobustProblem, epsilon: float, known: Summit | None = None
) -> tuple[Summit, Rightmost]:
    """Give the worst perturbation found, and its counted rightmost root."""
    family = problem.family
    best = Summit(epsilon, origin(family), problem.nominal.root), problem.nominal
    if epsilon == 0 or problem.is_certain:
        return best
    points, guesses = _first_starts(problem, epsilon)
    if known is not None:
        points = np.vstack([points, known.point, known.point * (known.epsilon / epsilon)])
        guesses = np.concatenate([guesses, [known.root] * 2])
    for round_ in range(_MOST_ROUNDS):
        leaders = _leaders(problem, epsilon, points, guesses)
        leaders.sort(key=lambda summit: -summit.root.real)
        record, fresh = best[1].root.real, []
        for summit in leaders:
            if round_ == 0 or summit.root.real > record + summit.noise:
                summit, rightmost = confirm(family, summit)
                fresh.append(summit)
                if rightmost.root.real > best[1].root.real:
                    best = summit, rightmost
        if not fresh or (round_ > 0 and best[1].root.real <= record + best[0].noise):
            break
        starts = [neighbours(family, summit) for summit in fresh]
        points = np.array([point for some, _ in starts for point in some])
        guesses = np.array([guess for _, some in starts for guess in some])
    return best

"""Lay out the starts of a design, run them and pick the best."""

import contextlib
import functools
import math
import pickle
import time

import numpy as np

from ..model.blocks.closed_loop import closed_loop
from ..model.forms import with_channels_apart
from ..model.modal import reuses_modes
from ..model.records import System, has_identity
from ..workers import progress_bar, run_tasks, worker_count
from .descent import TARGET
from .options import Options
from .phases import DesignTask, Start, run_start
from .problem import DesignProblem, pose
from .records import Design, Run
from .report import report, require_result
from .structure import read_initial
from .verdict import Verdict

Outcome = tuple[Run, Verdict]


def _starts(problem: DesignProblem) -> list[Start]:
    """The given controllers, then the model's, then random ones."""
    options, structure, starts = problem.options, problem.structure, []
    given = read_initial(problem.plant, options.order, options.initial)
    seeds = np.random.SeedSequence(options.seed).spawn(max(options.starts, len(given)))
    for k, generator in enumerate(map(np.random.default_rng, seeds)):
        if k < len(given):
            starts.append(Start(structure.parameters(given[k]), generator))
        else:
            starts.append(Start(structure.random_start(generator, k - len(given)), generator))
    if len(starts) > len(given):
        starts.insert(len(given), starts.pop()._replace(modelled=True))
    return starts


@reuses_modes
def _run_pickled(task: bytes, start: Start) -> Outcome:
    return run_start(pickle.loads(task), start)


def _run_starts(task: DesignTask, jobs: list[Start]) -> list[Outcome]:
    """Give the outcomes in order, up to the first that reaches the target."""
    n_jobs, progress = task.options.n_jobs, task.options.progress
    run, done = functools.partial(run_start, task), dict[int, Outcome]()
    workers, needed = worker_count(n_jobs, 0.0), len(jobs)
    # Unless the caller has chosen, the first start shows whether the rest repay workers.
    ends = [1, needed] if n_jobs is None and workers == 1 else [needed]
    with progress_bar(progress, len(jobs), "start") as advance:
        for end in ends:
            first, began = len(done), time.time()
            if workers > 1:  # joblib would pickle the task for each start, on a worker's core
                run = functools.partial(_run_pickled, pickle.dumps(task))
            batch = jobs[first : min(end, needed)]
            with contextlib.closing(
                run_tasks(run, batch, min(workers, len(batch)) or 1)
            ) as results:
                for index, outcome in results:
                    done[first + index] = outcome
                    advance(1)
                    if outcome[0].stop == TARGET and outcome[0].stable:
                        needed = min(needed, first + index + 1)
                    if needed < len(jobs) and all(k in done for k in range(needed)):
                        break  # which kills joblib's processes, so only if starts are left
            left = min((time.time() - began) * (needed - 1), task.deadline - time.time())
            workers = worker_count(n_jobs, left / 2)  # the first start also loads the kernels
    return [done[k] for k in range(needed)]


def _rank(outcome: Outcome) -> tuple[bool, bool, float, float]:
    run, verdict = outcome
    return run.stop.startswith("failed"), not verdict.stable, verdict.objective, verdict.gamma


def _with_independent_delays(plant: System) -> System:
    """Equal dead times of different blocks vary apart, which matters on paths without a lag."""
    if not (apart := with_channels_apart(plant)):
        return plant
    direct = np.concatenate([apart.hDyu, apart.hDyw, apart.hDzu, apart.hDzw])
    return apart if direct.any() or not has_identity(apart) else plant


@reuses_modes
def design(plants: tuple[System, ...], alpha: float | None, options: Options) -> Design:
    """Do the work of `stabilize`, for which `alpha` is None, and of `minimize_hinf`."""
    deadline = time.time() + (options.max_time or math.inf)
    problems = pose(tuple(map(_with_independent_delays, plants)), options)
    iterations = options.max_iterations
    if iterations is None:
        iterations = 1000 + 150 * min(int(problems[0].structure.free.sum()), 100)
    task = DesignTask(problems, options, alpha, iterations, deadline)
    outcomes = _run_starts(task, _starts(problems[0]))
    runs, (best, verdict) = tuple(run for run, _ in outcomes), min(outcomes, key=_rank)
    require_result(problems, runs, best, needs_stability=alpha is not None)
    report(problems, runs, best, verdict)
    loops = tuple(closed_loop(plant, best.controller) for plant in plants)
    figures = best.objective, best.stable, verdict.gamma
    return Design(best.controller, loops[verdict.worst], *figures, runs, loops)

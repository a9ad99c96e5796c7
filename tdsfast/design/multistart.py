"""Check the options of a design, run its starts and pick the best."""

import contextlib
import functools
import math
import time
from typing import Any

import numpy as np

from ..diagnostics import TdsWarning, warn
from ..model.checks import integer, real_scalar, require_system
from ..model.loop import closed_loop, matching_controller
from ..model.records import System
from ..workers import check_n_jobs, check_progress, progress_bar, run_tasks, worker_count
from .descent import ITERATIONS, TARGET, TIME
from .phases import Task, run_start
from .problem import pose
from .records import Design, Run
from .structure import read_initial
from .verdict import Verdict

Outcome = tuple[Run, Verdict]
MOST_ENTRIES = 2500  # of the controller's matrices: BFGS keeps a square matrix of this size
MOST_STARTS = 100_000
_METHODS = ("auto", "strong", "barrier")


def _flag(value: Any, name: str) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} must be True or False, not {value!r}.")
    return bool(value)


def _checked_order(plant: System, order: Any) -> int:
    _, y, u = require_system(plant, "plant").Dyu.shape
    matching_controller(plant, np.zeros((max(u, 1), max(y, 1))))
    order = integer(order, "order")
    if (order + u) * (order + y) > MOST_ENTRIES:
        raise ValueError(
            f"A controller of order {order} from {y} output(s) to {u} input(s) has more than "
            f"{MOST_ENTRIES} entries, which is the limit. Lower order, or use fewer signals."
        )
    return order


def _run_starts(
    task: Task, jobs: list[Any], n_jobs: int | None, progress: bool | None
) -> list[Outcome]:
    """Give the outcomes in order, up to the first that reaches the target."""
    run, done = functools.partial(run_start, task), dict[int, Outcome]()
    workers, needed = worker_count(n_jobs, 0.0), len(jobs)
    # Unless the caller has chosen, the first start shows whether the rest repay workers.
    ends = [1, needed] if n_jobs is None and workers == 1 else [needed]
    with progress_bar(progress, len(jobs), "start") as advance:
        for end in ends:
            first, began = len(done), time.time()
            batch = jobs[first : min(end, needed)]
            with contextlib.closing(
                run_tasks(run, batch, min(workers, len(batch)) or 1)
            ) as results:
                for index, outcome in results:
                    done[first + index] = outcome
                    advance(1)
                    if outcome[0].stop == TARGET and outcome[0].stable:
                        needed = min(needed, first + index + 1)
                    if len(done) >= needed and all(k in done for k in range(needed)):
                        break
            left = min((time.time() - began) * (needed - 1), task.deadline - time.time())
            workers = worker_count(n_jobs, left / 2)  # the first start also loads the kernels
    return [done[k] for k in range(needed)]


def design(
    plant: System, order: Any, alpha: float | None, *, initial: Any, mask: Any, basis: Any,
    starts: Any, method: Any, seed: Any, n_jobs: Any, progress: Any, max_iterations: Any,
    max_time: Any, target: Any, gradient_sampling: Any, w1: Any, w2: Any,
) -> Design:  # fmt: skip
    """Do the work of `stabilize`, for which `alpha` is None, and of `minimize_hinf`."""
    began, order = time.time(), _checked_order(plant, order)
    starts = integer(starts, "starts", minimum=1, maximum=MOST_STARTS)
    if not (isinstance(method, str) and method in _METHODS):
        raise ValueError(f"method must be 'auto', 'strong' or 'barrier', not {method!r}.")
    w1, w2 = real_scalar(w1, "w1", minimum=0.0), real_scalar(w2, "w2", positive=True)
    if w1 >= 1:
        raise ValueError(f"w1 must be below 1, as gamma(0) stays below 1 - w1, but it is {w1:g}.")
    seeds = np.random.SeedSequence(None if seed is None else integer(seed, "seed"))
    if max_iterations is not None:
        max_iterations = integer(max_iterations, "max_iterations")
    limits = (
        math.inf if max_time is None else began + real_scalar(max_time, "max_time", positive=True),
        -math.inf if target is None else real_scalar(target, "target"),
        _flag(gradient_sampling, "gradient_sampling"),
    )
    n_jobs, progress = check_n_jobs(n_jobs), check_progress(progress)
    given = read_initial(plant, order, initial)
    problem = pose(plant, order, mask, basis, method, w1, w2)
    structure, jobs = problem.structure, []
    for k, child in enumerate(seeds.spawn(max(starts, len(given)))):
        generator, drawn = np.random.default_rng(child), k - len(given)
        x = (
            structure.parameters(given[k])
            if drawn < 0
            else structure.random_start(generator, drawn)
        )
        jobs.append((x, generator))
    if max_iterations is None:
        max_iterations = 1000 + 150 * min(int(structure.free.sum()), 100)
    task = Task(problem, alpha, max_iterations, *limits)
    return _best(task, _run_starts(task, jobs, n_jobs, progress))


def _best(task: Task, outcomes: list[Outcome]) -> Design:
    runs = tuple(run for run, _ in outcomes)
    errors = [run.stop.removeprefix("failed: ") for run in runs if run.stop.startswith("failed")]
    if len(errors) == len(runs):
        raise RuntimeError(f"Every start of the design failed, the first with {errors[0]}.")
    usable = [outcome for outcome in outcomes if not outcome[0].stop.startswith("failed")]
    best, verdict = min(usable, key=lambda outcome: _rank(outcome[1]))
    limit = next((run.stop for run in runs if run.stop in (TIME, ITERATIONS)), "")
    longer = f"a larger {limit}, " if limit else ""
    remedy = f"Try {longer}more starts, other initial controllers or a higher order."
    if task.alpha is not None and not best.stable:
        raise RuntimeError(
            f"None of the {len(runs)} start(s) led to a strongly stabilising controller, so the "
            f"H-infinity norm is infinite. {remedy} stabilize() shows how near a design gets."
        )
    if errors:
        warn(f"{len(errors)} of {len(runs)} starts failed, the first with {errors[0]}.", TdsWarning)
    if best.objective == math.inf and verdict.gamma < 1:
        warn(
            "The best controller is not known to be stabilising: no start had a loop whose roots "
            "could be counted. Give smaller initial gains, or simplify the plant."
        )
    elif not best.stable:
        chains = f" and gamma(0) = {verdict.gamma:.4g}" * (verdict.gamma >= 1)
        warn(
            f"The best controller is not stabilising: it has the abscissa {best.objective:.6g}"
            f"{chains}. That does not prove that none exists. {remedy}",
            TdsWarning,
        )
    if verdict.doubt and best.objective < math.inf:
        warn(f"The design is not confirmed: {verdict.doubt}. Try other starts, or set a target.")
    loop = closed_loop(task.problem.plant, best.controller)
    return Design(best.controller, loop, best.objective, best.stable, verdict.gamma, runs)


def _rank(verdict: Verdict) -> tuple[Any, ...]:
    return not verdict.stable, verdict.objective, verdict.gamma

"""Check the options of a design, run its starts and pick the best."""

import math
import time
from collections.abc import Iterator
from typing import Any

import numpy as np

from ..diagnostics import TdsWarning, warn
from ..model.checks import integer, real_scalar, require_system
from ..model.loop import closed_loop, matching_controller
from ..model.records import System
from .descent import ITERATIONS, TARGET, TIME
from .phases import Task, run_start
from .problem import pose
from .records import Design, Run
from .structure import read_initial
from .verdict import Verdict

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


def _outcomes(jobs: list[tuple[Any, ...]], n_jobs: Any, progress: bool) -> Iterator[Any]:
    from joblib import Parallel, delayed
    from tqdm.auto import tqdm

    results = Parallel(n_jobs, return_as="generator")(delayed(run_start)(*job) for job in jobs)
    return iter(tqdm(results, total=len(jobs), disable=not progress))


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
    limits = (
        integer(max_iterations, "max_iterations"),
        math.inf if max_time is None else began + real_scalar(max_time, "max_time", positive=True),
        -math.inf if target is None else real_scalar(target, "target"),
        _flag(gradient_sampling, "gradient_sampling"),
    )
    progress, given = _flag(progress, "progress"), read_initial(plant, order, initial)
    problem = pose(plant, order, mask, basis, method, w1, w2)
    task = Task(problem, alpha, *limits)
    points = [problem.structure.parameters(K) for K in given] + [None] * (starts - len(given))
    jobs = [(task, *start) for start in zip(points, seeds.spawn(len(points)), strict=True)]
    outcomes: list[tuple[Run, Verdict]] = []
    for outcome in _outcomes(jobs, n_jobs, progress):
        outcomes.append(outcome)
        if outcome[0].stop == TARGET and outcome[0].stable:
            break
    return _best(task, outcomes)


def _best(task: Task, outcomes: list[tuple[Run, Verdict]]) -> Design:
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
    if not best.stable:
        chains = f" and gamma(0) = {verdict.gamma:.4g}" * (verdict.gamma >= 1)
        warn(
            f"The best controller is not stabilising: it has the abscissa {best.objective:.6g}"
            f"{chains}. That does not prove that none exists. {remedy}",
            TdsWarning,
        )
    if verdict.doubt:
        warn(f"The design is not confirmed: {verdict.doubt}. Try other starts, or set a target.")
    loop = closed_loop(task.problem.plant, best.controller)
    return Design(best.controller, loop, best.objective, best.stable, verdict.gamma, runs)


def _rank(verdict: Verdict) -> tuple[Any, ...]:
    return not verdict.stable, verdict.objective, verdict.gamma

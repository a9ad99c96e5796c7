"""Lay out the starts of a design, run them and pick the best."""

import functools
import math
import time

import numpy as np

from ..model.blocks.closed_loop import closed_loop
from ..model.forms import with_channels_apart
from ..model.modal import reuses_modes
from ..model.records import System, has_identity
from ..pacing import run_starts
from ..search.stops import TARGET
from ..workers import progress_bar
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


def _reached(outcome: Outcome) -> bool:
    return outcome[0].stop == TARGET and outcome[0].stable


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
    run, starts = functools.partial(run_start, task), _starts(problems[0])
    with progress_bar(options.progress, len(starts), "start") as advance:
        outcomes = run_starts(
            run, starts, options.n_jobs, advance, reached=_reached, deadline=deadline
        )
    runs, (best, verdict) = tuple(each[0] for each in outcomes), min(outcomes, key=_rank)
    require_result(problems, runs, best, needs_stability=alpha is not None)
    report(problems, runs, best, verdict)
    loops = tuple(closed_loop(plant, best.controller) for plant in plants)
    figures = best.objective, best.stable, verdict.gamma
    return Design(best.controller, loops[verdict.worst], *figures, runs, loops)

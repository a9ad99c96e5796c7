"""Calls that between them compile every kernel, and `precompile`, which shares them out."""

import contextlib
import math
import queue
import sys
from collections.abc import Callable, Generator
from typing import Any

import numpy as np

from .design.synthesis import minimize_hinf, stabilize
from .diagnostics import silence
from .kernels.compiler.decorators import compile_deferred
from .kernels.compiler.notices import is_watched
from .kernels.roots.newton import newton
from .kernels.roots.region import count_in_box
from .loops.margins import margins
from .loops.pid_tuning import tune_pid
from .model.blocks.algebra import feedback, series
from .model.blocks.distributed import distributed_delay
from .model.blocks.elements import pid, tf
from .model.construct import replace, system
from .model.conversion.quasipolynomial import from_quasipolynomial
from .model.minimal import minimal
from .model.periodic.blocks import periodic_gain, sampled
from .model.records import System
from .response.energy import h2_norm
from .response.frequency import sigma
from .response.norm import hinf_norm
from .response.zeros import zeros
from .robust.analysis import pseudospectral_abscissa
from .robust.uncertain import uncertain_system
from .simulation.settling import step_info
from .simulation.time_response import step_response
from .stability.abscissa.finite import Question
from .stability.blocks import NO_ROOTS, blocks_of, bounding_rates, forms_of, slopes
from .stability.characteristic_roots import count_roots, roots
from .stability.deflate import deflate
from .stability.delays.margins import delay_margin, stable_delays
from .stability.difference.gamma import gamma
from .stability.fallbacks import rightmost_of_block
from .stability.hidden_modes import cancels
from .stability.leading_roots import eigenvectors, rightmost_roots
from .stability.nearby_exponents import exponents_near
from .stability.roots.loop_gain import LoopGain
from .stability.verdict import is_stable, strong_spectral_abscissa
from .study.boundary import stability_boundary
from .study.gradient import gradient
from .study.intervals import stable_intervals
from .study.locus import root_locus
from .study.tuning import tune
from .sweep.batch import batch_roots
from .workers import check_n_jobs, check_progress, progress_bar, run_tasks, worker_count

_REGION = -1.0, 2.0, -5.0, 5.0
_SERVER = """import signal, sys
signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent hears it
sys.path[:] = sys.argv[1:]
import multiprocessing
multiprocessing.current_process().name = "tdsfast"  # so it does not repeat the parent's notices
from tdsfast.compilation import _serve
_serve()"""


def _loop() -> System:
    A = [[[-2, 1], [0, -1]], [[0, 0], [-0.5, -0.2]]]
    return system(A, [0, 1], Bu=[0, 1], Cy=[1, 0], Bw=[1, 1], Cz=[1, 1])


def _neutral() -> System:
    H = [[[0.3, 0.2], [-0.1, 0.1]], [[0.1, 0], [0.2, 0.2]]]
    return replace(_loop(), H=H, hH=[1, 1.7], Dzw=[1, 1], hDzw=[0, 1])


def _large() -> System:
    """Too large for its determinant to be expanded."""
    G = np.random.default_rng(0).standard_normal((3, 12, 12)) / 12**0.5
    return system([G[0] - 1.5 * np.eye(12), 0.6 * G[1], 0.4 * G[2]], [0, 0.7, 1.9])


def _with_modes() -> None:
    """A loop whose plant is large enough to be reduced to its modes."""
    n = 40
    L = system(-np.diag(np.arange(1.0, n + 1)), Bu=np.ones(n), hBu=1, Cy=np.ones(n) / n)
    rightmost_roots(feedback(L), 3)
    root_locus(lambda k: feedback(k * L), {"k": [1, 2]}, (-2.5, 2, -5, 5), n_jobs=1)
    stable_intervals(lambda k: feedback(k * L), {"k": [1, 2]}, n_jobs=1)
    _deflated(feedback(L))
    margins(L)
    delay_margin(feedback(L), 1)
    stabilize(L, starts=1, max_iterations=2, n_jobs=1)
    h2_norm(feedback(L))
    sigma(system(L.A, Bu=np.eye(n, 2), Cy=np.eye(2, n)), np.arange(100))


def _sampled_loop() -> None:
    loop: Any = feedback(_loop(), series(sampled(pid(1, 1), 1.0), periodic_gain(math.cos, 2.0)))
    count_roots(loop, -1), step_response(loop, [0, 1]), exponents_near(loop, 0.0, True)


def _double_roots() -> System:
    return from_quasipolynomial([[1, -2, 1], [0, -2, 2], [0, 0, 1]], [0, 1, 2])


def _distributed() -> System:
    return feedback(tf([1], [1, 1]) * distributed_delay(math.exp, 0, 1))


def _complex() -> None:
    for given in (system([1j, -1], [0, 1], E=2), replace(_large(), A=1j * _large().A)):
        batch_roots(np.stack([given.A, given.A]), given.hA)
        rightmost_roots(given, 2)
    root_locus(lambda k: system(1j * k, 1), {"k": [1, 1.01]}, 0.0)
    lags, tied = np.diag(np.arange(1.0, 21)), np.full((20, 20), 0.1j)
    root_locus(lambda k: system([-lags, k * tied], [0, 1]), {"k": [1, 1.01]}, -1.5, n_jobs=1)
    _deflated(system([-lags, tied], [0, 1]))
    gradient(lambda k: system(1j * k, 1), {"k": 1})


def _deflated(given: System) -> None:
    rest = deflate(given, rightmost_roots(given, 1)[0])
    strong_spectral_abscissa(rest)
    (block,) = blocks_of(given)
    rightmost_of_block(Question(block, removed=rest.removed / block.unit))


def _roots_of(sys: System) -> None:
    batch_roots(np.stack([sys.A, sys.A]), sys.hA)
    roots(sys, _REGION)
    count_roots(sys, -1.0)
    for root in rightmost_roots(sys, 1):
        eigenvectors(sys, root)
    for block in blocks_of(sys):  # no small system leads the public functions to all of these
        rightmost_of_block(Question(block))
        bounding_rates(block, 0.0)
        for form in forms_of(block):
            newton(form, 1j, NO_ROOTS, 1)
            count_in_box(form, (1.0, 2.0, 1.0, 2.0), math.nan, NO_ROOTS)
            slopes(form, np.array([1j]))


# Neighbours share few kernels, so that one process seldom waits for another.
_STEPS: tuple[Callable[[], object], ...] = (
    lambda: strong_spectral_abscissa(_loop()),
    lambda: feedback(_loop(), pid(1, 1, 1)),
    lambda: tf([1], [1, 3, 3, 1]) * pid(1, 1, 1),
    lambda: sigma(_loop(), [0, 1]),
    lambda: minimal(tf([1, 1], [1, 1, 0]) * feedback(tf([1], [1, 0], delay=1))),
    lambda: step_response(_loop(), [0, 1]),
    lambda: step_response(feedback(tf([1], [1, 4, 6, 4, 1], delay=1)), [0, 1]),
    lambda: (gamma(_neutral()), gamma(system(-1, H=0.5, hH=1))),
    lambda: strong_spectral_abscissa(_large()),
    lambda: hinf_norm(_neutral()),
    lambda: _roots_of(_loop()),
    lambda: pseudospectral_abscissa(uncertain_system(_loop(), delay_terms=[(1, 0, 0.5)]), 0.1),
    lambda: _roots_of(_large()),
    lambda: stabilize(_loop(), starts=1, max_iterations=5),
    lambda: margins(pid(1, 1, 0.1) * tf([1], [1, 2, 1], delay=1)),
    lambda: minimize_hinf(_loop(), starts=1, max_iterations=5),
    lambda: _roots_of(_double_roots()),
    lambda: _roots_of(_neutral()),
    lambda: (is_stable(feedback(tf([9], [1, 0], delay=1))), is_stable(system(1, Bu=1, Cy=1))),
    lambda: _roots_of(_distributed()),
    lambda: cancels(tf([1, 0], [1, 1, 0]) * distributed_delay(1, 0, 1), ["yu"], 0j),
    lambda: LoopGain(blocks_of(_large())[0]).at(1j),  # as for a large system with long delays
    lambda: (delay_margin(_loop(), 1), zeros(_loop(), _REGION)),
    lambda: stable_delays(system(-1, 1), 0, 5),
    lambda: (step_info(_loop()), h2_norm(_loop())),
    lambda: stable_intervals(lambda k: system(-k, 1), {"k": [1, 2]}),
    lambda: stability_boundary(
        lambda k, h: system(-k, h), {"k": [1, 2], "h": [1, 2]}, tolerance=0.1, n_jobs=1
    ),
    _with_modes,
    _complex,
    lambda: _deflated(_loop()),
    lambda: _deflated(_large()),
    _sampled_loop,
    lambda: tune_pid(tf([1], [1, 1], delay=1)),
    lambda: tune(lambda k: system(-k, 1), {"k": 1}, bounds={"k": (0.5, 1)}, starts=1),
)


def _take_step(number: int) -> None:
    with silence(True):  # searches are cut short, and no result is used
        _STEPS[number]()
    compile_deferred()


def _serve() -> None:
    """In a process of its own: take each step whose number comes in, and report it."""
    for line in sys.stdin:
        _take_step(int(line))
        print(flush=True)


def _steps_in_processes(workers: int) -> Generator[None, None, None]:
    """Not in joblib's: compiling takes so much memory that it would suspect a leak, and warn."""
    import subprocess
    from concurrent.futures import ThreadPoolExecutor, as_completed

    idle = queue.SimpleQueue[Any]()

    def take(number: int) -> None:
        process = idle.get()
        try:
            process.stdin.write(b"%d\n" % number)
            if not process.stdout.readline():
                raise RuntimeError(f"A process that compiles ended with status {process.wait()}.")
        finally:
            idle.put(process)

    command, pipe = [sys.executable, "-c", _SERVER, *map(str, sys.path)], subprocess.PIPE
    with contextlib.ExitStack() as stack:
        pool = ThreadPoolExecutor(workers)
        for _ in range(workers):
            process = subprocess.Popen(command, bufsize=0, stdin=pipe, stdout=pipe)
            idle.put(stack.enter_context(process))
            stack.callback(process.kill)
        stack.callback(pool.shutdown, wait=False, cancel_futures=True)
        for step in as_completed([pool.submit(take, k) for k in range(len(_STEPS))]):
            yield step.result()


def precompile(*, n_jobs: int | None = None, progress: bool | None = None) -> None:
    """Compile all kernels into the cache on disk, so that no later call waits for one.

    It takes about two minutes of processor time, or seconds if the cache is full. Run it once after
    installing, as when building a container image. ``tdsfast compile`` does the same in a shell.

    Parameters
    ----------
    n_jobs : int, optional
        The number of processes. By default an enclosing ``joblib.parallel_config`` decides, or
        else all cores are used.
    progress : bool, optional
        Whether to show a progress bar. By default one shows on a terminal or in a notebook.

    Examples
    --------
    >>> import tdsfast as tds
    >>> tds.precompile(n_jobs=1)
    """
    workers = min(worker_count(check_n_jobs(n_jobs), math.inf), len(_STEPS))
    shown = is_watched() if progress is None else check_progress(progress)  # before the first wait
    steps = (
        _steps_in_processes(workers)
        if workers > 1
        else run_tasks(_take_step, range(len(_STEPS)), 1)
    )
    with progress_bar(shown, len(_STEPS), "step") as advance, contextlib.closing(steps):
        for _ in steps:
            advance(1)

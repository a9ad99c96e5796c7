"""Calls that between them compile every kernel, and `precompile`, which shares them out."""

import contextlib
import math
from collections.abc import Callable

import numpy as np

from .design.synthesis import minimize_hinf, stabilize
from .diagnostics import silence
from .kernels.roots.newton import newton
from .kernels.roots.region import count_in_box
from .loops.margins import margins
from .model.blocks.algebra import feedback
from .model.blocks.distributed import distributed_delay
from .model.blocks.elements import pid, tf
from .model.construct import replace, system
from .model.conversion.quasipolynomial import from_quasipolynomial
from .model.records import System
from .response.energy import h2_norm
from .response.frequency import sigma
from .response.norm import hinf_norm
from .response.zeros import zeros
from .robust.analysis import pseudospectral_abscissa
from .robust.uncertain import uncertain_system
from .simulation.settling import step_info
from .stability.abscissa.finite_edge import Question
from .stability.blocks import NO_ROOTS, blocks_of, bounding_rates, forms_of, slopes
from .stability.characteristic_roots import count_roots, roots
from .stability.delays.margins import delay_margin
from .stability.difference.gamma import gamma
from .stability.fallbacks import block_edge
from .stability.leading_roots import eigenvectors, rightmost_roots
from .stability.verdict import strong_spectral_abscissa
from .study.tuning import tune
from .sweep.batch import batch_abscissa
from .workers import check_n_jobs, check_progress, progress_bar, run_tasks, worker_count

_REGION = -1.0, 2.0, -5.0, 5.0


def _loop() -> System:
    A = [[[-2, 1], [0, -1]], [[0, 0], [-0.5, -0.2]]]
    return system(A, [0, 1], Bu=[0, 1], Cy=[1, 0], Bw=[1, 1], Cz=[1, 1])


def _neutral() -> System:
    H = [[[0.3, 0.2], [-0.1, 0.1]], [[0.1, 0], [0.2, 0.2]]]
    return replace(_loop(), H=H, hH=[1, 1.7], Dzw=[1, 1], hDzw=[0, 1])


def _roots_of(sys: System) -> None:
    strong_spectral_abscissa(sys)
    batch_abscissa(np.stack([sys.A, sys.A]), sys.hA)
    roots(sys, _REGION)
    count_roots(sys, -1.0)
    for block in blocks_of(sys):  # no small system leads the public functions to all of these
        block_edge(Question(block))
        for form in forms_of(block):
            newton(form, 1j, NO_ROOTS, 1)
            count_in_box(form, (1.0, 2.0, 1.0, 2.0), math.nan, NO_ROOTS)
            slopes(form, np.array([1j]))


def _small_systems() -> None:
    _roots_of(_loop())
    _roots_of(from_quasipolynomial([[1, -2, 1], [0, -2, 2], [0, 0, 1]], [0, 1, 2]))  # double roots
    eigenvectors(_loop(), rightmost_roots(_loop(), 1)[0])


def _large_systems() -> None:
    """One that is too large for its determinant to be expanded."""
    G = np.random.default_rng(0).standard_normal((3, 12, 12)) / 12**0.5
    _roots_of(system([G[0] - 1.5 * np.eye(12), 0.6 * G[1], 0.4 * G[2]], [0, 0.7, 1.9]))


def _neutral_systems() -> None:
    gamma(system(-1, H=0.5, hH=1))
    gamma(_neutral())
    _roots_of(_neutral())


def _distributed_delays() -> None:
    loop = feedback(tf([1], [1, 1]) * distributed_delay(math.exp, 0, 1))
    sigma(loop, [0, 1])
    eigenvectors(loop, rightmost_roots(loop, 1)[0])
    for block in blocks_of(loop):
        bounding_rates(block, 0.0)


def _frequency_responses() -> None:
    sigma(_loop(), [0, 1])
    hinf_norm(_neutral())
    zeros(_loop(), _REGION)


def _time_responses() -> None:
    step_info(_loop())
    h2_norm(_loop())


def _margins() -> None:
    margins(pid(1, 1, 0.1) * tf([1], [1, 2, 1], delay=1))
    delay_margin(_loop(), 1)


def _designs() -> None:
    stabilize(_loop(), starts=1, max_iterations=5)
    minimize_hinf(_loop(), starts=1, max_iterations=5)
    tune(lambda k: system(-k, 1), {"k": 1}, bounds={"k": (0.5, 1)}, starts=1)


def _uncertain_systems() -> None:
    pseudospectral_abscissa(uncertain_system(_loop(), delay_terms=[(1, 0, 0.5)]), 0.1)


# The slowest come first, and those that start together share few kernels, so that none waits.
_SUBJECTS = (
    _small_systems,
    _frequency_responses,
    _large_systems,
    _time_responses,
    _uncertain_systems,
    _designs,
    _neutral_systems,
    _margins,
    _distributed_delays,
)


def _exercise(subject: Callable[[], None]) -> None:
    with silence(True):  # searches are cut short, and no result is used
        subject()


def precompile(*, n_jobs: int | None = None, progress: bool | None = None) -> None:
    """Compile all kernels into the cache on disk, so that no later call waits for one.

    It takes a few minutes of processor time, or seconds if the cache is full. Run it once after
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
    workers = min(worker_count(check_n_jobs(n_jobs), math.inf), len(_SUBJECTS))
    with (
        progress_bar(check_progress(progress), len(_SUBJECTS), "subject") as advance,
        contextlib.closing(run_tasks(_exercise, _SUBJECTS, workers)) as finished,
    ):
        for _ in finished:
            advance(1)

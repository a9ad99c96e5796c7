import contextlib
import io
import multiprocessing
import os
import sys
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor

import joblib
import numpy as np
import pytest
import threadpoolctl
from numba.core.compiler_lock import global_compiler_lock

import tdsfast as tds
from tdsfast import workers
from tdsfast.workers import check_n_jobs, check_progress, progress_bar, run_tasks, worker_count


def test_the_size_of_a_job_decides_unless_the_user_does():
    cores = joblib.cpu_count()
    assert (worker_count(None, 0.01), worker_count(None, 100.0)) == (1, cores)
    assert (worker_count(None, 1.0), worker_count(None, 1.0, threads=True)) == (1, cores)
    assert (worker_count(3, 0.0), worker_count(-1, 0.0), worker_count(1, 100.0)) == (3, cores, 1)
    with joblib.parallel_config(n_jobs=1):
        assert (worker_count(None, 100.0, threads=True), worker_count(2, 0.0)) == (1, 2)
    with joblib.parallel_config(backend="threading"):
        assert worker_count(None, 0.0) == cores


@pytest.mark.parametrize("backend", ["threading", "sequential"])
def test_tasks_keep_their_index_and_start_no_workers(backend):
    with joblib.parallel_config(backend=backend):
        results = dict(run_tasks(lambda x: (x * x, worker_count(4, 100.0)), range(9), 2))
    assert results == {x: (x * x, 1) for x in range(9)}


def most_threads(_=None):
    pools = threadpoolctl.ThreadpoolController().select(user_api="blas").info()
    return max(pool["num_threads"] for pool in pools)


@pytest.mark.parametrize("config", [{}, {"backend": "threading"}])
def test_blas_has_one_thread_during_a_run_only(config):
    with threadpoolctl.threadpool_limits(2, "blas"), joblib.parallel_config(**config):
        before = most_threads()
        assert set(dict(run_tasks(most_threads, range(4), 2, threads=True)).values()) == {1}
        assert most_threads() == before


def test_runs_that_overlap_restore_blas():
    """The first to start is the first to end, and each caller outlives both runs."""
    with ThreadPoolExecutor(1) as first, ThreadPoolExecutor(1) as second:
        with ThreadPoolExecutor(1) as passing:  # a limit that no living thread controls
            limit = passing.submit(threadpoolctl.threadpool_limits, 2, "blas").result()
        before = most_threads()
        runs = [(c, run_tasks(most_threads, range(9), 2, threads=True)) for c in (first, second)]
        for step in (next, list):
            for caller, run in runs:
                caller.submit(step, run).result()
        after = most_threads()
    with ThreadPoolExecutor(1) as passing:
        passing.submit(limit.restore_original_limits).result()
    assert after == before


def test_a_limit_that_holds_for_one_thread_is_set_in_each_worker(monkeypatch):
    class Library(threading.local):
        filepath, num_threads = "blas", 8

    class Controller:
        lib_controllers = (library := Library(),)

        def select(self, **_):
            return self

        @contextlib.contextmanager
        def limit(self, limits):
            before, self.library.num_threads = self.library.num_threads, limits
            yield
            self.library.num_threads = before

    monkeypatch.setattr(threadpoolctl, "ThreadpoolController", Controller)
    seen = dict(run_tasks(lambda _: Controller.library.num_threads, range(4), 2, threads=True))
    assert set(seen.values()) == {1} and Controller.library.num_threads == 8


def test_the_users_processes_live_on():
    def children():
        return {child.pid for child in multiprocessing.active_children()}

    joblib.Parallel(2)(joblib.delayed(abs)(k) for k in range(4))
    before, large = children(), np.zeros(500_000)
    tasks = dict(run_tasks(lambda a: (os.getpid(), a.flags.writeable), [large] * 4, 2))
    assert all(pid in before and writable for pid, writable in tasks.values())
    tds.stabilize(tds.system([1, -0.1], [0, 1], Bu=1, Cy=1), starts=3, n_jobs=2)
    joblib.Parallel(2)(joblib.delayed(abs)(k) for k in range(4))
    assert children() == before


def counts_inside():
    with warnings.catch_warnings(action="error"):
        return worker_count(None, 100.0), worker_count(2, 100.0), worker_count(2, 1.0, threads=True)


def test_no_pool_is_started_inside_another():
    assert joblib.Parallel(2)([joblib.delayed(counts_inside)()]) == [(1, 1, 1)]
    assert joblib.Parallel(2, "threading")([joblib.delayed(counts_inside)()]) == [(1, 1, 1)]
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        assert pool.apply(counts_inside) == (1, 1, 2)
    with global_compiler_lock:  # other threads could not compile
        assert counts_inside() == (1, 1, 1)


def test_processes_take_lambdas():
    assert os.getpid() not in dict(run_tasks(lambda _: os.getpid(), range(4), 2)).values()


@pytest.mark.parametrize("config", [{}, {"backend": "threading"}])
def test_closing_cancels_the_rest_quietly(config):
    seen = []
    with warnings.catch_warnings(action="error"), joblib.parallel_config(**config):
        with contextlib.closing(run_tasks(seen.append, range(10**9), 2, threads=True)) as results:
            next(results)
    assert 0 < len(seen) < 10**6


@pytest.mark.parametrize(("value", "error"), [(0, ValueError), (1.5, TypeError), (True, TypeError)])
def test_bad_n_jobs_is_refused(value, error):
    with pytest.raises(error, match="n_jobs"):
        check_n_jobs(value)


def test_bad_progress_is_refused():
    with pytest.raises(TypeError, match="progress"):
        check_progress("yes")


@pytest.mark.parametrize("terminal", [False, True])
@pytest.mark.parametrize("progress", [None, False, True])
def test_progress_shows_on_a_terminal_or_on_request(progress, terminal, monkeypatch):
    stream = type("Stream", (io.StringIO,), {"isatty": lambda self: terminal})()
    monkeypatch.setattr(sys, "stderr", stream)
    monkeypatch.setattr(workers, "PROGRESS_DELAY", 0.0)
    with progress_bar(progress, 5, "point") as advance:
        advance(5)
    assert ("5/5" in stream.getvalue()) == (terminal if progress is None else progress)

import contextlib
import io
import os
import sys
import warnings

import joblib
import pytest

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


def test_blas_has_one_thread_during_a_run_only():
    threadpoolctl = pytest.importorskip("threadpoolctl")

    def most(_=None):
        pools = threadpoolctl.ThreadpoolController().select(user_api="blas").info()
        return max(pool["num_threads"] for pool in pools)

    with threadpoolctl.threadpool_limits(2, "blas"):
        before = most()
        assert set(dict(run_tasks(most, range(4), 2, threads=True)).values()) == {1}
        assert most() == before


def test_large_matrices_avoid_threads_that_cannot_be_limited(monkeypatch):
    monkeypatch.setitem(sys.modules, "threadpoolctl", None)
    assert workers.suits_threads(10) and not workers.suits_threads(100)


def test_processes_take_lambdas():
    assert os.getpid() not in dict(run_tasks(lambda _: os.getpid(), range(4), 2)).values()


def test_closing_cancels_the_rest_quietly():
    seen = []
    with warnings.catch_warnings(action="error"):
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

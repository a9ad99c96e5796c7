"""Ctrl-C gives KeyboardInterrupt at any moment, and no worker outlives its parent."""

import os
import signal
import subprocess
import sys
import threading
import time
from pathlib import Path

import psutil
import pytest

from tdsfast.kernels.compiler.interrupts import aside

pytestmark = pytest.mark.skipif(os.name != "posix", reason="needs interval timers and signals")
ROOT = Path(__file__).parents[1]
COMMAND = [sys.executable, "-m", "tests.interrupted"]


@pytest.mark.parametrize(
    "program", ["short_calls", "long_calls", "maps", "compiling", "parallel_design"]
)
def test_a_timer_gives_keyboard_interrupt_and_nothing_else(program, tmp_path):
    cache = {"NUMBA_CACHE_DIR": str(tmp_path)} if program == "compiling" else {}
    done = subprocess.run(
        [*COMMAND, program, tmp_path],
        cwd=ROOT,
        env=os.environ | cache,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0 and done.stdout.split(), done.stderr
    assert "SystemError" not in done.stderr


@pytest.mark.parametrize("name", ["SIGINT", "SIGTERM", "SIGKILL"])
def test_workers_end_with_their_parent(name, tmp_path):
    with subprocess.Popen(
        [*COMMAND, "parallel", tmp_path], cwd=ROOT, stderr=subprocess.PIPE
    ) as parent:
        while len(os.listdir(tmp_path)) < 3:
            assert parent.poll() is None, parent.stderr.read()
            time.sleep(0.05)
        family = psutil.Process(parent.pid).children(recursive=True)
        parent.send_signal(getattr(signal, name))
        try:  # the pipe closes when the last process that holds it has ended
            errors = parent.communicate(timeout=60)[1]
        except subprocess.TimeoutExpired:
            for process in family:
                process.kill()
            raise
    assert len(family) >= 2 and (b"KeyboardInterrupt" in errors) == (name == "SIGINT")


def test_ctrl_c_is_heard_while_a_thread_starts(monkeypatch):
    def upset(_):  # as in `Condition.wait`, whose lock is then released twice
        try:
            raise KeyboardInterrupt
        finally:
            threading.Lock().release()

    monkeypatch.setattr(threading.Thread, "start", upset)
    with pytest.raises(KeyboardInterrupt):
        aside(lambda: None)

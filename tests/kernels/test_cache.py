"""The kernel cache, on a small package built around the real decorators."""

import os
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from tdsfast.kernels import interrupts, jit

CALLEE = "from .jit import leaf\n\n@leaf\ndef factor():\n    return {}\n"
CALLER = """from .callee import factor
from .jit import kernel

@kernel
def times(x):
    return factor() * x
"""
PROGRAM = "from toy.caller import times; print(times(1.0), sum(times.stats.cache_hits.values()))"


@pytest.fixture
def toy(tmp_path):
    folder = tmp_path / "toy"
    folder.mkdir()
    shutil.copy(jit.__file__, folder)
    shutil.copy(interrupts.__file__, folder)
    (folder / "callee.py").write_text(CALLEE.format(2))
    (folder / "caller.py").write_text(CALLER)
    return folder


def run(toy, **variables):
    """Give the kernel's result, and whether it came from the cache."""
    environment = {k: v for k, v in os.environ.items() if not k.startswith("NUMBA_")} | variables
    command = [sys.executable, "-B", "-W", "error::UserWarning", "-c", PROGRAM]
    done = subprocess.run(command, cwd=toy.parent, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    value, hits = done.stdout.split()
    return float(value), hits == "1"


def test_an_edit_to_a_callee_is_never_stale(toy):
    assert [run(toy), run(toy)] == [(2, False), (2, True)]
    callee, files = toy / "callee.py", len(list(toy.rglob("*.nbc")))
    before = callee.stat()
    callee.write_text(CALLEE.format(3))
    os.utime(callee, ns=(before.st_atime_ns, before.st_mtime_ns))  # as some installers leave it
    assert [run(toy), run(toy)] == [(3, False), (3, True)]
    assert len(list(toy.rglob("*.nbc"))) == files


def test_processes_do_not_all_compile_at_once(toy):
    with ThreadPoolExecutor(3) as pool:
        assert sorted(pool.map(run, [toy] * 3)) == [(2, False), (2, True), (2, True)]


def test_a_damaged_entry_is_compiled_again(toy):
    run(toy)
    for path in toy.rglob("*.nbc"):
        data = bytearray(path.read_bytes())
        data[len(data) // 2] ^= 1
        path.write_bytes(data)
    assert [run(toy), run(toy)] == [(2, False), (2, True)]


def test_no_writable_folder_at_all(toy):
    # A file in a folder's place stops root too, as permissions would not.
    (toy / "__pycache__").write_text("")
    blocked = str(toy / "__pycache__" / "cache")
    places = dict.fromkeys(["HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"], blocked)
    assert [run(toy, **places), run(toy, **places)] == [(2, False), (2, False)]


def test_a_read_only_install_caches_in_the_users_folder(toy, tmp_path):
    (toy / "__pycache__").write_text("")
    places = dict.fromkeys(["HOME", "XDG_CACHE_HOME"], str(tmp_path / "home"))
    assert [run(toy, **places), run(toy, **places)] == [(2, False), (2, True)]


def test_kernels_import_only_what_the_cache_key_follows():
    for path in Path(jit.__file__).parent.glob("*.py"):
        for line in path.read_text().splitlines():
            if line.lstrip().startswith(("from .", "from tdsfast", "import tdsfast")):
                assert jit._SIBLING_IMPORT.match(line) and "from . import (" not in line, path

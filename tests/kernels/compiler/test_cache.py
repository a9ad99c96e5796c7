"""The kernel cache, on a small package built around the real decorators."""

import os
import shutil
import subprocess
import sys
import tomllib
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from scipy.special import lambertw

from tdsfast.kernels.compiler import cache_key
from tdsfast.kernels.compiler.decorators import KNOWN_VERSIONS

KERNELS = Path(cache_key.__file__).parents[1]
CALLEE = "from ..compiler.decorators import leaf\n\n@leaf\ndef factor():\n    return {}\n"
MIDDLE = "from . import callee\n\nfactor = callee.factor\n"
CALLER = """from ...compiler.decorators import kernel
from ...inner.middle import factor

@kernel
def times(x):
    return factor() * x
"""
PROGRAM = """from numba.core import event
with event.install_recorder("numba:run_pass") as passes:
    from toy.outer.deep.caller import times
    print(times(1.0), int(not passes.buffer))
"""
# A version that tdsfast does not know, and a known one that lacks a name at import.
OTHER_NUMBAS = {
    "later": "import numba; numba.__version__ = '0.99.0'\n",
    "changed": "from numba.core import itanium_mangler as names; kept = vars(names).pop('mangle')\n"
    "import toy.compiler.decorators; names.mangle = kept\n",
}
PATHS = {"known": "", "later": OTHER_NUMBAS["later"]}
# A folder that an access list protects on Windows: it looks writable, and `tempfile` never ends.
PROTECTED = """import numba, pathlib, tempfile
def refuse(path, mode="r", *rest, real=pathlib.Path.open, **options):
    if mode[0] != "r":
        raise PermissionError(13, "Access is denied")
    return real(path, mode, *rest, **options)
pathlib.Path.open, tempfile._mkstemp_inner, tempfile.TemporaryFile = refuse, None, None
"""


@pytest.fixture
def toy(tmp_path):
    folder = tmp_path / "toy"
    shutil.copytree(KERNELS / "compiler", folder / "compiler", ignore=lambda *_: ["__pycache__"])
    files = {"inner/callee": CALLEE.format(2), "inner/middle": MIDDLE, "outer/deep/caller": CALLER}
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / f"{name}.py").write_text(text)
    return folder


def block_caches_beside_the_sources(toy):
    """A file in a folder's place stops root too, as permissions would not."""
    for folder in {toy.parent, *(path.parent for path in toy.rglob("*.py"))}:
        (folder / "__pycache__").write_text("")


def run(toy, numba="", **variables):
    """Give the kernel's result, and whether it came from the cache."""
    environment = {k: v for k, v in os.environ.items() if not k.startswith("NUMBA_")} | variables
    command = [sys.executable, "-B", "-W", "error::UserWarning", "-c", numba + PROGRAM]
    done = subprocess.run(command, cwd=toy.parent, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    value, hits = done.stdout.split()
    return float(value), hits == "1"


def test_an_edit_to_a_callee_is_never_stale(toy):
    assert [run(toy), run(toy)] == [(2, False), (2, True)]
    callee, files = toy / "inner" / "callee.py", len(list(toy.parent.rglob("*.nbc")))
    before = callee.stat()
    callee.write_text(CALLEE.format(3))
    os.utime(callee, ns=(before.st_atime_ns, before.st_mtime_ns))  # as some installers leave it
    assert [run(toy), run(toy)] == [(3, False), (3, True)]
    assert len(list(toy.parent.rglob("*.nbc"))) == files


def test_processes_do_not_all_compile_at_once(toy):
    with ThreadPoolExecutor(3) as pool:
        assert sorted(pool.map(run, [toy] * 3)) == [(2, False), (2, True), (2, True)]


def test_a_damaged_entry_is_compiled_again(toy):
    run(toy)
    for path in toy.parent.rglob("*.nbc"):
        data = bytearray(path.read_bytes())
        data[len(data) // 2] ^= 1
        path.write_bytes(data)
    assert [run(toy), run(toy)] == [(2, False), (2, True)]


def test_no_writable_folder_at_all(toy):
    block_caches_beside_the_sources(toy)
    blocked = str(toy / "inner" / "__pycache__" / "cache")
    places = dict.fromkeys(["HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"], blocked)
    assert [run(toy, **places), run(toy, **places)] == [(2, False), (2, False)]
    assert run(toy, OTHER_NUMBAS["later"], **places) == (2, False)


def test_a_filled_cache_is_used_where_nothing_can_be_written(toy):
    run(toy)
    other = str(toy / "other")
    assert run(toy, PROTECTED) == run(toy, PROTECTED, NUMBA_CACHE_DIR=other) == (2, True)


def test_the_cache_needs_no_fcntl(toy):
    windows = "import numba, sys, warnings; sys.modules['fcntl'] = None\n"
    windows += "warnings.filterwarnings('ignore', 'only soft file lock')\n"  # nor is msvcrt here
    with ThreadPoolExecutor(2) as pool:
        assert sorted(pool.map(run, [toy] * 2, [windows] * 2)) == [(2, False), (2, True)]


@pytest.mark.parametrize("numba", PATHS.values(), ids=PATHS)
def test_a_full_disk_leaves_no_draft(toy, numba):
    full = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100))\n"
    pytest.importorskip("resource")
    assert run(toy, full + numba) == (2, False)
    assert not list(toy.parent.rglob("*.tmp*"))


@pytest.mark.parametrize("numba", PATHS.values(), ids=PATHS)
def test_a_run_with_checked_bounds_has_a_cache_of_its_own(toy, numba):
    runs = [run(toy, numba, NUMBA_BOUNDSCHECK=checked) for checked in "010"]
    assert runs == [(2, False), (2, False), (2, True)]


@pytest.mark.parametrize("numba", PATHS.values(), ids=PATHS)
def test_disabling_the_jit_reaches_only_the_users_code(toy, numba):
    (toy / "inner" / "callee.py").write_text(CALLEE.format("min(2.0, 1.0 / abs(0.0))"))
    own = "import numba, toy.outer.deep.caller as caller; caller.times(1.0)\n"
    own += "assert numba.njit(function := lambda: 1) is function\n"
    assert run(toy, numba + own, NUMBA_DISABLE_JIT="1")[0] == 2


@pytest.mark.parametrize("numba", PATHS.values(), ids=PATHS)
def test_a_first_call_inside_the_users_overload(toy, numba):
    overloaded = """import faulthandler, numba.extending
from toy.outer.deep.caller import times
faulthandler.dump_traceback_later(60, exit=True)
def two(): ...
numba.extending.overload(two)(lambda: (lambda value: lambda: value)(times(1.0)))
assert numba.njit(lambda: two(), _nrt=False)() == 2
"""
    assert run(toy, numba + overloaded)[0] == 2


def test_an_unknown_numba_is_announced_once(toy):
    worker = "import multiprocessing as m; m.current_process().name = 'Worker'\n"
    for start, count in (("", 1), (worker, 0)):
        command = [sys.executable, "-B", "-c", start + OTHER_NUMBAS["later"] + PROGRAM]
        done = subprocess.run(command, cwd=toy.parent, capture_output=True, text=True, check=True)
        assert done.stderr.count("with numba 0.99.0, kernels are several times slower") == count


def test_pip_picks_a_known_numba():
    project = tomllib.loads((KERNELS.parents[1] / "pyproject.toml").read_text())["project"]
    first, last = KNOWN_VERSIONS[0], int(KNOWN_VERSIONS[-1].removeprefix("0."))
    assert f"numba>={first},<0.{last + 1}" in project["dependencies"]


def test_no_file_is_left_inside_the_package(toy):
    before = set(toy.rglob("*"))
    assert run(toy) == (2, False) and set(toy.rglob("*")) == before


def test_compiling_is_announced_once_and_only_on_a_terminal(toy):
    def said(program):
        command = [sys.executable, "-B", "-c", program + PROGRAM + "times(1)"]
        own = {k: v for k, v in os.environ.items() if not k.startswith("NUMBA_")}
        done = subprocess.run(command, cwd=toy.parent, env=own, capture_output=True, text=True)
        return done.stderr.count("compiling"), done.stderr.count("cannot be cached")

    terminal = "import sys; sys.stderr.isatty = lambda: True\n"
    assert [said(terminal), said(terminal)] == [(1, 0), (0, 0)]
    shutil.rmtree(toy.parent / "__pycache__")
    assert said("import pathlib; pathlib.Path.write_bytes = lambda p, _: open(p)\n") == (0, 1)


def test_a_large_callee_is_compiled_once_and_found_again(toy):
    lines = "".join(f"    x = np.sin(x) * {k} + np.zeros({k + 1})[{k}]\n" for k in range(150))
    source = "import numpy as np\n" + CALLEE.replace("leaf", "inner").format("2.0 + 0 * x")
    (toy / "inner" / "callee.py").write_text(
        source.replace("    ret", f"    x = 1.0\n{lines}    ret")
    )
    assert [run(toy), run(toy)] == [(2, False), (2, True)]
    (shared,) = toy.parent.rglob("inner.callee.factor*.nbc")
    shared.unlink()
    assert [run(toy), run(toy)] == [(2, False), (2, True)]


def test_a_read_only_install_caches_in_the_users_folder(toy, tmp_path):
    block_caches_beside_the_sources(toy)
    places = dict.fromkeys(["HOME", "XDG_CACHE_HOME"], str(tmp_path / "home"))
    assert [run(toy, **places), run(toy, **places)] == [(2, False), (2, True)]


@pytest.mark.parametrize("numba", OTHER_NUMBAS.values(), ids=OTHER_NUMBAS)
def test_plain_compilation_is_cached_and_never_stale(toy, numba):
    with ThreadPoolExecutor(2) as pool:
        assert sorted(pool.map(run, [toy] * 2, [numba] * 2)) == [(2, False), (2, True)]
    assert list(toy.rglob("*.nbi"))  # numba's own index
    (toy / "inner" / "callee.py").write_text(CALLEE.format(3))
    assert [run(toy, numba), run(toy, numba)] == [(3, False), (3, True)]


def test_plain_compilation_runs_the_real_kernels():
    program = """import numpy as np, tdsfast as tds
from tdsfast.kernels.compiler import decorators
from tdsfast.kernels.roots import inversion, newton
from tdsfast.stability.blocks import NO_ROOTS, blocks_of
assert not decorators.HAS_POINTERS
(block,) = blocks_of(tds.system(np.eye(9) - 0.25, 1))
print(newton.newton(inversion.prepare_inversion(block), 1.4j, NO_ROOTS, 30).value * block.unit)"""
    command = [sys.executable, "-c", OTHER_NUMBAS["later"] + program]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert complex(done.stdout) == pytest.approx(lambertw(-1.25), rel=1e-12)


def test_kernels_import_only_what_the_cache_key_follows():
    for path in KERNELS.rglob("*.py"):
        assert cache_key.source_digest(path)
        for line in path.read_text().splitlines():
            if line.lstrip().startswith(("from .", "from tdsfast", "import tdsfast")):
                assert cache_key.RELATIVE_IMPORT.match(line), path


RARE = """import numpy as np
from .compiler.decorators import kernel, seldom_inner

@seldom_inner
def rare(x: float, table: np.ndarray) -> tuple[float, bool]:
    return x * np.zeros(3).size + table[-1], True

@kernel
def outer(x):
    return rare(x, np.zeros(2))[0] if x > 1.0 else x
"""


def test_a_seldom_callee_is_compiled_when_it_is_reached_or_asked_for(toy):
    (toy / "rare.py").write_text(RARE)

    def compiled_after(line):
        program = f"from toy.rare import outer; from toy.compiler.decorators import *; {line}"
        environment = {k: v for k, v in os.environ.items() if not k.startswith("NUMBA_")}
        subprocess.run([sys.executable, "-c", program], cwd=toy.parent, env=environment, check=True)
        return list(toy.parent.rglob("rare.rare.*.nbc"))

    assert not compiled_after("assert outer(0.5) == 0.5")
    (file,) = compiled_after("assert outer(2.0) == outer(2.0) == 6")
    file.unlink()
    assert compiled_after("outer(0.5); compile_deferred()") == [file]


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_a_child_that_is_forked_during_compiling_can_compile(toy):
    forks = """import os, signal, threading, time
from numba.core.compiler_lock import global_compiler_lock
from toy.outer.deep.caller import times
busy = threading.Event()
threading.Thread(target=global_compiler_lock(lambda: (busy.set(), time.sleep(1)))).start()
busy.wait()
if not os.fork():
    signal.alarm(60)
    os._exit(int(times(1.0)))
assert os.waitstatus_to_exitcode(os.wait()[1]) == 2
"""
    assert run(toy, forks)[0] == 2

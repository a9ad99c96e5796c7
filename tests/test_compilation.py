"""After `precompile`, no kernel is left to compile. These tests use the cache as they find it."""

import ast
import importlib
import inspect
import json
import subprocess
import sys
import warnings
from pathlib import Path

import numpy as np

import tdsfast as tds
from tdsfast.kernels.compiler.cache import CALLEES, DEFERRED

PACKAGE = Path(tds.__file__).parent


def kernels_in_use():
    """The compiled functions that code outside kernels/ calls, by name."""
    found = {}
    for path in set(PACKAGE.rglob("*.py")) - set(PACKAGE.glob("kernels/**/*.py")):
        parts = path.relative_to(PACKAGE.parent).with_suffix("").parts
        names = vars(importlib.import_module(".".join(parts).removesuffix(".__init__")))
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.Call) and isinstance(node.func, ast.Name):
                if hasattr(kernel := names.get(node.func.id), "signatures"):
                    found[f"{kernel.__module__}.{kernel.__name__}"] = kernel
    return found


def leftovers():
    """In a fresh process: kernels that precompile misses, and those that later calls compile."""
    kernels = kernels_in_use()
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        tds.precompile(n_jobs=1)
    before = {name: len(kernel.signatures) for name, kernel in kernels.items()}
    missed = [name for name, arguments in DEFERRED if arguments not in CALLEES[name].overloads]
    reachable = set(DEFERRED)
    from tests.test_robustness import call, calls

    warnings.simplefilter("ignore", tds.TdsWarning)
    for function, arguments in calls().items():
        call(function, arguments)
    G = np.random.default_rng(1).normal(size=(3, 12, 12)) / 4
    crowded = tds.system([G[0] - 1.5 * np.eye(12), G[1], G[2]], [0, 700, 1890])
    tds.spectral_abscissa(crowded)
    missed += [name for name, _ in DEFERRED - reachable]
    for name, kernel in kernels.items():
        first = next(iter(inspect.signature(kernel.py_func).parameters))
        forms = 2 if first == "ch" else 1  # a characteristic function is expanded or inverted
        missed += [name] * (before[name] < max(forms, len(kernel.signatures)))
    return len(kernels), missed


def test_no_kernel_is_left_to_compile():
    program = "from tests.test_compilation import *; print(json.dumps(leftovers()))"
    done = subprocess.run(
        [sys.executable, "-c", program], cwd=PACKAGE.parent, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    count, missed = json.loads(done.stdout)
    assert count > 40 and missed == []


def test_processes_share_the_work_and_show_progress(capsys):
    assert tds.precompile(n_jobs=2, progress=True) is None
    assert "100%" in capsys.readouterr().err

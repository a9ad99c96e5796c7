"""The rules of docs/architecture.md, and the pickles that a move could break."""

import ast
import graphlib
import importlib.util
import pickle
from pathlib import Path

import numpy as np
import pytest

import tdsfast as tds

PACKAGE = Path(tds.__file__).parent
MODULES = {
    ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts): path
    for path in PACKAGE.rglob("*.py")
    if path.name != "__init__.py"
}
LAYERS = """kernels version atomic archive diagnostics tape workers pacing search model
    model.conversion model.blocks model.periodic
    stability.blocks stability.difference stability.roots stability.abscissa stability
    stability.delays response simulation sweep robust design nonlinear study loops files plot
    compilation command __main__ matlab""".split()
# Made by version 0.1.0, with the repr of each. Never rewrite it.
OLD_RECORDS = pickle.loads(Path(__file__).with_name("records_0.1.0.pickle").read_bytes())


def imports(module):
    """All that a module imports, inside its functions too."""
    found = set()
    for node in ast.walk(ast.parse(MODULES[module].read_text("utf-8"))):
        if isinstance(node, ast.Import):
            found |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom):
            name = "." * node.level + (node.module or "")
            source = importlib.util.resolve_name(name, module.rpartition(".")[0])
            found |= {source, *(f"{source}.{alias.name}" for alias in node.names)}
    return found


GRAPH = {module: imports(module) for module in MODULES}


def test_no_import_runs_in_a_circle():
    assert set(graphlib.TopologicalSorter(GRAPH).static_order()) >= MODULES.keys()


def test_a_layer_imports_only_from_earlier_ones():
    def rank(module):
        _, *parts = module.split(".")
        return LAYERS.index(
            next(name for name in (".".join(parts[:2]), parts[0]) if name in LAYERS)
        )

    upward = [(a, b) for a in GRAPH for b in GRAPH[a] & MODULES.keys() if rank(b) > rank(a)]
    assert upward == []


def test_only_the_compiler_folder_knows_numba_from_the_inside():
    users = {module for module in GRAPH for name in GRAPH[module] if name.startswith("numba.core")}
    assert {module.rpartition(".")[0] for module in users} == {"tdsfast.kernels.compiler"}


@pytest.mark.parametrize("name", OLD_RECORDS)
def test_records_of_the_first_release_load_and_pickle_again(name):
    old, text = OLD_RECORDS[name]
    for record in (old, pickle.loads(pickle.dumps(old))):
        assert type(record).__name__ == name and repr(record) == text
        fields = getattr(record, "__dict__", {})
        assert not any(x.flags.writeable for x in fields.values() if isinstance(x, np.ndarray))
        with pytest.raises(AttributeError):
            record.value = 1


def test_an_old_system_can_be_analysed():
    assert tds.roots(OLD_RECORDS["System"][0], -2) == pytest.approx(
        OLD_RECORDS["Spectrum"][0].roots
    )

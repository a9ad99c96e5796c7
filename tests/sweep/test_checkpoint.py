import errno
import functools
import json
import math
import os
import shutil
import signal
import subprocess
import sys
import threading
import time
import types
from pathlib import Path
from unittest import mock

import joblib
import numpy as np
import pytest

import tdsfast as tds
from tdsfast.model.terms import FIELDS
from tdsfast.sweep import checkpoint, digests, points

from ..files.records import smith
from .models import hayes, hayes_abscissa, hayes_axes

AXES = hayes_axes(20, 30)
ROOT = Path(__file__).parents[2]
posix = pytest.mark.skipif(os.name != "posix", reason="sends signals to a process group")

ENDLESS = """
import signal, sys, time
import tdsfast as tds
from tests.sweep.models import hayes, hayes_axes
signal.signal(signal.SIGINT, signal.default_int_handler)
build = lambda a, b: time.sleep(0.02) or hayes(a, b)
tds.stability_map(build, hayes_axes(100, 100), checkpoint=sys.argv[1], n_jobs=int(sys.argv[2]))
"""


def run(folder, axes=AXES, model=hayes, **options):
    """The result, and at how many points the abscissa was computed for it."""
    with mock.patch.object(points, "find_rightmost", wraps=points.find_rightmost) as search:
        result = tds.stability_map(model, axes, checkpoint=folder, n_jobs=1, **options)
    return result, search.call_count


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def saved_points(folder):
    ends = [path.stem.split("-")[2:] for path in folder.glob("chunk-*.npz")]
    return sum(int(stop) - int(start) for start, stop in ends)


def manifest(folder):
    return json.loads((folder / "manifest.json").read_text())


def samples(folder):
    return len(manifest(folder)["samples"])


def test_a_finished_run_only_checks_its_samples(tmp_path):
    folder = tmp_path / "new" / "map"
    first, computed = run(folder)
    before = contents(folder)
    again, recomputed = run(str(folder))
    assert (computed, recomputed) == (600, samples(folder)) and recomputed <= 32
    assert (again.values == first.values).all() and contents(folder) == before


@posix
@pytest.mark.parametrize(("name", "n_jobs"), [("SIGKILL", 1), ("SIGINT", 1), ("SIGINT", 2)])
def test_a_stopped_run_resumes(tmp_path, name, n_jobs):
    command = [sys.executable, "-c", ENDLESS, str(tmp_path), str(n_jobs)]
    with subprocess.Popen(
        command, cwd=ROOT, stderr=subprocess.PIPE, start_new_session=True
    ) as child:
        try:
            while saved_points(tmp_path) < 20:
                assert child.poll() is None, child.stderr.read()
                time.sleep(0.02)
            os.killpg(child.pid, getattr(signal, name))
            errors = child.communicate(timeout=60)[1]
        finally:
            child.kill()
    assert (b"KeyboardInterrupt" in errors) == (name == "SIGINT")
    saved, axes = saved_points(tmp_path), hayes_axes(100, 100)
    result, computed = run(tmp_path, axes)
    assert 20 <= saved < 5000 and computed == 10_000 - saved
    np.testing.assert_allclose(result.values, hayes_abscissa(**axes), rtol=1e-10, atol=1e-12)


@pytest.mark.parametrize("damage", ["empty", "cut", "flipped", "missing", "foreign"])
def test_a_damaged_chunk_is_computed_again(tmp_path, damage):
    first, _ = run(tmp_path)
    path = max(tmp_path.glob("chunk-*"), key=lambda path: path.stat().st_size)
    data = path.read_bytes()
    with np.load(path) as stored:
        arrays = dict(stored)
    place = data.index(arrays["values"].tobytes()) + 6
    flipped = data[:place] + bytes([data[place] ^ 1]) + data[place + 1 :]
    path.write_bytes({"cut": data[:-30], "flipped": flipped}.get(damage, b""))
    if damage == "missing":
        path.unlink()
    if damage == "foreign":
        np.savez(path, **arrays | {"id": "0" * 32, "values": 0 * arrays["values"]})
    again, computed = run(tmp_path)
    assert computed == samples(tmp_path) + len(arrays["values"])
    np.testing.assert_allclose(again.values, first.values, rtol=1e-10)
    assert run(tmp_path)[1] == samples(tmp_path)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"axes": hayes_axes(20, 31)}, "other axes: it has 20 values of a by 30 values of b"),
        ({"axes": dict(reversed(AXES.items()))}, "other axes"),
        ({"axes": AXES | {"b": AXES["b"] + 1e-8 * (np.arange(30) == 7)}}, "other values of b"),
        ({"model": lambda a, b: tds.system([a, b], [0, 1 + 1e-8])}, "another model"),
        ({"model": lambda a, b: hayes(a, b) if a < 0.5 else None}, "another model"),
        ({"model": lambda a, b: 1 / 0}, "this one fails .ZeroDivisionError"),
        ({"quantity": tds.is_stable}, "another quantity"),
    ],
)
def test_another_map_is_refused_and_left_alone(tmp_path, change, message):
    run(tmp_path)
    before = contents(tmp_path)
    with pytest.raises(ValueError, match=message):
        run(tmp_path, **change)
    assert contents(tmp_path) == before


def test_other_code_and_last_digits_are_not_refused(tmp_path):
    first, _ = run(tmp_path)
    assert run(tmp_path, model=lambda a, b: hayes(a, b))[1] == samples(tmp_path)
    axes = {name: np.nextafter(grid, 9) for name, grid in AXES.items()}
    again, _ = run(tmp_path, axes, quantity=lambda sys: tds.spectral_abscissa(sys) * (1 + 1e-12))
    np.testing.assert_allclose(again.values, first.values, rtol=1e-9)


@pytest.mark.parametrize("entry", range(11))
def test_an_edited_table_never_gives_old_values(tmp_path, monkeypatch, entry):
    monkeypatch.setattr("tdsfast.sweep.run._SAMPLING_SECONDS", 0.0)  # as for a slow model
    table, axes = np.linspace(0.2, 1.2, 11), {"p": np.linspace(0, 10, 41)}

    def gain(p):
        return np.interp(p, range(11), table)

    def model(p):
        return hayes(0, -gain(p))

    run(tmp_path, axes, model)
    before, old = contents(tmp_path), gain(axes["p"])
    table[entry] = 3.0
    edited = np.flatnonzero(gain(axes["p"]) != old)
    if set(edited) & {sample["point"] for sample in manifest(tmp_path)["samples"]}:
        with pytest.raises(ValueError, match="another model"):
            run(tmp_path, axes, model)
    else:
        result, computed = run(tmp_path, axes, model)
        np.testing.assert_allclose(result.values, hayes_abscissa(0, -gain(axes["p"]))[0])
        assert computed == 3 + len(edited) and run(tmp_path, axes, model)[1] == 3
    assert before.items() <= contents(tmp_path).items()


def test_workers_check_the_stored_points(tmp_path):
    run(tmp_path)
    a, b = AXES["a"][7], AXES["b"][7]

    def model(**point):
        return None if point == {"a": a, "b": b} else hayes(**point)

    expected = hayes_abscissa(**AXES)
    expected[7, 7] = math.nan
    with joblib.parallel_config(backend="threading"):
        result = tds.stability_map(model, AXES, checkpoint=tmp_path, n_jobs=3)
    np.testing.assert_allclose(result.values, expected, rtol=1e-10)


def test_failed_points_are_tried_again(tmp_path):
    with pytest.warns(tds.UnconfirmedWarning, match="30 of 600"):
        run(tmp_path, model=lambda a, b: hayes(a, b) if a != AXES["a"][5] else 1 / 0)
    result, computed = run(tmp_path)
    assert not result.failures and computed <= 30 + samples(tmp_path)
    np.testing.assert_allclose(result.values, hayes_abscissa(**AXES), rtol=1e-10)


def test_new_points_come_before_stored_ones(tmp_path):
    axes, order = {"b": np.linspace(-1, 1, 200)}, []

    def model(b):
        order.append(b)
        if len(order) == 150:
            raise KeyboardInterrupt
        return hayes(0, b)

    with pytest.raises(KeyboardInterrupt):
        run(tmp_path, axes, model)
    saved = saved_points(tmp_path)
    run(tmp_path, axes, model)
    assert saved and max(order[-saved:]) < min(order[150 + samples(tmp_path) : -saved])


class Spike:
    def __init__(self, at):
        self.at, self.lock = at, threading.Lock()

    def __call__(self, system):
        return spike(system, self.at)

    def method(self, system):
        return self(system)


def spike(system, at):
    return system.A.item() == at


def defined(source, **names):
    """The function `quantity` of a script."""
    namespace = {"__name__": "__main__", "spike": spike, **names}
    exec(source, namespace)
    return namespace["quantity"]


def module_with(at):
    module = types.ModuleType("settings")
    module.at = at
    return module


QUANTITIES = {
    "constant": lambda k: defined(f"quantity = lambda s: spike(s, {k})"),
    "global": lambda k: defined("quantity = lambda s: spike(s, at)", at=k),
    "helper": lambda k: defined(f"f = lambda: {k}\nquantity = lambda s: spike(s, f())"),
    "module": lambda k: defined("quantity = lambda s: spike(s, m.at)", m=module_with(k)),
    "getattr": lambda k: defined(
        "quantity = lambda s: spike(s, getattr(m, 'at'))", m=module_with(k)
    ),
    "decorated": lambda k: functools.update_wrapper(Spike(k), spike),
    "table": lambda k: defined("quantity = lambda s: spike(s, t['a'][0])", t={"a": np.array([k])}),
    "set": lambda k: defined("quantity = lambda s: s.A.item() in t", t={k, "a", "b"}),
    "closure": lambda k: lambda s: spike(s, k),
    "default": lambda k: lambda s, at=k: spike(s, at),
    "partial": lambda k: functools.partial(spike, at=k),
    "cached": lambda k: functools.cache(lambda s: spike(s, k)),
    "object": Spike,
    "method": lambda k: Spike(k).method,
}


@pytest.mark.parametrize("form", QUANTITIES)
def test_a_quantity_that_differs_at_no_sample_is_computed_again(tmp_path, form):
    def spikes(at):
        result, _ = run(tmp_path, {"A": range(500)}, tds.system, quantity=QUANTITIES[form](at))
        return np.flatnonzero(result.values).tolist()

    assert spikes(7) == [7] and spikes(8) == [8]
    before = contents(tmp_path)
    assert spikes(7) == [7] and contents(tmp_path) == before


def test_a_quantity_may_count_its_calls(tmp_path):
    calls = []

    def quantity(system):
        calls.append(system)
        return tds.is_stable(system)

    run(tmp_path, quantity=quantity)
    run(tmp_path, quantity=quantity)
    assert len(calls) == 600 + samples(tmp_path)


def test_a_quantity_too_deep_to_know_is_computed_again(tmp_path):
    for at in 7, 8:
        nest = functools.reduce(lambda inner, _: [inner], range(5000), at)

        def quantity(system, nest=nest):
            while isinstance(nest, list):
                nest = nest[0]
            return spike(system, nest)

        result, _ = run(tmp_path, {"A": range(100)}, tds.system, quantity=quantity)
        assert np.flatnonzero(result.values).tolist() == [at]


def test_build_may_give_other_things_than_systems(tmp_path):
    for odd in 1, 2:
        result, _ = run(
            tmp_path, {"k": range(500)}, lambda k, odd=odd: [k, odd * (k == 7)], quantity=sum
        )
        assert result.values[6:9].tolist() == [6, 7 + odd, 8]


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("notes.txt", "mine", "no readable manifest"),
        ("manifest.json", '{"name": "an app"}', "no readable manifest"),
        ("manifest.json", '{"format": "tdsfast stab', "no readable manifest"),
        ("manifest.json", '{"format": "tdsfast stability map", "version": 3}', "version 3"),
        ("manifest.json", '{"format": "tdsfast stability map", "version": 1}', "damaged"),
    ],
)
def test_foreign_files_and_folders_are_left_alone(tmp_path, name, text, message):
    (tmp_path / name).write_text(text)
    with pytest.raises(ValueError, match=message):
        run(tmp_path)
    with pytest.raises(ValueError, match="not a folder"):
        run(tmp_path / name)
    assert contents(tmp_path) == {name: text.encode()}


def test_a_broken_build_leaves_no_checkpoint(tmp_path):
    with pytest.raises(ZeroDivisionError):
        run(tmp_path / "map", model=lambda a, b: 1 / 0)
    assert not contents(tmp_path)


FORMAT_1_AXES = {"n": range(4), "b": [-2.0, -1.5, -1.0, -0.5, 0.0, 0.5]}


def format_1_model(n, b):
    return None if n == 3 else tds.system([-n, b + 0 / b], [0, 1])


def resume_fixture(tmp_path, version, warning, model=format_1_model):
    """The folders format_* stand for users' checkpoints: never write them again."""
    folder = shutil.copytree(Path(__file__).with_name(f"format_{version}"), tmp_path / "map")
    before = contents(folder)
    with pytest.warns(tds.UnconfirmedWarning, match=warning):
        result, computed = run(folder, FORMAT_1_AXES, model)
    assert before.items() <= contents(folder).items()
    return result, computed


@pytest.mark.parametrize(("version", "searches"), [(1, 15), (2, 3)])
def test_old_checkpoints_still_open(tmp_path, version, searches):
    """Format 2 computes only the samples that have a system; format 1 has no digests."""
    result, computed = resume_fixture(tmp_path, version, "^3 of 24")
    expected = hayes_abscissa(-np.arange(4), FORMAT_1_AXES["b"])
    expected[3], expected[:, 4] = math.nan, math.nan
    np.testing.assert_allclose(result.values, expected, rtol=1e-10)
    assert computed == searches
    assert result.failures[2].parameters == {"n": 2, "b": 0.0}
    assert result.failures[2].cause.startswith("ZeroDivisionError")


def pid_loop(gain, delay):
    controller = tds.pid(gain, 0.1, 0.5 if delay > 2 else 0)
    return tds.feedback(controller * tds.tf([2], [5, 1], delay=delay))


@pytest.mark.parametrize(
    ("name", "model", "axes", "most_searches"),
    [
        ("pid", pid_loop, {"gain": [0.2, 0.5, 0.8, 1.1], "delay": [1, 2, 3]}, 3 + 4),
        ("smith", smith, {"plant": [1, 2, 3], "model": [1, 2, 3]}, 9),
    ],
)
def test_checkpoints_of_blocks_from_the_first_release(tmp_path, name, model, axes, most_searches):
    """It took the matched predictors for stable, one of the samples among them."""
    folder = shutil.copytree(Path(__file__).with_name("blocks_0.1.0") / name, tmp_path / "map")
    result, computed = run(folder, axes, model)
    np.testing.assert_allclose(result.values, tds.stability_map(model, axes).values, rtol=1e-9)
    assert computed <= most_searches and run(folder, axes, model)[1] == samples(folder)
    if name == "smith":
        assert result.values.diagonal() == pytest.approx(math.log(4 / 3) / np.arange(1, 4))


def test_another_diagram_with_the_same_terms_is_another_system():
    lag = tds.tf([0.2], [5, 1])
    loop = tds.feedback(lag * tds.delay(4) * (1 + tds.delay(3.5)))
    typed = tds.system(loop.A, loop.hA, Bu=loop.Bu, hBu=loop.hBu, Cy=loop.Cy, hCy=loop.hCy)
    assert all(np.array_equal(getattr(loop, name), getattr(typed, name)) for name in FIELDS)
    assert digests.system_digest(loop) != digests.system_digest(typed)


def test_format_1_gives_no_value_of_another_build(tmp_path):
    def changed(n, b):
        return hayes(-9, b) if (n, b) == (1, -1.0) else format_1_model(n, b)

    result, _ = resume_fixture(tmp_path, 1, "^3 of 24", changed)
    assert result.values[1, 2] == pytest.approx(hayes_abscissa(-9, -1.0).item())
    with pytest.warns(tds.UnconfirmedWarning, match="^3 of 24"):
        assert run(tmp_path / "map", FORMAT_1_AXES, changed)[1] == 3


@pytest.mark.parametrize("chunks", [0, 2])
def test_a_full_disk_names_the_folder_and_leaves_no_draft(tmp_path, chunks):
    def fill(*arguments):
        if len(list(tmp_path.glob("chunk-*"))) == chunks:
            raise OSError(errno.ENOSPC, "No space left on device")
        return mock.DEFAULT

    writer = (checkpoint, "write_archive") if chunks else (os, "fsync")
    with (
        mock.patch.object(*writer, wraps=getattr(*writer), side_effect=fill),
        pytest.raises(OSError, match="No space") as failure,
    ):
        run(tmp_path)
    assert (failure.value.errno, failure.value.filename) == (errno.ENOSPC, str(tmp_path))
    assert not list(tmp_path.glob("*.tmp"))
    saved = saved_points(tmp_path)
    assert run(tmp_path)[1] == 600 - saved


def test_a_protected_folder_fails_at_the_first_try(tmp_path):
    """On Windows `tempfile` would try other names for ever."""
    denied = PermissionError(errno.EACCES, "Access is denied")
    with (
        mock.patch.object(Path, "open", side_effect=denied) as opening,
        pytest.raises(PermissionError, match=tmp_path.name),
    ):
        checkpoint.Checkpoint(tmp_path, AXES).create([])
    assert opening.call_count == 1


def test_a_script_beside_its_venv_is_the_users(tmp_path, monkeypatch):
    """On Windows `site.getsitepackages()` has the prefix too."""
    venv = tmp_path / "project"
    monkeypatch.setattr(sys, "prefix", str(venv))
    monkeypatch.setattr("site.getsitepackages", lambda: [str(venv), str(venv / "Lib")])
    monkeypatch.setattr(digests, "_library_folders", digests._library_folders.__wrapped__)
    assert digests.is_installed(str(venv / "Lib" / "numpy.py"))
    for at in 7, 8:
        script = str(venv / "Library.py")
        quantity = defined("quantity = lambda s: spike(s, at)", at=at, __file__=script)
        result, _ = run(tmp_path / "map", {"A": range(500)}, tds.system, quantity=quantity)
        assert np.flatnonzero(result.values).tolist() == [at]


def test_columns_may_have_any_letters(tmp_path):
    calls = []
    for _ in range(2):
        quantities = {"φ…": lambda k: calls.append(k) or k}
        table = tds.tabulate(lambda k: k, {"k": range(99)}, quantities, checkpoint=tmp_path)
    assert table["φ…"].tolist() == list(range(99)) and len(calls) == 99 + samples(tmp_path)

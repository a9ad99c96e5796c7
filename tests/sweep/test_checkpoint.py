import json
import math
import os
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest

import tdsfast as tds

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
    """The result, and how many points were built for it."""
    calls = []

    def build(**point):
        calls.append(point)
        return model(**point)

    return tds.stability_map(build, axes, checkpoint=folder, n_jobs=1, **options), len(calls)


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def saved_points(folder):
    ends = [path.stem.split("-")[2:] for path in folder.glob("chunk-*.npz")]
    return sum(int(stop) - int(start) for start, stop in ends)


def samples(folder):
    return len(json.loads((folder / "manifest.json").read_text())["samples"])


def test_a_finished_run_only_checks_its_samples(tmp_path):
    folder = tmp_path / "new" / "map"
    first, built = run(folder)
    before = contents(folder)
    again, rebuilt = run(str(folder))
    assert (built, rebuilt) == (600, samples(folder)) and rebuilt <= 32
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
    result, built = run(tmp_path, axes)
    assert 20 <= saved < 5000 and built == 10_000 - saved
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
    again, built = run(tmp_path)
    assert built == samples(tmp_path) + len(arrays["values"])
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


def test_other_code_and_last_digits_do_not_matter(tmp_path):
    run(tmp_path)
    axes = {name: np.nextafter(grid, 9) for name, grid in AXES.items()}
    _, built = run(tmp_path, axes, quantity=lambda sys: tds.spectral_abscissa(sys) * (1 + 1e-12))
    assert built == samples(tmp_path)


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("notes.txt", "mine", "no readable manifest"),
        ("manifest.json", '{"name": "an app"}', "no readable manifest"),
        ("manifest.json", '{"format": "tdsfast stab', "no readable manifest"),
        ("manifest.json", '{"format": "tdsfast stability map", "version": 2}', "version 2"),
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


def test_format_1_still_opens(tmp_path):
    """The folder format_1 stands for users' checkpoints: never write it again."""
    folder = shutil.copytree(Path(__file__).with_name("format_1"), tmp_path / "map")
    with pytest.warns(tds.UnconfirmedWarning, match="3 of 24"):
        result, built = run(folder, FORMAT_1_AXES, format_1_model)
    expected = hayes_abscissa(-np.arange(4), FORMAT_1_AXES["b"])
    expected[3], expected[:, 4] = math.nan, math.nan
    np.testing.assert_allclose(result.values, expected, rtol=1e-10)
    assert built == samples(folder) < 12
    assert result.failures[2] == ({"n": 2, "b": 0.0}, "ZeroDivisionError: float division by zero")

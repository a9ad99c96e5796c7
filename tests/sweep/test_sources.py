"""A checkpoint knows what its quantity reads from outside the program."""

import concurrent.futures
import functools
import glob
import os
import sqlite3
import sys
import tempfile
import time
from contextlib import closing
from pathlib import Path

import h5py
import joblib
import numpy as np
import pytest

import tdsfast as tds

SIZE = 500


@pytest.fixture(autouse=True)
def in_a_new_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setenv("SPIKE_AT", "")
    yield
    sys.modules.pop("spike_settings", None)


def spikes(quantity, build=lambda k: k, n_jobs=1):
    """Where the quantity is true, and whether the run stored new values."""
    before = set(glob.glob("map/chunk-*"))
    options = {"quantity": quantity, "checkpoint": "map", "n_jobs": n_jobs}
    result = tds.stability_map(build, {"k": range(SIZE)}, **options)
    return np.flatnonzero(result.values).tolist(), set(glob.glob("map/chunk-*")) != before


def name():
    """One that no text in the quantity gives away."""
    return ".".join(["limit", "txt"])


def read():
    return int(Path(name()).read_text())


def write(at):
    Path(name()).write_text(str(at))


def write_everywhere(at):
    write(at)
    os.environ["SPIKE_AT"] = str(at)
    Path("spike_settings.py").write_text(f"AT = {at}")
    sys.modules.pop("spike_settings", None)
    Path("marks").mkdir(exist_ok=True)
    Path("marks", "8").touch() if at == 8 else Path("marks", "8").unlink(missing_ok=True)
    with h5py.File("limit.h5", "w") as file:
        file["at"] = at
    with closing(sqlite3.connect(name() + ".db")) as base:
        base.execute(f"pragma user_version = {at}")


def from_hdf5(k):
    with h5py.File("limit.h5") as file:
        return k == file["at"][()]


def from_a_database(k):
    with closing(sqlite3.connect(name() + ".db")) as base:
        return (k,) == base.execute("pragma user_version").fetchone()


def from_a_module(k):
    import spike_settings

    return k == spike_settings.AT


def from_a_thread(k):
    with concurrent.futures.ThreadPoolExecutor(1) as pool:
        return k == pool.submit(read).result()


def from_a_cache(warm=False):
    cached = functools.cache(lambda: int(Path("limit.txt").read_text()) if warm else read())
    if warm:
        cached()
    return lambda k: k == cached()


MAKERS = {
    "text": lambda: lambda k: k == read(),
    "numpy": lambda: lambda k: k == np.loadtxt(name()),
    "at no sample": lambda: lambda k: k in (7, 8) and k == read(),
    "cache": from_a_cache,
    "warm cache": lambda: from_a_cache(warm=True),
    "library in C": lambda: from_hdf5,
    "database": lambda: from_a_database,
    "module": lambda: from_a_module,
    "thread": lambda: from_a_thread,
    "folder": lambda: lambda k: k == 7 + len(os.listdir("marks")),
    "environment": lambda: lambda k: k == int(os.environ["SPIKE_AT"]),
}


@pytest.mark.parametrize("way", MAKERS)
def test_an_edit_is_computed_again_and_nothing_else_is(way):
    write_everywhere(7)
    assert spikes(MAKERS[way]()) == ([7], True)
    assert spikes(MAKERS[way]()) == ([7], False)
    write_everywhere(8)
    assert spikes(MAKERS[way]()) == ([8], True)
    assert spikes(MAKERS[way]()) == ([8], False)


@pytest.mark.parametrize("backend", ["threading", "loky"])
def test_workers_report_what_they_read(backend, tmp_path):
    def quantity(k, folder=str(tmp_path)):
        return k in (407, 408) and k == int(Path(folder, "limit.txt").read_text())

    with joblib.parallel_config(backend=backend):
        for at, computed in (407, True), (407, False), (408, True):
            write(at)
            assert spikes(quantity, n_jobs=2) == ([at], computed)


def test_a_table_knows_the_files_of_each_quantity():
    quantities = {"k2": float, "spike": lambda k: k == read()}
    for at in 7, 8:
        write(at)
        table = tds.tabulate(lambda k: k, {"k": range(SIZE)}, quantities, checkpoint="table")
        assert np.flatnonzero(table["spike"]).tolist() == [at]


def test_a_file_that_appears():
    def quantity(k):
        try:
            return k in (7, 8) and k == read()
        except FileNotFoundError:
            return False

    assert spikes(quantity) == ([], True)
    write(8)
    assert spikes(quantity) == ([8], True)


def test_an_edit_during_the_run():
    def build(k):
        if k == 100:
            write(8)
        return k

    write(7)
    assert spikes(MAKERS["text"](), build) == ([7], True)
    assert spikes(MAKERS["text"]()) == ([8], True)


def test_a_kept_value_stays_with_the_run_that_read_its_file():
    write(7)
    spikes(quantity := MAKERS["at no sample"]())
    assert spikes(quantity, lambda k: -k if 0 < k < 20 and k not in (7, 8) else k) == ([7], True)
    write(8)
    assert spikes(quantity)[0] == [8]


def test_what_the_quantity_writes_is_no_source():
    def quantity(k):
        with open("calls.log", "a") as log, tempfile.TemporaryDirectory() as folder:
            print(k, file=log)
            Path(folder, "input").write_text(str(k))
            return Path(folder, "input").read_text() == "7"

    assert spikes(quantity) == ([7], True) and spikes(quantity) == ([7], False)


def test_what_build_reads_costs_only_the_points_that_change():
    calls = []
    for at in 7, 8:
        write(at)
        calls.clear()
        found, _ = spikes(lambda k: calls.append(k) or k < 0, lambda k: -1 if k == read() else k)
        assert found == [at]
    assert len(calls) <= 32 + 2


def test_workers_read_files_in_the_callers_present_folder(tmp_path, monkeypatch):
    def quantity(k):
        time.sleep(0.01)  # so that the points are worth sending
        return read()

    for at in 7, 8:
        (tmp_path / str(at)).mkdir()
        monkeypatch.chdir(tmp_path / str(at))
        write(at)
        table = tds.tabulate(lambda k: k, {"k": range(60)}, {"q": quantity}, n_jobs=2)
        assert (table["q"] == at).all()

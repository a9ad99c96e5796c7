import errno
import io
import json
import math
import os
import pickle
import zipfile
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse
from scipy.optimize import newton
from scipy.special import lambertw

import tdsfast as tds
from tdsfast.files import kinds, storage
from tdsfast.model.record import Record, new_record
from tdsfast.model.records import terms_of
from tdsfast.sweep.result import Failures

from .records import LOOP, examples

HERE = Path(__file__).parent
FIXTURES = sorted(f"{path.parent.name}/{path.stem}" for path in HERE.glob("format_*/*.npz"))
NAMES = sorted({Path(name).name for name in FIXTURES})


def assert_same(a, b):
    """The same types and bits throughout, going by what pickle would store."""
    assert type(a) is type(b)
    if isinstance(a, np.ndarray | np.generic | float | complex):
        assert (np.shape(a), np.asarray(a).dtype) == (np.shape(b), np.asarray(b).dtype)
        assert np.asarray(a).tobytes() == np.asarray(b).tobytes() or (a != a and b != b)
        assert not (isinstance(b, np.ndarray) and b.flags.writeable)
    elif hasattr(a, "coords"):
        assert_same((a.data, a.coords, a.shape), (b.data, b.coords, b.shape))
    elif isinstance(a, Failures):
        assert list(a) == list(b)
    elif isinstance(a, tds.System):
        assert_same((terms_of(a), a.lft), (terms_of(b), b.lft))
    elif isinstance(a, Record) or hasattr(a, "failures"):
        assert_same(a.__reduce__()[1], b.__reduce__()[1])
    elif isinstance(a, dict):
        assert_same(list(a.items()), list(b.items()))
    elif isinstance(a, tuple | list):
        for pair in zip(a, b, strict=True):
            assert_same(*pair)
    else:
        assert a == b


@pytest.fixture
def path(tmp_path):
    return tmp_path / "record.npz"


@pytest.mark.parametrize("name", NAMES)
def test_each_record_comes_back_exactly(name, path):
    record = examples()[name]
    tds.save(path, record)
    loaded = tds.load(path)
    assert_same(record, loaded)
    assert repr(pickle.loads(pickle.dumps(loaded))) == repr(record)
    with np.load(path, allow_pickle=False) as arrays:
        assert all(arrays[member].dtype != object for member in arrays)


def test_every_public_record_can_be_saved():
    classes = [item for item in map(vars(tds).get, tds.__all__) if isinstance(item, type)]
    records = [kind for kind in classes if not issubclass(kind, Exception)]
    assert all(kinds.KINDS.get(kind.__name__) is kind for kind in records)


@pytest.mark.parametrize("name", FIXTURES)
def test_files_of_each_version_load(name):
    record = tds.load(HERE / f"{name}.npz")
    assert type(record).__name__ == Path(name).name.partition("_")[0] and repr(record)


def stored(version):
    return {path.stem: tds.load(path) for path in (HERE / f"format_{version}").iterdir()}


@pytest.mark.parametrize("version", [1, 2])
def test_files_of_each_version_mean_what_they_did(version):
    old = stored(version)
    root = newton(lambda s: s + (1 - np.exp(-s)) / s, -1 + 1j, tol=1e-13)
    assert tds.spectral_abscissa(old["System_distributed"]) == pytest.approx(root.real, rel=1e-10)
    assert {0.1, 0.2} <= set(old["System_joined"].lft.channels[:, 1]) <= {0.1, 0.2, 0.3, 0.4}
    assert old["System"].hH.tolist() == [0.3] and old["System"].E.tolist() == [[1, 0], [0, 2]]
    assert old["SparseSystem"].hA[1].toarray().tolist() == [[0, 1], [3, 0]]
    assert old["StabilityMap"].values[1, 2] == pytest.approx(lambertw(-2).real)
    assert old["StabilityMap"].failures[1].parameters == {"k": 2, "h": -1}
    assert old["Table"].failures[0].parameters == {"k": 2, "h": -1}
    assert old["Margins"].gain[1] == pytest.approx(5 * math.pi)
    assert tds.transfer(old["Improper"] * tds.tf([1], [1, 0]), [1.0]).item() == pytest.approx(6)
    assert tds.plot.boundary(old["Boundary"]).lines and tds.plot.root_locus(old["Locus"]).lines


def test_files_of_version_2_keep_their_diagrams():
    old, s = stored(2), 0.3 + 2j
    named, smith = old["System_named"], old["System_smith"]
    assert (named.input_names, named.output_names) == (("r", "d"), ("y", "e"))
    assert tds.transfer(named["e", "d"], s).item() == pytest.approx(-s / (s + np.exp(-0.1 * s)))
    late = tds.transfer(old["Improper_delayed"] * tds.tf([1], [1, 0]), s).item()
    assert late == pytest.approx((1 + 2 / s + 3 * s) * np.exp(-0.5 * s) / s)
    assert tds.transfer(old["System_closed"], s).item() == pytest.approx(1 / (s + np.exp(-s)))
    assert tds.delay_margin(old["System_closed"], -1) == pytest.approx(math.pi / 2)
    assert tds.gamma(smith) == pytest.approx(4 / 3) and not tds.is_stable(smith)


def test_pickles_of_blocks_from_the_first_release():
    """Version 0.1.0 wrote the file, with G = tf([2], [5, 1], delay=3). Never write it again."""
    old, s = pickle.loads((HERE / "blocks_0.1.0.pickle").read_bytes()), 0.3 + 2j
    G, pid = 2 * np.exp(-3 * s) / (5 * s + 1), 0.8 + 0.15 / s + 0.9 * s
    two_paths, mean = 0.2 * G * (1 + np.exp(-3.5 * s)), (1 - np.exp(-s)) / s
    expected = {
        "feedback": two_paths / (1 + two_paths),
        "matrix": [[G, np.exp(-s) / (s + 1)]],
        "connect": [[G / (1 + G)], [1 / (1 + G)]],
        "stack": [[G], [np.exp(-3 * s)]],
        "ideal": 1 / (1 + pid * G),
        "distributed": G * mean / (1 + G * mean),
        "closed_loop": 1 / (s + np.exp(-s)),
        "quotient": G / (1 + G),
        "pid": pid * G,
        "formula": (s**2 + 2) / (s + 1) * G,
    }
    assert old.keys() == expected.keys()
    for name, block in old.items():
        sys = block if isinstance(block, tds.System) else block * tds.tf([2], [5, 1], delay=3)
        assert tds.transfer(sys, s).ravel() == pytest.approx(np.ravel(expected[name])), name
    with pytest.raises(ValueError, match="sum of dead times"):  # they are still known as such
        tds.delay_margin(old["feedback"], -1)


def test_numpy_alone_reads_the_arrays(path):
    tds.save(path, design := examples()["Design"])
    with np.load(path) as arrays:
        header = json.loads(arrays["__tdsfast__"].item())
        assert (arrays["controller.D"] == design.controller.D).all()
    assert header["version"] == 2 and header["record"]["Design"]["objective"] == design.objective


class Network(Record):
    terms: tuple
    size: int = 3


@pytest.mark.parametrize("kind", ["csr_array", "csc_array", "csr_matrix", "coo_array"])
def test_a_listed_record_may_hold_sparse_arrays(kind, path, monkeypatch):
    dense = np.array([[0, 2.0, 0], [1, 0, 3]])
    record = Network((getattr(scipy.sparse, kind)(dense), 0.5))
    with pytest.raises(TypeError, match="not Network"):
        tds.save(path, record)
    monkeypatch.setitem(kinds.KINDS, "Network", Network)
    tds.save(path, record)
    matrix, number = tds.load(path).terms
    assert type(matrix).__name__ == kind and (matrix.toarray() == dense).all() and number == 0.5
    assert not matrix.data.flags.writeable
    rewrite(path, lambda header: header["record"]["Network"].pop("size"))
    assert vars(tds.load(path))["size"] == 3  # as in a file from before the field was added
    rewrite(path, **dict.fromkeys(["terms.0.indices", "terms.0.coords.0"], np.array([1, 0, 99])))
    with pytest.raises(ValueError, match="damaged"):
        tds.load(path)


def test_repeated_and_zero_entries_keep_their_places(path, monkeypatch):
    monkeypatch.setitem(kinds.KINDS, "Network", Network)
    tds.save(path, Network((scipy.sparse.coo_array(([2.0, 0, 3], ([1, 0, 1], [0, 0, 0]))),)))
    (matrix,) = tds.load(path).terms
    assert (matrix.data.tolist(), matrix.row.tolist()) == ([2, 0, 3], [1, 0, 1])


def rewrite(path, change=lambda header: None, **arrays):
    with np.load(path) as old:
        header, arrays = json.loads(old["__tdsfast__"].item()), dict(old) | arrays
    change(header)
    np.savez_compressed(path, **arrays | {"__tdsfast__": json.dumps(header).encode()})


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"change": lambda header: header.update(version=3)}, "version 3.* upgrade"),
        ({"change": lambda header: header.update(record={"os.system": {}})}, "does not know"),
        ({"change": lambda header: header["record"]["System"].pop("hA")}, "damaged"),
        ({"change": lambda header: header["record"]["System"].update(x=1)}, "damaged"),
        ({"A": np.zeros((2, 3, 3))}, "A does not fit"),
        ({"hA": np.array([0, -1.0])}, "hA does not fit"),
        ({"A": np.full((2, 2, 2), np.nan)}, "A does not fit"),
        ({"A": np.array([None])}, "pickle"),
        ({"A": np.zeros(10**6)}, "limit is 100,000"),
    ],
)
def test_an_edited_file_is_refused(change, message, path):
    tds.save(path, LOOP)
    rewrite(path, **change)
    with pytest.raises(ValueError, match=rf"record\.npz: .*{message}"):
        tds.load(path, max_bytes=100_000)


def test_the_order_of_bytes_and_entries_is_free(path):
    tds.save(path, LOOP)
    rewrite(path, A=np.asfortranarray(LOOP.A.astype(">f8")))
    assert_same(LOOP, loaded := tds.load(path))
    assert loaded.A.flags.c_contiguous


def test_no_damage_goes_unnoticed(path):
    tds.save(path, record := tds.controller(A=-1, B=2, C=3, D=4))
    data, refused = path.read_bytes(), 0
    damaged = [data[:k] + bytes([data[k] ^ 4]) + data[k + 1 :] for k in range(len(data))]
    for each in damaged + [data[:k] for k in range(0, len(data), 37)]:
        path.write_bytes(each)
        try:
            assert_same(record, tds.load(path))
        except ValueError as error:
            refused += "damaged" in str(error) or "empty" in str(error)
    assert refused > len(data) / 2


def test_a_header_that_claims_terabytes_allocates_nothing(path):
    header = io.BytesIO()
    fields = {"descr": "<f8", "fortran_order": False, "shape": (10**6, 10**6)}
    np.lib.format.write_array_header_1_0(header, fields)
    with zipfile.ZipFile(path, "w") as file:
        file.writestr("A.npy", header.getvalue())
    with pytest.raises(ValueError, match="not as long as its shape says"):
        tds.load(path)


@pytest.mark.parametrize("error", [OSError(errno.ENOSPC, "No space"), KeyboardInterrupt()])
def test_a_failed_save_keeps_the_old_file(error, path, monkeypatch):
    def fail(file, arrays):
        file.write(b"half")
        raise error

    tds.save(path, LOOP)
    monkeypatch.setattr(storage, "write_archive", fail)
    with pytest.raises(type(error)):
        tds.save(path, tds.Block(1, 1))
    assert os.listdir(path.parent) == [path.name]
    assert_same(LOOP, tds.load(path))


@pytest.mark.skipif(os.name != "posix", reason="uses links and modes")
def test_links_and_modes_are_kept(path):
    path.touch(0o600)
    (link := path.with_name("link")).symlink_to(path)
    tds.save(link, LOOP)
    assert link.is_symlink() and path.stat().st_mode & 0o777 == 0o600
    assert_same(LOOP, tds.load(link))


def test_bad_paths_and_records(tmp_path):
    with pytest.raises(FileNotFoundError, match=r"absent.a\.npz"):
        tds.save(tmp_path / "absent" / "a.npz", LOOP)
    with pytest.raises(ValueError, match="is a folder"):
        tds.save(tmp_path, LOOP)
    with pytest.raises(ValueError, match=r"save writes \.npz"):
        tds.save(tmp_path / "model.mat", LOOP)
    with pytest.raises(TypeError, match="path must be"):
        tds.save(LOOP, tmp_path / "a.npz")
    with pytest.raises(TypeError, match=r"record\.x is an array of object"):
        tds.save(tmp_path / "a.npz", {"x": np.array([None])})
    with pytest.raises(ValueError, match="would not load"):
        tds.save(tmp_path / "a.npz", new_record(tds.System, vars(LOOP) | {"undeclared": 1}))
    assert not os.listdir(tmp_path)

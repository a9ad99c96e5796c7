import functools
import json
import re
import sys
import zipfile
import zlib
from pathlib import Path
from unittest import mock

import h5py
import numpy as np
import pytest
import scipy.io
import scipy.sparse

import tdsfast as tds
from tdsfast.archive import Budget
from tdsfast.files.contents import Kind
from tdsfast.files.mat_file import read_mat
from tdsfast.model.terms import SUMS

A0, A1 = np.array([[0, 1.0], [-2, -1]]), np.array([[0, 0], [-0.5, 0]])
EXPECTED = tds.system([A0, A1], [0, 1.5])
PLAIN = {"A": EXPECTED.A.tolist(), "hA": [0, 1.5]}
OCTAVE = Path(__file__).with_name("octave")
FROM_MATLAB = Path(scipy.io.__file__).parent / "matlab" / "tests" / "data"


def cell(*items):
    cells = np.empty((1, len(items)), object)
    for k, item in enumerate(items):
        cells[0, k] = item
    return cells


def write_hdf5(group, name, value):
    """As MATLAB lays a value out in a v7.3 file."""
    if isinstance(value, dict):
        item, kind = group.create_group(name), "struct"
        for field, part in value.items():
            write_hdf5(item, field, part)
    elif scipy.sparse.issparse(value):
        item, kind, value = group.create_group(name), "double", value.tocsc()
        item.attrs["MATLAB_sparse"], item["jc"] = value.shape[0], value.indptr.astype("u8")
        if value.nnz:
            item["data"], item["ir"] = value.data, value.indices.astype("u8")
    elif getattr(value, "dtype", np.dtype(float)).names:
        item, kind, store = group.create_group(name), "struct", group.file.require_group("#refs#")
        for field in value.dtype.names:
            links = [write_hdf5(store, str(len(store)), part).ref for part in value[field].flat]
            item.create_dataset(field, data=np.c_[links], dtype=h5py.ref_dtype)
    elif isinstance(value, str):
        item, kind = group.create_dataset(name, data=[[ord(c)] for c in value], dtype="u2"), "char"
    elif not (value := np.atleast_2d(value)).size:
        item, kind = group.create_dataset(name, data=value.shape, dtype="u8"), "double"
        item.attrs["MATLAB_empty"] = 1
    elif value.dtype == object:
        store = group.file.require_group("#refs#")
        links = [write_hdf5(store, str(len(store)), part).ref for part in value.flat]
        item, kind = group.create_dataset(name, data=np.c_[links], dtype=h5py.ref_dtype), "cell"
    else:
        item, kind = group.create_dataset(name, data=value.T, compression="gzip"), "double"
    item.attrs["MATLAB_class"] = np.bytes_(kind)
    return item


def save_v73(path, variables):
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in variables.items():
            write_hdf5(file, name, value)
    with open(path, "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")


WRITERS = {
    "v6": scipy.io.savemat,
    "v7": lambda path, variables: scipy.io.savemat(path, variables, do_compression=True),
    "v7.3": save_v73,
}


@pytest.fixture(params=WRITERS)
def mat(request, tmp_path):
    def load(variables, **options):
        WRITERS[request.param](tmp_path / "model.mat", variables)
        return tds.load(tmp_path / "model.mat", **options)

    return load


def assert_equal(found, expected=EXPECTED):
    np.testing.assert_equal(vars(found), vars(expected))


CELLS = {"A": cell(A0, A1), "hA": [0, 1.5]}
OTHERS = {"A0": A0, "tau": 1.5, "h": 0.1, "note": "mine", "options": {"E": "x"}, "c": cell("a", 1)}
NOTHING = {"E": np.zeros((0, 0)), "H": cell(), "hH": [], "B1": np.zeros((0, 0))}


@pytest.mark.parametrize(
    "variables",
    [
        CELLS | OTHERS,
        CELLS | NOTHING,
        {"sys": CELLS | NOTHING | {"mA": 2}} | OTHERS,
        {"run": {"plant": CELLS}},
        {"sys": CELLS} | CELLS,
        {"sys": CELLS, "A": A0},
        CELLS | {"A": cell(scipy.sparse.csc_array(A0), A1), "E": scipy.sparse.eye_array(2)},
        CELLS | {"hA": cell(0, 1.5)},
        {"models": cell("a name", CELLS)} | OTHERS,
        CELLS | {"deep": functools.reduce(lambda inner, _: {"inner": inner}, range(20), 1)},
        CELLS | {"B": [[0], [1]], "C": [[1, 0]], "D": 0, "Q": np.eye(2), "A1": A1, "ha": 173.0},
        CELLS | {"K": {"A": -1, "B": 1, "C": 1, "D": 2}, "steel": {"E": 2e11}, "c1": 0.3},
    ],
)
def test_a_workspace(mat, variables):
    assert_equal(mat(variables))


def test_the_names_of_tds_control(mat):
    names = {"B1": "Bu", "B2": "Bw", "C1": "Cy", "C2": "Cz"}
    names |= {"D11": "Dyu", "D12": "Dyw", "D21": "Dzu", "D22": "Dzw"}
    old, new, size = {}, {}, {"x": 2, "u": 1, "w": 3, "y": 4, "z": 5}
    for k, (name, ours) in enumerate(names.items()):
        matrix = np.random.default_rng(k).normal(size=[size[signal] for signal in SUMS[ours]])
        old |= {name: cell(matrix), "h" + name: k}
        new |= {ours: matrix, "h" + ours: k}
    assert_equal(mat(CELLS | old), tds.replace(EXPECTED, **new))


def test_a_zero_sparse_term(mat):
    found = mat(CELLS | {"A": cell(A0, scipy.sparse.csc_array((2, 2)))})
    assert_equal(found, tds.replace(EXPECTED, A=[A0, 0 * A1]))


@pytest.mark.parametrize("axis", ["first", "last"])
def test_ambiguous_axes_are_not_guessed(mat, axis):
    variables = CELLS | {"A": np.stack([A0, A1], 0 if axis == "first" else 2)}
    with pytest.raises(ValueError, match=r"axes of A are ambiguous.*stacked="):
        mat(variables)
    assert_equal(mat(variables, stacked=axis))


@pytest.mark.parametrize("save", [*WRITERS.values(), lambda path, fields: np.savez(path, **fields)])
@pytest.mark.parametrize("axis", [0, 2])
@pytest.mark.parametrize(("n", "terms"), [(1, 2), (2, 2), (2, 3), (3, 2), (2, 1)])
def test_shapes_tell_the_axis_of_every_stack(tmp_path, save, axis, n, terms):
    rng, fields = np.random.default_rng(0), {}
    sizes = {"x": n, "u": 1, "w": 2, "y": 2, "z": 3}
    for name, (rows, columns) in SUMS.items():
        fields[name] = rng.normal(size=(terms, sizes[rows], sizes[columns]))
        fields["h" + name] = 1.0 + np.arange(terms)
    path = tmp_path / ("model.mat" if save in WRITERS.values() else "model.npz")
    save(path, {k: np.moveaxis(v, 0, axis) if v.ndim == 3 else v for k, v in fields.items()})
    found = tds.load(path)
    assert all(np.array_equal(getattr(found, name), fields[name]) for name in fields)


def test_one_of_several_systems(mat):
    variables = CELLS | {"slow": CELLS | {"hA": [0, 9]}}
    with pytest.raises(ValueError, match=r"'slow'.*Choose one with variable"):
        mat(variables)
    assert mat(variables, variable="slow").hA.tolist() == [0, 9]
    assert_equal(mat(variables, variable=""))


def test_an_array_of_structs(mat):
    structs = np.array([[(-1, 1), (-2, 3)]], [("A", object), ("hA", object)])
    assert_equal(mat({"s": structs}, variable="s(2)"), tds.system(-2, 3))
    runs = np.array([[("a", CELLS | {"hA": [0, 9]}), ("b", CELLS)]], [("k", "O"), ("plant", "O")])
    assert_equal(mat({"runs": runs}, variable="runs(2).plant"))
    assert_equal(mat({"models": cell({"A": -1}, CELLS)}, variable="models{2}"))


@pytest.mark.parametrize(
    ("variables", "message"),
    [
        ({"A": A0, "Ad": A1, "tau": 1.5}, "'Ad'.*A has no delays hA"),
        (CELLS | {"H": A1, "tau": 1}, "H has no delays hH"),
        (CELLS | {"B1": [[0], [1]], "Bu": [[1], [1]]}, "two names"),
        (CELLS | {"B1": cell(np.ones((3, 1)))}, "B1 has shape"),
        (CELLS | {"H": A1, "hH": []}, "hH holds 0"),
        (CELLS | {"E": "identity"}, "E must hold real numbers"),
        ({"A0": A0, "A1": A1}, r"must name A, but it has 'A0', 'A1'.*struct\(object\)"),
        (dict.fromkeys("AH", scipy.sparse.eye_array(10**5)), "has no H.* unpack to 80,00"),
    ],
)
def test_what_might_be_misread_is_refused(mat, variables, message):
    with pytest.raises(ValueError, match=rf"model\.mat: .*{message}"):
        mat(variables)


def test_only_what_is_read_counts_towards_the_limit(mat):
    assert_equal(mat(CELLS | {"log": np.zeros((400, 400))}, max_bytes=10**5))
    with pytest.raises(ValueError, match=r"limit is 100,000.*max_bytes"):
        mat({"A": np.zeros((400, 400))}, max_bytes=10**5)


def test_v73_without_h5py_names_the_remedies(tmp_path, monkeypatch):
    save_v73(tmp_path / "model.mat", CELLS)
    monkeypatch.setitem(sys.modules, "h5py", None)
    with pytest.raises(ValueError, match=r"pip install h5py.*-v7"):
        tds.load(tmp_path / "model.mat")


def test_version_4(tmp_path):
    scipy.io.savemat(tmp_path / "old.mat", {"A": [-1, -2], "hA": [0, 1]}, format="4")
    assert_equal(tds.load(tmp_path / "old.mat"), tds.system([-1, -2], [0, 1]))


@pytest.mark.skipif(not FROM_MATLAB.is_dir(), reason="SciPy's sample files are not installed")
def test_any_variable_that_matlab_wrote_may_stand_beside_the_system(tmp_path):
    scipy.io.savemat(path := tmp_path / "model.mat", CELLS)
    ours, others = path.read_bytes(), sorted(FROM_MATLAB.glob("test*_[67].*_GLNX86.mat"))
    for other in others:
        if "hdf5" not in other.name:
            path.write_bytes(other.read_bytes() + ours[128:])
            assert_equal(tds.load(path))
    assert len(others) > 30


@pytest.mark.skipif(not FROM_MATLAB.is_dir(), reason="SciPy's sample files are not installed")
def test_numbers_that_matlab_wrote_are_read_as_scipy_does():
    paths, compared = (
        [*FROM_MATLAB.glob("test*_[467].*.mat"), FROM_MATLAB / "logical_sparse.mat"],
        0,
    )
    for path in (path for path in paths if "hdf5" not in path.name):
        with path.open("rb") as file:
            for name, entry in read_mat(file, Budget(10**7)).contents():
                if entry.kind is Kind.NUMBERS:
                    expected = scipy.io.loadmat(path, spmatrix=False)[name]
                    assert (
                        entry.shape == expected.shape and not (entry.contents() != expected).sum()
                    )
                    compared += 1
    assert compared > 40


@pytest.mark.parametrize("version", ["v6", "v7"])
def test_damage_never_crashes(tmp_path, version):
    """Without compression there is no checksum, so a changed number cannot be noticed."""
    variables = {"s": CELLS | {"A": cell(scipy.sparse.csc_array(A0), A1), "note": "x"}}
    WRITERS[version](path := tmp_path / "model.mat", variables)
    data, refused = path.read_bytes(), 0
    flips = [(k, bit) for k in range(120, len(data)) for bit in (1, 64)]
    damaged = [data[:k] + bytes([data[k] ^ bit]) + data[k + 1 :] for k, bit in flips]
    for each in damaged + [data[:k] for k in range(0, len(data), 7)]:
        path.write_bytes(each)
        try:
            found = tds.load(path)
        except ValueError as error:
            refused += str(error).startswith(str(path))
        else:
            assert version == "v6" or vars(found)["A"].tolist() == PLAIN["A"]
    assert refused > len(damaged) / 3


def test_sparse_indices_out_of_order(tmp_path):
    save_v73(path := tmp_path / "model.mat", {"A": scipy.sparse.csc_array(A0)})
    with h5py.File(path, "r+") as file:
        file["A/jc"][:] = 0, 10**8, 0
    with pytest.raises(ValueError, match="out of order"):
        tds.load(path)


def test_other_arrays_in_an_npz_are_not_opened(tmp_path):
    np.savez(path := tmp_path / "model.npz", **PLAIN, notes={"a": 1}, t=np.zeros(10**5))
    with zipfile.ZipFile(path, "a") as file:
        file.writestr("broken.npy", "no array")
    assert_equal(tds.load(path, stacked="first", max_bytes=10**5))
    np.savez(path, **PLAIN, E=None)
    with pytest.raises(ValueError, match="E is stored as a pickle"):
        tds.load(path)


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252", "shift_jis"]
)
@pytest.mark.parametrize("name", ["model.JSON", "model.txt"])
def test_json_in_any_encoding(tmp_path, encoding, name):
    text = json.dumps(
        PLAIN | {"note": "±5°", "date": "2020-01-02", "E": None, "H": [], "mA": 2},
        ensure_ascii=False,
    )
    (tmp_path / name).write_text(text, encoding)
    assert_equal(tds.load(tmp_path / name))


@pytest.mark.parametrize("wrapped", [[PLAIN], {"version": 2, "plant": PLAIN}])
def test_json_may_wrap_the_system(tmp_path, wrapped):
    (tmp_path / "model.json").write_text(json.dumps(wrapped))
    assert_equal(tds.load(tmp_path / "model.json"))


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("a.json", '{"A": -1, "hA": 0, "Ad": [2]}', "names 'Ad'"),
        ("a.json", '{"A": -1, "tau": "2"}', "'tau'"),
        ("a.json", '{"A": -1, "tau": "2 s"}', "'tau'"),
        ("a.json", '{"A": [-1, -2], "ha": "0, 2"}', "'ha'.*is hA"),
        ("a.json", '{"A": [-1, -2], "hA": [0, 1], "M": "[0 1; 2 3]"}', "'M'"),
        ("a.json", '{"plant": {"A": [-1, -2], "hA": [0, 1]}, "Ad": 3}', "'Ad'"),
        ("a.json", '{"A": [-1, 2], "hA": [0, "one"]}', "hA must hold real numbers"),
        ("a.json", '{"A": 1, "A": -1}', "A more than once"),
        ("a.json", '{"A": NaN}', "A must be finite"),
        ("a.json", '{"A": null}', "A must hold"),
        ("a.json", "[" * 10**5, "not plain JSON"),
        ("a.json", "3", "must name A"),
        ("a.json", "", "empty"),
        ("a.mat", "# Created by Octave\n" * 9, "-v7"),
        ("a.csv", "1,2", "no .json, .npz or .mat"),
    ],
    ids=lambda value: value[:30],
)
def test_bad_text(tmp_path, name, text, message):
    (tmp_path / name).write_text(text)
    with pytest.raises(ValueError, match=f"{name}: .*{message}"):
        tds.load(tmp_path / name)


@pytest.mark.parametrize("note", ["制御対象の伝達関数を表す", "むだ時間系の性能"])
def test_a_code_page_whose_characters_hold_a_backslash(tmp_path, note):
    text = json.dumps(PLAIN | {"description": note}, ensure_ascii=False)
    (tmp_path / "model.json").write_text(text, "cp932")
    assert_equal(tds.load(tmp_path / "model.json"))


def test_a_name_may_start_with_a_tilde(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in "HOME", "USERPROFILE":
        monkeypatch.setenv(name, str(tmp_path))
    Path("~model.json").write_text(json.dumps(PLAIN))
    tds.save("~/copy.npz", tds.load("~model.json"))
    assert_equal(tds.load("copy.npz"))


@pytest.mark.parametrize(
    ("arrays", "last"),
    [({"A": np.dstack([A0, A1])}, {}), ({"Bu": A0, "hBu": [0, 1]}, {"Bu": A0.T, "hBu": [0, 1]})],
)
def test_an_npz_does_not_tell_its_axes_either(tmp_path, arrays, last):
    np.savez(path := tmp_path / "model.npz", **PLAIN | {"A": np.dstack([A0, A1])} | arrays)
    with pytest.raises(ValueError, match=f"{next(iter(arrays))} are ambiguous"):
        tds.load(path)
    assert_equal(tds.load(path, stacked="last"), tds.replace(EXPECTED, **last))


@pytest.mark.parametrize("oned_as", ["row", "column"])
@pytest.mark.parametrize(
    "vectors",
    [
        {"Bu": [0, 1], "Cy": [1, 0]},
        {"Bu": [0, 1], "Cy": np.eye(2), "Dyu": [3, 4]},
        {"Bw": np.eye(2), "Cz": [1, 0], "Dzw": [3, 4]},
        {"Bu": [0, 1], "Cz": [1, 0], "Dyw": [[3], [4]]},
        {"Bu": cell(np.array([0, 1]), np.array([2, 3])), "hBu": [0, 1]},
    ],
)
def test_vectors_from_savemat(tmp_path, oned_as, vectors):
    scipy.io.savemat(tmp_path / "model.mat", CELLS | vectors, oned_as=oned_as)
    assert_equal(tds.load(tmp_path / "model.mat"), tds.replace(EXPECTED, **vectors))


@pytest.mark.parametrize(("n", "kind"), [(500, tds.System), (5000, tds.SparseSystem)])
def test_large_terms_stay_sparse(mat, n, kind):
    rod = scipy.sparse.diags_array([1.0, -2, 1], offsets=[-1, 0, 1], shape=(n, n))
    variables = {"A": cell(rod, -scipy.sparse.eye_array(n)), "hA": [0, 1.5], "Bu": np.ones(n)}
    found = mat(variables | {"L": rod, "E": 2 * scipy.sparse.eye_array(n)}, max_bytes=10**7)
    assert type(found) is kind and list(found.hA) == [0, 1.5] and found.Bu[0].shape == (n, 1)
    assert abs(found.A[0] - rod).sum() == 0 and found.E.diagonal().sum() == 2 * n


def test_a_large_descriptor_system_is_made_dense(mat):
    E = scipy.sparse.diags_array(np.arange(501.0) > 0, dtype=float)
    delayed = scipy.sparse.eye_array(501) / 2  # in the algebraic equation too: it is neutral
    found = mat({"A": cell(-scipy.sparse.eye_array(501), delayed), "hA": [0, 1], "E": E})
    assert type(found) is tds.System and (found.E == E.toarray()).all()


def test_other_names_get_two_lines_that_work(tmp_path):
    scipy.io.savemat(path := tmp_path / "model.mat", {"N": 9, "M0": A0, "Md": A1, "delay": 1.5})
    with pytest.raises(ValueError, match="loadmat") as refusal:
        tds.load(path)
    names = {"scipy": scipy, "tdsfast": tds, "path": path}
    exec("\n".join(re.findall(r"\n +(.*)", str(refusal.value))), names)
    assert_equal(names["sys"])


@pytest.mark.parametrize("version", ["v6", "v7"])
def test_damage_to_a_variable_that_is_not_needed_does_no_harm(tmp_path, version):
    noise = np.random.default_rng(0).random(1000)
    WRITERS[version](path := tmp_path / "model.mat", {"log": noise} | CELLS)
    data, start = bytearray(path.read_bytes()), {"v6": 176, "v7": 2000}[version]
    data[start : start + 99] = bytes([255] * 99)
    path.write_bytes(data)
    assert_equal(tds.load(path))


def test_a_large_struct_is_searched_but_not_held(mat):
    run = {"log": np.zeros((1500, 1500)), "plant": CELLS}
    assert_equal(mat({"run": run}, max_bytes=10**5))


def test_many_copies_of_a_system_take_few_passes(tmp_path):
    run = (
        1.5,
        {"hA": [0, 1.5], "tau": 1.5, "A": CELLS["A"], "E": np.eye(2), "Bu": [0, 1]},
        np.zeros(99),
    )
    runs = np.array([[run] * 50], [("delay", "O"), ("plant", "O"), ("log", "O")])
    WRITERS["v7"](tmp_path / "model.mat", {"runs": runs})
    with mock.patch("zlib.decompressobj", wraps=zlib.decompressobj) as passes:
        assert_equal(tds.load(tmp_path / "model.mat"), tds.replace(EXPECTED, Bu=[0, 1]))
    assert passes.call_count < 10


def test_running_out_of_memory_is_no_damage(mat, monkeypatch):
    monkeypatch.setattr("tdsfast.archive.Budget.spend", mock.Mock(side_effect=MemoryError))
    with pytest.raises(MemoryError):
        mat(CELLS)


@pytest.mark.parametrize("version", ["v6", "v7"])
def test_a_workspace_of_octave(version):
    found = tds.load(OCTAVE / f"workspace_{version}.mat")
    assert_equal(found, tds.replace(EXPECTED, Bu=[0, 1]))


def test_structs_of_octave():
    assert_equal(tds.load(OCTAVE / "runs.mat", variable="runs(2).plant"))


@pytest.mark.parametrize("name", ["text", "binary", "hdf5", "zip"])
def test_octaves_own_formats_name_the_remedy(name):
    with pytest.raises(ValueError, match=rf"Octave's -?{name}.*save\('-v7'"):
        tds.load(OCTAVE / f"{name}.mat")

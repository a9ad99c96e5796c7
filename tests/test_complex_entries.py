"""Every public function either takes a complex system, or refuses it by name.

Each real system of `test_robustness` gets a twin whose states are turned in the complex plane. It
has the same roots and transfer function, but its real part alone has others.
"""

import functools
import inspect
import operator
import pickle

import numpy as np
import pytest
from scipy import sparse

import tdsfast as tds
from tdsfast import matlab

from .test_robustness import FUNCTIONS, LOOP, call, calls

TAKE_THEM = {
    *"roots spectrum count_roots rightmost_roots eigenvectors damping is_stable".split(),
    *"spectral_abscissa strong_spectral_abscissa gamma difference_abscissa transfer sigma".split(),
    *"stability_map tabulate stable_intervals stability_boundary root_locus gradient".split(),
    *"tune worst_case robust_margin replace save plot.roots deflate".split(),
}
SUMS = "A H Bu Bw Cy Cz Dyu Dyw Dzu Dzw".split()


def twin(sys, make=tds.system):
    n = len(sys.E)
    rows, columns = np.exp(1j * np.arange(1, n + 1))[:, None], np.exp(0.7j * np.arange(n) ** 2)
    fields = {"E": rows * sys.E * columns}
    for name in SUMS:
        if len(terms := getattr(sys, name)):
            terms = terms * (rows if name[0] in "AHB" else 1) * (columns if name[0] in "AHC" else 1)
            fields |= {name: list(terms), "h" + name: getattr(sys, "h" + name).tolist()}
    return make(**fields)


def turned(value, make):
    """The argument with twins in place of its systems; itself if it has none."""
    if isinstance(value, tds.System):
        return twin(value, tds.system if len(value.hH) else make)
    if isinstance(value, list | dict):
        items = value.items() if isinstance(value, dict) else enumerate(value)
        new = {key: turned(item, make) for key, item in items}
        if any(new[key] is not value[key] for key in new):
            return new if isinstance(value, dict) else list(new.values())
    return value


def numbers(result):
    if hasattr(result, "lines"):
        return numbers(result.lines[0].get_xydata() @ [1, 1j])[-4:]
    if isinstance(result, tds.System | tds.SparseSystem | tds.DeflatedSystem):
        return tds.spectral_abscissa(result)
    for name in ("roots", "branches", "objective", "value", "curves"):
        if hasattr(result, name):
            return numbers(getattr(result, name))
    if isinstance(result, tds.StabilityMap):
        return result.values
    values = list(result.values()) if isinstance(result, dict) else result
    values = np.ravel(0 if values is None else values).astype(complex)
    return np.sort(values.round(7))


def name_of(function):
    return "plot." * (".plot." in function.__module__) + function.__name__


@pytest.mark.parametrize("make", [tds.system, tds.sparse_system])
@pytest.mark.parametrize("function", FUNCTIONS, ids=name_of)
def test_a_function_takes_a_complex_system_or_names_it(function, make):
    good = calls()[function] | ({"count": 4} if function is tds.rightmost_roots else {})  # pairs
    changed = turned(good, make)
    if "build" in good:
        changed = good | {"build": lambda **point: turned(good["build"](**point), make)}
    if function is tds.to_control:
        changed = {"x": twin(tds.system(-1, Bu=1, Cy=1), make)}
    if changed is good:
        assert name_of(function) not in TAKE_THEM
    elif name_of(function) not in TAKE_THEM:
        with pytest.raises(TypeError, match="has complex entries"):
            call(function, changed)
    elif function is tds.eigenvectors:
        assert call(function, changed)[0].shape == (2, 2)
    else:
        found, wanted = (numbers(call(function, each)) for each in (changed, good))
        np.testing.assert_allclose(found, wanted, rtol=1e-5, atol=1e-6)


@functools.cache
def large_sparse():
    """Too large to be made dense, so it meets other code."""
    ports = {name: np.ones(600) for name in ("Bu", "Bw", "Cy", "Cz")}
    return tds.sparse_system([(1j - 1) * sparse.eye_array(600)], [1.0], **ports)


@pytest.mark.parametrize("function", FUNCTIONS, ids=name_of)
def test_a_large_or_deflated_one_is_refused_by_name(function):
    good, deflated = calls()[function], tds.deflate(tds.system([1, -1], [0, 2], Bu=1, Cy=1))
    takes_deflated = TAKE_THEM - {"transfer", "sigma", "replace"}
    for name in (name for name, value in good.items() if isinstance(value, tds.System)):
        if name_of(function) not in TAKE_THEM:
            with pytest.raises(TypeError, match=r"has complex entries|SparseSystem of 600 states"):
                call(function, good | {name: large_sparse()})
        if name_of(function) not in takes_deflated:
            with pytest.raises(TypeError, match="is a DeflatedSystem"):
                call(function, good | {name: deflated})
        elif function not in (tds.eigenvectors, tds.deflate):
            call(function, good | {name: deflated})


@pytest.mark.parametrize("make", [tds.system, tds.sparse_system])
def test_no_place_in_a_diagram_takes_one(make):
    sys, lag = twin(LOOP, make), tds.tf([1], [1, 1])
    plain = twin(tds.system(-1, Bu=1, Cy=1), make)
    joins = [tds.series, tds.parallel, tds.feedback, tds.append, tds.closed_loop]
    joins += [operator.mul, operator.add, operator.sub, operator.truediv]
    tries = [
        functools.partial(join, *pair) for join in joins for pair in ((sys, lag), (lag, plain))
    ]
    tries += [lambda: tds.stabilize([LOOP, sys]), lambda: tds.tune_pid([lag, plain])]
    if make is tds.system:
        tries += [lambda: -sys, lambda: sys**2, lambda: sys[0, 0], lambda: 2 * sys, lambda: 1 / sys]
        tries += [
            lambda: sys**1,
            lambda: sys**0,
            lambda: sys + 0,
            lambda: tds.stabilize(LOOP, initial=plain),
        ]
    for attempt in tries:
        with pytest.raises(TypeError, match="has complex entries"):
            attempt()
    for attempt in (lambda: 1j * lag, lambda: tds.tf([1j], [1, 1]), lambda: tds.controller(D=1j)):
        with pytest.raises(ValueError, match="complex"):
            attempt()
    with pytest.raises(ValueError, match="complex"):
        tds.replace(lag, A=1j * lag.A)


MATLAB = {
    "K": -1.0, "nc": 1, "r": -1.0, "region": -1.0, "rect": [-1, 1, -1, 1], "W": [1.0], "name": "A",
    "delta": [], "nb_delays": 2, "uA": [],
}  # fmt: skip


@pytest.mark.parametrize("name", matlab.__all__)
def test_the_names_of_tds_control_refuse_them(name):
    function = getattr(matlab, name)
    parameters = inspect.signature(function).parameters if inspect.isfunction(function) else {}
    if "tds" in parameters or {"P", "K"} <= parameters.keys():
        _, *others = (k for k, p in parameters.items() if p.default is p.empty and p.kind < 2)
        with pytest.raises(TypeError, match="has complex entries"):
            function(twin(LOOP), *map(MATLAB.get, others))


@pytest.mark.parametrize("make", [tds.system, tds.sparse_system])
def test_copies_keep_the_imaginary_parts(make, tmp_path):
    sys = twin(LOOP, make)
    tds.save(tmp_path / "a.npz", sys)
    for copy in (tds.load(tmp_path / "a.npz"), pickle.loads(pickle.dumps(sys)), tds.replace(sys)):
        assert "complex" in repr(copy)
        assert tds.transfer(copy, 1j) == pytest.approx(tds.transfer(LOOP, 1j))
    real = tds.replace(make([-1, 0.5j], [0, 1], Bu=1, Cy=1), A=[-1, 0.5 + 0j])
    assert tds.hinf_norm(real).value == pytest.approx(2)


@pytest.mark.parametrize("make", [tds.system, tds.sparse_system])
def test_a_checkpoint_tells_imaginary_parts_apart(make, tmp_path):
    def run(b):
        def build(h):
            return make([1j, b], [0, h])

        return tds.stability_map(build, {"h": [1, 2]}, checkpoint=tmp_path / "map.npz").values

    np.testing.assert_array_equal(run(1 + 1j), run(1 + 1j))
    with pytest.raises(ValueError, match="checkpoint"):
        run(1 + 2j)

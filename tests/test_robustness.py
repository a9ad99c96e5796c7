"""Every public function, from several threads at once and with bad input."""

import dataclasses
import functools
import inspect
import math
import tempfile
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure

import tdsfast as tds

LOOP = tds.system(
    [[[-2, 1], [0, -1]], [[0, 0], [-0.5, -0.2]]], [0, 1], Bu=[0, 1], Cy=[1, 0], Bw=[1, 1], Cz=[1, 1]
)
NEUTRAL = tds.system(-np.eye(2), H=[[[0.3, 0.2], [-0.1, 0.1]], [[0.1, 0], [0.2, 0.2]]], hH=[1, 1.7])
UNCERTAIN = {
    "sys": LOOP,
    "blocks": [tds.Block(1, 1)],
    "matrix_terms": [(0, 0, [[1], [0]], [[1, 0]])],
    "delay_terms": [(1, 0, 0.5)],
}
USYS = tds.uncertain_system(**UNCERTAIN)
DIGITAL = tds.feedback(LOOP, tds.sampled(1, 0.5))
TIMES, REGION = np.linspace(0, 3, 7), (-3, 1, -9, 9)
BRANCH = {
    "f": lambda x, *past, q: q - np.mean((x, *past)),
    "guess": 1,
    "delays": [1],
    "axes": {"q": [1, 2]},
}
AXES = {"gain": [0.5, 1, 2], "h": [0.5, 1]}
SCRATCH = tempfile.TemporaryDirectory()
SEARCH = {"plant": LOOP, "order": 0, "starts": 1, "max_iterations": 5}


def build(gain, h):
    return tds.system(-gain, h)


def delayed(h):
    return build(1, h)


def logistic(x, *past):
    return x * (1 - past[0]) if past else 1 - x


BOUNDARY = functools.cache(lambda: tds.stability_boundary(build, AXES, tolerance=0.1))


def calls():
    """Good arguments for each public function."""
    import control

    return {
        tds.system: {"A": [-1, -1], "hA": [0, 1], "Bu": 1, "Cy": 1},
        tds.sparse_system: {"A": [-1, -1], "hA": [0, 1], "Bu": 1, "Cy": 1},
        tds.from_quasipolynomial: {"coefficients": [[1, 1], [0, 1]], "delays": [0, 1]},
        tds.from_transfer_function: {"P": [[1], [0]], "Q": [[1, 1], [0, 1]], "delays": [0, 1]},
        tds.replace: {"sys": LOOP, "hA": [0, 2]},
        tds.controller: {"A": -1, "B": 1, "C": 1, "D": 0},
        tds.closed_loop: {"plant": LOOP, "controller": -1},
        tds.to_ddae: {"sys": NEUTRAL},
        tds.difference_equation: {"sys": NEUTRAL},
        tds.asymptotic_transfer: {"sys": LOOP},
        tds.delay: {"tau": 1},
        tds.distributed_delay: {"kernel": math.exp, "start": 0, "stop": 1},
        tds.periodic_system: {"A": [-1, math.sin], "hA": [0, 1], "period": 2, "breaks": [1]},
        tds.periodic_gain: {"function": math.sin, "period": 2},
        tds.sampled: {"controller": tds.pid(1, 1), "period": 0.5, "delay": 0.1},
        tds.multipliers: {"sys": DIGITAL, "count": 3},
        tds.plot.multipliers: {"x": DIGITAL},
        tds.series: {"a": LOOP},
        tds.parallel: {"a": LOOP},
        tds.feedback: {"a": LOOP},
        tds.tf: {"num": [1], "den": [1, 1], "delay": 1},
        tds.pid: {"kp": 1, "ki": 1, "kd": 1, "filter": 0.1},
        tds.append: {"a": LOOP},
        tds.stack: {"blocks": [[LOOP, 1]]},
        tds.connect: {"signals": {"y": {"r": LOOP, "y": 0.5}}, "inputs": "r", "outputs": "y"},
        tds.generalized_plant: {"sys": np.eye(2) * LOOP, "measurements": 1, "controls": 1},
        tds.minimal: {"sys": LOOP + LOOP},
        tds.from_control: {"lti": control.tf(1, [1, 1])},
        tds.to_control: {"x": tds.controller(D=1)},
        tds.pade: {"sys": LOOP, "order": 2},
        tds.roots: {"sys": LOOP, "region": -3},
        tds.spectrum: {"sys": NEUTRAL, "region": REGION},
        tds.count_roots: {"sys": LOOP, "region": REGION},
        tds.zeros: {"sys": LOOP, "region": REGION},
        tds.spectral_abscissa: {"sys": LOOP},
        tds.strong_spectral_abscissa: {"sys": NEUTRAL},
        tds.is_stable: {"sys": LOOP},
        tds.gamma: {"sys": NEUTRAL},
        tds.difference_abscissa: {"sys": NEUTRAL},
        tds.delay_margin: {"sys": tds.system(-1, 1), "term": 0},
        tds.stable_delays: {"sys": tds.system(-1, 1), "term": 0, "max_delay": 5},
        tds.transfer: {"sys": LOOP, "s": [1j, 2]},
        tds.sigma: {"sys": LOOP, "omega": TIMES},
        tds.hinf_norm: {"sys": LOOP},
        tds.step_response: {"sys": LOOP, "t": TIMES},
        tds.simulate: {"sys": LOOP, "t": TIMES, "inputs": math.sin, "history": [1, 0]},
        tds.stability_map: {"build": build, "axes": AXES},
        tds.tabulate: {"build": delayed, "samples": {"h": [1, 2]}, "quantities": {"c": tds.gamma}},
        tds.to_xarray: {"result": tds.stability_map(build, AXES)},
        tds.save: {"path": Path(SCRATCH.name, "loop.npz"), "record": LOOP},
        tds.load: {"path": Path(__file__).parent / "files" / "format_1" / "System.npz"},
        tds.precompile: {"n_jobs": 1},
        tds.rightmost_roots: {"sys": LOOP, "count": 3},
        tds.deflate: {"sys": tds.system([0.5, -0.5], [0, 1]), "root": 0},
        tds.eigenvectors: {"sys": tds.system(-np.eye(2)), "root": -1},
        tds.stable_intervals: {"build": delayed, "axes": {"h": [1, 2]}},
        tds.stability_boundary: {"build": build, "axes": AXES, "tolerance": 0.1},
        tds.root_locus: {"build": delayed, "axes": {"h": [1, 2]}, "region": -1},
        tds.tune: {"build": delayed, "initial": {"h": 1}, "bounds": {"h": (1, 2)}, "starts": 1},
        tds.worst_case: {"build": delayed, "box": {"h": (1, 2)}, "starts": 1},
        tds.robust_margin: {"build": delayed, "box": {"h": (1, 2)}, "starts": 1},
        tds.gradient: {"build": delayed, "point": {"h": 1}},
        tds.damping: {"sys": LOOP, "band": (0, 3)},
        tds.equilibrium: {"f": logistic, "guess": 1.1, "delays": [1]},
        tds.linearize: {"f": logistic, "state": 1, "delays": [1]},
        tds.follow_equilibrium: BRANCH,
        tds.plot.branch: {"result": tds.follow_equilibrium(**BRANCH)},
        tds.margins: {"L": LOOP},
        tds.tune_pid: {"plant": tds.tf([1], [1, 1], delay=1)},
        tds.h2_norm: {"sys": LOOP},
        tds.step_info: {"sys": LOOP},
        tds.impulse_response: {"sys": LOOP, "t": TIMES},
        tds.plot.boundary: {"result": BOUNDARY()},
        tds.plot.root_locus: {"result": tds.root_locus(delayed, {"h": [1, 2]}, -1)},
        tds.batch_abscissa: {"A": -np.arange(1.0, 4).reshape(3, 1, 1, 1), "hA": [1]},
        tds.batch_roots: {"A": -np.arange(1.0, 4).reshape(3, 1, 1, 1), "hA": [1]},
        tds.stabilize: SEARCH,
        tds.minimize_hinf: SEARCH,
        tds.uncertain_system: UNCERTAIN,
        tds.pseudospectral_abscissa: {"usys": USYS, "epsilon": 0.1},
        tds.distance_to_instability: {"usys": USYS},
        tds.plot.roots: {"x": LOOP},
        tds.plot.sigma: {"sys": LOOP, "omega": TIMES[1:]},
        tds.plot.bode: {"sys": LOOP, "omega": TIMES[1:]},
        tds.plot.nyquist: {"sys": LOOP, "omega": TIMES[1:]},
        tds.plot.step: {"sys": LOOP, "t": TIMES},
        tds.plot.response: {"result": tds.step_response(LOOP, TIMES)},
        tds.plot.stability_map: {"result": tds.stability_map(build, AXES)},
    }


FUNCTIONS = [
    item
    for module in (tds, tds.plot)
    for item in map(vars(module).get, module.__all__)
    if inspect.isfunction(item)
]
each_function = pytest.mark.parametrize(
    "function", FUNCTIONS, ids=lambda f: "plot." * (".plot." in f.__module__) + f.__name__
)
BAD = [
    None, "x", math.nan, math.inf, -1, 0, 1e300, 10**30, 1j, True, [], [[]], [1, [2]], [math.nan],
    np.ones((2, 3, 4, 5)), {"a": 1}, object(), len,
]  # fmt: skip


def numbers(result):
    """The numbers in a result, in a form that np.testing compares."""
    if hasattr(result, "lines"):
        return [line.get_xydata() for line in result.lines]
    if isinstance(result, tds.Design):
        return [result.objective, result.controller.D]
    if dataclasses.is_dataclass(result):
        return [numbers(getattr(result, field.name)) for field in dataclasses.fields(result)]
    if isinstance(result, tuple | list) or getattr(result, "dtype", None) == "O":
        return [numbers(item) for item in result]
    if isinstance(result, dict) or hasattr(result, "to_dict"):
        return dict(result) if isinstance(result, dict) else result.to_dict()
    if hasattr(result, "__dict__"):
        return [item for item in vars(result).values() if isinstance(item, np.ndarray)]
    return result


def call(function, arguments):
    """Plots get axes of their own, since pyplot is not for threads."""
    if ".plot." in function.__module__ and "ax" not in arguments:
        arguments = arguments | {"ax": Figure().subplots(2 if function is tds.plot.bode else 1)}
    return function(**arguments)


@pytest.mark.filterwarnings("ignore:The search ended on its budget")  # the calls are cut short
@each_function
def test_threads_get_the_same_result(function):
    arguments = calls()[function]
    alone = numbers(call(function, arguments))
    with ThreadPoolExecutor(4) as pool:
        for result in pool.map(lambda _: call(function, arguments), range(8)):
            np.testing.assert_equal(numbers(result), alone)


@each_function
def test_bad_input_is_refused_by_name(function, tmp_path, monkeypatch):
    """Each argument in turn gets each odd value: the call works, or names what is wrong."""
    monkeypatch.chdir(tmp_path)
    good, faults = calls()[function], []
    for name, parameter in inspect.signature(function).parameters.items():
        if parameter.kind in (parameter.VAR_KEYWORD, parameter.VAR_POSITIONAL):
            continue
        for value in BAD:
            if name == "ax" and value is None:
                continue
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", tds.TdsWarning)
                try:
                    call(function, good | {name: value})
                except (ValueError, TypeError) as error:
                    if name not in str(error) and value is not len:  # a callback's own error
                        faults.append((name, value, str(error)[:80]))
                except FileNotFoundError as error:
                    if error.filename != value:
                        faults.append((name, value, repr(error)[:80]))
                except RuntimeError as error:
                    if "start" not in str(error):  # no design from such a start
                        faults.append((name, value, repr(error)[:80]))
                except Exception as error:
                    faults.append((name, value, repr(error)[:80]))
    assert not faults, "\n".join(map(str, faults))

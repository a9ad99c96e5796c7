import inspect
import math
import pickle

import numpy as np
import pytest
from pytest import approx
from scipy import signal

import tdsfast as tds
from tests.test_robustness import FUNCTIONS, call, calls

from .models import PLANT, integrator

INTEGRATOR = tds.tf([1], [1, 0])


def mean_of(gain):
    return -tds.spectral_abscissa(tds.feedback(INTEGRATOR * gain))


@pytest.mark.parametrize(
    ("function", "breaks", "mean"),
    [
        (lambda t: 1.0 if t < 0.7310586 else -1.0, (), 0.7310586 - 1),
        (lambda t: 1000.0 * (1.234567 < t < 1.234867), (), 0.15),
        (lambda t: 1e7 * (0.5 < t < 0.5000001), [0.5, 0.5000001], 0.5),
        (lambda t: abs(math.sin(math.pi * t / 2 - 0.4)), (), 2 / math.pi),
        (lambda t: math.sqrt(t), (), 2**1.5 / 3),
        (lambda t: np.exp(-((t - 1) ** 2) / 1e-4), (), 0.005 * math.pi**0.5),
        (lambda t: np.interp(t, np.linspace(0, 2, 41), np.arange(41) % 2), (), 0.5),
    ],
)
def test_jumps_kinks_and_pulses_are_found(function, breaks, mean):
    assert mean_of(tds.periodic_gain(function, 2, breaks=breaks)) == approx(mean, rel=2e-7)


def test_an_entry_that_cancels_to_rounding_is_zero():
    def gains(t):
        return [[2.0, math.sin(7 * t) ** 2 + math.cos(7 * t) ** 2 - 1], [0, 3 + math.cos(t)]]

    assert mean_of(tds.periodic_gain(gains, 2 * math.pi)) == approx(2)


def test_replace_stretches_without_calling():
    times = []
    gain = tds.periodic_gain(lambda t: times.append(t) or 3 * t * t, 1)
    count, longer = len(times), tds.replace(gain, period=5)
    assert (longer.period, gain.period, len(times)) == (5, 1, count)
    assert tds.step_response(longer, [2.5, 6]).outputs.ravel() == approx([0.75, 0.12])
    with pytest.raises(ValueError, match="sampled with the new one"):
        tds.replace(tds.sampled(tds.pid(1, 1), 1), period=2)


def test_matrices_of_any_shape_keep_their_entries_and_names():
    gain = tds.periodic_gain(lambda t: np.array([[1, t, 0], [t * t, 0, 3]]), 2)
    block = tds.connect(
        {("a", "b"): {("p", "q", "r"): gain}}, inputs=["p", "q", "r"], outputs=["a", "b"]
    )
    assert tds.simulate(block, [2.5], inputs=[1, 2, 3]).outputs[0] == approx([2, 9.25])
    assert tds.step_response(block["b", "p"] / 2, [1.5]).outputs.item() == approx(1.125)
    assert pickle.loads(pickle.dumps(block)).output_names == ("a", "b")


def test_a_derivative_does_not_pass_a_periodic_gain():
    ramp, s = tds.periodic_gain(lambda t: t, 1), tds.tf([1, 0], [1])
    assert tds.step_response(ramp * s * INTEGRATOR, [0.4]).outputs.item() == approx(0.4)
    with pytest.raises(TypeError, match="improper"):
        tds.step_response(s * (ramp * INTEGRATOR), [0.4])


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: tds.periodic_gain(lambda t: math.inf if t > 0.9 else 1, 1), "finite"),
        (lambda: tds.periodic_gain(lambda t: [1, 2] if t > 0.9 else 1, 1), "keep its shape"),
        (lambda: tds.periodic_gain(lambda t: 1j * t, 1), "real"),
        (lambda: tds.periodic_gain(math.sin, 1, breaks=[2]), "breaks must lie"),
        (lambda: tds.periodic_system(-1, math.sin, period=6), "hA must never be negative"),
        (lambda: tds.periodic_system(-1, E=math.cos, period=6), "E is a function"),
        (lambda: tds.periodic_system(-1, H=0.5, hH=1, period=6), "neutral"),
        (lambda: tds.sampled(1, 1) * tds.sampled(1, 1.5), "periods 1 and 1.5"),
        (lambda: tds.sampled(signal.dlti([1], [1, 0], dt=0.1), 0.2), "dt=0.1"),
        (lambda: tds.sampled(signal.dlti([1, 0], [1], dt=0.1), 0.1), "future samples"),
        (lambda: tds.sampled(PLANT, 1), "free of delays"),
        (lambda: tds.sampled(tds.tf([1], [1, -20]), 0.1), "pole at 2 / period"),
        (lambda: 1 / (1 + integrator(0.5)), "feedback"),
    ],
)
def test_refusals_name_the_cause(make, message):
    with pytest.raises((TypeError, ValueError), match=message):
        make()


TAKERS = """replace closed_loop series parallel feedback append generalized_plant count_roots
    spectral_abscissa strong_spectral_abscissa is_stable rightmost_roots multipliers step_response
    simulate step_info step save""".split()


def test_every_other_function_refuses_it_by_name():
    arguments, tried = calls(), 0
    for function in (f for f in FUNCTIONS if f.__name__ not in TAKERS):
        for name in inspect.signature(function).parameters:
            if isinstance(arguments[function].get(name), tds.System | tds.Controller):
                with pytest.raises((TypeError, ValueError), match=r"PeriodicSystem|periodic"):
                    call(function, arguments[function] | {name: integrator(0.5)})
                tried += 1
    assert tried > 25

"""Time responses of sparse systems, against one mode's equation and the dense integrator."""

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.special import gammainc

import tdsfast as tds
from tdsfast.simulation import time_response
from tests.large_systems import dense_twin, grid, network, second_difference

T = np.linspace(0, 4, 17)


@pytest.fixture(autouse=True)
def sparse_steps_at_any_size(monkeypatch):
    monkeypatch.setattr(time_response, "small_as_dense", lambda sys: sys)


def close(found, wanted, tolerance=1e-6):
    assert abs(found - wanted).max() <= tolerance * abs(wanted).max()


def heated(n, h):
    """A rod that is driven and measured in its first mode, and that mode alone."""
    shape, mode = np.sin(grid(n)), -((2 * (n + 1) / np.pi * np.sin(np.pi / (2 * n + 2))) ** 2)
    ports = {"hBu": 0.25, "hCy": 0.5, "Dyu": 0.1}
    terms = [second_difference(n), -2 * sp.eye_array(n)]
    rod = tds.sparse_system(terms, [0, h], Bu=shape, Cy=2 * shape / (n + 1), **ports)
    return rod, tds.system([mode, -2], [0, h], Bu=1, Cy=1, **ports), shape


@pytest.mark.parametrize("h", [0.7, 1e-3])
def test_the_step_of_a_stiff_rod(h):
    rod, mode, shape = heated(1000, h)
    found, wanted = tds.step_response(rod, T), tds.step_response(mode, T, tolerance=1e-9)
    close(found.outputs, wanted.outputs)
    close(found.states, wanted.states * shape)


@pytest.mark.parametrize("inputs", [np.sin, lambda t: 50.0 * (1.3 < t < 1.31), np.cos(T)])
def test_inputs_and_a_history_that_jumps(inputs):
    rod, mode, shape = heated(50, 0.7)

    def past(t):
        return np.cos(3 * t) + (t < -0.3)

    found = tds.simulate(rod, T, inputs=inputs, history=lambda t: past(t) * shape)
    close(found.outputs, tds.simulate(mode, T, inputs=inputs, history=past, tolerance=1e-9).outputs)


def test_a_network_with_a_mass_and_a_delay_on_each_edge():
    mass = sp.diags_array([0.2, 1, 0.1], offsets=[-1, 0, 1], shape=(12, 12))
    sys, start = network(12, 20, E=mass), np.arange(12.0)
    wanted = tds.simulate(dense_twin(sys), T, history=start, tolerance=1e-7)
    close(tds.simulate(sys, T, history=start, tolerance=1e-5).states, wanted.states, 1e-5)


def test_the_default_times_reach_the_final_value():
    rod, mode, _ = heated(100, 0.3)
    final = tds.transfer(mode, 0).real.item()
    assert tds.step_response(rod).outputs[-1, 0] == pytest.approx(final, rel=0.01)


def test_the_default_times_show_a_quick_transient():
    A = [[0, 1, 0], [-1, -1, 0], [0, 0, -1e-4]]
    sys = tds.sparse_system(sp.csr_array(A), Bu=[0, 1, 1e-5], Cy=[1, 0, 1])
    found = tds.step_response(sys, tolerance=1e-3)
    assert found.outputs.max() == pytest.approx(1 + np.exp(-np.pi / 3**0.5), abs=2e-3)
    assert found.t[-1] > 4e4


def test_time_zero_alone_and_a_system_at_rest():
    rod = heated(30, 1)[0]
    assert tds.step_response(rod, [0]).outputs.tolist() == [[0.1]]
    assert not tds.simulate(rod, T).states.any()


def test_an_overflow_warns():
    with pytest.warns(tds.UnconfirmedWarning, match="overflowed"):
        found = tds.simulate(tds.sparse_system(100), [1, 10], history=1, tolerance=0.01)
    assert found.states[0, 0] == pytest.approx(np.exp(100), rel=0.01) and np.isnan(found.states[1])


def test_a_fast_mode_grows_out_of_almost_nothing():
    sys = tds.sparse_system(sp.diags_array([-1e-3, 40.0]))
    found = tds.simulate(sys, [0, 1], history=[1, 1e-17], tolerance=1e-4)
    assert found.states[1] == pytest.approx([np.exp(-1e-3), 1e-17 * np.exp(40)], abs=2e-4)


@pytest.mark.parametrize("unit", [1, 1e-9])
def test_the_unit_of_the_control_input_does_not_matter(unit):
    shape = heated(100, 1)[2]
    ports = {"Bu": unit * shape, "hBu": 0.2, "Bw": shape, "Cy": shape / 50, "Cz": shape / 50}
    plant = tds.sparse_system(second_difference(100) + 1.2 * sp.eye_array(100), **ports)
    found = tds.step_response(tds.closed_loop(plant, -1 / unit, delay=0.3), [0.4, 0.9]).outputs
    rate = (second_difference(100) @ shape / shape)[0] + 1.2
    mode = tds.system([rate, -1.01], [0, 0.5], Bw=1, Cz=1.01)
    close(found, tds.step_response(mode, [0.4, 0.9], tolerance=1e-9).outputs)


def test_a_tiny_output_at_the_far_end_of_a_chain():
    first, last = np.eye(60)[[0, -1]]
    chain = tds.sparse_system(sp.eye_array(60, k=-1) - sp.eye_array(60), Bu=first, Cy=last)
    close(tds.step_response(chain, [10, 15]).outputs[:, 0], gammainc(60, [10, 15]))


@pytest.mark.parametrize("tolerance", [1e-12, 0.5])
def test_a_tolerance_out_of_range_is_refused_as_for_a_system(tolerance):
    with pytest.raises(ValueError, match=r"tolerance must be from 1e-11 to 0\.1"):
        tds.simulate(tds.sparse_system(-1), [0, 1], history=1, tolerance=tolerance)

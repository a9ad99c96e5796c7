from pathlib import Path

import numpy as np
import pytest

import tdsfast as tds
from tdsfast.diagnostics import UnconfirmedWarning
from tests import reference
from tests.campaign.judge import judge
from tests.campaign.response import graded_chains
from tests.cases import figures, model

from .samples import KINDS, in_other_units, random_system, response

LAG = tds.system(-1, Bu=1, Cy=1)


@pytest.mark.parametrize(("name", "item"), figures("transfer"))
def test_transfer_figures(name, item):
    s, expected = np.array(item["s"]) @ [1, 1j], np.array(item["value"]) @ [1, 1j]
    assert tds.transfer(model(name), s).ravel() == pytest.approx(expected, rel=1e-8)


@pytest.mark.parametrize(("name", "item"), figures("singular_values"))
def test_singular_value_figures(name, item):
    assert tds.sigma(model(name), item["omega"]) == pytest.approx(np.array(item["value"]), rel=1e-8)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("seed", range(8))
def test_against_numpy_in_any_units(kind, seed):
    sys, omega = random_system(kind, seed), np.array([0, -0.3, 2, 77])
    s = 1j * omega + [0.2, -0.4, 0, 3]
    assert tds.transfer(sys, s) == pytest.approx(response(sys, s), rel=1e-9)
    expected = np.linalg.svd(response(sys, 1j * omega), compute_uv=False)
    assert tds.sigma(sys, omega) == pytest.approx(expected, rel=1e-9)
    assert tds.sigma(in_other_units(sys, 1e-7), 1e7 * omega) == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize("shape", [(7, 4), (4, 7), (12, 12)])
@pytest.mark.parametrize("scale", [1e-200, 1, 1e200])
def test_singular_values_of_a_rank_deficient_gain(shape, scale):
    rng = np.random.default_rng(1)
    D = rng.standard_normal((2, shape[0], 1)) @ rng.standard_normal((2, 1, shape[1]))
    sys = tds.system(-1, Dzw=scale * D, hDzw=[0, 1])
    expected = np.linalg.svd(D[0] + D[1] * np.exp(-1j), compute_uv=False)
    assert tds.sigma(sys, 1)[0] / scale == pytest.approx(expected, abs=1e-13)


def test_small_gains_of_a_companion_form_keep_their_digits():
    A = np.eye(12, k=1)
    A[-1] = -np.poly(-np.ones(12))[:0:-1]
    sys, s = tds.system(A, Bu=np.eye(12)[-1], Cy=np.eye(12)[0]), 1j * np.logspace(-3, 6, 10)
    assert tds.transfer(sys, s).ravel() * (s + 1) ** 12 == pytest.approx(1, rel=1e-11)


def test_a_pole_gives_inf():
    oscillator = tds.system([[0, 1], [-4, 0]], Bu=[0, 1], Cy=np.eye(2))
    assert tds.sigma(oscillator, [2, 0]).tolist() == [[np.inf], [0.25]]
    assert np.isinf(tds.transfer(LAG, -1)).all()


def test_overflow_warns():
    with pytest.warns(UnconfirmedWarning, match="overflowed at 1 of 2"):
        T = tds.transfer(tds.system([-1, -1], [0, 1], Bu=1, Cy=1), [-1e4, 0])
    assert np.isnan(T[0]).all() and T[1] == 0.5


def test_shapes():
    sys = tds.system(-np.eye(4), Bw=np.ones((4, 3)), Cz=np.ones((2, 4)))
    assert tds.transfer(sys, 1j).shape == (1, 2, 3)
    assert tds.transfer(sys, []).shape == (0, 2, 3)
    assert tds.sigma(sys, range(5)).shape == (5, 2)


def test_long_sweeps_run_in_chunks():
    sys = tds.system(-np.eye(60), Bu=np.ones(60), Cy=np.ones(60))
    s = 1j * np.arange(500)
    assert tds.transfer(sys, s).ravel() == pytest.approx(60 / (s + 1))
    assert tds.sigma(sys, s.imag).ravel() == pytest.approx(60 / abs(s + 1))


def test_channels():
    sys = tds.system(-1, Bu=1, Bw=2, Cy=3, Cz=5, Dyw=1)
    gains = {name: tds.transfer(sys, 0, channel=name).item() for name in (None, "yu", "yw", "zu")}
    assert gains == {None: 10, "yu": 3, "yw": 7, "zu": 5}
    assert tds.hinf_norm(sys, channel="yw") == (7, 0)


@pytest.mark.parametrize(
    ("sys", "channel", "message"),
    [
        (tds.system(-1), None, r"add Bw and Cz.*add Bu and Cy"),
        (LAG, "yw", r"from w to y \(add Bw\)"),
        (tds.system(-1, Bw=1, Cy=1), None, "channel='yw'"),
        (LAG, "uy", "channel must be"),
        (LAG, np.ones(2), "channel must be"),
    ],
)
def test_a_missing_channel_is_named(sys, channel, message):
    with pytest.raises(ValueError, match=message):
        tds.sigma(sys, 1, channel=channel)
    with pytest.raises(ValueError, match=message):
        tds.hinf_norm(sys, channel=channel)


@pytest.mark.parametrize(
    "points", [np.nan, [1j, np.inf], [[1, 2], [3]], np.ones((2, 2)), "1", None]
)
def test_bad_points(points):
    with pytest.raises((TypeError, ValueError), match=r"^s "):
        tds.transfer(LAG, points)
    with pytest.raises((TypeError, ValueError), match=r"^omega "):
        tds.sigma(LAG, points)


def test_a_chain_whose_states_differ_by_many_orders_keeps_its_digits():
    from tests.campaign.blocks import block_diagrams

    check = next(block_diagrams(np.random.default_rng([373, sum(b"block_diagrams")])))
    assert check.fault(check.compute()) == ""


def test_a_loop_in_companion_form_and_tiny_units():
    def loop(unit):
        powers = unit ** np.arange(4.0, -1, -1)
        num, den = np.array([0, 0, 0.19, 0.25, 249]), np.array([1, 2.3, 1293, -734, 0])
        plant = tds.tf(num * powers, den * powers, delay=0.25 * unit)
        return tds.feedback(1, plant * tds.pid(2, 1.3 / unit, 8.7 * unit, filter=unit / 10))

    s = np.array([0.1j, 2j, 36j])
    L = np.polyval([0.19, 0.25, 249], s) / np.polyval([1, 2.3, 1293, -734, 0], s) * np.exp(-s / 4)
    wanted = 1 / (1 + L * (2 + 1.3 / s + 8.7 * s / (s / 10 + 1)))
    assert tds.transfer(loop(1e-10), s * 1e10).ravel() == pytest.approx(wanted, rel=1e-10)


@pytest.mark.parametrize("seed", [20, 34, 46, 50])
def test_states_at_rest_do_not_mislead_the_refinement(seed):
    assert judge(graded_chains, seed) == ("right", "")


def test_a_transfer_matrix_with_the_residue_of_a_reduction():
    """These are the matrices that `tf` gave in version 0.1.0 for a 3 x 3 plant."""
    with np.load(Path(__file__).with_name("plant_with_residue.npz")) as fields:
        sys = tds.system(**fields)
    s = 1j * np.linspace(0.001, 2, 2000)
    wanted = 0.27 * np.exp(-2.5 * s) / (1.1 * s + 1) ** 2
    assert tds.transfer(sys, s)[:, 2, 2] == pytest.approx(wanted, rel=1e-9)
    assert tds.transfer(sys, 0.594j)[0, 2, 2] == pytest.approx(-0.1661 - 0.0906j, abs=1e-4)
    gains = np.linalg.svdvals(reference.transfer(sys, s))
    assert tds.sigma(sys, s.imag) == pytest.approx(gains, abs=1e-9)
    assert tds.hinf_norm(sys).value == pytest.approx(gains.max(), rel=1e-4)


def test_refinement_does_not_spoil_a_tiny_entry():
    assert judge(graded_chains, 431) == ("right", "")

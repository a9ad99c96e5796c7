import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import tdsfast as tds
from tdsfast.model.blocks.closed_loop import slack_form
from tests.cases import figures, gains, plant
from tests.model import reference
from tests.model.reference import transfer
from tests.model.test_construct import assert_frozen

SUMS = st.sets(st.sampled_from(reference.ALL_SUMS[4:]))
ORDERS, SEEDS, DELAYS = st.integers(0, 2), st.integers(0, 999), st.sampled_from([0, 0.25])


def assert_closes(loop, open_loop, K, delay):
    def gain(s):
        return reference.controller_transfer(K, s) * np.exp(-s * delay)

    def difference(s):
        return np.eye(len(K.D)) - gain(s) @ transfer(open_loop, s)

    reference.assert_same_roots(
        loop,
        lambda s: (
            reference.determinant(open_loop, s)
            * np.linalg.det(s * np.eye(len(K.A)) - K.A)
            * np.linalg.det(difference(s))
        ),
    )
    for s in reference.POINTS:
        u = np.linalg.solve(difference(s), gain(s) @ transfer(open_loop, s, "y", "w"))
        wanted = transfer(open_loop, s, "z", "w") + transfer(open_loop, s, "z", "u") @ u
        np.testing.assert_allclose(transfer(loop, s, "z", "w"), wanted, rtol=1e-8)


@settings(derandomize=True, deadline=None, max_examples=200)
@given(st.sampled_from(reference.KINDS), SUMS, st.booleans(), ORDERS, DELAYS, SEEDS)
def test_roots_and_transfer_function_are_exact(kind, sums, performance, order, delay, seed):
    rng = np.random.default_rng(seed)
    names = ["Bu", "Cy", *(["Bw", "Cz", *sorted(sums)] if performance else sums & {"Dyu"})]
    open_loop = reference.random_system(rng, kind, names, y=3)
    K = reference.random_controller(rng, order, y=3)
    loop = tds.closed_loop(open_loop, K, delay=delay)
    assert_closes(loop, open_loop, K, delay)
    assert_frozen(loop)
    assert loop.hA[:2].tolist() == open_loop.hA.tolist()


@settings(derandomize=True, deadline=None, max_examples=100)
@given(st.sampled_from(["retarded", "descriptor", "mixed"]), SUMS, DELAYS, SEEDS)
def test_strong_quantities_are_those_of_the_slack_form(kind, sums, delay, seed):
    rng = np.random.default_rng(seed)
    open_loop = reference.random_system(rng, kind, ["Bu", "Bw", "Cy", "Cz", *sorted(sums)])
    K = reference.random_controller(rng, 0)
    loop, full = tds.closed_loop(open_loop, K, delay=delay), slack_form(open_loop, K, delay)
    assert reference.gamma(loop, 3) == pytest.approx(reference.gamma(full, 3), rel=1e-8, abs=1e-2)
    wanted = reference.asymptotic_norm(full, 3)
    assert reference.asymptotic_norm(loop, 3) == pytest.approx(wanted, rel=1e-8, abs=1e-12)


@pytest.mark.parametrize(
    ("name", "item"), [case for case in figures("gamma") if "feedback_delay" in case.values[1]]
)
def test_gamma_of_the_manuals_loops(name, item):
    for delay in (1e-9, 0.003) if item["feedback_delay"] else (0,):
        loop = tds.closed_loop(plant(name), gains(name), delay=delay)
        assert reference.gamma(loop) == pytest.approx(item["value"], abs=1e-9)


@pytest.mark.parametrize(
    ("name", "delay", "states"),
    [
        ("heating_dynamic_order_1", 0.1, 6),
        ("neutral_loop_cd", 0, 4),
        ("fragile_feedback_gain", 0, 3),
        ("fragile_feedback_gain", 0.1, 4),
        ("acceleration_feedback", 0, 3),
        ("mixed_sensitivity", 0, 10),
    ],
)
def test_slack_variables_only_where_needed(name, delay, states):
    assert len(tds.closed_loop(plant(name), gains(name), delay=delay).E) == states


@pytest.mark.parametrize("extra", [{}, {"Bw": 1, "Cz": 1}])
def test_the_delayed_controller_is_a_term_of_its_own(extra):
    open_loop = tds.system([-1, 2, 3], [1, 0, 0], Bu=1, Cy=1, **extra)
    loop = tds.closed_loop(open_loop, 5, delay=1)
    assert (loop.A.ravel().tolist(), loop.hA.tolist()) == ([-1, 2, 3, 5], [1, 0, 0, 1])


def test_slack_form():
    open_loop, K = plant("ddae_closed_loop_from_plant"), gains("ddae_closed_loop_from_plant")
    full = slack_form(open_loop, K)
    assert np.diag(full.E).tolist() == [1, 1, 0, 1, 0, 0]
    assert full.A[-1, 3:, 2:4].tolist() == np.block([[K.B, K.A], [K.D, K.C]]).tolist()
    assert_closes(full, open_loop, K, 0)


def test_a_loop_that_is_well_posed_only_as_a_whole():
    open_loop = tds.system(-np.eye(2), Bu=np.eye(2), Cy=np.eye(2), Dyu=[[1, 2], [3, 1]])
    K = tds.controller(D=np.eye(2))
    assert_closes(tds.closed_loop(open_loop, K), open_loop, K, 0)


@pytest.mark.parametrize(
    ("open_loop", "gain"),
    [
        (tds.system(-1, Bu=1, Cy=1, Dyu=49), 1 / 49),
        (tds.system(-1, Bu=1, Cy=1, Dyu=[1e-12, 1], hDyu=[0, 1]), 1e12),
        (tds.system(-1, Bu=[[1, 1]], Cy=1, Dyu=[0.1, 0.3]), [[1], [3]]),
        (tds.system(-1, E=0, Bu=1, Cy=1), 1),
    ],
)
def test_ill_posed_loops(open_loop, gain):
    with pytest.raises(ValueError, match="ill-posed"):
        tds.closed_loop(open_loop, gain)


def test_bad_input():
    open_loop = tds.system(-1, Bu=1e200, Cy=1)
    with pytest.raises(ValueError, match=r"needs shape \(1, 1\)"):
        tds.closed_loop(open_loop, [1, 2])
    with pytest.raises(ValueError, match="delay must be at least 0"):
        tds.closed_loop(open_loop, 1, delay=-1)
    with pytest.raises(ValueError, match="overflow"):
        tds.closed_loop(open_loop, 1e200)
    with pytest.raises(ValueError, match="free of delays"):
        tds.closed_loop(open_loop, tds.delay(1))
    with pytest.raises(ValueError, match="no output y"):
        tds.closed_loop(tds.system(-1, Bu=1), 1)
    with pytest.raises(TypeError, match="plant must be a System"):
        tds.closed_loop(np.eye(2), 1)


@pytest.mark.parametrize(
    "open_loop",
    [plant("model_reduction_order_5"), tds.system([], Dyu=0.5, hDyu=1, Dyw=1, Dzu=2, hDzu=3)],
)
@pytest.mark.parametrize("order", [0, 2])
def test_plants_whose_signals_bypass_the_state(open_loop, order):
    K = reference.random_controller(np.random.default_rng(0), order, 1, 1)
    assert_closes(tds.closed_loop(open_loop, K), open_loop, K, 0)

import numpy as np
import pytest

import tdsfast as tds
from tdsfast.model.forms import low_rank
from tdsfast.model.terms import FIELDS
from tests.cases import model
from tests.model import reference
from tests.model.reference import transfer
from tests.model.test_construct import assert_frozen

CHANNELS = ("yu", "yw", "zu", "zw")
# Whole-number delays turn alike at both of these frequencies.
HIGH = 0.3 + 0.4j + 2j * np.pi * np.array([1e7, 2e7])


def typed(sys):
    return {name: getattr(sys, name) for name in FIELDS}


@pytest.fixture(params=reference.KINDS)
def sys(request):
    rng = np.random.default_rng(4)
    return reference.random_system(rng, request.param, reference.ALL_SUMS, (0, 1, 3))


def test_the_manuals_descriptor_form():
    ddae = tds.to_ddae(model("neutral_two_delays_nominal"))
    assert ddae.E.tolist() == [[0, 1], [0, 0]] and ddae.hA.tolist() == [0, 1, 2]
    wanted = [[[1 / 4, 0], [1, -1]], [[-1 / 3, 0], [-3 / 4, 0]], [[0, 0], [1 / 2, 0]]]
    np.testing.assert_allclose(ddae.A, wanted)


def test_descriptor_form_is_equivalent(sys):
    ddae = tds.to_ddae(sys)
    assert len(ddae.H) == 0
    assert_frozen(tds.system(**typed(ddae)))
    reference.assert_same_roots(ddae, lambda s: reference.determinant(sys, s))
    for channel in CHANNELS:
        np.testing.assert_allclose(transfer(ddae, 1j, *channel), transfer(sys, 1j, *channel))


def test_difference_equation_is_the_leading_coefficient(sys):
    part, rank = tds.difference_equation(sys), np.linalg.matrix_rank(sys.E)
    assert not part.E.any()
    points = (HIGH[0], HIGH[0] + 0.5 + 1j)
    first, second = (
        reference.determinant(sys, s) / s**rank / reference.determinant(part, s) for s in points
    )
    assert first == pytest.approx(second, rel=1e-5)
    assert reference.gamma(part) == pytest.approx(reference.gamma(tds.to_ddae(sys)), abs=1e-7)


def test_asymptotic_transfer_is_the_limit(sys):
    limit = tds.asymptotic_transfer(sys)
    assert not limit.E.any()
    assert_frozen(limit)
    for channel in CHANNELS:
        wanted = transfer(sys, HIGH[0], *channel)
        np.testing.assert_allclose(transfer(limit, HIGH[1], *channel), wanted, rtol=1e-4)


def test_sizes_of_the_parts():
    assert len(tds.asymptotic_transfer(model("neutral_single_delay")).E) == 0
    assert len(tds.asymptotic_transfer(model("pid_controller")).E) == 1
    assert len(tds.difference_equation(model("ddae_closed_loop_by_hand")).E) == 3
    assert tds.difference_equation(model("retarded_four_states")).hA.tolist() == [0]
    assert tds.asymptotic_transfer(tds.delay(2)).hDyu.tolist() == [2]


def test_parts_do_not_depend_on_units():
    sys = model("hinf_design_descriptor")
    left, right = np.diag([1e-12, 1e9]), np.diag([1e7, 1e-11])
    scaled = tds.replace(
        sys, E=left @ sys.E @ right, A=left @ sys.A @ right, Bw=left @ sys.Bw, Cz=sys.Cz @ right
    )
    found, wanted = (transfer(tds.asymptotic_transfer(x), 1j, "z", "w") for x in (scaled, sys))
    np.testing.assert_allclose(found, wanted)


@pytest.mark.parametrize("rank", [3, 40, 150])
def test_low_rank_factors_give_the_term_back(rank):
    left, right = np.random.default_rng(rank).normal(size=(2, 150, rank))
    U, V = low_rank(left @ right.T, 1e-12)
    assert len(V) == rank and abs(U @ V - left @ right.T).max() < 1e-10

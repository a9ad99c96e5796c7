import control
import numpy as np
import pytest

import tdsfast as tds
from tests.cases import model
from tests.model import reference
from tests.model.reference import transfer
from tests.model.test_construct import assert_frozen


@pytest.mark.parametrize("order", range(1, 8))
def test_one_delay_agrees_with_python_control(order):
    wanted = control.tf(*control.pade(1.5, order))
    found = tds.to_control(tds.pade(tds.delay(1.5), order))
    assert found.nstates == order
    np.testing.assert_allclose(found([0.2j, 1 + 9j]), wanted([0.2j, 1 + 9j]))


@pytest.mark.parametrize("tau", [1e-9, 1e3])
def test_high_orders_stay_accurate(tau):
    assert transfer(tds.pade(tds.delay(tau), 100), 120j / tau) == pytest.approx(np.exp(-120j))


@pytest.mark.parametrize("kind", reference.KINDS)
def test_every_channel_converges(kind):
    sys = reference.random_system(np.random.default_rng(3), kind, reference.ALL_SUMS)
    rational = tds.pade(sys, 8)
    assert_frozen(rational)
    assert rational.hA.tolist() == [0] and np.array_equal(rational.E, np.eye(len(rational.E)))
    for channel in ("yu", "yw", "zu", "zw"):
        wanted = transfer(sys, 0.5j, *channel)
        np.testing.assert_allclose(transfer(rational, 0.5j, *channel), wanted, rtol=1e-8)


def test_one_filter_for_each_independent_signal():
    dense = np.outer([0.1, 3e7, 7e-9], [1e5, 0.3, 7])
    assert len(tds.pade(tds.system([-np.eye(3), dense], [0, 1]), 4).E) == 3 + 4
    assert len(tds.pade(model("neutral_two_delays_nominal"), 4).E) == 1 + 2 * 4
    assert len(tds.pade(tds.system(-1), 4).E) == 1


def test_bad_orders():
    for order, error in ((0, ValueError), (101, ValueError), (2.5, TypeError)):
        with pytest.raises(error, match="order must be"):
            tds.pade(tds.delay(1), order)
    with pytest.raises(ValueError, match="Try order=2"):
        tds.pade(tds.system([1, 1], [0, 1], E=0), 1)

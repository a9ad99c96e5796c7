import math

import numpy as np
import pytest

import tdsfast as tds
from tdsfast.study import segment


def scalar(k):
    return tds.system(-k, 1)


def sensitivity(k):
    return tds.feedback(1, tds.tf([k], [1, 0], delay=1))


def test_all_windows_of_a_delay_are_found():
    b, j = 0.05, np.arange(0, 20, 2)
    wanted = np.pi * np.column_stack([j / math.sqrt(1 - b), (j + 1) / math.sqrt(1 + b)])
    found = tds.stable_intervals(
        lambda h: tds.from_quasipolynomial([[1, 0, 1], [0, 0, -b]], [0, h]), {"h": [100, 0]}
    )
    np.testing.assert_allclose(found, wanted, atol=1e-8)


@pytest.mark.parametrize("quantity", [None, tds.is_stable, lambda sys: tds.count_roots(sys, 0)])
def test_a_narrow_interval_is_found_on_a_wide_axis(quantity):
    found = tds.stable_intervals(scalar, {"k": [-1000, 3000]}, quantity=quantity)
    np.testing.assert_allclose(found, [[0, math.pi / 2]], atol=1e-8)


def test_a_geometric_grid_keeps_its_small_values():
    found = tds.stable_intervals(lambda k: scalar(1e9 * k), {"k": np.geomspace(1e-12, 1e12, 25)})
    np.testing.assert_allclose(found, [[1e-12, math.pi / 2e9]], rtol=1e-8)


def test_a_count_may_reach_its_level():
    found = tds.stable_intervals(
        scalar, {"k": [0.1, 20]}, quantity=lambda sys: tds.count_roots(sys, 0), level=2
    )
    np.testing.assert_allclose(found, [[0.1, 2.5 * math.pi]], rtol=1e-8)


def test_a_norm_is_found_where_it_is_infinite_on_the_whole_grid():
    found = tds.stable_intervals(
        sensitivity, {"k": [-1, 300]}, quantity=tds.hinf_norm, level=1.590490233
    )
    np.testing.assert_allclose(found, [[0, 0.5]], atol=1e-8)


def test_a_chain_ends_an_interval():
    found = tds.stable_intervals(lambda c: tds.system(-1, H=[c, 0.3], hH=[1, 2]), {"c": [-2, 3]})
    np.testing.assert_allclose(found, [[-0.7, 0.7]], atol=1e-8)


def test_the_width_of_a_distributed_delay():
    def build(h):
        return tds.feedback(1, tds.tf([1], [1, 0]) * tds.distributed_delay(lambda t: 1, 0, h))

    found = tds.stable_intervals(build, {"h": [1, 3]})
    np.testing.assert_allclose(found, [[1, math.pi / math.sqrt(2)]], rtol=1e-8)


def test_none_cuts_an_interval():
    found = tds.stable_intervals(lambda k: None if 1 < k < 1.2 else scalar(k), {"k": [-1, 2]})
    np.testing.assert_allclose(found, [[0, 1], [1.2, math.pi / 2]], atol=1e-8)


def test_an_unconfirmed_quantity_gets_one_warning():
    def endless(sys):
        return tds.count_roots(sys, -1)

    with pytest.warns(tds.UnconfirmedWarning, match=r"intervals may be missing.*'c'") as caught:
        tds.stable_intervals(
            lambda c: tds.system(-2, H=c, hH=1), {"c": [0.1, 0.4]}, quantity=endless
        )
    assert len(caught) == 1


def test_a_noisy_quantity_gets_a_warning(monkeypatch):
    monkeypatch.setattr(segment, "_MOST_CUTS", 5)
    with pytest.warns(tds.UnconfirmedWarning, match="turns too often"):
        tds.stable_intervals(
            scalar, {"k": [0, 3]}, quantity=lambda sys: math.sin(1e12 * sys.A.sum())
        )


def test_errors_name_their_point():
    with pytest.raises(ZeroDivisionError, match=r"at k=0\.0"):
        tds.stable_intervals(lambda k: scalar(1 / k), {"k": [0, 1]})
    with pytest.raises(TypeError, match=r"quantity must return one real number.*at k=0\.0"):
        tds.stable_intervals(scalar, {"k": [0, 1]}, quantity=repr)
    with pytest.raises(TypeError, match="build must return a System"):
        tds.stable_intervals(lambda k: k, {"k": [0, 1]})

"""The loop gain of a block whose delays act on few signals."""

import numpy as np
import pytest

import tdsfast as tds
from tdsfast.stability.blocks import blocks_of
from tdsfast.stability.roots.loop_gain import LoopGain


@pytest.mark.parametrize("spread", [0, 6])
@pytest.mark.parametrize("neutral", [False, True])
def test_two_delays_of_one_signal_add_their_gains(spread, neutral):
    rng, n = np.random.default_rng(0), 12
    A, b, c = rng.normal(size=(n, n)), rng.normal(size=(2, n)), rng.normal(size=n)
    scales = 10 ** rng.uniform(-spread, spread, n)
    A0, A1, A2 = (scales[:, None] * M / scales for M in (A, np.outer(b[0], c), np.outer(b[1], c)))
    if neutral:
        sys = tds.system([A0, A1], [0, 1], H=[A2], hH=[1.7])
    else:
        sys = tds.system([A0, A1, A2], [0, 1, 1.7])
    (block,) = blocks_of(sys)
    for s in -1.5 + 0.3j, 2j, 0.5 + 40j:
        paths = abs(c @ np.linalg.solve(s * np.eye(n) - A, b.T)) * [1, abs(s) if neutral else 1]
        gain = paths @ np.exp(-s.real * np.array([1, 1.7]))
        assert LoopGain(block).at(s / block.unit).level == pytest.approx(np.log(gain), abs=1e-8)


def test_a_term_of_almost_low_rank_keeps_its_small_part():
    """That part drives a slow mode, so its gain is the highest."""
    rng, n = np.random.default_rng(1), 12
    Q = np.linalg.qr(rng.normal(size=(n, n)))[0]
    poles, gains = np.r_[-1e-10, -np.arange(1.0, n)], np.r_[1e-9, 0.5, np.zeros(n - 2)]
    (block,) = blocks_of(tds.system([Q * poles @ Q.T, Q * gains @ Q.T], [0, 1]))
    assert LoopGain(block).at(0j).level == pytest.approx(np.log(10), abs=1e-3)

"""Hidden modes: their removal, and the warning where they decide a result."""

import math

import numpy as np
import pytest

import tdsfast as tds
from tests import reference

D, s = tds.delay, tds.tf([1, 0], [1])
L = D(0.1) * (1 / (s * (s + 1)))


def test_the_norm_of_a_loop_whose_block_is_used_twice():
    twice = tds.feedback(1, L) * L
    with pytest.warns(tds.HiddenModeWarning, match=r"root\(s\) 0, .*minimal"):
        assert tds.hinf_norm(twice).value == math.inf
    for loop in (tds.minimal(twice), tds.minimal(L * tds.feedback(1, L)), L / (1 + L)):
        assert len(loop.E) == 2
        assert tds.hinf_norm(loop).value == pytest.approx(1.2464215, rel=1e-6)


@pytest.mark.parametrize(
    ("sys", "root"),
    [
        ((1 - D(1)) * (1 / s), "0"),
        (tds.feedback(0.5 * (1 - D(1)) * (1 / s)), "0"),
        (tds.tf([1, -2], [1, 1]) * tds.tf([1], [1, -2], delay=1), "2"),
        (tds.tf([1, 0, 4], [1, 2, 1]) * tds.tf([1], [1, 0, 4]), r"0 \+- 2j"),
        (1 / s**2 - 1 / s**2 + 1 / (s + 1), "0"),
        (tds.system(np.diag([3.0, *-np.arange(1, 15)]), Bu=np.arange(15), Cy=np.ones(15)), "3"),
    ],
)
def test_a_verdict_that_hidden_modes_decide_names_them(sys, root):
    with pytest.warns(tds.HiddenModeWarning, match=rf"root\(s\) {root},"):
        assert not tds.is_stable(sys)


@pytest.mark.parametrize(
    "sys",
    [
        L,
        1 / s**6,
        tds.feedback(20 * L) * (tds.tf([1, -9], [1, 1]) * tds.tf([1], [1, -9])),
        tds.tf([1, -2.000001], [1, 1]) * tds.tf([1], [1, -2]),
        1 + tds.tf([1e-7], [1, -1]),
        1 / s + 1 / s,
    ],
)
def test_an_instability_that_shows_gives_no_warning(sys):
    assert not tds.is_stable(sys)


def test_a_norm_looks_at_its_own_channel():
    sys = tds.system(np.diag([1, -1]), Bu=[1, 0], Cy=[1, 0], Bw=[0, 1], Cz=[1, 1])
    assert tds.minimal(sys) is sys and not tds.is_stable(sys)
    with pytest.warns(tds.HiddenModeWarning):
        tds.hinf_norm(sys)


@pytest.mark.parametrize(
    ("sys", "states"),
    [
        (L * D(1) + D(2) * L, 2),
        (L - L, 0),
        (tds.stack([[L, L], [L, 2 * L * D(1)]]), 4),
        (tds.tf([1, 1], [1, 3, 2]), 1),
        (tds.tf([1, 1 + 1e-7], [1, 3, 2]), 2),
        (1 / (s + 1) ** 6 + D(1) / (s + 1) ** 6, 6),
        (sum(1 / (s / 10.0**k + 1) for k in range(-6, 7, 2)) * (1 + D(1)), 7),
        (2 * tds.feedback(0.5 * D(1)) * L + tds.feedback(0.5 * D(1)) * L, 3),
    ],
)
def test_states_that_remain(sys, states):
    smaller = tds.minimal(sys)
    assert len(smaller.E) == states
    for z in (0.3j, 0.5 + 2j):
        assert reference.transfer(smaller, z) == pytest.approx(reference.transfer(sys, z), rel=1e-9)


def test_a_long_plant_merges_with_its_copy():
    G = sum(1 / (s**2 + 0.02 * w * s + w * w) for w in range(20)) * D(0.1)
    assert len((G / (1 + G)).E) == len(tds.minimal(tds.feedback(1, G) * G).E) == 40


@pytest.mark.parametrize(
    "formula",
    [
        lambda s: (100 * s + 1) ** 2 / (s * (1e-3 * s + 1) ** 2),
        lambda s: (s + 0.01) ** 2 / (s**2 * (0.001 * s + 1)),
        lambda s: (s - 1e-7) * (s + 1) / ((s - 2e-7) * (1e-4 * s + 1) * (s + 2)),
    ],
)
def test_a_weak_unstable_pole_neither_goes_nor_counts_as_hidden(formula):
    assert len(formula(s).E) == 3 and not tds.is_stable(formula(s))

"""A small block prints as its transfer function."""

import re

import numpy as np
import pytest

import tdsfast as tds
from tests import reference

D, s = tds.delay, tds.tf([1, 0], [1])


@pytest.mark.parametrize(
    ("block", "text"),
    [
        (tds.tf([2], [5, 1], delay=3), "0.4 exp(-3 s) / (s + 0.2)"),
        (tds.tf([3, 0, 0.1], [7, 1, 0]), "(0.428571 s^2 + 0.0142857) / (s^2 + 0.142857 s)"),
        ((1 - D(0.1)) * (1 - D(1)), "1 - exp(-0.1 s) - exp(-s) + exp(-1.1 s)"),
        (tds.feedback(-D(1) / s), "-exp(-s) / (s - exp(-s))"),
        (tds.tf([1, -1], [1, -1]), "(s - 1) / (s - 1)"),
        (D(1) - D(1), "0"),
        (tds.pid(2, 0.5, 1), "(s^2 + 2 s + 0.5) / s"),
        (-s, "-s"),
    ],
)
def test_formulas(block, text):
    assert repr(block).partition(": ")[2] == text + ">"


@pytest.mark.parametrize("seed", range(12))
def test_the_formula_is_the_transfer_function(seed):
    a, b, c, d = np.random.default_rng(seed).integers(1, 6, 4)
    G, C = tds.tf([a], [1, b], delay=c), tds.pid(d, seed % 2, seed % 3)
    loop, z = tds.feedback(G * C), 0.3 + 0.8j
    text = re.sub(r"(?<=[\ds)]) (?=[se])", " * ", repr(loop)[9:-1]).replace("^", "**")
    wanted = reference.transfer(loop, z).item()
    assert eval(text, {"s": z, "exp": np.exp}) == pytest.approx(wanted, rel=1e-4)


@pytest.mark.parametrize(
    "block",
    [D([1, 2]), 1 / (s + 1) ** 9, tds.distributed_delay(1, 0, 1), tds.tf([1], [1, 1e200]) ** 2],
)
def test_other_blocks_print_their_sizes(block):
    assert repr(block).startswith("<System: retarded, ")

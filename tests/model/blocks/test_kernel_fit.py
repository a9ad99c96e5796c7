"""Kernels as they are typed, against their transforms in closed form."""

import math
import warnings

import numpy as np
import pytest
from scipy import special, stats

import tdsfast as tds

S = np.array([0, 1j, 0.3 + 5j, -0.1 + 2j, 40j, 1000j])


def bell(mean, width):
    return np.exp(-S * mean + (S * width) ** 2 / 2)


def box(middle, width):
    return np.exp(-S * middle) * np.sinc(0.5j * S * width / np.pi)


TAIL = (1 - np.exp(-10 * (S + 1))) / (S + 1)
ROOT = math.sqrt(2 * math.pi)
KERNELS = {
    **{f"gamma {a}": (stats.gamma(a).pdf, 70, (1 + S) ** -a) for a in (0.05, 0.5, 1.01, 2.5, 7.3)},
    "gamma by math": (lambda h: h**1.5 * math.exp(-h) / math.gamma(2.5), 70, (1 + S) ** -2.5),
    "shifted pole": (stats.gamma(0.5, 1).pdf, 70, np.exp(-S) / np.sqrt(1 + S)),
    "two poles": (stats.beta(0.5, 0.5).pdf, 1, np.exp(-S / 2) * special.iv(0, S / 2)),
    "bell": (stats.norm(5, 0.3).pdf, 10, bell(5, 0.3)),
    "narrow bell": (stats.norm(5, 1e-4).pdf, 10, bell(5, 1e-4)),
    "triangle": (lambda h: max(0, 1 - abs(h - 2)), 10, box(1, 1) ** 2),
    "jumps": (lambda h: 50.1 < h < 51.1, 100, box(50.6, 1)),
    "peak in a formula": (
        lambda h: np.exp(-h) + np.exp(-((h - 3.3217) ** 2) / 2e-10) / 1e-5 / ROOT,
        10,
        TAIL + bell(3.3217, 1e-5),
    ),
    "peak by math": (
        lambda h: math.exp(-h) + math.exp(-((h - 7.77) ** 2) / 2e-8) / 1e-4 / ROOT,
        10,
        TAIL + bell(7.77, 1e-4),
    ),
    "peak at the start": (
        lambda h: np.exp(-h) + 1e7 * np.exp(-1e7 * h),
        10,
        TAIL + 1 / (1 + S / 1e7),
    ),
    "box on a tail": (
        lambda h: np.exp(-h) + 1e4 * (abs(h - 4.1234) < 5e-5),
        10,
        TAIL + box(4.1234, 1e-4),
    ),
}


@pytest.mark.parametrize(("kernel", "stop", "wanted"), KERNELS.values(), ids=KERNELS)
def test_transform(kernel, stop, wanted):
    found = tds.transfer(tds.distributed_delay(kernel, 0, stop), S).ravel()
    assert found == pytest.approx(wanted, abs=1e-9)


@pytest.mark.parametrize(
    "density", [stats.weibull_min(0.6), stats.weibull_min(1.7), stats.lognorm(1)]
)
def test_integral_of_a_density(density):
    block = tds.distributed_delay(density.pdf, 0, 30)
    assert tds.transfer(block, 0).item() == pytest.approx(density.cdf(30), rel=1e-12)


@pytest.mark.parametrize("density", [stats.triang(0.3, 1, 2), stats.norm(2, 0.2)])
def test_the_step_response_is_the_cumulative_distribution(density):
    t = np.linspace(0, 5, 21)
    found = tds.step_response(tds.distributed_delay(density.pdf, 0, 10), t).outputs[:, 0]
    assert found == pytest.approx(density.cdf(t), abs=1e-6)


def test_roots_of_a_loop_with_a_gamma_density():
    """(s + 1) ** 3.5 = -2."""
    loop = tds.feedback(
        2 * tds.distributed_delay(stats.gamma(2.5).pdf, 0, 60) * tds.tf([1], [1, 1])
    )
    root = 2 ** (1 / 3.5) * np.exp(1j * np.pi / 3.5) - 1
    assert tds.roots(loop, -0.3) == pytest.approx([root, root.conjugate()], abs=1e-10)


@pytest.mark.parametrize("shape", [0.3, 2.5])
def test_left_of_the_axis_a_tail_is_right_or_warned_of(shape):
    block = tds.distributed_delay(stats.gamma(shape).pdf, 0, 100)
    for x in np.linspace(0.05, 0.95, 19):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            found = tds.transfer(block, -x).item()
        wanted = special.gammainc(shape, 100 * (1 - x)) / (1 - x) ** shape
        assert (caught and x > 0.5) or found == pytest.approx(wanted, rel=3e-6)


def test_each_entry_of_a_matrix_has_its_own_corners():
    block = tds.distributed_delay(
        lambda h: np.array([[h**0.5, 1e-9 * abs(h - 1)], [h > 2, h]]), 0, 4
    )
    wanted = np.array([[16 / 3, 5e-9], [2, 8]])
    assert tds.transfer(block, 0)[0] == pytest.approx(wanted, rel=1e-10, abs=0)


def test_a_function_that_means_something_else_for_an_array():
    block = tds.distributed_delay(lambda h: h / np.max(h), 1, 3)
    assert tds.transfer(block, 0).item() == pytest.approx(2)


@pytest.mark.parametrize(
    ("kernel", "message"),
    [
        (lambda h: 1 / h, "too rough near 0:"),
        (lambda h: (h - 0.3) ** -2, "too rough near 0.3:"),
        (lambda h: np.floor(300 * h) % 2 + 1, "200 smooth pieces"),
        (lambda h: np.sqrt(0.5 - h), "no finite real value"),
        (lambda h: np.exp(1j * h), "real"),
    ],
)
def test_what_is_no_kernel_is_refused(kernel, message):
    with pytest.raises((ValueError, TypeError), match=message):
        tds.distributed_delay(kernel, 0, 1)

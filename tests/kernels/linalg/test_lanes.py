"""The vector functions, compiled and as plain Python, against NumPy and 40 digits."""

import mpmath
import numba
import numpy as np
import pytest

from tdsfast.kernels.compiler import lanes
from tdsfast.kernels.compiler.lanes import load, store
from tdsfast.kernels.linalg.complex_numbers import reciprocal, rough_root
from tdsfast.kernels.linalg.elementary import cosine_and_sine, exponential

RNG = np.random.default_rng(0)


@numba.njit
def elementary(table):
    for j in range(0, table.shape[1], lanes.WIDTH):
        x = load(table, 0, j)
        cosine, sine = cosine_and_sine(x)
        store(table, 1, j, exponential(x))
        store(table, 2, j, cosine)
        store(table, 3, j, sine)
    return table[1:]


def at(x):
    return elementary(np.array([x, x, x, x], float))


@pytest.mark.parametrize("size", [1e-9, 0.3, 3, 700])
def test_the_exponential(size):
    x = RNG.uniform(-size, size, 400)
    with mpmath.workdps(40):
        errors = [abs(y / mpmath.exp(each) - 1) for each, y in zip(x, at(x)[0], strict=True)]
    assert max(errors) < 2.3e-16


def test_the_exponential_overflows_and_vanishes():
    found = at([0, 710, 1e300, np.inf, -746, -1e300, -np.inf, np.nan])[0]
    np.testing.assert_equal(found, [1, np.inf, np.inf, np.inf, 0, 0, 0, np.nan])


@pytest.mark.parametrize("size", [1e-9, 2, 100, 1e6, 1e14])
def test_the_cosine_and_sine(size):
    x = RNG.uniform(-size, size, 4000)
    assert (abs(at(x)[1:] - [np.cos(x), np.sin(x)]) <= 3.4e-16 + 1.2e-16 * abs(x)).all()


def test_huge_angles_stay_on_the_circle():
    assert np.hypot(*at(10.0 ** np.arange(15, 300, 36))[1:]) == pytest.approx(1)


def operations(real, pairs):
    value = lanes.times(load(pairs, 0, 4), 2 - 3j, lanes.paired(1 + 1j))
    store(pairs, 1, 0, value * lanes.load_doubled(real, 0, 4) - lanes.spread(1.0))
    rest = lanes.magnitude(lanes.clipped(lanes.load_rest(real, 0, 2), 3.5))
    return lanes.total(rest), lanes.from_bits(lanes.bits_of(1.0) + 1)


@pytest.mark.parametrize("run", [operations, numba.njit(operations)], ids=["plain", "compiled"])
def test_each_operation(run):
    real, pairs = -np.arange(12.0).reshape(2, 6), RNG.normal(size=(2, 16)).view(complex)
    wanted = (pairs[0, 4:] * (2 - 3j) + 1 + 1j) * [-4, -5, 0, 0] - 1 - 1j
    assert run(real, pairs) == (12, 1 + 2**-52)
    assert pairs[1, :4] == pytest.approx(wanted)


def test_the_quick_scalar_functions():
    quick = numba.njit(lambda z: (reciprocal(z), rough_root(z.real, z.imag, 6)))
    for z in RNG.normal(size=400).view(complex) * 10 ** RNG.uniform(-300, 300, 200):
        inverse, root = quick(z)
        assert inverse * z == pytest.approx(1, abs=1e-15)
        assert root == pytest.approx(abs(z.real / z.imag) ** (1 / 6), rel=0.08)
    assert np.isnan(quick(0j)[0])


def choices(table):
    first, second = load(table, 0, 0), load(table, 1, 0)
    store(table, 2, 0, lanes.replaced(lanes.turned(first), 2, second))
    store(table, 3, 0, lanes.if_positive(first, lanes.root_of(first * first), second))
    bits = lanes.not_positive(first)
    return lanes.totals(first, second), lanes.lane(second, 3), bits, lanes.lowest_bit(bits)


@pytest.mark.parametrize("run", [choices, numba.njit(choices)], ids=["plain", "compiled"])
def test_choosing_among_the_lanes(run):
    table = np.array([[1.0, 2, 0, 4, -5, 6, 7, -8], range(10, 18), [0] * 8, [0] * 8])
    assert run(table) == (7 + 108j, 13, 0b10010100, 2)
    assert table[2:].tolist() == [[-2, 1, -4, 0, 14, 15, 8, 7], [1, 2, 12, 4, 14, 6, 7, 17]]

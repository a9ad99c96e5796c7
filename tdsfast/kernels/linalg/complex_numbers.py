"""Complex arithmetic without the checks that make numba's own slow."""

import math

from ..compiler.decorators import leaf
from ..compiler.lanes import bits_of, from_bits

_ONE, _EXPONENT = 0x3FF << 52, 0x7FF << 52  # the bits of 1.0, and those of any exponent


@leaf
def norm1(z: complex) -> float:
    """|Re z| + |Im z|: between |z| and 1.42 |z|, and much cheaper."""
    return abs(z.real) + abs(z.imag)


@leaf
def squared(z: complex) -> float:
    return z.real * z.real + z.imag * z.imag


@leaf
def modulus(z: complex) -> float:
    """|z| without the overflow guard that makes `abs` slow."""
    return math.sqrt(z.real * z.real + z.imag * z.imag)


@leaf
def rough_root(above: float, below: float, order: int) -> float:
    """(above / below)**(1 / order) to 8%: the bits of a positive float grow as its logarithm."""
    return from_bits(_ONE + int(float(bits_of(abs(above)) - bits_of(abs(below))) * (1.0 / order)))


@leaf
def power_of_two_below(value: float) -> float:
    return from_bits(bits_of(value) & _EXPONENT)


@leaf
def scaled(z: complex, factor: float) -> complex:
    """z * factor, without promoting the factor to a complex number."""
    return complex(z.real * factor, z.imag * factor)


@leaf
def reciprocal(z: complex) -> complex:
    """1 / z. Unlike numba's division it gives NaN at 0 and never raises."""
    shrink = from_bits(2 * _ONE - (bits_of(abs(z.real) + abs(z.imag)) & _EXPONENT))  # a power of 2
    x, y = z.real * shrink, z.imag * shrink
    shrink /= x * x + y * y
    return complex(x * shrink, -y * shrink)


@leaf
def square_root(z: complex) -> complex:
    large = math.sqrt(0.5 * (modulus(z) + abs(z.real)))
    small = 0.5 * z.imag / large
    on_the_left = complex(abs(small), math.copysign(large, small))
    return complex(large, small) if z.real >= 0.0 else on_the_left


@leaf
def delay_factor(s: complex, h: float) -> complex:
    """exp(-s h), held below overflow so that it may multiply a zero matrix."""
    weight = math.exp(min(-h * s.real, 600.0))
    return complex(weight * math.cos(h * s.imag), -weight * math.sin(h * s.imag))

"""Complex arithmetic without the checks that make numba's own slow."""

import math

from ..compiler.decorators import leaf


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
def scaled(z: complex, factor: float) -> complex:
    """z * factor, without promoting the factor to a complex number."""
    return complex(z.real * factor, z.imag * factor)


@leaf
def reciprocal(z: complex) -> complex:
    """1 / z. Unlike numba's division it gives NaN at 0 and never raises."""
    shrink = 1.0 / (abs(z.real) + abs(z.imag))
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

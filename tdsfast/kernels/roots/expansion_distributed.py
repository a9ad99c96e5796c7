"""The terms of an expanded function that have the transforms of distributed delays as factors.

For such a term, `tau` includes the lengths of its kernels, and WEIGHT the bounds of their
transforms. So all bounds of the point delays hold for it as they stand.
"""

import math

from ..compiler.decorators import leaf, seldom
from ..form.distributed import LENGTH, Transform, bounds, excess, transform
from ..linalg.complex_numbers import delay_factor, modulus, norm1, scaled
from .expansion import KERNELS, Expansion


@leaf
def _has(ch: Expansion, j: int, i: int) -> bool:
    return int(ch.columns[KERNELS, j]) >> i & 1 == 1


@seldom
def kernel_weight(ch: Expansion, j: int, x: float, shift: float) -> float:
    """Bound the factor of p_j in term j for Re s >= x, over exp(shift)."""
    exponent, product = -ch.tau[j] * x - shift, 1.0
    for i in range(len(ch.distributed)):
        if _has(ch, j, i):
            exponent += ch.distributed[i, LENGTH] * x + excess(ch.distributed[i], x)
            product *= bounds(ch.distributed[i], x)[0]
    return product * math.exp(exponent)


@seldom
def kernel_decay(ch: Expansion, j: int, s: complex) -> float:
    """The share of `kernel_weight` that is left on the line above s."""
    share = 1.0
    for i in range(len(ch.distributed)):
        if _has(ch, j, i):
            mass, decay = bounds(ch.distributed[i], s.real)
            share *= min(1.0, decay / (mass * modulus(s)))
    return share


@seldom
def kernel_factor(ch: Expansion, j: int, s: complex, shift: float) -> Transform:
    """The factor of p_j in term j, over exp(shift)."""
    value, slope, bend, size = complex(1.0, 0.0), complex(0.0, 0.0), complex(0.0, 0.0), 0.0
    lag, exponent = ch.tau[j], -shift
    for i in range(len(ch.distributed)):
        if _has(ch, j, i):
            K = transform(ch.distributed[i], s)
            bend = bend * K.value + scaled(slope * K.slope, 2.0) + value * K.bend
            size = size * norm1(K.value) + norm1(value) * K.size
            value, slope = value * K.value, slope * K.value + value * K.slope
            lag, exponent = (
                lag - ch.distributed[i, LENGTH],
                exponent + excess(ch.distributed[i], s.real),
            )
    weight = math.exp(exponent - lag * s.real)
    z = scaled(delay_factor(complex(0.0, s.imag), lag), weight) if lag else complex(weight, 0.0)
    bend += scaled(scaled(value, lag) - slope - slope, lag)
    return Transform(value * z, (slope - scaled(value, lag)) * z, bend * z, size * weight)

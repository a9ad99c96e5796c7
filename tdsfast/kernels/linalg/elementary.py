"""The exponential, cosine and sine of all lanes at once, by their Taylor series."""

import math

from ..compiler.decorators import stage
from ..compiler.lanes import WIDTH, Lanes, as_exponent, clipped, if_positive, spread

_ROUND = 1.5 * 2.0**52  # adding it rounds to an integer, which then stands in the last bits
_PI, _REST_OF_PI = math.pi, 1.2246467991473532e-16
_LOG_2, _REST_OF_LOG_2 = 0.6931471803691238, 1.9082149292705877e-10  # multiples of it are exact
_LARGEST_EXPONENT = 1400.0  # the result has long overflowed or vanished
_LARGEST_ANGLE = 1e15  # its own rounding is then a tenth of a radian
# Enough terms for 1e-17, on |x| <= log(2) / 2 and on |x| <= pi / 2.
_EXP = tuple(1 / math.factorial(k) for k in range(14))
_COS = tuple((-1) ** k / math.factorial(2 * k) for k in range(12))
_SIN = tuple((-1) ** k / math.factorial(2 * k + 1) for k in range(12))


@stage
def padded(count: int) -> int:
    """The next multiple of the lanes' width."""
    return (count + WIDTH - 1) & -WIDTH


@stage
def _series(c: tuple[float, ...], x: Lanes) -> Lanes:
    """sum c[k] x**k from k = 2 on, over x**2. Two chains of products halve the wait for it."""
    square, even, odd = x * x, spread(c[-2]), spread(c[-1])
    for k in range(len(c) - 4, 1, -2):
        even, odd = even * square + c[k], odd * square + c[k + 1]
    return even + x * odd


@stage
def exponential(x: Lanes) -> Lanes:
    """To a relative 2e-16; exactly 1 at 0."""
    x = clipped(x, _LARGEST_EXPONENT)
    power = (x * (1 / _LOG_2) + _ROUND) - _ROUND
    half = (0.5 * power + _ROUND) - _ROUND  # 2**power is two factors, which cannot overflow
    rest = (x - power * _LOG_2) - power * _REST_OF_LOG_2
    near_one = 1.0 + (rest + rest * rest * _series(_EXP, rest))
    bias = _ROUND + 1023.0
    return near_one * as_exponent(half + bias) * as_exponent(power - half + bias)


@stage
def cosine_and_sine(x: Lanes) -> tuple[Lanes, Lanes]:
    """To an absolute 3e-16, beside the rounding of x itself."""
    x = clipped(x, _LARGEST_ANGLE)
    halves = (x * (1 / _PI) + _ROUND) - _ROUND
    rest = (x - halves * _PI) - halves * _REST_OF_PI
    odd = halves - 2.0 * ((0.5 * halves + _ROUND) - _ROUND)
    sign, square = 1.0 - 2.0 * odd * odd, rest * rest
    cosine = 1.0 + square * (_COS[1] + square * _series(_COS, square))
    sine = rest + rest * square * (_SIN[1] + square * _series(_SIN, square))
    return sign * cosine, sign * sine


@stage
def fraction(x: Lanes) -> Lanes:
    """x - floor(x), for |x| < 2**51."""
    rest = x - ((x + _ROUND) - _ROUND)
    return if_positive(0.0 - rest, rest + 1.0, rest)

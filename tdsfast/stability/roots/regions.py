"""Read a user's region, and give it as a block's box."""

import math
from typing import Any

from ...kernels.roots.root_store import JUST_BELOW, Box
from ...model.checks import real_vector


def _is_plain(number: Any) -> bool:
    return (type(number) is float or type(number) is int) and -1e300 < number < 1e300


def read_region(region: Any) -> Box:
    """Give (re_min, re_max, im_min, im_max); a half-plane is infinite in the last three."""
    if _is_plain(region):
        return float(region), math.inf, -math.inf, math.inf
    try:
        plain = type(region) is tuple and all(map(_is_plain, region))
        numbers = list(map(float, region)) if plain else real_vector(region, "region").tolist()
    except ValueError as error:
        raise ValueError(
            f"{error} Give a number r for the half-plane Re s >= r, or a rectangle."
        ) from None
    if len(numbers) == 1:
        return numbers[0], math.inf, -math.inf, math.inf
    if len(numbers) != 4:
        raise ValueError(
            "region must be one number r, for Re s >= r, or (re_min, re_max, im_min, im_max), "
            f"but it has {len(numbers)} numbers."
        )
    x0, x1, y0, y1 = numbers
    if x0 > x1 or y0 > y1:
        raise ValueError(
            f"region {tuple(numbers)} is reversed: it is (re_min, re_max, im_min, im_max), and "
            "each minimum must not exceed its maximum."
        )
    return x0, x1, y0, y1


def right_of(line: float, mirrored: bool) -> Box:
    """The box of a half-plane."""
    return line, math.inf, 0.0 if mirrored else -math.inf, math.inf


def widened(box: Box, pad: float, mirrored: bool) -> Box:
    x0, x1, y0, y1 = box
    low = 0.0 if mirrored and y0 <= 2 * pad else y0 - pad or JUST_BELOW
    return x0 - pad, x1 + pad, low, y1 + pad


def upper_box(region: Box, unit: float, mirrored: bool = True) -> Box:
    """The region in a block's unit; if its roots are mirrored, folded into the upper half-plane."""
    x0, x1, y0, y1 = region
    if x1 == y1 == -y0 == math.inf:
        return right_of(x0 / unit, mirrored)
    low, high = (max(y0, -y1, 0.0), max(y1, -y0)) if mirrored else (y0, y1)
    if x0 == x1 or low == high:  # a line: give it some breadth
        pad = 1e-9 * max(abs(x0), abs(x1), abs(high), 1e-9 * unit)
        x0, x1, low, high = widened((x0, x1, low, high), pad, mirrored)
    return x0 / unit, x1 / unit, low / unit or (0.0 if mirrored else JUST_BELOW), high / unit

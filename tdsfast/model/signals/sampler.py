"""Call a user's function of one time at many times, and check what it gives."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ...kernels.arrays import Floats
from ..checks import real_vector
from .many_times import at_many_times, sample_each

MAX_CALLS = 4_000_000
_MOST_NUMBERS = 2**25  # kept from the calls of a function with many signals: 256 MB
_SCANNED, _MOST_SCANNED = 2**18, 2**26  # even times in the scan for pulses; numbers at all of them


def vector_of(value: Any, width: int, name: str) -> Floats:
    vector = real_vector(value, name)
    if len(vector) not in (1, width):
        raise ValueError(f"{name} must be one number or {width} numbers, not {len(vector)}.")
    return vector if len(vector) == width else np.full(width, vector[0])


class Sampler(NamedTuple):
    """``sample(times)`` gives a row for each time. Fitting may use `budget` calls.

    `glance` gives the same, maybe by a few calls with many times. It serves only to scan for
    pulses, at `scanned` times.
    """

    sample: Callable[[Floats], Floats]
    glance: Callable[[Floats], Floats]
    name: str
    budget: int
    most_probes: int
    scanned: int
    first_probes: int = 4096
    # For a function that is too rough, and for one with narrow pulses.
    remedies: tuple[str, str] = (
        "If it is noisy or switches very often, pass samples, where a repeated time is a jump; "
        "else raise tolerance.",
        "Pass samples instead of a function: a repeated time is a jump.",
    )


def sampler_of(function: Callable[[Any], Any], width: int, name: str) -> Sampler:
    def checked(time: float) -> Floats:
        return vector_of(function(time), width, f"{name}({time:g})")

    sample = functools.partial(sample_each, function, (width,), checked)
    glance = functools.partial(at_many_times, function, sample, width)
    most, scanned = min(MAX_CALLS, _MOST_NUMBERS // width), min(_SCANNED, _MOST_SCANNED // width)
    return Sampler(sample, glance, name, MAX_CALLS, most, min(scanned, MAX_CALLS))

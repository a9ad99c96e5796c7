"""Run one seeded problem of a family, and say whether tdsfast was right, warned, or wrong."""

import warnings
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

import tdsfast as tds


class Check(NamedTuple):
    """`compute()` calls tdsfast; `fault(result)` says what is wrong with it, or gives ""."""

    name: str
    compute: Callable
    fault: Callable


def close_to(expected, tolerance=1e-6, scale=None):
    """A `fault` for numbers that must agree to `tolerance` times `scale`, by default their peak."""
    expected = np.asarray(expected)
    finite = np.isfinite(expected)
    size = abs(expected[finite]).max(initial=0.0) if scale is None else scale

    def fault(found):
        found = np.asarray(found)
        if found.shape != expected.shape or (found[~finite] != expected[~finite]).any():
            return f"{found} for {expected}"
        error = abs(found[finite] - expected[finite]).max(initial=0.0)
        return "" if error <= tolerance * size else f"off by {error:.1e} in {size:.1e}"

    return fault


def judge(family, seed):
    """Give ("right" | "unconfirmed" | "wrong", why); wrong is without a warning."""
    faults, doubts = [], []
    for check in family(np.random.default_rng([seed, sum(family.__name__.encode())])):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            result = check.compute()
        for warning in caught:
            own = issubclass(warning.category, tds.TdsWarning)
            (doubts if own else faults).append(f"{check.name}: {warning.message}")
        if not caught and (why := check.fault(result)):
            faults.append(f"{check.name}: {why}")
    if faults:
        return "wrong", faults[0]
    return ("unconfirmed", doubts[0]) if doubts else ("right", "")

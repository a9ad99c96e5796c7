"""Recognise a map by its axes and by what it gives at sample points, allowing for rounding.

These summaries are stored in checkpoints: a change to one of them needs a new format version.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..model.records import System
from .digests import FIELDS
from .points import Sample, cause_of
from .result import Grids, point_of

_LONGEST_AXIS = 2**16
_SAME_MODEL, _SAME_VALUE = 1e-11, 1e-6


def _condensed(grid: NDArray[Any]) -> NDArray[Any]:
    """The grid itself, or for a very long one the sums of consecutive values."""
    return np.add.reduceat(grid, np.arange(0, len(grid), -(-len(grid) // _LONGEST_AXIS)))


def describe_axes(axes: Grids) -> list[dict[str, Any]]:
    return [
        {"name": name, "length": len(grid), "values": _condensed(grid).tolist()}
        for name, grid in axes.items()
    ]


def axes_difference(stored: list[dict[str, Any]], axes: Grids) -> str:
    """How the axes differ from the stored ones; empty if only by rounding."""
    layout = [(axis["name"], axis["length"]) for axis in stored]
    if layout != [(name, len(grid)) for name, grid in axes.items()]:
        return "it has " + " by ".join(f"{length} values of {name}" for name, length in layout)
    for axis, (name, grid) in zip(stored, axes.items(), strict=True):
        old = np.array(axis["values"], float)
        steps = abs(np.diff(old, prepend=old[1:2], append=old[-2:-1]))
        spacing = np.minimum(steps[:-1], steps[1:]) if len(old) > 1 else 0.0
        if (abs(_condensed(grid) - old) > 1e-14 * abs(old) + 1e-10 * spacing).any():
            return f"it has other values of {name}"
    return ""


def _summary(system: Any) -> dict[str, list[float]]:
    """For each array with entries a[k]: their number, mean |a[k]| and mean a[k] cos(k)."""
    summary = {}
    for name in FIELDS if isinstance(system, System) else ():
        if count := getattr(system, name).size:
            shares = getattr(system, name).ravel() / count
            weighted = shares @ np.cos(np.arange(count))
            summary[name] = [count, float(abs(shares).sum()), float(weighted)]
    return summary


def describe_sample(sample: Sample) -> dict[str, Any]:
    return {
        "point": sample.number,
        "system": None if sample.system is None else _summary(sample.system),
        "value": None if sample.error is not None else repr(sample.value),  # JSON has no inf or NaN
    }


def _same_system(old: dict[str, list[float]] | None, new: dict[str, list[float]] | None) -> bool:
    if old is None or new is None:
        return old is new
    return old.keys() == new.keys() and all(
        old[name][0] == new[name][0]
        and abs(np.subtract(old[name], new[name])).max() <= _SAME_MODEL * old[name][1]
        for name in old
    )


def samples_difference(stored: list[dict[str, Any]], samples: list[Sample], axes: Grids) -> str:
    """How the samples differ from the stored ones; empty if only by rounding.

    A point that failed then may work now, as its cause may have passed.
    """
    sizes = sorted(abs(sample.value) for sample in samples if math.isfinite(sample.value))
    # A value that is 0 but for rounding is judged against the others.
    noise = 1e-3 * _SAME_VALUE * sizes[len(sizes) // 2] if sizes else 0.0
    for old, sample in zip(stored, samples, strict=True):
        new, place = describe_sample(sample), f"at {point_of(axes, sample.number)}"
        if old["value"] is not None and sample.error is not None:
            return f"another model or quantity: {place} this one fails ({cause_of(sample.error)})"
        built = old["value"] is not None or (old["system"] and new["system"])
        if built and not _same_system(old["system"], new["system"]):
            return f"another model: {place} build gave a different system"
        if old["value"] not in (None, new["value"]) and not math.isclose(
            float(old["value"]), sample.value, rel_tol=_SAME_VALUE, abs_tol=noise
        ):
            return f"another quantity: {place} it gave {old['value']}, not {new['value']}"
    return ""

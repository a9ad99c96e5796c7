"""Recognise a map or a table by its axes and its values at sample points, allowing for rounding.

These summaries are stored in checkpoints: a change to one of them needs a new format version.
"""

import math
import zlib
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..model.records import System
from ..model.sparse.record import whole_of
from .digests import FIELDS, merges_dead_times
from .points import PointResult, joint_cause
from .result import Grids, point_of

_LONGEST_AXIS = 2**16
_SAME_MODEL, _SAME_VALUE = 1e-11, 1e-6


def _condensed(grid: NDArray[Any]) -> NDArray[Any]:
    """The grid itself, or for a very long one the sums of consecutive values."""
    if grid.dtype.kind == "U":
        grid = np.array([zlib.crc32(text.encode(errors="replace")) for text in grid.tolist()])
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
    summary, system = {}, whole_of(system)
    for name in FIELDS if isinstance(system, System) else ():
        if count := getattr(system, name).size:
            shares = getattr(system, name).ravel() / count
            weighted = shares.real @ np.cos(k := np.arange(count)) + shares.imag @ np.sin(k + 1)
            summary[name] = [count, float(abs(shares).sum()), float(weighted)]
    return summary


def _as_text(value: Any) -> Any:
    """A map's value or a table's row. JSON has no inf or NaN."""
    if isinstance(value, dict):
        return {column: _as_text(cell) for column, cell in value.items()}
    return repr(float(value))


def _by_column(value: Any) -> dict[str, float]:
    cells = value if isinstance(value, dict) else {"": value}
    return {column: float(cell) for column, cell in cells.items()}


def describe_sample(sample: PointResult) -> dict[str, Any]:
    return {
        "point": sample.number,
        "system": None if sample.system is None else _summary(sample.system),
        "joined": getattr(sample.system, "lft", None) is not None,
        "value": None if sample.errors else _as_text(sample.value),
    }


def _same_system(old: dict[str, list[float]] | None, new: dict[str, list[float]] | None) -> bool:
    if old is None or new is None:
        return old is new
    return old.keys() == new.keys() and all(
        old[name][0] == new[name][0]
        and abs(np.subtract(old[name], new[name])).max() <= _SAME_MODEL * old[name][1]
        for name in old
    )


def _same_value(old: Any, column: str, samples: list[PointResult], sample: PointResult) -> bool:
    was, now = (_by_column(value).get(column, math.nan) for value in (old, sample.value))
    if repr(was) == repr(now):
        return True
    # A value that is 0 but for rounding is judged against the others.
    others = (_by_column(other.value).get(column, math.nan) for other in samples)
    sizes = sorted(map(abs, filter(math.isfinite, others)))
    noise = 1e-3 * _SAME_VALUE * sizes[len(sizes) // 2] if sizes else 0.0
    return math.isclose(was, now, rel_tol=_SAME_VALUE, abs_tol=noise)


def samples_difference(
    stored: list[dict[str, Any]], samples: list[PointResult], axes: Grids
) -> str:
    """How the samples differ from the stored ones; empty if only by rounding.

    A point that failed then may work now, as its cause may have passed.
    """
    for old, sample in zip(stored, samples, strict=True):
        new, place = describe_sample(sample), f"at {point_of(axes, sample.number)}"
        if "joined" not in old and merges_dead_times(sample.system):
            continue  # version 0.1.0 took them for one; no stored digest fits such a system
        if old["value"] is not None and sample.errors:
            cause = joint_cause(sample.errors)
            return f"another model or quantity: {place} this one fails ({cause})"
        built = old["value"] is not None or (old["system"] and new["system"])
        # Version 0.1.0 chose other states for some blocks. The values and the digests still tell.
        if (
            built
            and (not new["joined"] or "joined" in old)
            and not _same_system(old["system"], new["system"])
        ):
            return f"another model: {place} build gave a different system"
        if old["value"] is not None and not all(
            _same_value(old["value"], column, samples, sample)
            for column in _by_column(old["value"]) | _by_column(sample.value)
        ):
            return f"another quantity: {place} it gave {old['value']}, not {new['value']}"
    return ""

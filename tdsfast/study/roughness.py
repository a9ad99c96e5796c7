"""How rough a model or a quantity is, and whether a model jumps.

Noise is what a polynomial leaves of values that lie close together, after More and Wild (2011).
"""

import functools
from typing import Any

import numpy as np

from ..diagnostics import warn
from ..kernels.arrays import Floats
from ..kernels.form.channels import DELAY
from ..kernels.roots.motion import DISTANCE_SHARE
from ..model.records import PeriodicSystem
from ..model.sparse.record import SparseSystem, entries, whole_of
from ..model.terms import SUMS
from .affine import affine_model
from .field import NO_ROOT, VOID, Field, FieldSample, along
from .nodes import moved, watch
from .pool import Log, WorkerPool

_PROBES = (np.arange(1, 7) * (0.6180339887 + 0.4142135624j)).tolist()  # spread evenly, modulo 1
_WINDOW, _WIDE_WINDOW = 4e-3, 0.1  # of a cell
_ASIDE = 0.0037 + 0.0029j  # of the axes: from a probe to the one that confirms it
_VARIES = 4.0  # the factor by which the same noise may differ between those two
_HARMLESS = 1e-9  # of a cell: less noise costs no precision
# Irrational, or a build that rounds to decimals would be met at the same point of each stair.
_OFFSETS = np.sqrt([0, 1, 7, 23, 43, 73, 113, 157, 191]) / np.sqrt(191)
_POWERS = np.vander(_OFFSETS - 0.5, 6)
_RESIDUAL = np.eye(len(_OFFSETS)) - _POWERS @ np.linalg.pinv(_POWERS)
_ROUNDING = 1e-13  # of a value
_REPEATABLE = 1e-10  # of a quantity: iterative methods from random starts agree so well
_ROUGHEST = 0.01  # of a cell: with more noise, slopes say nothing
_PLATEAU = 1e-5  # of the level, or a model's numbers: less noise leaves no doubt of a plateau
_AT_LEVEL = "the values there differ from the level only by noise, and are taken to be at it."
_SMALLEST_JUMP = 1e-3  # of a number: a smaller step is roughness
_BESIDE = 3e-3  # of a cell: a step of the model is compared with its change over this distance
_JUMP = 20.0  # and is a jump if it is so many times as large


def _random(what: str, field: Field, place: complex) -> ValueError:
    return ValueError(
        f"{what} at {field.point(place)}. If it draws random numbers, let it fix their seed, as "
        "with numpy.random.default_rng(0)."
    )


def require_repeatable(field: Field, place: complex, system: Any, times: int = 2) -> None:
    values = [field.judge(Log(), place, system, NO_ROOT)[0].value for _ in range(times)]
    size = min(map(abs, values)) + abs(field.level)
    if max(values) - min(values) > _REPEATABLE * size + _ROUNDING:
        raise _random("quantity gave two different values for the same system", field, place)


def _probe(field: Field, window: float, log: Log, spot: complex) -> tuple[float, float, float]:
    """The noise in a cell of the grid: as a share of that cell, and that of a plateau at the level.

    Also give how far the value is from the level.
    """
    shares = zip(field.grids, (spot.real % 1, spot.imag % 1), strict=False)
    place = complex(*(np.interp(t * (len(g) - 1), range(len(g)), g) for g, t in shares))
    system = field.system(log, place)
    sample, kind = field.judge(Log(), place, system, NO_ROOT)
    if sample.side == VOID:
        return 0.0, 0.0, 0.0
    size = abs(first := _numbers(system)).max()
    if sample.affine and abs(sample.value) > _PLATEAU * size:
        return 0.0, 0.0, abs(sample.value)  # a plane has no noise, unless on a plateau
    again = _numbers(field.system(log, place) or system)
    if len(again) != len(first) or abs(again - first).max() > _SMALLEST_JUMP * size:
        raise _random("build gave two different systems", field, place)
    if field.quantity:
        require_repeatable(field, place, system)
    watched, way = watch(field, system, sample, kind), window * field.cell_at(place)
    watched = watched._replace(affine=False)  # the noise is that of build
    rows = [moved(field, log, place + t * way, watched) for t in _OFFSETS[1:].tolist()]
    if any(row is None for row in rows):
        return 0.0, 0.0, 0.0
    values = np.array([watched.values, *rows]).real
    known = np.isfinite(values).all(axis=0)
    values = np.where(known, values, 0.0)
    noise = 2 * abs(_RESIDUAL @ (values - values[0])).max(axis=0)
    change, plateau = abs(values[-1] - values[0]), 0.0
    lead = watched.lead == "quantity" or not field.quantity
    if lead and len(noise) and max(abs(sample.value + field.slack), change[0]) <= 4 * noise[0]:
        plateau, noise[0] = 4 * noise[0], 0.0
        if plateau > _PLATEAU * (abs(field.level) if field.quantity else size):
            log.doubts.append(f"at {field.point(place)}: {_AT_LEVEL}")
    rounding = 4 * watched.errors + _ROUNDING * (abs(watched.values) + abs(field.level))
    noise[~(noise > rounding)] = 0.0
    scale = np.where(change > 2 * noise, change / window, 0.0)
    scale += DISTANCE_SHARE * abs(values[0] - field.line)
    return float((noise / (scale + 1e-300)).max(initial=0.0)), float(plateau), abs(sample.value)


def measure(field: Field, pool: WorkerPool) -> None:
    """Tell the field its plane and noise. A probe may meet a corner, so the largest is left out."""

    def probes(window: float, shift: complex) -> Floats:
        spots = [spot + shift for spot in _PROBES]
        return np.transpose(pool.map(functools.partial(_probe, field, window), spots))

    def noise(shares: Floats, _: Floats, values: Floats) -> float:
        return float(np.sort(shares * (values > field.plateau))[-2])

    field.at(Log(), 0j)  # so that a mistake in build is named at the first point
    if not field.quantity:
        field.affine = affine_model(functools.partial(field.system, pool.log))
    first = probes(_WINDOW, 0j)
    field.plateau = float(first[1].max())
    if (roughness := noise(*first)) > _HARMLESS:  # noise is beside a probe too, unlike a corner
        first[0] = np.minimum(first[0], _VARIES * probes(_WINDOW, _ASIDE)[0])
        roughness = noise(*first)
    if roughness > _ROUGHEST:  # it may have drowned the change in so short a window
        roughness = noise(*probes(_WIDE_WINDOW, 0j))
    if roughness > _ROUGHEST:
        pool.log.doubts.append(
            "everywhere: the values turn too often to be followed. Narrow the axes, or make build "
            "and the quantity less noisy."
        )
    field.roughness = min(roughness, _ROUGHEST)


def _numbers(system: Any) -> Floats:
    """All that defines a system, in one row."""
    if isinstance(system := whole_of(system), SparseSystem):
        sums = [entries(system, name) for name in SUMS if name != "H"]
        parts = [system.E.data, *(part for each in sums for part in (each.values, each.delays))]
    elif isinstance(system, PeriodicSystem):  # its functions are fitted anew at each point
        parts = [system.lft.core, system.lft.channels[:, DELAY]]
    else:
        parts = [system.E, *(getattr(system, h + name) for name in SUMS for h in ("", "h"))]
    return np.concatenate([np.ravel(part) for part in parts])


def model_jumps(field: Field, log: Log, place: complex, beyond: complex) -> bool:
    """Whether the system differs by a jump between two places that are next to each other."""
    cell, way = field.cell_at(place), (beyond - place) / (abs(beyond - place) or 1.0)
    step = way * max(_BESIDE, 30 * field.roughness) * abs(along(way, cell))
    a, b, c, d = map(field.point, places := (place - step, place, beyond, beyond + step))
    if a == b or c == d:
        return False  # an end of an axis, such as a delay of 0, is special at one value only
    if None in (systems := [field.system(log, at) for at in places]):
        return False
    before, first, last, after = map(_numbers, systems)
    if len(before) != len(first) or len(last) != len(after):  # a term drops out at one value only
        return False
    if len(first) != len(last):
        return True
    beside = np.minimum(abs(before - first), abs(after - last))
    sizes = np.maximum(abs(first), abs(last))
    return bool((abs(last - first) > _JUMP * beside + _SMALLEST_JUMP * sizes).any())


def warn_of_jumps(field: Field, samples: list[FieldSample], consequence: str) -> None:
    if jumps := [sample.place for sample in samples if sample.at_jump]:
        warn(
            f"The model jumps at {field.point(jumps[0])}: build gives quite another system just "
            f"beyond it. That is no boundary, since nothing crosses there, and {consequence}. If "
            "build finds an equilibrium, let its guess follow the parameters."
        )

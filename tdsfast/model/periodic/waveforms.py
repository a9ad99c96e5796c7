"""Sample a periodic function once, and pack it as `tdsfast.kernels.periodic.waveform` says."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.polynomial import legendre

from ...kernels.arrays import Floats
from ...kernels.form.channels import GAIN
from ...kernels.periodic.waveform import HEADER, NODES
from ...kernels.simulation.piecewise_legendre import TERMS
from ..checks import real_array, real_vector
from ..lft import LFT, channel_row, one_channel
from ..record import frozen
from ..signals.fit import fit
from ..signals.many_times import at_many_times, sample_each
from ..signals.piecewise import Signal
from ..signals.sampler import Sampler

_TOLERANCE = 1e-7  # for `fit`, which then aims at 1e-11 of each entry
_FIRST_PROBES, _SCANNED, _MOST_CALLS = 128, 2**14, 400_000
_SHORTEST = 1e-12  # of the period: a shorter piece only frames a jump
_NOISE = 1e-13  # of the largest entry: a smaller one that is not smooth is a zero that cancels
_CLOSE = 1e-7  # of an entry: within this of a polynomial of degree 15, it needs no corner
_PLACES = np.concatenate([[-1.0], NODES, [1.0]]) * (1 - 1e-9)  # in a piece
_AT_PLACES = legendre.legvander(_PLACES, TERMS - 1)
_FINE = legendre.leggauss(2 * TERMS)[0]
_FROM_FINE = np.linalg.inv(legendre.legvander(_FINE, 2 * TERMS - 1))
_TRIALS = np.add.outer([0.0, 1e-9], np.arange(1, 14) * 0.618034 % 1).ravel()
_REMEDIES = (
    "Check the period. Smooth a noisy function with a spline, and list many jumps in breaks.",
    "List the times at which they start and end in breaks.",
)


def read_breaks(breaks: Any, period: float) -> Floats:
    """The distinct times inside the period."""
    times = real_vector(breaks, "breaks")
    if ((times / period < -_SHORTEST) | (times / period > 1 + _SHORTEST)).any():
        raise ValueError(
            f"breaks must lie from 0 to the period {period:g}, but they run from {times.min():g} "
            f"to {times.max():g}."
        )
    return np.unique(times[(times > _SHORTEST * period) & (times < (1 - _SHORTEST) * period)])


def sampled_function(
    function: Callable[[Any], Any], period: float, breaks: Floats, name: str
) -> tuple[Signal, tuple[int, ...]]:
    """Give its entries as functions of the phase, and its shape."""
    shape = real_array(function(period * _TRIALS.item(0)), f"{name}(t)").shape

    def checked(time: float) -> Floats:
        if (array := real_array(function(time), f"{name}({time:g})")).shape != shape:
            raise ValueError(
                f"{name} must keep its shape {shape}, but at t = {time:g} it has {array.shape}."
            )
        return array.ravel()

    one_by_one = functools.partial(sample_each, function, shape, checked)
    if not np.prod(shape):
        raise ValueError(f"{name} gives an empty array: it needs at least one entry.")
    here, beside = np.split(one_by_one(period * _TRIALS), 2)
    size = abs(here).max(axis=0)
    noisy = (size < _NOISE * size.max()) & (abs(here - beside).max(axis=0) > 1e-3 * size)

    def cleaned(values: Floats) -> Floats:
        return np.where(noisy & (abs(values) < 10 * _NOISE * size.max()), 0.0, values)

    scanned = min(_SCANNED, 2**24 // len(size))
    sampler = Sampler(
        lambda times: cleaned(one_by_one(times)),
        lambda times: cleaned(at_many_times(function, one_by_one, len(size), times)),
        *(name, _MOST_CALLS, _MOST_CALLS // 8, scanned, _FIRST_PROBES, _REMEDIES),
    )
    return _in_phase(sampler, period, breaks), shape


def _in_phase(sampler: Sampler, period: float, breaks: Floats) -> Signal:
    ends = np.concatenate([[0.0], breaks, [period]])
    times = np.concatenate([[0.0], (ends[1:] + ends[:-1]) / 2, [period]])
    mesh, series = fit(sampler, times, _TOLERANCE, breaks)
    kept = np.flatnonzero(np.diff(mesh) > _SHORTEST * period)
    return Signal(np.concatenate([[0.0], mesh[kept[1:]] / period, [1.0]]), series[kept])


def function_of(values: Callable[[Floats], Floats], corners: Any, name: str) -> Signal:
    """The same for a function of our own, which takes many phases and has no pulses."""
    sampler = Sampler(values, values, name, _MOST_CALLS, _MOST_CALLS, 1, _FIRST_PROBES, _REMEDIES)
    return _in_phase(sampler, 1.0, read_breaks(corners, 1.0))


def phases_in(signal: Signal) -> Floats:
    """For each piece, a row of places that show its extremes well."""
    return signal.mesh[:-1, None] + np.diff(signal.mesh)[:, None] * (1 + _PLACES) / 2


def _corners(signal: Signal, size: Floats) -> tuple[list[float], list[bool]]:
    mesh, phases = signal.mesh, phases_in(signal)

    def is_smooth(low: float, high: float, tested: Floats) -> bool:
        series = _FROM_FINE @ signal.at((low + (high - low) * (1 + _FINE) / 2) % 1)
        close = legendre.legvander(2 * (tested - low) / (high - low) - 1, 2 * TERMS - 1) @ series
        return bool((abs(close - signal.at(tested % 1)) <= _CLOSE * size).all())

    corners, last = [0], len(mesh) - 1
    while (first := corners[-1]) < last:
        low, high, step = first + 1, last + 1, 16  # it is smooth up to low, and not up to high
        while high - low > 1:
            middle = min(low + step, last) if high > last else (low + high) // 2
            smooth = is_smooth(mesh[first], mesh[middle], phases[first:middle].ravel())
            low, high, step = (middle, high, 2 * step) if smooth else (low, middle, step)
        corners.append(low)
    places, lengths = mesh[corners[:-1]], np.diff(mesh[corners])
    reaches, round_it = np.minimum(lengths, np.roll(lengths, 1)) / 4, np.linspace(-1, 1, 24)
    sharp = [
        not is_smooth(at - reach, at + reach, at + reach * round_it)
        for at, reach in zip(places, reaches, strict=True)
    ]
    return places.tolist(), sharp


def waveform(mesh: Floats, series: Floats) -> Floats:
    """The table for series[piece, row, column, term]. Zeros make the matrix square."""
    pieces, rows, columns, _ = series.shape
    square = np.zeros((pieces, size := max(rows, columns), size, TERMS))
    square[:, :rows, :columns] = series
    values = square @ _AT_PLACES.T
    peaks = abs(values).max(axis=(0, 3)).ravel()
    corners, sharp = _corners(Signal(mesh, square.reshape(pieces, -1, TERMS)), peaks)
    slopes = abs(np.diff(values[:, 0, 0]) / np.diff(phases_in(Signal(mesh, series))))
    means = np.diff(mesh) @ abs(values).mean(axis=3).reshape(pieces, -1)
    duty = (means / (peaks + 1e-300)).max()
    header = [size, pieces, len(corners), values.min(), values.max(), slopes.max(), duty]
    assert len(header) == HEADER
    return frozen(np.concatenate([header, peaks, corners, sharp, mesh, square.ravel()]))


def gain_block(mesh: Floats, series: Floats, period: float) -> LFT:
    """The block that multiplies by series[piece, output, input, term]."""
    _, y, u, _ = series.shape
    return one_channel(channel_row(GAIN, period), y, u, (waveform(mesh, series),), period)


def is_waveform(table: Floats, size: int) -> bool:
    """Whether stored numbers are the table of a matrix of this size."""
    if len(table) < HEADER or table[0] != size or (table[:3] % 1).any() or table[1:3].min() < 1:
        return False
    _, pieces, corners = table[:3]
    if len(table) != HEADER + size * size * (1 + TERMS * pieces) + 2 * corners + pieces + 1:
        return False
    (mesh, _), places = unpacked(table)
    return bool((np.diff(mesh) > 0).all() and 0 <= places.min() <= places.max() <= 1)


def unpacked(table: Floats) -> tuple[Signal, Floats]:
    """The entries of a waveform row by row, and its corners."""
    size, pieces, count = map(int, table[:3])
    corners, _, mesh, series = np.split(
        np.array(table[HEADER + size * size :]), np.cumsum([count, count, pieces + 1])
    )
    return Signal(mesh, series.reshape(pieces, size * size, TERMS)), corners


def inverses(matrices: Floats, complaint: str) -> Floats:
    """Of a stack over a whole period, in which no matrix may be singular."""
    signs = np.linalg.slogdet(matrices)[0]
    if not signs.all() or signs.min() != signs.max():
        raise ValueError(complaint)
    return np.linalg.inv(matrices).astype(float)

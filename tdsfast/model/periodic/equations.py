"""A periodic system from the terms of its equations."""

import itertools
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...kernels.arrays import Floats
from ...kernels.form.channels import POINT, VARYING
from ...kernels.periodic.waveform import LARGEST, LEAST
from ..blocks.algebra import added, chain
from ..blocks.operands import operand, unit_gain
from ..checks import matrix, real_scalar
from ..construct import system
from ..explicit import explicit_form
from ..lft import LFT, channel_row, one_channel
from ..record import frozen
from ..records import PeriodicSystem, is_complex, periodic_record, terms_of
from ..signals.piecewise import Signal
from ..terms import FIELDS, SUMS, split_terms
from ..wiring import Place, plan_of, wired
from .waveforms import (
    function_of,
    gain_block,
    inverses,
    phases_in,
    read_breaks,
    sampled_function,
    unpacked,
    waveform,
)

_STEADY = 1e-13  # of an entry: if it changes by less, it is a constant
_UNDERSHOOT = 1e-9  # of a delay's peak: the fit of one that touches 0 may fall so far below it


def _functions(value: Any) -> Iterator[Callable[[float], Any]]:
    if callable(value):
        yield value
    elif isinstance(value, list | tuple):
        for item in value:
            yield from _functions(item)


def _filled(value: Any, fill: Callable[[Any], Any]) -> Any:
    """Nested lists, with ``fill(item)`` for each function, number or array in them."""
    if isinstance(value, list | tuple) and any(_functions(value)):
        return [_filled(item, fill) for item in value]
    return fill(value)


class _Argument:
    """A value that may hold functions. Their entries are numbered from 1."""

    def __init__(self, value: Any, name: str, period: float, breaks: Floats) -> None:
        self.signals: list[Signal] = []
        numbers, count = dict[int, Floats](), 0
        for function in _functions(value):
            if id(function) not in numbers:
                signal, shape = sampled_function(function, period, breaks, name)
                width = signal.series.shape[1]
                numbers[id(function)] = np.arange(count + 1.0, count + 1 + width).reshape(shape)
                self.signals.append(signal)
                count += width
        self.constant = _filled(value, lambda x: 0 * numbers[id(x)] if callable(x) else x)
        self.numbered = _filled(value, lambda x: numbers[id(x)] if callable(x) else x)

    def parts(self, numbers: Any) -> Iterator[tuple[Floats, Floats]]:
        """For each function in an array of those numbers: its mesh, and the array's series."""
        first = 1
        for mesh, series in self.signals:
            own = (first <= numbers) & (numbers < first + series.shape[1])
            if own.any():
                entries = np.where(own, numbers - first, 0).astype(int)
                yield mesh, series[:, entries] * own[..., None]
            first += series.shape[1]


def _gain(mesh: Floats, series: Floats, period: float, centred: bool) -> LFT:
    """A matrix of functions. Constant entries, and maybe the means, stay out of its channel."""
    mean = np.tensordot(np.diff(mesh), series[..., 0], 1)
    rest = series.copy()
    rest[..., 0] -= mean
    varies = abs(rest).max(axis=(0, 3)) > _STEADY * abs(mean)
    steady = operand(mean if centred else mean * ~varies, "The mean")
    if not varies.any():
        return steady
    i, j = np.flatnonzero(varies.any(axis=1)), np.flatnonzero(varies.any(axis=0))
    series = ((rest if centred else series) * varies[..., None])[:, i[:, None], j]
    reading, feeding = np.eye(varies.shape[1])[j], np.eye(len(varies))[:, i]
    varying = chain(operand(reading, "The inputs"), gain_block(mesh, series, period))
    return added(steady, chain(varying, operand(feeding, "The outputs")))


def _delay(parts: Any, delay: float, count: int, name: str, period: float) -> LFT | None:
    """The block that delays so many signals by the function in `parts`, or else by `delay`."""
    for mesh, series in parts:
        table = waveform(mesh, series)
        if table[LEAST] < -_UNDERSHOOT * table[LARGEST]:
            raise ValueError(f"{name} must never be negative, but it falls to {table[LEAST]:g}.")
        if table[LARGEST] - table[LEAST] > _STEADY * (delay := table[LARGEST]):
            return one_channel(channel_row(VARYING, period), count, count, (table,), period)
    return one_channel(channel_row(POINT, delay), count, count) if delay > 0 else None


def _inverse_mass(E: _Argument, constant: Floats, numbers: Floats, period: float) -> LFT:
    """The block that multiplies by the inverse of an E that varies."""
    n, parts = len(constant), list(E.parts(numbers))
    signals = [Signal(mesh, series.reshape(len(series), n * n, -1)) for mesh, series in parts]
    complaint = "E is a function, so it must be invertible at all times."

    def inverse(phases: Floats) -> Floats:
        values = constant + np.sum([each.at(phases) for each in signals], 0).reshape(-1, n, n)
        return inverses(values, complaint).reshape(-1, n * n)

    inverse(np.concatenate([phases_in(signal).ravel() for signal in signals]))
    corners = np.concatenate([unpacked(waveform(*part))[1] for part in parts])
    mesh, series = function_of(inverse, corners, "The inverse of E")
    return gain_block(mesh, series.reshape(len(series), n, n, -1), period)


def _assembled(steady: LFT, terms: list[tuple[str, Any, LFT]], inverse_mass: LFT | None) -> LFT:
    """Add blocks to a system: each has the name of its sum, and the columns that it reads."""
    (n, r, y, u), (z, w) = steady.sizes, steady.performance
    ends = list(itertools.accumulate([0, u - w, w, n, y - z, z, n, n]))
    names = "u", "w", "rates", "y", "z", "x", "right side"
    signals = dict(zip(names, map(range, ends, ends[1:]), strict=True))
    # The state equation is cut open: its right side is an output, and E x' an input.
    states = np.eye(n, n + r + u)
    rows = np.vstack([0 * states, steady.core[n:], states, steady.core[:n]])
    core = frozen(np.hstack([rows, np.eye(len(rows), n)]))
    blocks = [steady._replace(core=core, sizes=(n, r, y + 2 * n, u + n))]
    places = [Place(blocks[0].sizes, range(u + n), range(u + n, ends[-1]))]
    for name, columns, block in terms:
        output, source = SUMS[name]
        feeds = signals["right side" if output == "x" else output]
        blocks.append(block)
        places.append(Place(block.sizes, [signals[source][k] for k in columns], feeds))
    if n:
        blocks.append(inverse_mass or unit_gain(n))
        places.append(Place(blocks[-1].sizes, signals["right side"], signals["rates"]))
    lft = wired(plan_of(places, range(u), range(u + n, u + n + y)), blocks)
    return lft._replace(performance=steady.performance)


def periodic_system(
    A: Any,
    hA: Any = None,
    *,
    period: float,
    breaks: ArrayLike = (),
    E: Any = None,
    **ports: Any,
) -> PeriodicSystem:
    """Make a system whose matrices and delays repeat with a period.

    ::

        E x'(t) = sum A[k](t) x(t - hA[k](t)) + Bu u + Bw w

    Parameters
    ----------
    A, hA, E
        As in `system`. A matrix, an entry or a delay may be a function of one time from 0 to
        `period`, and may jump. It is sampled now, and never called again.
    period : float
        ``replace(sys, period=T)`` stretches the functions to another one. Their values stay.
    breaks : array_like, optional
        As in `periodic_gain`.
    **ports
        `Bu`, `hBu`, `Cy` and the other inputs and outputs of `system`, with functions too.

    Returns
    -------
    PeriodicSystem

    Raises
    ------
    ValueError
        If a function is not finite or changes its shape, or a delay turns negative.

    Examples
    --------
    >>> import numpy as np, tdsfast as tds
    >>> sys = tds.periodic_system(lambda t: -1 - np.cos(t), 2, period=2 * np.pi)
    >>> tds.multipliers(sys, 1).round(6)  # of x' = -(1 + cos t) x(t - 2)
    array([-0.495301+0.382858j, -0.495301-0.382858j])
    """
    known = list(FIELDS[5:])
    for name in ports.keys() - known:
        neutral = name in ("H", "hH")
        cause = "join a neutral tdsfast.system to a periodic_gain" if neutral else f"use {known}"
        raise TypeError(f"periodic_system has no argument {name!r}: {cause}.")
    period = real_scalar(period, "period", positive=True)
    breaks, given = read_breaks(breaks, period), {"A": A, "hA": hA, "E": E} | ports
    arguments = {k: _Argument(v, k, period, breaks) for k, v in given.items() if v is not None}
    mass = arguments.pop("E", None)
    base, numbered = (
        system(**{name: getattr(each, kind) for name, each in arguments.items()})
        for kind in ("constant", "numbered")
    )
    fields, terms, inverse_mass = terms_of(base), [], None
    if is_complex(base):
        name = next(k for k in SUMS if fields[k].imag.any())
        raise TypeError(f"{name} must be real in a periodic system: write both parts as states.")
    if mass:
        E, entries = matrix(mass.constant, "E"), matrix(mass.numbered, "E")
        if E.shape != base.E.shape:
            raise ValueError(f"E has shape {E.shape}, but A has the shape {base.E.shape}.")
        if mass.signals:
            inverse_mass = _inverse_mass(mass, E, np.where(E == entries, 0, entries), period)
        else:
            fields["E"] = E
    for name in sorted(arguments.keys() & SUMS.keys()):
        stack, delays, h = fields[name], fields["h" + name], "h" + name
        numbers = np.where(stack == getattr(numbered, name), 0, getattr(numbered, name))
        lags = np.where(delays == getattr(numbered, h), 0, getattr(numbered, h))
        varies = numbers.any(axis=(1, 2)) | (lags != 0)
        fields[name] = frozen(stack * ~varies[:, None, None])
        for k in np.flatnonzero(varies):
            used = np.flatnonzero(stack[k].any(axis=0) | numbers[k].any(axis=0))
            parts = arguments[h].parts(np.full((1, 1), lags[k])) if lags[k] else ()
            late = _delay(parts, delays[k], len(used), h, period)
            if len(used):
                parts = arguments[name].parts(numbers[k][:, used])
                gains = [_gain(mesh, series, period, not late) for mesh, series in parts]
                gain = added(operand(stack[k][:, used], name), *gains)
                terms.append((name, used, chain(late, gain) if late else gain))
    lft = _assembled(split_terms(fields), terms, inverse_mass)._replace(period=period)
    explicit_form(lft)
    return periodic_record(lft)

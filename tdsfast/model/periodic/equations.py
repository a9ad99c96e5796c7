"""A periodic system from the terms of its equations."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...kernels.arrays import Floats
from ...kernels.form.channels import COLUMNS, GAIN, POINT, VARYING
from ...kernels.periodic.waveform import LARGEST, LEAST
from ..checks import matrix, real_scalar
from ..construct import system
from ..explicit import explicit_form
from ..lft import LFT, channel_row, with_room
from ..record import frozen
from ..records import PeriodicSystem, System, is_complex, periodic_record, sizes, terms_of
from ..signals.piecewise import Signal
from ..terms import SUMS, split_terms
from .waveforms import (
    function_of,
    inverses,
    phases_in,
    read_breaks,
    sampled_function,
    unpacked,
    waveform,
)

_STEADY = 1e-13  # of an entry: if it changes by less, it is a constant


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
                yield (
                    mesh,
                    series[:, np.where(own, numbers - first, 0).astype(int)] * own[..., None],
                )
            first += series.shape[1]


class _Assembly:
    """A core that gains channels. Rows and columns are named as in the core that it starts from."""

    def __init__(self, lft: LFT, period: float) -> None:
        self.lft, self.period, self.tables = lft, period, list[Floats]()
        self.rows: list[list[float]] = []
        self.gains: list[tuple[int, int, float]] = []  # a new channel k has the index -1 - k

    def channels(self, operator: int, count: int, delay: float, table: Any = None) -> list[int]:
        first = len(self.rows)
        self.rows += [
            channel_row(operator, delay, len(self.lft.channels) + first, len(self.tables))
        ] * count
        self.tables += [] if table is None else [table]
        return [-1 - k for k in range(first, first + count)]

    def couple(self, rows: Any, columns: Any, matrix: Floats) -> None:
        self.gains += [(rows[i], columns[j], matrix[i, j]) for i, j in np.argwhere(matrix).tolist()]

    def vary(self, rows: Any, columns: Any, mesh: Floats, series: Floats, centred: bool) -> None:
        """Add a matrix of functions. Constant entries, and maybe the means, go into the core."""
        mean = np.tensordot(np.diff(mesh), series[..., 0], 1)
        rest = series.copy()
        rest[..., 0] -= mean
        varies = abs(rest).max(axis=(0, 3)) > _STEADY * abs(mean)
        self.couple(rows, columns, mean if centred else mean * ~varies)
        if varies.any():
            i, j = np.flatnonzero(varies.any(axis=1)), np.flatnonzero(varies.any(axis=0))
            table = waveform(
                mesh, ((rest if centred else series) * varies[..., None])[:, i[:, None], j]
            )
            own = self.channels(GAIN, max(len(i), len(j)), self.period, table)
            self.couple(own, np.take(columns, j), np.eye(len(j)))
            self.couple(np.take(rows, i), own, np.eye(len(i)))

    def result(self) -> LFT:
        (n, r, y, u), count = self.lft.sizes, len(self.rows)
        core = with_room(self.lft, count)
        for *place, gain in self.gains:
            core[tuple(n + r - 1 - k if k < 0 else k + count * (k >= n + r) for k in place)] += gain
        channels = np.vstack([self.lft.channels, np.reshape(self.rows, (count, COLUMNS))])
        return self.lft._replace(
            core=frozen(core),
            channels=frozen(channels),
            sizes=(n, r + count, y, u),
            kernels=tuple(self.tables),
            period=self.period,
        )


def _delay(argument: _Argument, number: float, constant: float, name: str) -> Any:
    """A number, or a waveform."""
    for mesh, series in argument.parts(np.full((1, 1), number)):
        table = waveform(mesh, series)
        if table[LEAST] < -1e-9 * table[LARGEST]:
            raise ValueError(f"{name} must never be negative, but it falls to {table[LEAST]:g}.")
        return table if table[LARGEST] - table[LEAST] > _STEADY * table[LARGEST] else table[LARGEST]
    return constant


def _with_mass(lft: LFT, E: _Argument, constant: Floats, numbers: Floats) -> LFT:
    """Multiply the right side by the inverse of an E that varies."""
    (n, _, _, _), parts = lft.sizes, list(E.parts(numbers))
    signals = [Signal(mesh, series.reshape(len(series), n * n, -1)) for mesh, series in parts]
    complaint = "E is a function, so it must be invertible at all times."

    def inverse(phases: Floats) -> Floats:
        values = constant + np.sum([each.at(phases) for each in signals], 0).reshape(-1, n, n)
        return inverses(values, complaint).reshape(-1, n * n)

    inverse(np.concatenate([phases_in(signal).ravel() for signal in signals]))
    corners = np.concatenate([unpacked(waveform(*part))[1] for part in parts])
    mesh, series = function_of(inverse, 1.0, read_breaks(corners, 1.0), "The inverse of E")
    right = lft.core[:n]
    assembly = _Assembly(lft._replace(core=np.vstack([0 * right, lft.core[n:]])), lft.period)
    assembly.tables += lft.kernels
    own = assembly.channels(
        GAIN, n, lft.period, waveform(mesh, series.reshape(-1, n, n, series.shape[2]))
    )
    assembly.couple(own, range(right.shape[1]), right)
    assembly.couple(range(n), own, np.eye(n))
    return assembly.result()


def _places(sys: System, lft: LFT) -> dict[str, Any]:
    """The rows or columns of each signal in the core."""
    size, inside = sizes(sys), lft.sizes[0] + lft.sizes[1]
    starts = {"x": 0, "y": inside, "u": inside, "z": inside + size["y"], "w": inside + size["u"]}
    return {signal: np.arange(size[signal]) + start for signal, start in starts.items()}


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
    known = [h + name for name in list(SUMS)[2:] for h in ("", "h")]
    for name in ports.keys() - known:
        cause = (
            "join a neutral tdsfast.system to a periodic_gain"
            if name in ("H", "hH")
            else f"use {known}"
        )
        raise TypeError(f"periodic_system has no argument {name!r}: {cause}.")
    period = real_scalar(period, "period", positive=True)
    breaks, given = read_breaks(breaks, period), {"A": A, "hA": hA, "E": E} | ports
    arguments = {k: _Argument(v, k, period, breaks) for k, v in given.items() if v is not None}
    mass = arguments.pop("E", None)
    base, numbered = (
        system(**{name: getattr(each, kind) for name, each in arguments.items()})
        for kind in ("constant", "numbered")
    )
    fields, varying = terms_of(base), []
    if is_complex(base):
        name = next(k for k in SUMS if fields[k].imag.any())
        raise TypeError(f"{name} must be real in a periodic system: write both parts as states.")
    if mass:
        E, entries = matrix(mass.constant, "E"), matrix(mass.numbered, "E")
        if E.shape != base.E.shape:
            raise ValueError(f"E has shape {E.shape}, but A has the shape {base.E.shape}.")
        fields["E"] = base.E if mass.signals else E
    for name in arguments.keys() & SUMS.keys():
        stack, delays, stacks, times = (
            getattr(s, h + name) for s in (base, numbered) for h in ("", "h")
        )
        numbers, lags = np.where(stack == stacks, 0, stacks), np.where(delays == times, 0, times)
        varies = numbers.any(axis=(1, 2)) | (lags != 0)
        fields[name] = frozen(stack * ~varies[:, None, None])
        varying += [
            (name, k, stack[k], numbers[k], delays[k], lags[k]) for k in np.flatnonzero(varies)
        ]
    assembly = _Assembly(lft := split_terms(fields), period)
    places = _places(base, lft)
    for name, _, constant, numbers, delay, lag in sorted(varying, key=lambda term: term[:2]):
        used = np.flatnonzero(constant.any(axis=0) | numbers.any(axis=0))
        rows, columns = places[SUMS[name][0]], places[SUMS[name][1]][used]
        delay = _delay(arguments["h" + name], lag, delay, "h" + name) if lag else delay
        if is_late := np.ndim(delay) or delay > 0:
            kind = (
                (VARYING, len(used), period, delay) if np.ndim(delay) else (POINT, len(used), delay)
            )
            assembly.couple(late := assembly.channels(*kind), columns, np.eye(len(used)))
            columns = np.array(late)
        assembly.couple(rows, columns, constant[:, used])
        for mesh, series in arguments[name].parts(numbers[:, used]):
            assembly.vary(rows, columns, mesh, series, not is_late)
    lft = assembly.result()
    if mass and mass.signals:
        lft = _with_mass(lft, mass, E, np.where(E == entries, 0, entries))
    explicit_form(lft)
    return periodic_record(lft)

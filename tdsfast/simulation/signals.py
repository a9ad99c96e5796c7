"""Turn the caller's inputs and history into piecewise polynomials."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial.legendre import legvander

from ..kernels.jit import Floats
from ..kernels.pieces import BLUR, TERMS, evaluate
from ..model.checks import real_array, real_vector

MAX_CALLS = 1_000_000
_POINTS = -np.cos(np.linspace(0, np.pi, TERMS + 2))
_PROBES = 257


class Signal(NamedTuple):
    """A vector of piecewise polynomials, laid out as in `tdsfast.kernels.pieces`."""

    mesh: Floats
    series: Floats

    def at(self, times: Floats, delay: float = 0.0) -> Floats:
        """The right limits at ``times - delay``, one row per time."""
        values = np.empty((len(times), self.series.shape[1]))
        evaluate(self.mesh, self.series, times, delay, np.empty((1, TERMS)), values)
        return values

    def peaks(self) -> Floats:
        """About the largest magnitude on each piece, of shape (pieces, signals)."""
        return np.maximum(abs(self.series[..., 0]), abs(self.series.sum(axis=2)))


def constant(value: Floats, start: float, stop: float) -> Signal:
    series = np.zeros((1, len(value), TERMS))
    series[0, :, 0] = value
    return Signal(np.array([start, stop]), series)


def _join(*parts: Signal) -> Signal:
    mesh = np.concatenate([part.mesh[:-1] for part in parts] + [parts[-1].mesh[-1:]])
    return Signal(mesh, np.concatenate([part.series for part in parts]))


def _linear(times: Floats, values: Floats) -> Signal:
    """Straight lines between samples; a repeated time is a jump."""
    keep = np.flatnonzero(np.diff(times) > 0)
    series = np.zeros((len(keep), values.shape[1], TERMS))
    series[:, :, 0] = 0.5 * (values[keep + 1] + values[keep])
    series[:, :, 1] = 0.5 * (values[keep + 1] - values[keep])
    return Signal(np.append(times[keep], times[-1]), series)


def _vector(value: Any, width: int, name: str) -> Floats:
    vector = real_vector(value, name)
    if len(vector) not in (1, width):
        raise ValueError(f"{name} must be one number or {width} numbers, not {len(vector)}.")
    return vector if len(vector) == width else np.full(width, vector[0])


def _samples(values: Floats, count: int, width: int, name: str) -> Floats:
    if values.shape != (count, width) and (width != 1 or values.shape != (count,)):
        raise ValueError(
            f"{name} must have one row per time, shape {(count, width)}, not {values.shape}."
        )
    return values.reshape(count, width)


@functools.cache
def _interpolation() -> Floats:
    return np.linalg.inv(legvander(_POINTS, TERMS + 1)).astype(float)


class _Fit:
    """Approximates a function by polynomials, splitting at its jumps."""

    def __init__(self, function: Callable[[float], Any], width: int, name: str) -> None:
        self.function, self.width, self.name = function, width, name
        self.calls, self.size = 0, np.full(width, 1e-300)

    def sample(self, times: Floats) -> Floats:
        self.calls += len(times)
        # Each result is copied at once: the function may fill one buffer again and again.
        rows = [
            r.copy() if isinstance(r, np.ndarray | list) else r
            for r in map(self.function, times.tolist())
        ]
        try:
            values = real_array(rows, self.name).reshape(len(times), self.width)
        except (ValueError, TypeError):
            named = zip(rows, times, strict=True)
            values = np.array([_vector(r, self.width, f"{self.name}({t:g})") for r, t in named])
        self.size = np.maximum(self.size, abs(values).max(axis=0))
        return values

    def split(self, times: Floats, values: Floats, gap: float) -> Floats:
        """Where to split each row of `times`: at a jump, or else in the middle.

        The steepest stretch is bisected for as long as the change over it does not shrink.
        """
        splits, rows = 0.5 * (times[:, 0] + times[:, -1]), np.arange(len(times))
        changes = abs(np.diff(values, axis=1)) / self.size
        i, j = np.divmod(changes.reshape(len(rows), -1).argmax(axis=1), self.width)
        ends = np.array([times[rows, i], times[rows, i + 1]])
        levels = np.array([values[rows, i, j], values[rows, i + 1, j]])
        while len(rows):
            middle, at = 0.5 * (ends[0] + ends[1]), np.arange(len(rows))
            found = (ends[1] - ends[0] <= gap) | (middle == ends[0]) | (middle == ends[1])
            splits[rows[found]] = ends[1, found]
            change, value = abs(levels[1] - levels[0]), self.sample(middle)[at, j[rows]]
            side = (abs(value - levels[0]) > abs(value - levels[1])).astype(int)
            ends[side, at], levels[side, at] = middle, value
            sharp = ~found & (abs(levels[1] - levels[0]) > 0.75 * change)
            rows, ends, levels = rows[sharp], ends[:, sharp], levels[:, sharp]
        return splits

    def run(self, probes: Floats, tolerance: float) -> Signal:
        """Fit from the first probe to the last; the fit must also agree at every probe."""
        known, gap = self.sample(probes), 1e-18 * (probes[-1] - probes[0])
        low, high, starts, pieces, self.calls = probes[:1], probes[-1:], [], [], 0
        while len(low):
            if self.calls + len(low) * len(_POINTS) > MAX_CALLS:
                raise ValueError(
                    f"{self.name} is too rough to follow near t = {low[0]:g} with {MAX_CALLS} "
                    "calls. If it is noisy, pass samples; else raise tolerance."
                )
            # The ends stay out, so that a jump on the mesh belongs to neither side.
            inset, length = gap + BLUR / 64 * np.maximum(abs(low), abs(high)), high - low
            tiny = length < 128 * inset
            times = low[:, None] + 0.5 * length[:, None] * (1 + ~tiny[:, None] * _POINTS)
            times[:, 0] += inset * ~tiny
            times[:, -1] -= inset * ~tiny
            values = self.sample(times.ravel()).reshape(*times.shape, self.width)
            series = values.transpose(0, 2, 1) @ _interpolation().T
            change = np.sort(abs(np.diff(values, axis=1)), axis=1)[:, TERMS // 2]
            # Aim far below the tolerance, but settle for less if the function is itself noisy.
            aim = max(1e-4 * tolerance, 1e-14) if self.calls < MAX_CALLS / 10 else 0.1 * tolerance
            allowed = aim * self.size + (128 * inset / length)[:, None] * change
            bad = (abs(series[..., TERMS:]).max(axis=2) > allowed).any(axis=1) & ~tiny
            splits, series = np.empty(len(low)), series[..., :TERMS]
            splits[bad] = self.split(times[bad], values[bad], gap) if bad.any() else 0.0
            # A probe that the polynomial misses shows a pulse between the nodes.
            q = np.maximum(np.searchsorted(low, probes) - 1, 0)
            inside = ~bad[q] & (probes > times[q, 0]) & (probes < times[q, -1])
            if inside.any():
                q, checked = q[inside], probes[inside]
                basis = legvander(2 * (checked - low[q]) / length[q] - 1, TERMS - 1)
                error = abs((series[q] @ basis[:, :, None])[..., 0] - known[inside])
                missed = (error > 8 * allowed[q]).any(axis=1)
                q, checked = q[missed], checked[missed]
                centre = (np.searchsorted(q, q) + np.searchsorted(q, q, "right")) // 2
                bad[q], splits[q] = True, checked[centre]
            starts.append(low[~bad])
            pieces.append(series[~bad])
            low = np.column_stack([low, splits])[bad].ravel()
            high = np.column_stack([splits, high])[bad].ravel()
        mesh = np.concatenate(starts)
        order = mesh.argsort()
        return Signal(np.append(mesh[order], probes[-1]), np.concatenate(pieces)[order].copy())


def read_inputs(inputs: Any, t: Floats, width: int, tolerance: float) -> Signal:
    """Give the inputs: zero before time 0, and held at their last value after ``t[-1]``."""
    end = float(t[-1])
    parts = [constant(np.zeros(width), -1.0, 0.0)]
    if inputs is None:
        return parts[0]
    if width == 0:
        raise ValueError("inputs was given, but the system has no inputs in this channel.")
    if callable(inputs):
        fit = _Fit(inputs, width, "inputs")
        if end > 0:
            parts.append(fit.run(np.union1d(t, np.linspace(0, end, _PROBES)), tolerance))
        last = fit.sample(t[-1:])[0]
    else:
        values = real_array(inputs, "inputs")
        if values.size == 1 or values.shape in ((width,), (1, width)):
            last, end = _vector(values, width, "inputs"), 0.0
        else:
            values = _samples(values, len(t), width, "inputs, unless a constant or a function,")
            if t[0] != 0:
                raise ValueError("t must start at 0 when inputs holds samples on t.")
            parts.append(_linear(t, values))
            last = values[-1]
    return _join(*parts, constant(last, end, 2 * end or 1.0))


def read_history(
    history: Any, memory: float, width: int, tolerance: float
) -> tuple[Signal, Floats]:
    """Give the state on ``[-memory, 0)``, and the state at time 0."""
    if callable(history) and width:
        fit = _Fit(history, width, "history")
        now = fit.sample(np.zeros(1))[0]
        if memory > 0:
            return fit.run(np.linspace(-memory, 0, _PROBES), tolerance), now
    elif isinstance(history, tuple) and len(history) == 2 and np.size(history[0]) > 1:
        times = real_vector(history[0], "history times")
        values = real_array(history[1], "history values")
        values = _samples(values, len(times), width, "history values")
        slack = BLUR * abs(times[0])
        if (np.diff(times) < 0).any() or abs(times[-1]) > slack or times[0] > slack - memory:
            raise ValueError(
                f"history times must rise from {-memory:g} or earlier to 0, the longest delay of "
                f"the state; they run from {times[0]:g} to {times[-1]:g}."
            )
        now = values[-1]
        if memory > 0:
            return _linear(np.where(times < -slack, times, 0.0), values), now
    else:
        now = _vector(0.0 if history is None else history, width, "history")
    return constant(now, -memory or -1.0, 0.0), now

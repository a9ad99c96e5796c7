"""Signals as piecewise polynomials."""

from typing import NamedTuple

import numpy as np

from ..kernels.arrays import Floats
from ..kernels.simulation.piecewise_legendre import TERMS, evaluate


class Signal(NamedTuple):
    """A vector of piecewise polynomials, laid out as in `piecewise_legendre`."""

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


def join(*parts: Signal) -> Signal:
    mesh = np.concatenate([part.mesh[:-1] for part in parts] + [parts[-1].mesh[-1:]])
    return Signal(mesh, np.concatenate([part.series for part in parts]))


def linear(times: Floats, values: Floats) -> Signal:
    """Straight lines between samples; a repeated time is a jump."""
    keep = np.flatnonzero(np.diff(times) > 0)
    series = np.zeros((len(keep), values.shape[1], TERMS))
    series[:, :, 0] = 0.5 * (values[keep + 1] + values[keep])
    series[:, :, 1] = 0.5 * (values[keep + 1] - values[keep])
    return Signal(np.append(times[keep], times[-1]), series)

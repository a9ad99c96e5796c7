"""Signals as piecewise polynomials."""

from typing import NamedTuple

import numpy as np

from ...kernels.arrays import Floats
from ...kernels.simulation.piecewise_legendre import TERMS, evaluate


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


class Readout(NamedTuple):
    """Signals ``sum_k C[k] x(t - hC[k]) + sum_k D[k] u(t - hD[k])``."""

    C: Floats
    hC: Floats
    D: Floats
    hD: Floats


def read(readout: Readout, states: Signal, inputs: Signal, t: Floats) -> Floats:
    """Give the signals of `readout` at those times t that `states` reaches."""
    t = t[: np.searchsorted(t, states.mesh[-1])] if states.series.size else t
    values = np.zeros((len(t), readout.C.shape[1]))
    for signal, terms, delays in ((states, *readout[:2]), (inputs, *readout[2:])):
        for term, delay in zip(terms, delays.tolist(), strict=True):
            values += signal.at(t, delay) @ term.T
    return values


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

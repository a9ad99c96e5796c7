"""The frequency response as a continuous curve: a grid that resolves it, and its phase."""

import numpy as np

from ..kernels.arrays import Complexes, Floats
from ..kernels.form.lowering import merge_terms
from ..model.balancing import pencil_eigenvalues
from ..model.distributed import longest_window
from ..model.records import System
from .channel import channel_terms, select_channel
from .frequency import transfer

_PER_DECADE = 60
_MOST_POINTS = 200_000
_MOST_PASSES = 40
CLOSEST = 1e-8  # relative: a step this short that is still rough has a pole or zero on the axis


def modes_of(sys: System) -> Complexes:
    """The finite, nonzero poles of the system without its delayed terms, and without delay."""
    Es, As, _ = merge_terms(sys.E, sys.H, sys.hH, sys.A, sys.hA)
    if not len(sys.E):
        return np.empty(0, complex)
    with np.errstate(all="ignore"):
        modes = np.append(
            pencil_eigenvalues(As[0], Es[0]), pencil_eigenvalues(As.sum(0), Es.sum(0))
        )
    modes = modes[np.isfinite(modes) & (modes != 0)]
    return modes[abs(modes) > 1e-14 * abs(modes).max(initial=0)]


def total_delay(sys: System, channel: str) -> float:
    """The longest delays of the input, the state and the output, added up."""
    terms = channel_terms(sys, channel)
    through = sum(max(h.tolist(), default=0.0) for h in (terms.hB, terms.hC))
    inner = max([*sys.hA.tolist(), *sys.hH.tolist()], default=0.0) + longest_window(sys)
    return float(max([through + inner, *terms.hD.tolist()]))


def corner_frequencies(sys: System, channel: str | None) -> tuple[Floats, Floats]:
    """Those of the poles and delays; and points to both sides of each resonance, however narrow."""
    terms, modes = select_channel(sys, channel), modes_of(sys)
    delays = np.concatenate([sys.hA, sys.hH, terms.hB, terms.hC, terms.hD, [longest_window(sys)]])
    widths = np.maximum(abs(modes.real), 1e-6 * abs(modes))
    flanks = np.concatenate([modes.imag - widths / 2, modes.imag + widths / 2])
    return np.append(abs(modes), 1 / delays[delays > 0]), flanks


def default_grid(sys: System, channel: str | None, peak: float = 0.0) -> Floats:
    """Logarithmic frequencies around the poles, the delays and the frequency `peak`."""
    (corners, flanks), marks = corner_frequencies(sys, channel), [peak] if 0 < peak < np.inf else []
    corners = np.append(corners, marks)
    low, high = np.log10([corners.min(), corners.max()]) if len(corners) else (0, 0)
    low, high = np.floor(low - 1), np.ceil(high + 1)
    grid = np.logspace(low, high, int(_PER_DECADE * (high - low)) + 1)
    return np.unique(np.concatenate([grid, flanks[flanks > grid[0]], marks]))


def _sample(sys: System, omega: Floats, channel: str | None) -> tuple[Complexes, Complexes]:
    """T and d log T / d omega, both as (frequencies, entries). The slope is 0 where T is."""
    step = 1e-9 * omega
    both = transfer(sys, 1j * np.concatenate([omega, omega + step]), channel=channel)
    T, ahead = both.reshape(2, len(omega), -1)
    with np.errstate(all="ignore"):
        slope = np.log(ahead / T) / step[:, None]
    return T, np.where(np.isfinite(slope), slope, 0)


def trace(
    sys: System, omega: Floats, channel: str | None, turn: float = np.inf
) -> tuple[Floats, Complexes, Floats, bool]:
    """Refine the rising, positive `omega` until log T is nearly straight between the points.

    The group delay at both ends of a step tells how many turns lie within it, so a long delay
    needs no fine grid, unless `turn` limits the change of phase per step. Gives the frequencies,
    T and its continuous phase as (frequencies, entries), and whether every step was resolved.
    """
    T, slope = _sample(sys, omega, channel)
    for passes in range(_MOST_PASSES + 1):
        gap = np.diff(omega)[:, None]
        expected = gap * (slope[1:] + slope[:-1]) / 2
        with np.errstate(all="ignore"):
            surprise = np.log(T[1:] / T[:-1] * np.exp(-1j * expected.imag)) - expected.real
        known = np.isfinite(surprise)
        bend = np.where(known, abs(surprise) + gap * abs(slope[1:] - slope[:-1]) / 2, 0)
        rough = ((bend > 0.05) | (abs(expected.imag) > turn)).any(axis=1)
        rough &= gap[:, 0] > CLOSEST * omega[1:]
        where = np.flatnonzero(rough) + 1
        if not len(where) or passes == _MOST_PASSES or len(omega) + len(where) > _MOST_POINTS:
            break
        middle = np.sqrt(omega[where - 1]) * np.sqrt(omega[where])
        values, slopes = _sample(sys, middle, channel)
        omega = np.insert(omega, where, middle)
        T, slope = np.insert(T, where, values, axis=0), np.insert(slope, where, slopes, axis=0)
    # T is near K (j omega)^k at first: start at k right angles, and a half turn lower if K < 0.
    k = min(omega.searchsorted(1.2 * omega[0]), len(omega) - 1)  # rounding may spoil `slope` there
    with np.errstate(all="ignore"):
        order = np.log(abs(T[k] / T[0])) / np.log(omega[k] / omega[0])
    start = np.round(np.where(np.isfinite(order), order, 0.0)) * np.pi / 2 - np.pi / 2
    across = (gap > CLOSEST * omega[1:, None]) & known
    changes = np.where(across, expected.imag + surprise.imag, np.diff(np.angle(T), axis=0))
    # A pole on the axis counts as just stable, and such a zero as just minimum-phase.
    wrapped = (changes + np.pi) % (2 * np.pi) - np.pi
    rising = abs(T[:-1]) > abs(np.roll(T, 1, axis=0)[:-1])
    jumps = np.where(abs(wrapped) > 3, np.where(rising, -np.pi, np.pi), wrapped)
    changes = np.where(across, changes, jumps)
    first = start + np.angle(np.exp(1j * (np.angle(T[:1]) - start)))
    guide = np.cumsum(np.concatenate([first, changes]), axis=0)
    phase = np.angle(T) + 2 * np.pi * np.round((guide - np.angle(T)) / (2 * np.pi))
    return omega, T, np.where(np.isfinite(T) & (T != 0), phase, np.nan), not len(where)

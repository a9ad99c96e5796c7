"""The states that stand for distributed delays; see `tdsfast.kernels.form.distributed`."""

import functools
from typing import Any

import numpy as np
from numpy.polynomial import legendre

from ..kernels.arrays import Complexes, Floats
from ..kernels.form.distributed import CELLS, COUNT, LENGTH, SERIES
from .record import frozen
from .records import System, kernels_of, new_system, sizes
from .terms import SUMS

# Causes of lost digits, with their remedies, for warnings.
LONG_WINDOW = (
    "The kernel of a distributed delay is known to 16 digits of its peak, and left of the axis "
    "exp(-s h) magnifies that rounding. Shorten stop, or split the interval into parts over which "
    "the kernel falls by 1e3 at most and add the blocks, or write a gamma kernel as lags with tf."
)
LARGE_KERNEL = (
    "The response is what is left of much larger terms that cancel round a distributed delay, as "
    "in the predictor of a very unstable plant. Shorten the window, or cancel those terms by hand."
)
_PREDICTOR = (
    "The loop round a distributed delay, as in a predictor, has large terms that cancel, and they "
    "grow to the left. So no count excludes other roots, however accurate those found are. Shorten "
    "the window, or cancel those terms by hand; is_stable needs only a count on the axis."
)
_PER_CELL = 96  # samples for the bounds of a kernel; between them, it gains less than _SAFETY
_SAFETY = 1.1
_MAGNIFYING = 10.0  # -Re(s) times a window: from there on, its rounding costs digits that count
_DAMPING = 0.5  # over the window: how fast the hidden modes of `as_point_delays` decay
_FIT, _MOST_CANCELLATION = 3e-13, 300.0  # of those modes, against the kernel's peak
_PAIRS = 4, 5, 6, 7, 8, 10, 12, 15, 18, 22, 27, 33, 40, 50, 64, 80, 100, 128
_DECAYS = 15, 40, 100  # of the fastest mode, for a kernel that is steep at its start
_SPACINGS = 0.25, 0.5, 1.0, 2.0, 3.0, 4.5  # of their frequencies; below 2 pi, or they would repeat


@functools.cache
def _basis(count: int) -> Floats:
    """Legendre polynomials and their slopes on [0, 1], at Chebyshev points of each cell."""
    inside = (1 - np.cos(np.linspace(0, np.pi, _PER_CELL))) / 2
    values = legendre.legvander(2 * (np.arange(CELLS)[:, None] + inside) / CELLS - 1, count - 1)
    slopes = values[..., :-1] @ legendre.legder(np.eye(count), scl=2)
    return np.array([values, slopes])


@functools.cache
def _moments(count: int) -> Floats:
    """From a series k of so many terms to those of k, x k and x**2 k, each with two more."""
    n = np.arange(count + 2)
    # x P_n = (P_n + ((n + 1) P_(n+1) + n P_(n-1)) / (2 n + 1)) / 2
    above, below = np.eye(len(n), k=1) * n, np.eye(len(n), k=-1) * (n + 1)
    times_x = (np.eye(len(n)) + (above + below) / (2 * n + 1)) / 2
    return np.stack([np.eye(len(n)), times_x, times_x @ times_x], 1)[..., :count].reshape(-1, count)


def kernel_row(series: Floats) -> Floats:
    """The row for the kernel with these Legendre coefficients on [0, 1], and a length of 1."""
    moments = _moments(len(series)) @ series
    sampled = abs(_basis(len(series) + 2) @ moments[::3])
    cells = sampled.max(axis=2).ravel() * (_SAFETY if len(series) > 2 else 1.0)
    header = [1.0, len(series) + 2, abs(series).sum(), sampled[0, 0, 0], sampled[0, -1, -1]]
    return np.concatenate([header, cells, moments])


def kernel_series(row: Floats) -> Floats:
    """The inverse of `kernel_row`."""
    return row[SERIES : SERIES + 3 * int(row[COUNT]) - 6 : 3]


@functools.lru_cache(maxsize=64)
def _modes(series: bytes) -> tuple[Complexes, Floats]:
    """Poles p and weights (a, b), with k(x) = sum a Re exp(p x) + b Im exp(p x) on [0, 1]."""
    coefficients = np.frombuffer(series)
    for pairs in _PAIRS:
        x = np.cos(np.linspace(0, np.pi, 4 * pairs + 2 * len(coefficients)))
        wanted = legendre.legval(x, coefficients)
        k = np.arange(pairs) + 0.5
        lines = [1j * spacing * k for spacing in _SPACINGS if 2 * pairs >= len(coefficients) / 2]
        curves = [1j * step * k - top * (k / pairs) ** 2 for step in (1, 2, 3) for top in _DECAYS]
        for poles in np.array(lines + curves) - _DAMPING:
            modes = np.exp(np.outer((x + 1) / 2, poles)).view(float)
            weights, peak = np.linalg.lstsq(modes, wanted, 1e-15)[0], abs(wanted).max()
            close = abs(modes @ weights - wanted).max() <= _FIT * peak
            if close and abs(weights).sum() <= _MOST_CANCELLATION * peak:
                return np.asarray(poles, complex), weights
    raise ValueError(
        "The kernel of a distributed delay varies too quickly for norms and time responses: split "
        "its interval, and add the blocks."
    )


def kernel_modes(sys: System) -> dict[int, tuple[float, Complexes, Floats]]:
    """For each state with a kernel: its length, and the poles and weights of its kernel."""
    found = {}
    for i, row in kernels_of(sys).items():
        poles, weights = _modes(kernel_series(row).tobytes())
        found[i] = float(row[LENGTH]), poles / row[LENGTH], weights
    return found


def as_point_delays(sys: System) -> System:
    """A system with point delays and the same transfer functions to 1e-12, at all frequencies.

    Each kernel is written as a sum of damped oscillations. Such a mode is driven by w(t), and the
    same drive is taken out again a window later. The modes follow the variables of `sys`. They are
    stable and hidden, so the result serves norms and time responses, but not roots.
    """
    if not (distributed := kernel_modes(sys)):
        return sys
    n = len(sys.E)
    size = n + sum(len(weights) for _, _, weights in distributed.values())
    fields: dict[str, Any] = {"E": np.eye(size)}
    fields["E"][:n, :n] = sys.E
    for name, signals in SUMS.items():
        padding = [(0, 0), *((0, (size - n) * (signal == "x")) for signal in signals)]
        fields[name] = list(np.pad(getattr(sys, name), padding))
        fields["h" + name] = getattr(sys, "h" + name).tolist()
    own, start = np.zeros((size, size)), n
    for i, (length, poles, weights) in distributed.items():
        modes = start + np.arange(len(weights))
        real, imaginary, start = modes[::2], modes[1::2], start + len(weights)
        own[real, real] = own[imaginary, imaginary] = poles.real
        own[imaginary, real], own[real, imaginary] = poles.imag, -poles.imag
        own[i, i], own[i, modes], fields["E"][i, i] = -1.0, weights, 0.0
        for name in ("A", "Bu", "Bw"):
            for term, h in list(zip(fields[name], fields["h" + name], strict=True)):
                if term[i].any():
                    fields[name].append(echo := np.zeros_like(term))
                    fields["h" + name].append(h + length)
                    echo[modes] = -np.outer(np.exp(poles * length).view(float), term[i])
                    term[real], term[i] = term[i], 0.0
    fields["A"].append(own)
    fields["hA"].append(0.0)
    kept = {name: frozen(value) for name, value in fields.items() if len(value)}
    return new_system(kept, **sizes(sys) | {"x": size})


def has_predictor(sys: System) -> bool:
    """Whether a distributed delay is fed by itself and by a state, with no integral in between."""
    if not len(sys.distributed):
        return False
    reach, own = np.asarray(sys.A.any(axis=0)), sys.distributed[:, LENGTH] > 0
    for i in np.flatnonzero(~sys.E.any(axis=1)):
        reach |= np.outer(reach[:, i], reach[i])
    return bool(reach[own & reach.diagonal()][:, sys.E.any(axis=1) & ~own].any())


def distributed_remedy(sys: object, real_part: float) -> str:
    """What to do if a distributed delay may be what blurs the roots this far left; else ""."""
    if not isinstance(sys, System):
        return ""
    if has_predictor(sys):
        return f" {_PREDICTOR}"
    return f" {LONG_WINDOW}" if -real_part * longest_window(sys) > _MAGNIFYING else ""


def longest_window(sys: System) -> float:
    return float(sys.distributed[:, LENGTH].max()) if len(sys.distributed) else 0.0

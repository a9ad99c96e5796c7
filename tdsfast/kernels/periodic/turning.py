"""How fast a solution can turn, by the small-gain theorem.

Above the frequency at which the loop gain of the channels falls below 1, with each gain at its
peak, no motion can sustain itself. A weaker resonance counts too while its gain is not negligible.
Over a whole period a motion turns no further than with each gain at its mean modulus.
"""

import math
from typing import NamedTuple

import numpy as np

from ..arrays import Complexes, Floats
from ..compiler.decorators import inner, leaf, spend
from ..form.channels import DISTRIBUTED, GAIN, POINT, VARYING
from ..form.distributed import CELLS, ENDS, LENGTH, SLOPES
from ..linalg.complex_numbers import modulus, reciprocal
from ..linalg.schur import triangularise
from .core import KEPT, KIND, START, Core, is_exact, is_hold, is_neutral, peak, reach
from .waveform import DUTY, LEAST, STEEPEST

_NEGLIGIBLE = 0.003  # an unresolved resonance moves a multiplier by a small share of its square
CHAIN_GAP = 0.05  # over the longest delay: closer to a chain, the rate grows without bound
_RUNG = 0.85  # between the frequencies that are tried
_MOST_GROWTH = 300.0  # the logarithm of a delay's gain, which must not overflow


class Modes(NamedTuple):
    """The core in Schur form, and room for its response."""

    T: Complexes
    B: Complexes
    C: Complexes
    fastest: float  # the largest modulus of a mode
    growth: float  # the largest real part, or 0
    bunching: float  # the turning rate at the peaks of the gains, over that at their means
    clear: float  # the line from which on it is clear of neutral chains, or -inf
    solved: Complexes
    gains: Floats  # [0]: from p to q; [1]: from q to p, through all direct paths
    vectors: Floats


@leaf
def _close_direct_paths(core: Core, modes: Modes, line: float, at_peaks: bool) -> bool:
    """Sum the gains of all paths without a lag. False if a neutral loop makes that infinite."""
    n, r, facts, closed, fed = core.n, len(core.links), core.facts, modes.gains[1], modes.gains[2]
    for i in range(r):
        kind, start, back = (
            facts[i, KIND],
            facts[i, START],
            reach(facts, core.times, core.tables, i),
        )
        if line > 0.0 and kind != POINT:
            back = core.tables[start + LEAST] if kind == VARYING else 0.0
        factor = 0.0 if is_hold(kind) else math.exp(min(-line * back, _MOST_GROWTH))
        if kind == GAIN and not at_peaks:
            factor *= core.tables[start + DUTY]
        for k in range(r):
            own = peak(facts, core.tables, i, k) if kind == GAIN else 1.0
            closed[i, k], fed[i, k] = factor * own * core.links[i, k], 0.0
        for j in range(r):
            for k in range(r if closed[i, j] != 0.0 else 0):
                if facts[k, KIND] != DISTRIBUTED:
                    fed[i, k] += closed[i, j] * abs(core.matrix[n + j, n + k])
    for k in range(r):  # p = fed p + closed q: substitute one entry of p after the other
        spend(2 * r * r)
        if not fed[k, k] < 1.0:
            return False
        round_trips, fed[k, k] = 1.0 / (1.0 - fed[k, k]), 0.0
        for j in range(r):
            closed[k, j], fed[k, j] = closed[k, j] * round_trips, fed[k, j] * round_trips
        for i in range(r):
            share, fed[i, k] = fed[i, k], 0.0
            for j in range(r if share != 0.0 else 0):
                closed[i, j] += share * closed[k, j]
                fed[i, j] += share * fed[k, j]
    return True


@leaf
def _chain(core: Core, modes: Modes) -> float:
    """No chain of exponents lies right of this. That of one constant loop lies there."""
    if not is_neutral(core):
        return -math.inf
    low, high = -_MOST_GROWTH / core.longest, 1e4 * _MOST_GROWTH / core.longest
    for _ in range(70):
        middle = 0.5 * (low + high)
        low, high = (
            (low, middle) if _close_direct_paths(core, modes, middle, True) else (middle, high)
        )
    return high


@leaf
def _kernel_gain(core: Core, k: int, frequency: float) -> float:
    """Of a distributed delay, by its size and by its total variation."""
    start, tables = core.facts[k, START], core.tables
    variation = tables[start + ENDS] + tables[start + ENDS + 1]
    for cell in range(CELLS):
        variation += tables[start + SLOPES + cell] / CELLS
    return min(
        peak(core.facts, tables, k, k), variation / max(frequency, 1 / tables[start + LENGTH])
    )


@leaf
def _loop_gain(core: Core, modes: Modes, s: complex) -> float:
    """A bound on the spectral radius of the moduli (Collatz, 1942)."""
    n, r, T, x, v = core.n, len(core.links), modes.T, modes.solved, modes.vectors
    spend(4 * r * (n + r) * (n + r))
    for k in range(r):
        for i in range(n - 1, -1, -1):
            value = modes.B[k, i]
            for j in range(i + 1, n):
                value += T[i, j] * x[k, j]
            x[k, i] = value * reciprocal(s - T[i, i]) if value != 0 else 0j
        for j in range(r):
            value = 0j
            for i in range(n):
                value += modes.C[j, i] * x[k, i]
            gain = modulus(value)
            if core.facts[k, KIND] == DISTRIBUTED:
                gain = (gain + abs(core.matrix[n + j, n + k])) * _kernel_gain(core, k, s.imag)
            modes.gains[0, j, k] = gain
        v[0, k] = 1.0
    radius = 0.0
    for _ in range(3):
        for side in range(2):
            for i in range(r):
                total = 0.0
                for j in range(r):
                    total += modes.gains[1 - side, i, j] * v[side, j]
                v[side + 1, i] = total
        radius = 0.0
        for i in range(r):
            if not v[2, i] < 1e150:
                return math.inf
            radius = max(radius, v[2, i] / v[0, i])
        for i in range(r):
            v[0, i] = v[2, i] + 1e-9 * radius * v[0, i] + 1e-300
    return radius


@leaf
def _crossover(core: Core, modes: Modes, line: float, at_peaks: bool) -> float:
    line = max(line, modes.clear)
    _close_direct_paths(core, modes, line, at_peaks)
    slowest = 1.0 / max(core.period, core.longest)
    rate = max(1.3 * modes.fastest, slowest)
    while rate < 1e150 and not _loop_gain(core, modes, complex(line, rate)) < 1.0:
        rate *= 2.0
    while rate > slowest and _loop_gain(core, modes, complex(line, _RUNG * rate)) < 1.0:
        rate *= _RUNG
    return rate


@leaf
def turning_rate(core: Core, modes: Modes, line: float, every_mode: bool) -> float:
    """The mean, in radians per unit of time, for solutions that grow as ``exp(line t)`` or more."""
    rate = _crossover(core, modes, line, False)
    for i in range(core.n):
        frequency = abs(modes.T[i, i].imag)
        if frequency > max(rate, 0.5 * abs(modes.T[i, i].real - line)):
            if every_mode or not _loop_gain(core, modes, complex(line, frequency)) < _NEGLIGIBLE:
                rate = frequency
    steepest = 0.0  # a delay that shrinks plays the past faster
    for k in range(len(core.links)):
        if core.facts[k, KIND] == VARYING and core.facts[k, KEPT]:
            steepest = max(steepest, core.tables[core.facts[k, START] + STEEPEST] / core.times[k])
    return max(rate, modes.growth) * (1.0 + min(steepest, 3.0))


@inner
def modes_of(core: Core) -> Modes:
    n, r, matrix, size = core.n, len(core.links), core.matrix, 1e-300
    for i in range(n):
        for j in range(n):
            size = max(size, abs(matrix[i, j]))
    square, ports = np.zeros((2, n, n), np.complex128), np.zeros((3, r, n), np.complex128)
    T, Z, fastest, growth = square[0], square[1], 0.0, 0.0
    for i in range(n):
        for j in range(n):
            T[i, j] = matrix[i, j] / size
    triangularise(T, Z)
    for i in range(n):
        for j in range(n):
            T[i, j] *= size
            for k in range(r):
                ports[0, k, i] += Z[j, i].conjugate() * matrix[j, n + k]
                ports[1, k, i] += Z[j, i] * matrix[n + k, j]
        fastest, growth = max(fastest, modulus(T[i, i])), max(growth, T[i, i].real)
    solved, gains, vectors = ports[2], np.zeros((3, r, r)), np.zeros((3, r))
    B, C, bunching = ports[0], ports[1], 1.0
    clear = _chain(core, Modes(T, B, C, fastest, growth, 1.0, 0.0, solved, gains, vectors))
    clear += CHAIN_GAP / max(core.longest, 1e-300)
    modes = Modes(T, B, C, fastest, growth, 1.0, clear, solved, gains, vectors)
    if not is_exact(core):
        bunching = max(
            _crossover(core, modes, 0.0, True) / _crossover(core, modes, 0.0, False), 1.0
        )
    return Modes(T, B, C, fastest, growth, bunching, clear, solved, gains, vectors)

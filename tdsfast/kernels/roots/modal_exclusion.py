"""Stretches of a vertical line on which the modal form has no roots, whatever the delays' phases.

There N = diag (I - M), and the moduli of M have a Perron root below 1. So each pivot of I - M has
a positive real part, and their phases add up without wrapping.
"""

import math

from ..compiler.decorators import leaf, stage
from ..compiler.lanes import WIDTH, larger, load, root_of, spread, store, total
from ..linalg.complex_numbers import modulus, reciprocal
from ..linalg.nonnegative import is_contractive
from .modal_loop import (
    ABS,
    BEND,
    DIRECT,
    END,
    ERROR,
    FIRST,
    OWN_ERROR,
    PATH,
    POLE_IM,
    POLE_RE,
    PRESENT,
    SIZE,
    VARIABLE,
    WORK_RE,
    ModalLoop,
)
from .modal_steps import (
    INVERSE,
    TO_A_POLE,
    assemble,
    diagonal,
    error_growth,
    sample,
    set_entries,
    set_modes,
)
from .samples import BUDGET, CLEAR, SPENT, Node, phase_change

_MOST_BLUR = 1e-3  # relative: with more, rounding may put a pole on the line
_SHORTEST = 1.0  # radians of the longest delay: the walk's own steps are as long


@leaf
def _is_contractive(ch: ModalLoop, s: complex, blur: float) -> bool:
    """Whether M is so from s up, if values[:, 2] holds bounds of the entries."""
    sizes, w, growth = ch.sizes[1], len(ch.pivots), error_growth(ch, s.real)
    for i in range(w):
        for j in range(w):
            sizes[i, j] = CLEAR * growth * ch.vectors[OWN_ERROR, i] if i == j else 0.0
    for k in range(len(ch.entries)):
        path, (size, terms) = ch.entries[k, PATH], (ch.values[k, 2].real, ch.values[k, 2].imag)
        size += CLEAR * (ch.rounding * size + (ch.rounding + blur * growth) * terms)
        weight = math.exp(-s.real * ch.delays[path])
        sizes[ch.entries[k, VARIABLE], ch.spans[w + path, VARIABLE]] += size * weight
    for i in range(ch.border):
        inverse = 1.0 / modulus(diagonal(ch, i, s))
        for j in range(w):
            sizes[i, j] *= inverse
    return blur * growth < _MOST_BLUR and is_contractive(sizes, w)


@leaf
def is_clear_above(ch: ModalLoop, s: complex) -> bool:
    """Whether M is contractive all the way up from s, by each pole's distance from that ray."""
    modes, w, blur = ch.modes, len(ch.pivots), spread(0.0)
    for j in range(0, modes.shape[1], WIDTH):
        x, present = s.real - load(modes, POLE_RE, j), load(modes, PRESENT, j)
        y = larger(s.imag - load(modes, POLE_IM, j), spread(0.0))
        u = present / root_of(x * x + y * y + (1.0 - present))
        store(modes, WORK_RE, j, u)
        blur += u * load(modes, ERROR, j)
    for k in range(len(ch.entries)):
        c, b = 3 * ch.entries[k, VARIABLE] + ABS, 3 * (w + ch.entries[k, PATH]) + ABS
        size = spread(0.0)
        for j in range(ch.entries[k, FIRST], ch.entries[k, END], WIDTH):
            size += load(ch.factors, c, j) * load(ch.factors, b, j) * load(modes, WORK_RE, j)
        ch.values[k, 2] = complex(total(size) + ch.bounds[DIRECT, k], total(size))
    return _is_contractive(ch, s, total(blur))


@leaf
def clear_length(ch: ModalLoop, s: complex, most: float) -> float:
    """How far up from s, to `most`, M is contractive by the tangents of G; or 0."""
    _, _, _, blur, nearest = set_modes(ch, s)
    set_entries(ch, s)
    t = min(most, TO_A_POLE / nearest)
    while t * ch.longest >= _SHORTEST:
        growth = 1.0 / (1.0 - t * nearest)
        for k in range(len(ch.entries)):
            value, end = ch.values[k, 0], ch.values[k, 0] + complex(0.0, t) * ch.values[k, 1]
            size = max(modulus(value), modulus(end)) + t * t * growth * ch.bounds[BEND, k]
            ch.values[k, 2] = complex(size, growth * ch.bounds[SIZE, k])
        if _is_contractive(ch, s, blur * growth):
            return t
        t *= 0.4
    return 0.0


@stage
def _phase(ch: ModalLoop, s: complex) -> float:
    """The phase of det N where M is contractive, followed from the far end of the real axis."""
    set_modes(ch, s)
    set_entries(ch, s)
    assemble(ch, s)
    N, phase = ch.planes[INVERSE], 0.0
    for k in range(len(N)):
        own, inverse = diagonal(ch, k, s), reciprocal(N[k, k])
        pivot = N[k, k] * own.conjugate()
        phase += math.atan2(abs(own.imag), own.real) + math.atan2(pivot.imag, pivot.real)
        for i in range(k + 1, len(N)):
            factor = N[i, k] * inverse
            for j in range(k + 1, len(N)):
                N[i, j] -= factor * N[k, j]
    return phase


def exclusion_step(ch: ModalLoop, a: Node, top: float) -> tuple[bool, Node, float, float]:
    """Skip from a towards `top`, as far as M is contractive; see `expansion_exclusion`."""
    s, length, endless = a.s, math.inf, False
    while length > 0.0 and s.imag < top and ch.tally[SPENT] <= ch.tally[BUDGET]:
        if top == math.inf and is_clear_above(ch, s):
            endless = True
            break
        length = clear_length(ch, s, min(3.0 * length, top - s.imag))
        s = complex(s.real, min(s.imag + length, top))
    wait = s.imag + 0.15 * min(s.imag, 100.0 / ch.longest + 0.1 * s.imag) + 2.0 * a.bound
    if s == a.s and not endless:
        return False, a, 0.0, wait
    start = _phase(ch, a.s)
    if endless:
        return True, a, -start - a.centred, math.inf
    turned = _phase(ch, s) - start
    b = sample(ch, s, 3 - a.mode)
    return False, b, phase_change(a, b, turned) + b.centred - a.centred, wait

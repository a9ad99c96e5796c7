"""The steps on a mesh, by Galerkin's method in time, with exact steps of the core.

On an element each signal is a Legendre series, which fills one set of lanes. The core takes the
row (x, p, u) to (x at the end, q, y) without any error. Each operator projects its output on the
polynomials. A multiplier's error then has the order 16.
"""

import math
from typing import NamedTuple

import numpy as np

from ..arrays import Floats, Ints
from ..compiler.decorators import inner, leaf
from ..compiler.lanes import load, spread, store
from ..simulation.ladder import Ladder, fill, first_step
from ..simulation.piecewise_legendre import BLUR, TERMS
from .core import KEPT, Core

_TAYLOR_RADIANS = 3.0  # of the step that is summed as a series, whose terms then stay below 5
TARGET, SOURCE, BACK = range(3)


class Scheme(NamedTuple):
    """The steps of some elements of a mesh, which repeats. Each has a *slot*.

    All signals of an element are divided by ``exp(shift t)`` at its start.
    """

    mesh: Floats
    shift: float
    blur: float
    lengths: Floats  # of the forms, which serve all elements of one length
    forms: Floats  # [form, (x, p, u), (x, q, y)]; the last is the caller's
    rows: Ints  # of a form, that are not always multiplied by zero
    slots: Ints  # [slot]: its form, its first read, and the end of its reads
    reads: Ints  # the TARGET in p, the SOURCE in q, and how many elements BACK that lies
    weights: Floats  # [read and term of q, term of p]
    loops: Floats  # [slot and term of q, term of p]: for the reads within the element
    looped: Ints  # [slot, entry of q]: whether it has such a read
    work: Floats
    basis: Floats
    counts: Ints  # of the forms made, and of the reads


@inner
def new_scheme(core: Core, mesh: Floats, shift: float, room: tuple[int, int, int]) -> Scheme:
    """With room for so many slots, forms and reads."""
    (slots, forms, reads), n, r = room, core.n, len(core.links)
    first, inputs, outputs = core.width, core.matrix.shape[1] - n, len(core.matrix) - n
    rows, count = np.empty(n + TERMS * inputs, np.int64), 0
    for i in range(n):
        rows[count], count = i, count + 1
    for k in range(inputs):
        for a in range(core.facts[k, KEPT] if k < r else TERMS):
            rows[count], count = first + TERMS * k + a, count + 1
    return Scheme(
        mesh,
        shift,
        BLUR * (mesh[-1] - mesh[0] + core.longest),
        np.zeros(forms),
        np.empty((forms + 1, first + TERMS * inputs, first + TERMS * outputs)),
        rows[:count],
        np.empty((slots, 3), np.int64),
        np.empty((reads + 1, 3), np.int64),
        np.empty((TERMS * (reads + 1), TERMS)),
        np.empty((slots * TERMS * r, TERMS * r)),
        np.zeros((slots, r), np.int64),
        np.empty((TERMS * r, TERMS * r)),
        np.empty((2, TERMS)),
        np.zeros(2, np.int64),
    )


@leaf
def add_feedthrough(core: Core, matrix: Floats, form: Floats) -> None:
    """Complete a form. Of a signal with one term, it gives the value at the element's start."""
    n, r, first = core.n, len(core.links), core.width
    for j in range(len(matrix) - n):
        column, single = first + TERMS * j, j < r and core.facts[j, KEPT] == 1
        for i in range(len(form) if single else 0):
            store(form, i, column, spread(0.0))
            form[i, column] = matrix[n + j, i] if i < n else 0.0
        for k in range(matrix.shape[1] - n):
            gain = matrix[n + j, n + k]
            for a in range(TERMS if gain != 0.0 else 0):
                if single:
                    form[first + TERMS * k + a, column] = gain * (1 - 2 * (a & 1))
                else:
                    form[first + TERMS * k + a, column + a] += gain


@inner
def _make_form(core: Core, length: float, shift: float, form: Floats) -> None:
    n, matrix, first, norm = core.n, core.matrix, core.width, 0.0
    inputs, outputs = matrix.shape[1] - n, len(matrix) - n
    A, B, C = np.zeros((first, first)), np.zeros((inputs, first)), np.zeros((outputs, first))
    for i in range(n):
        total = 0.0
        for j in range(n):
            A[j, i], total = matrix[i, j], total + abs(matrix[i, j])
        for k in range(inputs):
            B[k, i] = matrix[i, n + k]
        for k in range(outputs):
            C[k, i] = matrix[n + k, i]
        norm = max(norm, total)
    levels, tick = 1, length
    while tick * norm > _TAYLOR_RADIANS and levels < 62:
        levels, tick = levels + 1, 0.5 * tick
    change, drive = np.empty((levels, first, first)), np.empty((levels, TERMS * inputs, first))
    seen, none = np.empty((levels, len(form), TERMS * outputs)), np.empty((0, first))
    ladder = Ladder(tick, change, drive, seen, none, none)
    first_step(ladder, A, B, C, tick * norm)
    fill(ladder, 0.0)
    decay = math.exp(-shift * length)
    for i in range(len(form)):
        for j in range(0, first, TERMS):
            step = load(change[-1], i, j) if i < first else load(drive[-1], i - first, j)
            store(form, i, j, decay * step)
        for j in range(0, TERMS * outputs, TERMS):
            store(form, i, first + j, load(seen[-1], i, j))
        if i < n:
            form[i, i] += decay
    add_feedthrough(core, matrix, form)


@inner
def form_for(core: Core, scheme: Scheme, length: float) -> int:
    """The number of the form. The oldest gives way if there is no room."""
    made, room = scheme.counts[0], len(scheme.lengths)
    for age in range(min(made, room)):
        form = (made - 1 - age) % room
        if abs(scheme.lengths[form] - length) <= min(scheme.blur, 1e-9 * length):
            return int(form)
    form, scheme.counts[0] = made % room, made + 1
    scheme.lengths[form] = length
    _make_form(core, length, scheme.shift, scheme.forms[form])
    return int(form)

"""One run of a periodic system in time, element by element."""

import math

import numpy as np
from numpy.typing import NDArray

from ..arrays import Floats
from ..compiler.decorators import inner, kernel
from ..simulation.piecewise_legendre import TERMS, Pieces, project
from .core import DIRECT_LOOP, DONE, ILL_POSED, KIND, TOO_FINE, Core, Model, is_hold, prepared
from .element import add_element, advance
from .mesh import Spacing, breakpoints, elements
from .monodromy import MOST_NUMBERS
from .scheme import Scheme, add_feedthrough, form_for, new_scheme
from .turning import modes_of, turning_rate

_FORMS = 64  # that are kept for elements of the same length
_LAYER = 2.0  # radians of the fastest mode, in the first element after a jump


@inner
def _scheme(core: Core, mesh: Floats, reads: int) -> Scheme:
    """Its last form is for the time before 0, in which the states and the holds are at rest."""
    first = core.width
    size = (first + TERMS * core.matrix.shape[1]) * (first + TERMS * len(core.matrix))
    scheme = new_scheme(
        core, mesh, 0.0, (1, max(min(_FORMS, MOST_NUMBERS // (4 * size)), 1), reads)
    )
    form = scheme.forms[-1]
    for i in range(len(form)):
        for j in range(form.shape[1]):
            form[i, j] = 0.0
    add_feedthrough(core, core.matrix, form)
    for k in range(len(core.links)):
        for i in range(len(form) if is_hold(core.facts[k, KIND]) else 0):
            form[i, first + TERMS * k] = 0.0
    return scheme


@kernel
def run(
    model: Model,
    inputs: Pieces,
    now: Floats,
    jumps: Floats,
    span: tuple[float, float],
    fineness: tuple[float, int],
) -> tuple[int, Floats, NDArray[np.float64]]:
    """Give a status, the mesh, and the series of the outputs. At time 0 the state is `now`.

    `fineness` is a factor for the turning rate, and a level. For `jumps`, see `breakpoints`.
    """
    core, (start, end), (factor, level) = prepared(model, False), span, fineness
    n, r, first = core.n, len(core.links), core.width
    outputs, width = len(core.matrix) - n - r, core.matrix.shape[1] - n - r
    most, none = MOST_NUMBERS // (TERMS * (r + 2 * outputs + 1)), np.zeros((0, outputs, TERMS))
    if core.algebraic:
        return DIRECT_LOOP, now, none
    modes = modes_of(core)
    rate, layer = factor * turning_rate(core, modes, 0.0, True), _LAYER / modes.fastest
    spacing = Spacing(rate, modes.bunching, core.period, level, layer, False)
    mesh = elements(breakpoints(core, start, end, jumps, most), spacing, most)
    if not len(mesh):
        return TOO_FINE, mesh, none
    count, scheme, started = len(mesh) - 1, _scheme(core, mesh, 4 * r * r), False
    signals, series = np.empty((count, TERMS * (r + outputs))), np.empty((count, outputs, TERMS))
    row = np.zeros((2, first + TERMS * (r + width)))
    basis, projected = np.empty((2, TERMS)), np.empty((width, TERMS + 2))
    for e in range(count):
        length = mesh[e + 1] - mesh[e]
        if not started and mesh[e] + 0.5 * length > 0.0:
            started = True
            for i in range(n):
                row[0, i] = now[i] / core.units[i]
        while True:
            scheme.counts[1] = 0
            form = form_for(core, scheme, length) if started else len(scheme.forms) - 1
            if not add_element(core, scheme, e, 0, form):
                return ILL_POSED, mesh, none
            if scheme.counts[1] < len(scheme.reads):
                break
            scheme = _scheme(core, mesh, 2 * scheme.counts[1])
        project(inputs, (mesh[e], length, 0.0), basis, projected)
        for k in range(width):
            for a in range(TERMS):
                row[0, first + TERMS * (r + k) + a] = projected[k, a]
        advance(core, scheme, 0, row, signals, e)
        for j in range(outputs):
            for a in range(TERMS):
                value = signals[e, TERMS * (r + j) + a]
                series[e, j, a] = value if abs(value) < 1e300 else math.nan
    return DONE, mesh, series

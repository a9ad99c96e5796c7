"""Roots from the spectral discretisation: its eigenvalues, corrected and then counted."""

import math

import numpy as np

from ..diagnostics import Doubts, doubt
from ..kernels.arrays import Complexes
from ..kernels.form.partition import Block
from ..kernels.roots.newton import newton
from ..kernels.roots.root_store import Box
from ..kernels.roots.samples import SPENT
from ..kernels.roots.status import DONE
from ..model.records import System
from .blocks import NO_ROOTS, blocks_of, forms_of
from .fallbacks import search_block
from .roots.discretisation import choose_degree, discretised_roots
from .roots.guided_search import MOST_EIGENVALUES, corrected
from .roots.regions import upper_box
from .roots.results import Found, endless_chain, final_table, gather

ENDLESS_DEGREE = 30  # as in TDS-CONTROL


def _centre(block: Block, box: Box) -> complex:
    x0, x1, y0, y1 = box
    centre = complex(
        x0 if x1 == math.inf else 0.5 * (x0 + x1),
        0.5 * (y0 + y1) if 0 < abs(y0) < math.inf else 0.0,
    )
    # Far from the roots, the exponentials' range costs digits.
    if abs(centre.real) * (float(block.h[-1]) or 1.0) > 8:
        return complex(min(max(0.0, x0), x1), centre.imag)
    return centre


def _eigenvalues(block: Block, box: Box, degree: int) -> Complexes:
    return discretised_roots(block.H, block.L, block.h, block.order, degree, _centre(block, box))


def _around(block: Block, box: Box, values: Complexes) -> Complexes:
    """Those of the values that lie in the box or just outside it."""
    x0, x1, y0, y1 = box
    pad = 0.5 / (float(block.h[-1]) or 1.0) + 1e-3 * np.abs(values)
    inside = (values.real >= x0 - pad) & (values.real <= x1 + pad)
    return values[inside & (values.imag >= y0 - pad) & (values.imag <= y1 + pad)]


def _starts(block: Block, box: Box, degree: int) -> Complexes:
    """The eigenvalues in and around the box, from a discretisation centred on it."""
    return _around(block, box, _eigenvalues(block, box, degree))


def degree_for(blocks: list[Block], region: Box, roots: Complexes) -> int:
    """Give a degree that resolves these roots of the region; 0 if there are no delays."""
    upper, degree = roots.real + 1j * abs(roots.imag), 0
    for block in blocks:
        if block.h[-1]:
            apart = abs(upper / block.unit - _centre(block, upper_box(region, block.unit)))
            degree = max(degree, choose_degree(block.h[-1], apart.max(initial=0.0)))
    return degree


def newton_trail(
    blocks: list[Block], region: Box, degree: int, iterations: int
) -> tuple[Complexes, Complexes, Complexes]:
    """Give all eigenvalues, those around the region, and where Newton takes these, or NaN."""
    everything, starts, ends = [], [], []
    for block in blocks:
        unit, ch = block.unit, next(forms_of(block))
        values = _eigenvalues(block, upper_box(region, unit), max(degree, 1))
        values = values.conj() if region[3] < 0 else values
        everything += (unit * values).tolist()
        x0, x1, y0, y1 = (side / unit for side in region)
        for start in _around(block, (x0, x1, y0, y1), values).tolist():
            end = newton(ch, complex(start.real, abs(start.imag)), NO_ROOTS, iterations).value
            end = end.conjugate() if start.imag < 0 else end
            starts.append(unit * start)
            ends.append(math.nan if end.real == -math.inf else unit * end)
    everything.sort(key=lambda s: (-s.real, -s.imag))
    return np.array(everything, complex), np.array(starts, complex), np.array(ends, complex)


def find_by_discretisation(sys: System, region: Box, degree: int | None) -> tuple[Found, int]:
    """Give the roots and the highest degree used. Without a degree, it rises to meet the count."""
    doubts: Doubts = ()
    tables, endless, evaluations, highest = [], False, 0, degree or 0
    blocks, shortfalls = blocks_of(sys), []
    for block in blocks:
        counted, infinite = search_block(block, region, counting=region[2] == -region[3])
        located = gather([block], [counted.table], region)[1].sum()
        wanted = counted.total if counted.total >= 0 else located
        box, ch = upper_box(region, block.unit, block.mirrored), next(forms_of(block))
        most = max(MOST_EIGENVALUES // len(block.order) - 1, 1)
        reach = 0.5 * (box[3] - box[2]) if box[2] else box[3]
        if reach == math.inf:
            reach = wanted * math.pi / (len(block.order) * (ch.longest or 1.0))
        usual = ENDLESS_DEGREE if infinite else min(choose_degree(ch.longest, reach), most)
        own = degree or usual
        while True:
            table = corrected(block, ch, _starts(block, box, max(own, 1)))
            got = gather([block], [table], region)[1].sum()
            if got >= wanted or infinite or degree or own >= most or not ch.longest:
                break
            own = min(int(1.5 * own) + 2, most)
        if not infinite and counted.status == DONE and got != wanted:
            shortfalls.append(wanted - got)
        table, more = final_table(sys, block, counted._replace(table=table))
        doubts += more
        tables.append(table)
        endless, highest = endless or infinite, max(highest, own)
        evaluations += counted.evaluations + int(ch.tally[SPENT])
    doubts += endless_chain(region[0]) if endless else ()
    values, multiplicities, errors = gather(blocks, tables, region)
    if shortfalls:
        got = multiplicities.sum()
        doubts += doubt(
            f"The discretisation of degree {highest} gave {got} of the {got + sum(shortfalls)} "
            "roots that the count shows. Raise degree, or leave it out: the default "
            'method="contour" needs none.'
        )
    return Found(values, multiplicities, errors, doubts, evaluations), highest

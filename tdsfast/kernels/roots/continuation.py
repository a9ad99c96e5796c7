"""Carry roots over to a system nearby, by Newton's method and without a count.

Each start gives its nearest root, or inf. Or else the starts are kept `apart`: the roots found so
far are divided out, so that each comes once. The roots come with their table, whose multiplicity
is 0 unless a root is known to be simple.
"""

import math

import numpy as np

from ..arrays import Complexes, Floats
from ..compiler.decorators import inner, kernel, leaf, seldom_inner
from ..form.partition import Block, extract_block, split_system
from ..linalg.complex_numbers import norm1, scaled
from .characteristic import Characteristic, is_mirrored
from .expansion import expand
from .inversion import prepare_inversion
from .modal_loop import Fields, prepare_loop
from .newton import newton
from .root_store import is_known
from .root_table import BLUR, COLUMNS, ERROR, IM, MULTIPLICITY, RE, Root, record
from .samples import BUDGET
from .system_abscissa import is_blurred

_ITERATIONS = 12


@inner
def _new_table(rows: int) -> Floats:
    table = np.zeros((rows, COLUMNS))
    for k in range(rows):
        table[k, RE] = math.inf
    return table


@inner
def _with_values(table: Floats) -> tuple[Complexes, Floats]:
    values = np.empty(len(table), np.complex128)
    for k in range(len(table)):
        values[k] = complex(table[k, RE], table[k, IM])
    return values, table


@leaf
def _keep_nearer(table: Floats, k: int, start: complex, root: Root, unit: float) -> None:
    value = scaled(root.value, unit)
    if norm1(value - start) < norm1(complex(table[k, RE], table[k, IM]) - start):
        own = Root(value, root.error * unit, root.blur * unit, 0.0)
        record(table, k, own, 1 if root.separation > 0.0 else 0)


@leaf
def _continue(
    ch: Characteristic,
    unit: float,
    small: float,
    starts: Complexes,
    table: Floats,
    size: int,
    apart: bool,
) -> int:
    """Take in the roots of one factor of the determinant. Gives the new number of rows `apart`.

    Or it gives -1 at a root that `is_blurred`, which none is if `small` is inf.
    """
    first = size
    for k in range(len(starts)):
        start = complex(starts[k].real / unit, starts[k].imag / unit)
        if not apart:
            value, error, blur, separation = newton(ch, start, table[:0], _ITERATIONS)
            if is_blurred(Root(value, error, blur, separation), small):
                return -1
            if start.imag < 0.0 and is_mirrored(ch):  # a complex system has just turned real
                value = value.conjugate()
            _keep_nearer(table, k, starts[k], Root(value, error, blur, separation), unit)
        for _ in range(2 if apart else 0):
            root = newton(ch, start, table[first:size], _ITERATIONS)
            if is_blurred(root, small):
                return -1
            if root.value.real == -math.inf or is_known(root, table[first:size]):
                break
            record(table, size, root, 1 if root.separation > 0.0 else 0)
            size += 1
            if start.imag == 0.0 or root.value.imag != 0.0:  # else a pair has turned real
                break
    for k in range(first, size):
        for column in (RE, IM, ERROR, BLUR):
            table[k, column] *= unit
    return size


@seldom_inner
def _continue_inverted(
    block: Block, starts: Complexes, table: Floats, size: int, apart: bool
) -> int:
    return _continue(prepare_inversion(block), block.unit, math.inf, starts, table, size, apart)


@kernel
def continue_roots(
    E: Floats,
    H: Floats,
    hH: Floats,
    A: Floats,
    hA: Floats,
    distributed: Floats,
    starts: Complexes,
    apart: bool,
) -> tuple[Complexes, Floats]:
    count, labels, leading, L, h, order = split_system(E, H, hH, A, hA)
    table, size = _new_table(max(count, 0) * (2 * len(starts) + 1) if apart else len(starts)), 0
    for label in range(count):
        block = extract_block(leading, L, h, order, distributed, labels, label)
        if len(block.order) == 1 and len(block.h) == 1:
            root = Root(complex(block.L[0, 0, 0] * block.unit), 0.0, 0.0, math.inf)
            if block.order[0] and apart:
                record(table, size, root, 1)
                size += 1
            for k in range(len(starts) if block.order[0] and not apart else 0):
                _keep_nearer(table, k, starts[k], root, 1.0)
            continue
        ch, rows = expand(block, False), -1
        if ch.tally[BUDGET] > 0:
            # Multiplying out blurs the close roots of similar states, as in a network.
            small = block.small if len(block.order) > 1 else math.inf
            rows = _continue(ch, block.unit, small, starts, table, size, apart)
        size = rows if rows >= 0 else _continue_inverted(block, starts, table, size, apart)
    return _with_values(table[:size] if apart else table)


@kernel
def continue_modal_roots(
    fields: Fields, starts: Complexes, apart: bool
) -> tuple[bool, tuple[Complexes, Floats]]:
    """Also tell whether the form serves, and has found only simple roots."""
    ch, table = prepare_loop(fields), _new_table(len(starts) * (2 if apart else 1))
    plain = ch.tally[BUDGET] > 0
    size = _continue(ch, ch.unit, math.inf, starts, table, 0, apart) if plain else 0
    for k in range(len(table)):
        plain &= table[k, RE] == math.inf or table[k, MULTIPLICITY] == 1
    return plain, _with_values(table[:size] if apart else table)

"""Carry roots over to a system nearby, by Newton's method and without a count."""

import math

import numpy as np

from ..arrays import Complexes, Floats
from ..compiler.decorators import inner, kernel, seldom_inner
from ..form.partition import Block, extract_block, split_system
from ..linalg.complex_numbers import norm1, scaled
from .characteristic import Characteristic
from .expansion import expand
from .inversion import prepare_inversion
from .newton import newton
from .root_table import COLUMNS
from .samples import BUDGET

_ITERATIONS = 12


@inner
def _keep_nearer(
    ch: Characteristic, unit: float, starts: Complexes, roots: Complexes, errors: Floats
) -> None:
    nothing = np.zeros((0, COLUMNS))
    for k in range(len(starts)):
        root = newton(ch, scaled(starts[k], 1.0 / unit), nothing, _ITERATIONS)
        value = scaled(root.value, unit)
        if norm1(value - starts[k]) < norm1(roots[k] - starts[k]):
            roots[k], errors[k] = value, root.error * unit


@seldom_inner
def _keep_nearer_inverted(
    block: Block, starts: Complexes, roots: Complexes, errors: Floats
) -> bool:
    _keep_nearer(prepare_inversion(block), block.unit, starts, roots, errors)
    return True


@kernel
def continue_roots(
    E: Floats, H: Floats, hH: Floats, A: Floats, hA: Floats, distributed: Floats, starts: Complexes
) -> tuple[Complexes, Floats]:
    """The root that each start leads to, or inf, and its error. All are in the upper half-plane."""
    roots, errors = np.empty(len(starts), np.complex128), np.zeros(len(starts))
    for k in range(len(starts)):
        roots[k] = math.inf
    count, labels, leading, L, h, order = split_system(E, H, hH, A, hA)
    for label in range(count):
        block = extract_block(leading, L, h, order, distributed, labels, label)
        if len(block.order) == 1 and len(block.h) == 1:
            value = complex(block.L[0, 0, 0] * block.unit, 0.0)
            for k in range(len(starts) if block.order[0] else 0):
                if norm1(value - starts[k]) < norm1(roots[k] - starts[k]):
                    roots[k], errors[k] = value, 0.0
            continue
        ch = expand(block, False)
        if ch.tally[BUDGET] > 0:
            _keep_nearer(ch, block.unit, starts, roots, errors)
        else:
            _keep_nearer_inverted(block, starts, roots, errors)
    return roots, errors

"""Turn whatever has a transfer function into a block: a system from u to y."""

import functools
from typing import Any

import numpy as np

from ..conversion.lti import as_controller
from ..forms import as_block, to_ddae
from ..lowering import lower
from ..records import (
    Controller,
    System,
    frozen,
    has_identity,
    identity,
    inheriting,
    memories_of,
    new_system,
)
from ..sparse.record import SparseSystem, densified

NO_DELAY = frozen([0.0])


def _of_gains(gains: Controller) -> System:
    fields = {"A": gains.A[None], "Bu": gains.B[None], "Cy": gains.C[None]}
    fields |= {"Dyu": gains.D[None]} if gains.D.any() else {}
    fields |= {"h" + field: NO_DELAY for field in fields}
    return new_system(fields, len(gains.A), u=gains.D.shape[1], y=len(gains.D))


UNIT = _of_gains(as_controller(1.0))


def block_of(value: Any, name: str) -> System:
    """Of a system, the channel from u to y is taken if it has one, else that from w to z."""
    if isinstance(value, System):
        if hasattr(value, "_flat"):  # it has been a block before
            return value
        if len(value.hH) and not has_identity(value) and lower(value).transposed:
            value = to_ddae(value)  # all blocks must have algebraic rows free of derivatives
        if 0 not in value.Dyu.shape[1:]:
            return value if value.Dzw.shape[1:] == (0, 0) else as_block(value, "yu")
        if 0 not in value.Dzw.shape[1:]:
            return as_block(value, "zw")
        raise ValueError(f"{name} has no input and output to connect: give it Bu and Cy.")
    if isinstance(value, SparseSystem):
        return block_of(densified(value, name), name)
    if isinstance(value, list | tuple) and any(isinstance(item, System) for item in value):
        raise TypeError(f"{name} is a list of blocks: give them one by one, or use stack.")
    if type(value) is int and value == 1:
        return UNIT
    return _of_gains(as_controller(value, name))


def shape(block: System) -> tuple[int, ...]:
    """The numbers of outputs and of inputs."""
    return block.Dyu.shape[1:]


def negated(block: System) -> System:
    changed = {"Cy": frozen(0.0 - block.Cy), "Dyu": frozen(0.0 - block.Dyu)}
    return inheriting(new_system(vars(block) | changed, len(block.E)), block)


def _repeated(block: System, count: int) -> System:
    unit, n, fields = identity(count)[:, None, :, None], len(block.E), {}
    for name in ("A", "H", "Bu", "Cy", "Dyu"):
        terms, rows, columns = (stack := vars(block)[name]).shape
        if terms:
            diagonal = unit * stack[:, None, :, None] + 0.0  # np.kron, which is ten times slower
            fields[name] = frozen(diagonal.reshape(terms, count * rows, count * columns))
            fields["h" + name] = vars(block)["h" + name]
    if not has_identity(block):
        fields["E"] = frozen(np.kron(np.eye(count), block.E) + 0.0)
    memories = {k * n + i: row for i, row in memories_of(block).items() for k in range(count)}
    return inheriting(new_system(fields, count * n, u=count, y=count), block, memories=memories)


unit_gain = functools.lru_cache(maxsize=16)(functools.partial(_repeated, UNIT))


def widened(block: System, count: int) -> System:
    """Apply a block with one input and output to each of `count` signals."""
    if count == 1 or shape(block) != (1, 1):
        return block
    return unit_gain(count) if block is UNIT else _repeated(block, count)


def is_zero_gain(block: System) -> bool:
    return shape(block) == (1, 1) and not (len(block.E) or block.Dyu.any())

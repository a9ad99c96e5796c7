"""Turn whatever has a transfer function into a block from u to y, and a block into a record."""

import functools
from typing import Any

import numpy as np

from ..checks import require_system
from ..conversion.improper import Improper, refusal
from ..conversion.lti import as_controller, foreign_lft, is_foreign
from ..conversion.transfer_matrix import fraction_lft
from ..forms import to_ddae
from ..lft import LFT, NO_CHANNELS, new_lft, state_space, with_ports
from ..lowering import lower
from ..record import identity, new_record, packed
from ..records import (
    Joinable,
    PeriodicSystem,
    System,
    has_identity,
    joined_system,
    lft_of,
    periodic_record,
)
from ..sparse.record import DeflatedSystem, SparseSystem
from ..wiring import COPIES, plan_for, wired

NUMBER = 0, 0, 1, 1  # the sizes of a plain gain
PLAIN_NUMBERS = frozenset({float, int, np.float64})  # types that need no check but of their size


@functools.lru_cache(maxsize=16)
def unit_gain(count: int) -> LFT:
    return new_lft(identity(count), NO_CHANNELS, (0, 0, count, count))


def operand(value: Any, name: str) -> LFT:
    """Of a system, the channel from u to y is taken if it has one, else that from w to z."""
    kind = type(value)
    if kind is System or kind is PeriodicSystem:
        lft = value.lft or _typed(value, name)
        if lft.performance == (0, 0) and 0 not in lft.sizes[2:]:
            return lft
        (_, _, y, u), (z, w) = lft.sizes, lft.performance
        for outputs, inputs in ((range(y - z), range(u - w)), (range(y - z, y), range(u - w, u))):
            if outputs and inputs:
                return with_ports(lft, outputs, inputs)
        raise ValueError(f"{name} has no input and output to connect: give it Bu and Cy.")
    if kind in PLAIN_NUMBERS and abs(value) < 1e308:
        return unit_gain(1) if value == 1 else new_lft(packed([value], 1, 1), NO_CHANNELS, NUMBER)
    if kind is Improper:
        return value.lft or fraction_lft(*value.fraction)
    if isinstance(value, SparseSystem | DeflatedSystem):
        return operand(require_system(value, name), name)
    if isinstance(value, list | tuple) and any(isinstance(v, Joinable) for v in value):
        raise TypeError(f"{name} is a list of blocks: give them one by one, or use stack.")
    if kind is not np.ndarray and is_foreign(value):
        return foreign_lft(value, name)
    gains = as_controller(value, name)
    return state_space(gains.A, gains.B, gains.C, gains.D)


def _typed(sys: System, name: str) -> LFT:
    """All blocks must have algebraic rows that are free of derivatives."""
    is_neutral = len(require_system(sys, name).hH)
    transposed = is_neutral and not has_identity(sys) and lower(sys).transposed
    return lft_of(to_ddae(sys) if transposed else sys)


def model_of(lft: LFT) -> Any:
    """A `System`, or an `Improper` that waits for a lag."""
    if lft.improper:
        return new_record(Improper, {"fraction": None, "lft": lft})
    return periodic_record(lft) if lft.period else joined_system(lft)


def system_of(lft: LFT, name: str) -> Any:
    """A `System`, or a `PeriodicSystem`."""
    if lft.improper:
        raise refusal(name)
    return model_of(lft)


def block_of(value: Any, name: str) -> System:
    """The system from u to y."""
    if type(value) is System and value.Dzw.shape[1:] == (0, 0) and 0 not in value.Dyu.shape[1:]:
        return require_system(value, name)
    return require_system(system_of(operand(value, name), name), name)


def shape(block: LFT) -> tuple[int, ...]:
    """The numbers of outputs and of inputs."""
    return block.sizes[2:]


def widened(block: LFT, count: int) -> LFT:
    """Apply a block with one input and output to each of `count` signals."""
    if count == 1 or block.sizes[2:] != (1, 1):
        return block
    if block is unit_gain(1):
        return unit_gain(count)
    return wired(plan_for(COPIES, *[block.sizes] * count), [block] * count)


def is_zero_gain(block: LFT) -> bool:
    return block.sizes == NUMBER and not block.core.item()


def named(lft: LFT, outputs: tuple[str, ...], inputs: tuple[str, ...]) -> LFT:
    """A side gets its names only if there is one for each signal."""
    if not (outputs or inputs):
        return lft
    y, u = lft.sizes[2:]
    return lft._replace(outputs=outputs * (len(outputs) == y), inputs=inputs * (len(inputs) == u))

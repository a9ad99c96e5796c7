"""The names under which `stability.margins` imports two kernels."""

from . import partition
from .compress import weigh
from .jit import Floats, Ints

__all__ = ["label_blocks", "weigh"]


def label_blocks(H: Floats) -> tuple[Ints, int]:
    """`partition.label_blocks` of one stack."""
    count, labels = partition.label_blocks(H, H)
    return labels, count

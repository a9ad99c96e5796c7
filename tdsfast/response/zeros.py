"""Transmission zeros of a system with one input and one output."""

import math
from typing import Any

import numpy as np

from ..diagnostics import warn
from ..kernels.determinant import SIZE, VALUE, expand
from ..kernels.jit import Complexes
from ..kernels.lowering import CANCELLED, SAME_DELAY
from ..kernels.partition import Block, extract_block, label_blocks
from ..kernels.region import Box
from ..model.checks import require_system
from ..model.construct import system
from ..model.lowering import lower
from ..model.quasipolynomial import from_quasipolynomial
from ..model.records import System
from ..stability.forms import blocks_of, forms_of, slopes
from ..stability.region import Found, find, read_region, warn_endless
from .channel import select_channel

_SHOWN = 100.0  # the half-height, times the longest delay, searched for an endless chain


def _pencil(sys: System, channel: str | None) -> list[Block]:
    """The blocks of [[Delta, -B], [C, D]], whose determinant is T det Delta."""
    B, hB, C, hC, D, hD = select_channel(sys, channel)
    if B.shape[2] != 1 or C.shape[1] != 1:
        raise ValueError(
            f"sys must have one input and one output for zeros, not {B.shape[2]} and {C.shape[1]}."
        )
    own = lower(sys)
    if own.transposed:
        B, hB, C, hC = C.transpose(0, 2, 1), hC, B.transpose(0, 2, 1), hB
    h, n = np.unique(np.concatenate([own.h, hB, hC, hD])), len(own.order)
    h = h[np.diff(h, prepend=-1.0) > SAME_DELAY * h]
    lead, rest = np.zeros((2, len(h), n + 1, n + 1))

    def place(delays: Any) -> Any:
        return np.searchsorted(h, delays, side="right") - 1

    lead[place(own.h), :n, :n], rest[place(own.h), :n, :n] = own.H, own.L
    inputs = (own.left @ B)[:, :, 0]
    np.add.at(rest[:, :n, n], place(hB), inputs * own.order)
    np.add.at(lead[:, :n, n], place(hB), inputs * (own.order - 1))
    np.add.at(lead[:, n, :n], place(hC), (C @ own.right)[:, 0])
    np.add.at(lead[:, n, n], place(hD), D[:, 0, 0])
    if lead[0, n, n]:
        lead[:, n] /= lead[0, n, n]
    lead[0, n, n] -= 1.0  # the standard form adds an identity
    count, labels = label_blocks(lead, rest)
    return [extract_block(lead, rest, h, np.append(own.order, 0), labels, k) for k in range(count)]


def _vanishes(block: Block) -> bool:
    points = np.outer([1e-3, 0.1, 1.0, 10.0], [0.6 + 0.8j, 0.1 + 1.3j]).ravel()
    return all(not (slopes(ch, points)[1] < 0.01).any() for ch in forms_of(block))


def _as_characteristic(block: Block) -> list[Block] | None:
    """Blocks in standard form with the same roots; None if they form an advanced chain."""
    if not block.H[0].any():
        return [block]
    expansion = expand(block, True)
    table = expansion.table[:, ::-1]
    rows = np.where(abs(table[..., VALUE]) > CANCELLED * table[..., SIZE], table[..., VALUE], 0.0)
    kept = rows.any(axis=1)
    try:
        if kept.any():
            sys = from_quasipolynomial(rows[kept], expansion.tau[kept] - expansion.tau[kept][0])
        else:
            lead, order = block.H.copy(), block.order[:, None]
            lead[0] += np.eye(len(order))
            sys = system(
                block.L - lead * (1 - order), block.h, E=0 * lead[0], H=lead * order, hH=block.h
            )
    except ValueError:
        return None
    return [part._replace(unit=part.unit * block.unit) for part in blocks_of(sys)]


def _without_poles(sys: System, found: Found) -> Complexes:
    """Take out what det Delta shares with the pencil: modes that the channel does not see."""
    counts, blocks = found.multiplicities.copy(), blocks_of(sys)
    for k, (value, error) in enumerate(
        zip(found.values.tolist(), found.errors.tolist(), strict=True)
    ):
        half = 30 * error + 1e-13 * abs(value)
        around = value.real - half, value.real + half, value.imag - half, value.imag + half
        counts[k] -= min(find(blocks, around).multiplicities.sum(), counts[k])
    return found.values.repeat(counts)


def zeros(sys: System, region: Any, *, channel: str | None = None) -> Complexes:
    """Compute the points of a region where a scalar transfer function is zero.

    A zero that a pole cancels is left out. The zeros may form an advanced chain, whose real parts
    grow without end; a rectangle is the region for those.

    Parameters
    ----------
    sys : System
        A system with one input and one output.
    region : float or (re_min, re_max, im_min, im_max)
        As for `roots`.
    channel : {"zw", "yu", "yw", "zu"}, optional
        Output and input. By default w to z where the system has them, else u to y.

    Returns
    -------
    ndarray
        The zeros, repeated by multiplicity, rightmost first. The warnings are those of `roots`.

    Examples
    --------
    >>> import tdsfast as tds
    >>> sys = tds.from_transfer_function([[0, 1], [1, 0]], [[1, 3, 2], [0, 0, 0]], [0, 1])
    >>> tds.zeros(sys, (-2, 2, -5, 5)).round(4)  # of 1 + s exp(-s)
    array([ 1.5339+4.3752j,  1.5339-4.3752j, -0.5671+0.j    ])
    """
    sys, box = require_system(sys), read_region(region)
    blocks = _pencil(sys, channel)
    if any(_vanishes(block) for block in blocks):
        raise ValueError("sys has the transfer function 0, so every point is a zero.")
    blocks = [block for block in blocks if len(block.h) > 1 or block.order.any()]
    if box[1] == math.inf:
        blocks, box = _half_plane(blocks, box)
    return _without_poles(sys, find(blocks, box))


def _half_plane(blocks: list[Block], box: Box) -> tuple[list[Block], Box]:
    """Give blocks whose half-plane can be counted, or else a rectangle and a warning."""
    standard = [_as_characteristic(block) for block in blocks]
    odd = [block for block, parts in zip(blocks, standard, strict=True) if parts is None]
    if not odd:
        return [part for parts in standard for part in parts or []], box
    reach = max(_SHOWN * block.unit / (float(block.h[-1]) or 1e-2) for block in odd)
    if any(len(expand(block, True).tau) for block in odd):
        warn_endless(box[0], "zeros")
    else:
        warn(
            f"The zeros of this large system are only searched up to the modulus {reach:g}, "
            "because no bound is known for a half-plane. Give a rectangle as region."
        )
    return blocks, (box[0], max(box[0], 0.0) + reach, -reach, reach)

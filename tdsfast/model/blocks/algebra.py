"""Blocks in series, in parallel and in a loop, with exact delays."""

import functools
from collections.abc import Callable
from typing import Any

from ...diagnostics import IllPosedError
from ...kernels.form.derivatives import rates_at_ports
from ..checks import real_scalar
from ..construct import well_posed
from ..lft import LFT
from ..records import System
from ..wiring import CHAIN, NEGATIVE_LOOP, POSITIVE_LOOP, SUM, plan_for, wired
from .operands import NUMBER, is_zero_gain, model_of, named, operand, shape, system_of, widened

_FASTER = 100.0  # three derivatives of a state that is faster by less still leave ten digits


def _may_swap(first: LFT, second: LFT, joined: LFT) -> bool:
    """An improper block of one signal commutes with every time-invariant block.

    Its other side may have the lag, or a slower one, whose derivative loses fewer digits.
    """
    before = first.improper and shape(first) == (1, 1)
    behind = second.improper and shape(second) == (1, 1)
    block = second if before else first
    if joined.improper or before == behind or block.sizes[0] < 3:
        return joined.improper and (before or behind)
    driven, read, _ = rates_at_ports(block.core, block.sizes[0])
    return driven > _FASTER * read if before else read > _FASTER * driven


def chain(first: LFT, second: LFT) -> LFT:
    """The block whose transfer function is second(s) @ first(s)."""
    a, b = first, second
    if a.sizes[2] != b.sizes[3]:
        a, b = widened(a, b.sizes[3]), widened(b, a.sizes[2])
        if a.sizes[2] != b.sizes[3]:
            raise ValueError(
                f"A block with {a.sizes[2]} output(s) cannot feed one with {b.sizes[3]} input(s). "
                "In series(a, b), and in b * a, the signal passes through a first."
            )
    lft = wired(plan_for(CHAIN, a.sizes, b.sizes), (a, b))
    if (first.improper or second.improper) and not lft.period and _may_swap(first, second, lft):
        a, b = widened(second, first.sizes[3]), widened(first, second.sizes[2])
        other = wired(plan_for(CHAIN, a.sizes, b.sizes), (a, b))
        lft = lft if other.improper else other
    if not (first.inputs or first.outputs or second.inputs or second.outputs):
        return lft
    # A plain gain leaves a signal what it is.
    last = first if second.sizes == NUMBER else second
    start = second if first.sizes == NUMBER else first
    outputs, inputs = last.outputs or second.outputs, start.inputs or first.inputs
    return named(lft, outputs, inputs)


def added(*blocks: LFT) -> LFT:
    terms = [block for block in blocks if not is_zero_gain(block)] or [blocks[0]]
    sizes, outputs, inputs = [], terms[0].outputs, terms[0].inputs
    for block in terms:
        if block.sizes[2:] != terms[0].sizes[2:]:
            raise ValueError(
                f"Blocks of shape {shape(terms[0])} and {shape(block)} (outputs, inputs) cannot be "
                "added. For a multiple of the identity, give a matrix such as numpy.eye(n)."
            )
        sizes.append(block.sizes)
        outputs, inputs = outputs or block.outputs, inputs or block.inputs
    return named(wired(plan_for(SUM, *sizes), terms), outputs, inputs)


def closed(lft: LFT, name: str = "The loop", where: Callable[[], str] = str) -> System:
    """The system of a diagram with feedback, unless that is improper or ill-posed."""
    sys = system_of(lft, name)
    try:
        return sys if lft.E is None or lft.period else well_posed(sys)
    except IllPosedError:
        raise IllPosedError(
            f"The loop{where()} is ill-posed: its undelayed gain at infinite frequency has the "
            "eigenvalue 1, so the signals in it are not determined. Change the feedthrough of the "
            "controller, or put a delay or a filter in the loop."
        ) from None


def operands(values: tuple[Any, ...]) -> list[LFT]:
    return [operand(value, f"Block {k}") for k, value in enumerate(values, 1)]


def series(a: Any, *others: Any) -> System:
    """Pass a signal through blocks in turn: ``series(a, b)`` is ``b * a``.

    A block with one input and one output, next to a wider one, acts on each signal. A transfer
    function may be improper, as an ideal PID is, if the other blocks make up for it.

    Parameters
    ----------
    a, *others : System, Controller, array_like or LTI model
        The blocks, from the input to the output. Of a system, the channel from u to y is taken
        if it has one, else that from w to z.

    Returns
    -------
    System
        From u to y, with the states of the blocks in their order.

    Examples
    --------
    >>> import tdsfast as tds
    >>> tds.series(tds.system(-1, Bu=1, Cy=1), tds.delay(2), 3)
    <System: 3 exp(-2 s) / (s + 1)>
    """
    blocks = operands((a, *others))
    while len(blocks) > 1:  # in pairs, so that a long chain costs what its result needs
        blocks = [functools.reduce(chain, blocks[k : k + 2]) for k in range(0, len(blocks), 2)]
    return system_of(blocks[0], "The series")


def parallel(a: Any, *others: Any) -> System:
    """Feed one input to several blocks and add their outputs: ``parallel(a, b)`` is ``a + b``.

    Parameters
    ----------
    a, *others : System, Controller, array_like or LTI model
        The blocks, as for `series`. All have the same shape.

    Returns
    -------
    System
        From u to y, with the states of the blocks in their order.

    Examples
    --------
    >>> import tdsfast as tds
    >>> tds.parallel(1, -tds.delay(2)).Dyu.ravel().tolist()
    [1.0, -1.0]
    """
    return model_of(added(*operands((a, *others))))


def feedback(a: Any, b: Any = 1, *, sign: int = -1) -> System:
    """Close a loop around `a` through `b`: the result is ``(I - sign a b)^-1 a``.

    The first term of the result's `A` is undelayed, and the others follow by rising delay.

    Parameters
    ----------
    a : System, Controller, array_like or LTI model
        The forward path, as for `series`.
    b : System, Controller, array_like or LTI model, optional
        The return path. If it has one input and one output, it acts on each signal. It may be
        improper if ``b * a`` is proper.
    sign : {-1, 1}, optional
        Negative or positive feedback.

    Returns
    -------
    System
        From the reference u to the output y of `a`. It has an algebraic variable for each
        signal that goes round the loop with a delay and without being integrated.

    Raises
    ------
    ValueError
        If the shapes do not match, or the loop is ill-posed.

    Examples
    --------
    >>> import tdsfast as tds
    >>> loop = tds.feedback(tds.system(0, Bu=1, Cy=1) * tds.delay(1.5))
    >>> loop.A.ravel().tolist(), loop.hA.tolist()
    ([0.0, -1.0], [0.0, 1.5])
    """
    if (sign if type(sign) is int else real_scalar(sign, "sign")) not in (-1, 1):
        raise ValueError(f"sign must be -1 or 1, not {sign}.")
    forward, back = operand(a, "a"), operand(b, "b")
    _, _, y, u = forward.sizes
    if back.sizes[2:] != (u, y) and shape(back := widened(back, y if u == y else 1)) != (u, y):
        size = shape(back)[0]
        scalar = (y, u) == (1, 1) and shape(back) == (size, size)
        raise ValueError(
            f"b has shape {shape(back)} (outputs, inputs), but a has shape {(y, u)}, "
            f"so b needs shape {(u, y)}."
            + f" For the identity, give numpy.eye({size}) as a, or multiply a by it."
            * scalar
        )
    plan = plan_for(POSITIVE_LOOP if sign == 1 else NEGATIVE_LOOP, forward.sizes, back.sizes)
    return closed(named(wired(plan, (forward, back)), forward.outputs, forward.inputs))

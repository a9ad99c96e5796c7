"""Blocks in series, in parallel and in a loop, with exact delays."""

import functools
from typing import Any

import numpy as np

from ..checks import real_scalar
from ..conversion.improper import Improper
from ..conversion.lti import as_improper
from ..forms import dual
from ..network import closed
from ..records import System
from .derivatives import with_derivatives, with_output
from .operands import block_of, is_zero_gain, shape, unit_gain, widened
from .wiring import CHAIN, NEGATIVE_LOOP, POSITIVE_LOOP, SUM, wired


def chain(first: System, second: System) -> System:
    """The block whose transfer function is second(s) @ first(s)."""
    between, needed = first.Dyu.shape[1], second.Dyu.shape[2]
    if between != needed:
        first, second = widened(first, needed), widened(second, between)
        between, needed = shape(first)[0], shape(second)[1]
    if between != needed:
        raise ValueError(
            f"A block with {between} output(s) cannot feed one with {needed} input(s). "
            "In series(a, b), and in b * a, the signal passes through a first."
        )
    return wired(CHAIN, first, second)


def factor_of(value: Any, name: str) -> System | Improper:
    return as_improper(value, name) or block_of(value, name)


def _then(block: System, model: Improper) -> System | None:
    """The block whose transfer function is model(s) @ block(s); None if it is improper."""
    model = model.widened(shape(block)[0])
    block = chain(block, block_of(np.eye(model.powers.shape[2]), model.name))  # fits the shapes
    both = with_derivatives(block, model.powers)
    return both and chain(both, block_of(model.reader(), model.name))


def _after(model: Improper, block: System) -> System | None:
    """The block whose transfer function is block(s) @ model(s); None if it is improper."""
    model = model.widened(shape(block)[1])
    block = chain(block_of(np.eye(model.powers.shape[1]), model.name), block)
    both = with_derivatives(block_of(dual(block), model.name), model.transposed().powers)
    reader = dual(block_of(model.transposed().reader(), model.name))
    return both and chain(reader, block_of(dual(both), model.name))


def product(factors: list[Any]) -> System:
    """Chain the factors, the first at the input. An improper one joins all those on one side."""
    at = next((k for k, factor in enumerate(factors) if isinstance(factor, Improper)), None)
    if at is None:
        return functools.reduce(chain, factors)
    before, model, behind = factors[:at], factors[at], factors[at + 1 :]
    if len(factors) == 1:
        raise model.refusal()
    if model.proper.D.size == 1:  # it commutes with every block
        rest = product(before + behind)
        joined = (None if before else _after(model, rest)) or _then(rest, model)
        if joined := joined or _after(model, rest):
            return joined
    elif before and (joined := _then(product(before), model)):
        return product([joined, *behind])
    elif behind and (joined := _after(model, product(behind))):
        return product([*before, joined])
    raise model.refusal()


def added(a: System, b: System) -> System:
    if is_zero_gain(a) or is_zero_gain(b):
        return b if is_zero_gain(a) else a
    if shape(a) != shape(b):
        raise ValueError(
            f"Blocks of shape {shape(a)} and {shape(b)} (outputs, inputs) cannot be added. "
            "For a multiple of the identity, give a matrix such as numpy.eye(n)."
        )
    return wired(SUM, a, b)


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
    <System: retarded, x: 1, u: 1, y: 1, hA=[0], hBu=[0], hCy=[2]>
    """
    return product([factor_of(value, f"Block {k}") for k, value in enumerate((a, *others), 1)])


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
    blocks = [block_of(value, f"Block {k}") for k, value in enumerate((a, *others), 1)]
    return functools.reduce(added, blocks)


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
    forward, kind = block_of(a, "a"), POSITIVE_LOOP if sign == 1 else NEGATIVE_LOOP
    y, u = shape(forward)
    if type(b) is int and b == 1 and u == y:  # as in maps
        return closed(wired(kind, forward, unit_gain(y)))
    model = as_improper(b, "b")
    back = widened(block_of(model.proper if model else b, "b"), y if u == y else 1)
    if shape(back) != (u, y):
        size = shape(back)[0]
        scalar = (y, u) == (1, 1) and shape(back) == (size, size)
        raise ValueError(
            f"b has shape {shape(back)} (outputs, inputs), but a has shape {(y, u)}, "
            f"so b needs shape {(u, y)}."
            + f" For the identity, give numpy.eye({size}) as a, or multiply a by it."
            * scalar
        )
    if model:
        model = model.widened(y)
        if both := with_derivatives(forward, model.powers):
            loop = feedback(both, model.reader(), sign=sign)
            return with_output(loop, np.eye(y, y + u))
        raise model.refusal()
    return closed(wired(kind, forward, back))

"""Block diagrams with exact delays."""

import functools
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..checks import delay_vector, real_array, real_scalar
from ..conversion.improper import Improper
from ..conversion.lti import as_controller, as_improper, is_foreign
from ..forms import as_block, dual, has_delays, to_ddae
from ..lowering import lower
from ..network import Network, closed, spans
from ..records import System, frozen, has_identity, new_system, sizes
from .derivatives import with_derivatives, with_output


def _block(value: Any, name: str) -> System:
    """Give anything that has a transfer function as a system from u to y."""
    if isinstance(value, System):
        if len(value.hH) and not has_identity(value) and lower(value).transposed:
            value = to_ddae(value)  # all blocks must have algebraic rows free of derivatives
        for channel in ("yu", "zw"):
            if all(getattr(value, "D" + channel).shape[1:]):
                return as_block(value, channel)
        raise ValueError(f"{name} has no input and output to connect: give it Bu and Cy.")
    gains, undelayed = as_controller(value, name), frozen([0.0])
    fields = {"A": gains.A[None], "Bu": gains.B[None], "Cy": gains.C[None]}
    fields |= {"Dyu": gains.D[None]} if gains.D.any() else {}
    fields |= {"h" + field: undelayed for field in fields}
    return new_system(fields, len(gains.A), u=gains.D.shape[1], y=len(gains.D))


def _shape(block: System) -> tuple[int, ...]:
    return block.Dyu.shape[1:]


def _negated(block: System) -> System:
    changed = {"Cy": frozen(0.0 - block.Cy), "Dyu": frozen(0.0 - block.Dyu)}
    return new_system(vars(block) | changed, **sizes(block))


def _widened(block: System, count: int) -> System:
    """Apply a block with one input and output to each of `count` signals."""
    if _shape(block) != (1, 1) or count == 1:
        return block
    fields = {
        name: array if array.ndim == 1 else frozen(np.kron(np.eye(count), array) + 0.0)
        for name, array in vars(block).items()
    }
    return new_system(fields, count * len(block.E))


def _chain(first: System, second: System) -> System:
    """The block whose transfer function is second(s) @ first(s)."""
    first, second = _widened(first, _shape(second)[1]), _widened(second, _shape(first)[0])
    (between, u), (y, needed) = _shape(first), _shape(second)
    if between != needed:
        raise ValueError(
            f"A block with {between} output(s) cannot feed one with {needed} input(s). "
            "In series(a, b), and in b * a, the signal passes through a first."
        )
    at = spans({"first": len(first.E), "second": len(second.E), "between": between})
    network = Network(at["between"].stop, u=u, y=y)
    network.place(first, {"x": at["first"], "u": network.ports["u"], "y": at["between"]})
    network.place(second, {"x": at["second"], "u": at["between"], "y": network.ports["y"]})
    network.connect(at["between"], at["between"], -1.0)
    network.eliminate(network.slack(at["between"].start))
    return network.system()


def _factor(value: Any, name: str) -> System | Improper:
    return as_improper(value, name) or _block(value, name)


def _then(block: System, model: Improper) -> System | None:
    """The block whose transfer function is model(s) @ block(s); None if it is improper."""
    model = model.widened(_shape(block)[0])
    block = _chain(block, _block(np.eye(model.powers.shape[2]), model.name))  # fits the shapes
    both = with_derivatives(block, model.powers)
    return both and _chain(both, _block(model.reader(), model.name))


def _after(model: Improper, block: System) -> System | None:
    """The block whose transfer function is block(s) @ model(s); None if it is improper."""
    model = model.widened(_shape(block)[1])
    block = _chain(_block(np.eye(model.powers.shape[1]), model.name), block)
    both = with_derivatives(_block(dual(block), model.name), model.transposed().powers)
    reader = dual(_block(model.transposed().reader(), model.name))
    return both and _chain(reader, _block(dual(both), model.name))


def _product(factors: list[Any]) -> System:
    """Chain the factors, the first at the input. An improper one joins all those on one side."""
    at = next((k for k, factor in enumerate(factors) if isinstance(factor, Improper)), None)
    if at is None:
        return functools.reduce(_chain, factors)
    before, model, behind = factors[:at], factors[at], factors[at + 1 :]
    if len(factors) == 1:
        raise model.refusal()
    if model.proper.D.size == 1:  # it commutes with every block
        rest = _product(before + behind)
        joined = (None if before else _after(model, rest)) or _then(rest, model)
        if joined := joined or _after(model, rest):
            return joined
    elif before and (joined := _then(_product(before), model)):
        return _product([joined, *behind])
    elif behind and (joined := _after(model, _product(behind))):
        return _product([*before, joined])
    raise model.refusal()


def _is_zero_gain(block: System) -> bool:
    return _shape(block) == (1, 1) and not (len(block.E) or block.Dyu.any())


def _sum(a: System, b: System) -> System:
    if _is_zero_gain(a) or _is_zero_gain(b):
        return b if _is_zero_gain(a) else a
    if _shape(a) != _shape(b):
        raise ValueError(
            f"Blocks of shape {_shape(a)} and {_shape(b)} (outputs, inputs) cannot be added. "
            "For a multiple of the identity, give a matrix such as numpy.eye(n)."
        )
    at = spans({"a": len(a.E), "b": len(b.E)})
    network = Network(at["b"].stop, u=_shape(a)[1], y=_shape(a)[0])
    network.place(a, {"x": at["a"]} | network.ports)
    network.place(b, {"x": at["b"]} | network.ports)
    return network.system()


def _times(left: Any, right: Any) -> System:
    return _product([_factor(right, "The right operand"), _factor(left, "The left operand")])


def _plus(left: Any, right: Any) -> System:
    return _sum(_block(left, "The left operand"), _block(right, "The right operand"))


def _minus(left: Any, right: Any) -> System:
    return _sum(_block(left, "The left operand"), _negated(_block(right, "The right operand")))


System.__mul__, System.__rmul__ = _times, lambda right, left: _times(left, right)
System.__add__, System.__radd__ = _plus, lambda right, left: _plus(left, right)
System.__sub__, System.__rsub__ = _minus, lambda right, left: _minus(left, right)
System.__neg__ = lambda block: _times(-1.0, block)


def _delays(value: Any, name: str) -> System:
    each = delay_vector(value, name)
    if not len(each):
        raise ValueError(f"{name} is empty: give at least one delay.")
    distinct = sorted(set(each.tolist()))
    fields = {"Dyu": frozen([np.diag(each == h) for h in distinct]), "hDyu": frozen(distinct)}
    return new_system(fields, 0, u=len(each), y=len(each))


def delay(tau: ArrayLike) -> System:
    """Make the block ``y(t) = u(t - tau)``.

    Parameters
    ----------
    tau : float or array_like
        One delay, or one for each of several signals.

    Returns
    -------
    System
        Without a state.

    Examples
    --------
    >>> import tdsfast as tds
    >>> tds.system(-1, Bu=1, Cy=1) * tds.delay(2)
    <System: retarded, x: 1, u: 1, y: 1, hA=[0], hBu=[2], hCy=[0]>
    """
    return _delays(tau, "tau")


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
    return _product([_factor(value, f"Block {k}") for k, value in enumerate((a, *others), 1)])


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
    blocks = [_block(value, f"Block {k}") for k, value in enumerate((a, *others), 1)]
    return functools.reduce(_sum, blocks)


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
    if real_scalar(sign, "sign") not in (-1, 1):
        raise ValueError(f"sign must be -1 or 1, not {sign}.")
    forward = _block(a, "a")
    y, u = _shape(forward)
    model = as_improper(b, "b")
    back = _widened(_block(model.proper if model else b, "b"), y if u == y else 1)
    if _shape(back) != (u, y):
        raise ValueError(
            f"b has shape {_shape(back)} (outputs, inputs), but a has shape {(y, u)}, "
            f"so b needs shape {(u, y)}."
        )
    if model:
        model = model.widened(y)
        if both := with_derivatives(forward, model.powers):
            loop = feedback(both, model.reader(), sign=sign)
            return with_output(loop, np.eye(y, y + u))
        raise model.refusal()
    signals = {"error": u, "output": y} if y >= u else {"output": y, "error": u}
    at = spans({"a": len(forward.E), "b": len(back.E)} | signals)  # the wider goes first
    error, output = at["error"], at["output"]
    network = Network(max(error.stop, output.stop), u=u, y=y)
    network.place(forward, {"x": at["a"], "u": error, "y": output})
    network.place(back if sign == 1 else _negated(back), {"x": at["b"], "u": output, "y": error})
    network.connect(error, error, -1.0)
    network.connect(output, output, -1.0)
    network.connect(error, network.ports["u"])
    network.connect(network.ports["y"], output)
    one_sided = not (has_delays(forward) and has_delays(back))
    network.eliminate(network.slack(at["b"].stop), one_pass=one_sided)
    return closed(network)


def from_control(
    lti: Any, *, input_delay: ArrayLike = 0.0, output_delay: ArrayLike = 0.0
) -> System:
    """Make a system from a python-control or ``scipy.signal`` model, and give it dead time.

    Parameters
    ----------
    lti : LTI model
        A proper continuous-time model: state space, transfer function or zero-pole-gain.
    input_delay, output_delay : float or array_like, optional
        One delay for all inputs (outputs), or one for each.

    Returns
    -------
    System
        From u to y. A state-space model keeps its states.

    Examples
    --------
    >>> import tdsfast as tds
    >>> from scipy import signal
    >>> tds.from_control(signal.lti([2], [5, 1]), input_delay=3)
    <System: retarded, x: 1, u: 1, y: 1, hA=[0], hBu=[3], hCy=[0]>
    """
    if not is_foreign(lti):
        raise TypeError(
            f"lti must be a python-control or scipy.signal model, not {type(lti).__name__}."
        )
    block = _block(lti, "lti")
    lags = []
    for side, value, count in zip(
        ("output", "input"), (output_delay, input_delay), _shape(block), strict=True
    ):
        if sum(size > 1 for size in real_array(value, side + "_delay").shape) > 1:
            raise ValueError(
                f"{side}_delay must be one delay, or one for each {side}. For a delay in each "
                "entry of a transfer matrix, add up the entries: column * delay(h) * entry * row."
            )
        lags.append(_delays(value, side + "_delay"))
        if _shape(lags[-1])[0] not in (1, count):
            raise ValueError(f"{side}_delay must be one delay, or one for each of {count} {side}s.")
    return _chain(_chain(lags[1], block), lags[0])

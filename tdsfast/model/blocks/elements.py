"""The blocks that a diagram starts from: delays, transfer functions and PID controllers."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...kernels.arrays import Floats
from ...kernels.form.channels import COLUMNS, DERIVATIVE
from ..checks import delay_vector, real_array, real_scalar, real_vector
from ..conversion.improper import Improper, refusal
from ..conversion.lti import foreign_lft, is_foreign
from ..conversion.polynomials import Polynomial, trimmed
from ..conversion.transfer_matrix import fraction_lft, matrix_lft
from ..lft import (
    LFT,
    NO_CHANNELS,
    as_one_block,
    channel_row,
    connected_part,
    diagonal_delays,
    lone_delay,
    new_lft,
    with_ports,
)
from ..minimal import reduced
from ..record import new_record, packed
from ..records import System, joined_system, lft_of
from .algebra import chain
from .diagram import stacked
from .operands import PLAIN_NUMBERS, model_of, shape, unit_gain

_DERIVATIVE = packed(channel_row(DERIVATIVE), 1, COLUMNS)


def _delays(value: Any, name: str) -> LFT:
    if type(value) in PLAIN_NUMBERS and 0 < value < 1e308:
        return lone_delay(value)
    if not len(each := delay_vector(value, name)):
        raise ValueError(f"{name} is empty: give at least one delay.")
    return diagonal_delays(each)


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
    <System: exp(-2 s) / (s + 1)>
    """
    return joined_system(_delays(tau, "tau"))


def _with_entry_delays(block: LFT, delays: Floats) -> LFT:
    """Delay each entry of a state-space model by its own time."""
    if (delays == delays[0]).all():
        return chain(diagonal_delays(delays[0]), block)
    rows = [
        [chain(diagonal_delays(own), connected_part(with_ports(block, [i], range(len(own)))))]
        for i, own in enumerate(delays)
    ]
    return lft_of(reduced(joined_system(as_one_block(stacked(rows)))))


def _is_list(value: Any) -> bool:
    return isinstance(value, (list, tuple)) or getattr(value, "ndim", 0) > 0


def _entries(value: Any, name: str) -> list[list[Any]] | None:
    """The rows of a matrix of polynomials; None for one polynomial."""
    plain = not _is_list(value) or PLAIN_NUMBERS.issuperset(map(type, value))
    if plain or not any(map(_is_list, value)):
        return None
    if not all(_is_list(row) and 0 < len(row) == len(value[0]) for row in value):
        raise ValueError(f"{name} must be one polynomial, or equally long rows of polynomials.")
    return [list(row) for row in value]


def _polynomial(value: Any, name: str) -> Polynomial:
    plain = type(value) is list and PLAIN_NUMBERS.issuperset(map(type, value))
    if not (plain and sum(map(abs, value)) < 1e308):
        value = real_vector(value, name).tolist()
    if not value or (name.startswith("den") and not any(value)):
        raise ValueError(f"{name} must not be {'zero' if value else 'empty'}.")
    return trimmed(list(map(float, value)))


def _fractions(num: Any, den: Any) -> list[list[tuple[Any, Any]]]:
    """Rows of (numerator, denominator). One polynomial serves every entry."""
    above, below = _entries(num, "num"), _entries(den, "den")
    given = [rows for rows in (above, below) if rows]
    if not given:
        return [[(_polynomial(num, "num"), _polynomial(den, "den"))]]
    if len(shapes := {(len(rows), len(rows[0])) for rows in given}) > 1:
        raise ValueError(f"num and den must have as many rows and columns, not {sorted(shapes)}.")
    if not any(_is_list(entry) for rows in given for row in rows for entry in row):
        raise ValueError(
            "num or den has rows of numbers, which could be polynomials or gains. Give each entry "
            "of a transfer matrix as a list, as in [[[1], [2]], [[3], [4]]]."
        )

    def entry(i: int, j: int) -> tuple[Any, Any]:
        top = _polynomial(above[i][j], f"num[{i}][{j}]") if above else _polynomial(num, "num")
        return top, _polynomial(below[i][j], f"den[{i}][{j}]") if below else _polynomial(den, "den")

    return [[entry(i, j) for j in range(len(given[0][0]))] for i in range(len(given[0]))]


def tf(num: Any, den: Any, *, delay: ArrayLike = 0.0) -> Any:
    """Make the block ``num(s) / den(s) exp(-s delay)``, or a matrix of such entries.

    Parameters
    ----------
    num, den : array_like, or rows of them
        Polynomials, highest power first. With ``num[i][j]`` a polynomial, it is the entry from
        input j to output i. A single polynomial then serves every entry.
    delay : float or array_like, optional
        The dead time: one number, or one for each entry.

    Returns
    -------
    System
        From u to y. A factor common to `num` and `den` is kept. An improper fraction, such as
        ``tf([1, 0], [1])`` for s, is no System until it is joined to a lag.

    Notes
    -----
    A single transfer function gets as many states as its degree. A long one becomes a chain of
    sections of order 1 or 2, which keeps more digits. A warning says when rounding the coefficients
    could change the whole response, or may have made it unstable.

    A pole that several entries share is kept once, if the response stays the same to 1e-9. Where it
    lets a copy go, poles that rounding has scattered round 0 are put back there, and leading
    coefficients that are only rounding are dropped. A warning says if an unstable copy remains.

    Examples
    --------
    >>> import tdsfast as tds
    >>> tds.tf([2], [5, 1], delay=3)
    <System: 0.4 exp(-3 s) / (s + 0.2)>
    """
    rows = _fractions(num, den)
    size, (above, below) = (len(rows), len(rows[0])), rows[0][0]
    if size == (1, 1):
        delay = real_scalar(delay, "delay", minimum=0.0)
        if len(above) > len(below) and not delay:
            return new_record(Improper, {"fraction": (above, below), "lft": None})
        return model_of(fraction_lft(above, below, delay))
    delays = real_array(delay, "delay")
    is_vector = 1 in size and delays.shape == (max(size),)
    if not (delays.size == 1 or delays.shape == size or is_vector):
        raise ValueError(f"delay must be one number, or have the shape {size} of num and den.")
    each = np.resize(delay_vector(delays.ravel(), "delay"), size)
    return model_of(matrix_lft(rows, each.tolist(), "num / den"))


def pid(kp: float, ki: float = 0, kd: float = 0, *, filter: float = 0) -> Any:
    """Make the controller ``kp + ki / s + kd s / (filter s + 1)``.

    Parameters
    ----------
    kp, ki, kd : float
        The gains. A term whose gain is 0 has no state.
    filter : float, optional
        The time constant of the derivative's filter.

    Returns
    -------
    System
        With `kd` but no `filter` it is improper, and no System until it is joined to a plant.

    Examples
    --------
    >>> import tdsfast as tds
    >>> tds.pid(0.5, 0.1)
    <System: (0.5 s + 0.1) / s>
    """
    kp, ki, kd = real_scalar(kp, "kp"), real_scalar(ki, "ki"), real_scalar(kd, "kd")
    lag = real_scalar(filter, "filter", minimum=0.0)
    if not kd:
        core = packed([0.0, 1.0, ki, kp], 2, 2) if ki else packed([kp], 1, 1)
        return joined_system(new_lft(core, NO_CHANNELS, (1 if ki else 0, 0, 1, 1)))
    # The second variable is the filtered input, or the derivative.
    A, B, C, D = (-1 / lag, 1 / lag, -kd / lag, kp + kd / lag) if lag else (0.0, 1.0, kd, kp)
    if not math.isfinite(B + D):
        raise ValueError("kd / filter overflows: use filter=0 for an ideal derivative.")
    core = packed([0.0, 0.0, 1.0, 0.0, A, B, ki, C, D], 3, 3) if ki else packed([A, B, C, D], 2, 2)
    if lag:
        return joined_system(new_lft(core, NO_CHANNELS, (len(core) - 1, 0, 1, 1)))
    lft = LFT(core, _DERIVATIVE, (len(core) - 2, 1, 1, 1), None, (), (), (), True)
    fraction = ((kd, kp, ki), (1.0, 0.0)) if ki else ((kd, kp), (1.0,))
    return new_record(Improper, {"fraction": fraction, "lft": lft})


def _port_delays(value: Any, side: str, size: tuple[int, ...]) -> tuple[LFT, Any]:
    """The block that delays the inputs or the outputs; and the delay of each entry, or 0."""
    name, count = side + "_delay", size[side == "input"]
    if (given := real_array(value, name)).shape == size and given.size != count:
        return unit_gain(1), delay_vector(given.ravel(), name).reshape(size)
    if sum(length > 1 for length in given.shape) > 1:
        raise ValueError(f"{name} is a matrix, so it must have the shape {size}.")
    if shape(block := _delays(value, name))[0] not in (1, count):
        raise ValueError(f"{name} must be one delay, or one for each of {count} {side}s.")
    return block, 0.0


def from_control(
    lti: Any, *, input_delay: ArrayLike = 0.0, output_delay: ArrayLike = 0.0
) -> System:
    """Make a system from a python-control or ``scipy.signal`` model, and give it dead time.

    Parameters
    ----------
    lti : LTI model
        A proper continuous-time model: state space, transfer function or zero-pole-gain.
    input_delay, output_delay : float or array_like, optional
        One delay for all inputs (outputs), or one for each. A matrix holds one for each entry.

    Returns
    -------
    System
        From u to y. A state-space model keeps its states, unless the delays are a matrix.

    Examples
    --------
    >>> import tdsfast as tds
    >>> from scipy import signal
    >>> tds.from_control(signal.lti([2], [5, 1]), input_delay=3)
    <System: 0.4 exp(-3 s) / (s + 0.2)>
    """
    if not is_foreign(lti):
        raise TypeError(
            f"lti must be a python-control or scipy.signal model, not {type(lti).__name__}."
        )
    if (block := foreign_lft(lti, "lti")).improper:
        raise refusal("lti")
    after, at_outputs = _port_delays(output_delay, "output", shape(block))
    before, at_inputs = _port_delays(input_delay, "input", shape(block))
    if np.any(entries := at_outputs + at_inputs):
        if hasattr(lti, "A"):
            block = _with_entry_delays(block, entries)
        else:
            block = foreign_lft(lti, "lti", entries)
    return joined_system(chain(chain(before, block), after))

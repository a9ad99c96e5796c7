"""Make systems and controllers from the arguments of TDS-CONTROL."""

import numbers
from collections.abc import Sequence
from typing import Any

import numpy as np

import tdsfast

from ..model.blocks.closed_loop import slack_form
from ..model.checks import is_cell, require_point_delays, terms
from ..model.construct import well_posed
from ..model.records import Controller, System
from .conventions import is_empty, put_once, require_known
from .fields import CHANNELS, FIELDS, manual_names


def _is_flat(value: Any) -> bool:
    """Tell whether `value` is a number, or a plain sequence of numbers."""
    if isinstance(value, np.ndarray):
        return value.ndim <= 1 and not is_cell(value)
    if isinstance(value, list | tuple | range):
        return all(isinstance(item, numbers.Number) for item in value)
    return value is None or isinstance(value, numbers.Number)


def _holds_delays(value: Any, matrices: Any) -> bool:
    """Tell whether the argument after `matrices` is their delays, not the next matrices."""
    from_file = is_cell(matrices) and isinstance(value, np.ndarray) and not is_cell(value)
    return from_file or _is_flat(value)


def _read_sums(names: list[str], arguments: Sequence[Any], given: dict[str, Any]) -> None:
    """Add to `given` sums in the order of `names`, then sums after flags. Delays may be absent."""
    rest, unused = list(arguments), list(names)
    while rest:
        if isinstance(rest[0], str):
            name, unused = rest.pop(0), []
            if not rest or isinstance(rest[0], str):
                raise TypeError(f"The key {name!r} has no value after it.")
        elif unused:
            name = unused.pop(0)
        else:
            raise TypeError("There is an argument too many: name it with a flag such as 'B2'.")
        matrices = rest.pop(0)
        put_once(given, name, matrices)
        if name in names and rest and _holds_delays(rest[0], matrices):
            delays = rest.pop(0)
            if not is_empty(delays):
                put_once(given, "h" + name, delays)


def _one_term(value: Any, delays: Any, keep_row: bool) -> tuple[Any, Any]:
    """Take a lone matrix out of its list and a lone delay out of its own, so any mix is read."""
    if isinstance(delays, list | tuple) or (isinstance(delays, np.ndarray) and delays.ndim == 1):
        if len(delays) != 1:
            return value, delays
        delays = delays[0]
    lone = isinstance(value, list | tuple) and len(value) == 1
    if lone and (delays is None or isinstance(delays, numbers.Number)):
        value = value[0]
        if keep_row and _is_flat(value):
            value = np.atleast_2d(value)
    return value, delays


def _create(
    leading: list[str], arguments: Sequence[Any], fields: dict[str, Any], **E: Any
) -> System:
    names, given = [*leading, *CHANNELS], dict(fields)
    _read_sums(names, arguments, given)
    require_known(given, [h + name for name in names for h in ("", "h")], "field")
    given = {name: value for name, value in given.items() if not is_empty(value)}
    if "A" not in given:
        raise ValueError("A is empty: give at least one matrix.")
    with manual_names():
        n = terms(*_one_term(given["A"], given.get("hA"), False), "A")[0].shape[1]
        for name in given.keys() & names:
            one_row = n == 1 and name[0] == "B"
            given[name], given["h" + name] = _one_term(given[name], given.get("h" + name), one_row)
        return tdsfast.system(**{FIELDS[name]: value for name, value in given.items()}, **E)


def tds_create(A: Any, hA: Any = None, *arguments: Any, **fields: Any) -> System:
    """Make a retarded system.

    Parameters
    ----------
    A, hA : list
        The state matrices and their delays.
    *arguments
        ``B1, hB1, C1, hC1, D11, hD11, B2, hB2, C2, hC2, D12, hD12, D21, hD21, D22, hD22``, as far
        as needed, then any others after a flag: ``'B2', B2, hB2``. A zero delay may be left out.
        Plain numbers right after matrices are always their delays, so there write ``{1}`` as
        ``[[1]]``.
    **fields
        The same, as keywords.

    Returns
    -------
    System

    Examples
    --------
    >>> from tdsfast.matlab import tds_create
    >>> tds_create([-1, -2], [0, 1], "B2", [1], 2, "C2", [1])
    <System: retarded, x: 1, w: 1, z: 1, hA=[0, 1], hBw=[2], hCz=[0]>
    """
    return _create(["A"], (A, hA, *arguments), fields)


def tds_create_neutral(
    H: Any, hH: Any, A: Any, hA: Any = None, *arguments: Any, **fields: Any
) -> System:
    """Make the neutral system ``x'(t) + sum H{k} x'(t - hH(k)) = sum A{k} x(t - hA(k))``.

    Parameters
    ----------
    H, hH, A, hA : list
        The matrices and their delays.
    *arguments, **fields
        Inputs and outputs, as for `tds_create`.

    Returns
    -------
    System

    Examples
    --------
    >>> from tdsfast.matlab import tds_create_neutral
    >>> tds_create_neutral([-3 / 4, 1 / 2], [1, 2], [1 / 4, -1 / 3], [0, 1])
    <System: neutral, x: 1, hA=[0, 1], hH=[1, 2]>
    """
    return _create(["H", "A"], (H, hH, A, hA, *arguments), fields)


def tds_create_ddae(E: Any, A: Any, hA: Any = None, *arguments: Any, **fields: Any) -> System:
    """Make the descriptor system ``E x'(t) = sum A{k} x(t - hA(k))``.

    Parameters
    ----------
    E : array_like
        A matrix, which may be singular.
    A, hA : list
        The state matrices and their delays.
    *arguments, **fields
        Inputs and outputs, as for `tds_create`.

    Returns
    -------
    System

    Examples
    --------
    >>> from tdsfast.matlab import tds_create_ddae
    >>> tds_create_ddae(0, [1, 0.5], [0, 1])
    <System: descriptor, x: 1, hA=[0, 1]>
    """
    return _create(["A"], (A, hA, *arguments), fields, E=E)


def tds_create_qp(P: Any, D: Any) -> System:
    """Make a system whose roots are those of a quasi-polynomial.

    Parameters
    ----------
    P : array_like
        A row of coefficients for each delay, highest power first.
    D : array_like
        The delays.

    Returns
    -------
    System

    Examples
    --------
    >>> from tdsfast.matlab import tds_create_qp
    >>> tds_create_qp([[1, 0, 4], [0, 0, -3]], [0, 0.1])
    <System: retarded, x: 2, hA=[0, 0.1]>
    """
    return tdsfast.from_quasipolynomial(P, D)


def tds_create_tf(P: Any, Q: Any, D: Any = None, TAU: Any = None) -> System:
    """Make a system with the transfer function ``P(s) / Q(s) + D(s)``.

    Call it as ``tds_create_tf(P, Q, TAU)`` or ``tds_create_tf(P, Q, D, TAU)``.

    Parameters
    ----------
    P, Q : array_like
        A row of coefficients for each delay, highest power first.
    D : array_like, optional
        One feedthrough gain for each delay.
    TAU : array_like
        The delays.

    Returns
    -------
    System

    Examples
    --------
    >>> from tdsfast.matlab import get, tds_create_tf
    >>> get(tds_create_tf([[2, -1], [3, 0]], [[4, -2, 1], [0, 3, -1]], [0, 1]), "n")
    2
    """
    if TAU is None:
        D, TAU = None, D
    if TAU is None:
        raise TypeError("TAU, the list of delays, is missing.")
    return tdsfast.from_transfer_function(P, Q, TAU, D=None if is_empty(D) else D)


def tds_create_cl(P: System, K: Any) -> System:
    """Close the loop ``u = K y`` as a descriptor system in the variables (x, y, xc, u).

    The last term of `A` holds only the controller, so its delay, 0, is that of the feedback.
    `tdsfast.closed_loop` gives the same loop with fewer variables.

    Parameters
    ----------
    P : System
        The plant.
    K : Controller or array_like
        From `ss`, or a gain matrix.

    Returns
    -------
    System

    Examples
    --------
    >>> from tdsfast.matlab import tds_create, tds_create_cl
    >>> tds_create_cl(tds_create([1], 0, [1], 0.3, [1], 0), -2)
    <System: descriptor, x: 3, hA=[0, 0.3, 0]>
    """
    with manual_names():
        loop = slack_form(require_point_delays(P, "P"), K)
    try:
        return well_posed(loop)
    except ValueError:
        tdsfast.closed_loop(P, K)  # its error says why the loop is ill-posed
        raise


def ss(A: Any, B: Any = None, C: Any = None, D: Any = None) -> Controller:
    """Make a controller, a mask or a basis. ``ss(D)`` is a static gain.

    Parameters
    ----------
    A, B, C, D : array_like
        The matrices of ``xc' = A xc + B y``, ``u = C xc + D y``. The number 0 is a `D` of any size.

    Returns
    -------
    Controller

    Examples
    --------
    >>> from tdsfast.matlab import ss
    >>> ss(-1, [1, 1], 2, 0).D
    array([[0., 0.]])
    """
    if B is None and C is None and D is None:
        return tdsfast.controller(D=A)
    any_size = isinstance(D, numbers.Number) and D == 0 and not is_empty(A)
    return tdsfast.controller(A=A, B=B, C=C, D=None if any_size else D)


def to_ddae(tds: System) -> System:
    """Write a neutral system as a descriptor system: the manual's method ``tds.to_ddae()``.

    Parameters
    ----------
    tds : System
        The system.

    Returns
    -------
    System

    Examples
    --------
    >>> from tdsfast.matlab import tds_create_neutral, to_ddae
    >>> to_ddae(tds_create_neutral([0.5], [2], [-1], [0]))
    <System: descriptor, x: 2, hA=[0, 2]>
    """
    return tdsfast.to_ddae(require_point_delays(tds, "tds"))


def get_delay_difference_equation(tds: System) -> System:
    """Give the delay difference equation of a system, scaled so that ``A{1}`` is the identity.

    Parameters
    ----------
    tds : System
        The system.

    Returns
    -------
    System

    Examples
    --------
    >>> from tdsfast.matlab import get_delay_difference_equation, tds_create_neutral
    >>> get_delay_difference_equation(tds_create_neutral([0.5], [2], [-1], [0])).A.ravel()
    array([1. , 0.5])
    """
    return tdsfast.difference_equation(require_point_delays(tds, "tds"))


def get_asymptotic_transfer_function(tds: System) -> System:
    """Give the system that `tds` approaches at high frequency.

    Parameters
    ----------
    tds : System
        The system.

    Returns
    -------
    System

    Examples
    --------
    >>> from tdsfast.matlab import get_asymptotic_transfer_function, tds_create
    >>> tds = tds_create([-1], 0, "B2", 1, "C2", 1, "D22", [1, -2], [0, 1])
    >>> get_asymptotic_transfer_function(tds).Dzw.ravel()
    array([ 1., -2.])
    """
    return tdsfast.asymptotic_transfer(require_point_delays(tds, "tds"))

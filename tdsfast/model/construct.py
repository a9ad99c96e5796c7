"""Make validated systems and controllers from matrices."""

from typing import Any, overload

import numpy as np
from numpy.typing import ArrayLike

from ..kernels.arrays import Floats
from ..kernels.form.channels import COLUMNS, DELAY, GAIN, OPERATOR, SHIFT
from .checks import fit_size, matrix, real_array, real_scalar, require_dense, terms
from .forms import with_channels_apart, with_dead_times
from .lft import LFT, delays_apart
from .lowering import lower
from .record import frozen, new_record, packed
from .records import (
    Controller,
    PeriodicSystem,
    System,
    has_identity,
    is_complex,
    new_complex_system,
    new_system,
    periodic_record,
    with_terms,
)
from .sparse.construct import replace_sparse
from .sparse.record import SparseSystem
from .terms import FIELDS, SUMS

_OPTIONAL = tuple(SUMS)[1:]


def system(
    A: Any,
    hA: ArrayLike | None = None,
    *,
    E: Any = None,
    H: Any = None,
    hH: ArrayLike | None = None,
    Bu: Any = None,
    hBu: ArrayLike | None = None,
    Bw: Any = None,
    hBw: ArrayLike | None = None,
    Cy: Any = None,
    hCy: ArrayLike | None = None,
    Cz: Any = None,
    hCz: ArrayLike | None = None,
    Dyu: Any = None,
    hDyu: ArrayLike | None = None,
    Dyw: Any = None,
    hDyw: ArrayLike | None = None,
    Dzu: Any = None,
    hDzu: ArrayLike | None = None,
    Dzw: Any = None,
    hDzw: ArrayLike | None = None,
) -> System:
    """Make a retarded, neutral or descriptor system.

    ::

        E x'(t) + sum H[k] x'(t - hH[k]) = sum A[k] x(t - hA[k]) + Bu u + Bw w
        y = Cy x + Dyu u + Dyw w          z = Cz x + Dzu u + Dzw w

    Every argument but `E` is a sum of delayed terms. With a sequence of delays, it is that many
    matrices. With one number or no delay, it is one matrix, or a list of one. A number is a 1x1
    matrix, a 1-D B is a column and a 1-D C a row. Terms stay in the order given.
    Entries may be complex; the roots then have no mirror images.

    Parameters
    ----------
    A, hA : array_like
        The state matrices and their delays. Every delay is 0 by default.
    E : array_like, optional
        The matrix of ``x'(t)``, which may be singular. The default is the identity.
    H, hH : array_like, optional
        The matrices of the delayed derivatives, and their delays.
    Bu, hBu, Bw, hBw : array_like, optional
        How the control input u and the disturbance w drive the state.
    Cy, hCy, Cz, hCz : array_like, optional
        How the state shows in the measurement y and the performance output z.
    Dyu, hDyu, Dyw, hDyw, Dzu, hDzu, Dzw, hDzw : array_like, optional
        The feedthrough from each input to each output.

    Returns
    -------
    System

    Raises
    ------
    ValueError
        If an entry is not finite, a delay is negative, shapes do not match, or the
        system is advanced or singular; or if a sparse matrix is larger than 10,000 x 10,000.

    Examples
    --------
    >>> import tdsfast as tds
    >>> tds.system([[[0, 1], [-2, 0]], [[0, 0], [1, 0]]], [0, 0.5], Bu=[0, 1], Cy=[1, 0])
    <System: retarded, x: 2, u: 1, y: 1, hA=[0, 0.5], hBu=[0], hCy=[0]>
    """
    values = (H, Bu, Bw, Cy, Cz, Dyu, Dyw, Dzu, Dzw)
    delays = (hH, hBu, hBw, hCy, hCz, hDyu, hDyw, hDzu, hDzw)
    try:
        return _system(A, hA, E, values, delays)
    except MemoryError as error:
        raise MemoryError(
            "The system does not fit into memory, since each term is stored as a dense matrix. "
            "If most entries are zero, use tdsfast.sparse_system."
        ) from error


def _system(A: Any, hA: Any, E: Any, values: tuple[Any, ...], delays: tuple[Any, ...]) -> System:
    A, hA = terms(A, hA, "A", real=False)
    fields = {"A": A, "hA": hA} if len(hA) else {}
    size = {"x": (A.shape[1], "A")} if len(hA) else {}
    if A.shape[1] != A.shape[2]:
        raise ValueError(
            f"A must hold square matrices, one for each delay in hA, not of shape {A.shape[1:]}."
        )
    if E is not None:
        fields["E"] = matrix(E, "E", real=False)
        fit_size(size, "E", "xx", fields["E"].shape)
    for name, value, h in zip(_OPTIONAL, values, delays, strict=True):
        if value is not None or h is not None:
            _add_sum(fields, size, name, value, h)
    if not size:
        raise ValueError("A is empty: give at least one matrix.")
    size.setdefault("x", (0, "A"))
    if len(fields) == 2 and len(hA):
        return (new_complex_system if A.itemsize > 8 else new_system)(fields, A.shape[1])
    make = new_complex_system if any(v.itemsize > 8 for v in fields.values()) else new_system
    return well_posed(make(fields, **{signal: n for signal, (n, _) in size.items()}))


def _add_sum(
    fields: dict[str, Floats], size: dict[str, tuple[int, str]], name: str, value: Any, delays: Any
) -> None:
    if value is None:
        raise ValueError(f"h{name} is given without {name}.")
    rows, columns = SUMS[name]
    one_input = size.get(columns, (0,))[0] == 1 or size.get(rows, (0,))[0] > 1
    column = name[0] == "B" or (name[0] == "D" and one_input)
    stack, h = terms(value, delays, name, column=column, real=False)
    if len(h) and stack.shape[1:] != (0, 0):
        fit_size(size, name, SUMS[name], stack.shape[1:])
        fields[name], fields["h" + name] = stack, h


def well_posed(sys: System) -> System:
    """Give `sys` back, unless it is advanced or singular."""
    if not has_identity(sys):
        lower(sys)
    return sys


@overload
def replace(sys: System, **fields: Any) -> System: ...
@overload
def replace(sys: Controller, **fields: Any) -> Controller: ...
@overload
def replace(sys: SparseSystem, **fields: Any) -> SparseSystem: ...
@overload
def replace(sys: PeriodicSystem, **fields: Any) -> PeriodicSystem: ...
def replace(sys: Any, **fields: Any) -> Any:
    """Give a validated copy of a system or controller with some fields changed.

    Parameters
    ----------
    sys : System, SparseSystem, PeriodicSystem or Controller
        The original, which stays as it is.
    **fields : array_like or None
        Arguments of `system` or `controller`. New matrices keep the old delays unless those are
        given too. None removes a sum of terms with its delays. A PeriodicSystem takes a `period`,
        to which its functions are stretched. Their values stay, and so do all delays.

    Returns
    -------
    System, SparseSystem, PeriodicSystem or Controller

    Examples
    --------
    >>> import tdsfast as tds
    >>> tds.replace(tds.system([-1, -2], [0, 1]), hA=[0, 3])
    <System: retarded, x: 1, hA=[0, 3]>
    """
    if type(sys) is PeriodicSystem:
        return _stretched(sys.lft, fields) if fields else sys
    sys = sys if isinstance(sys, (Controller, SparseSystem)) else require_dense(sys)
    old = {k: getattr(sys, k) for k in FIELDS} if isinstance(sys, System) else dict(vars(sys))
    if not fields.keys() <= old.keys():
        raise TypeError(
            f"A {type(sys).__name__} has no field {min(fields.keys() - old.keys())!r}: "
            f"its fields are {', '.join(old)}."
        )
    if isinstance(sys, SparseSystem):
        return replace_sparse(sys, fields)
    if isinstance(sys, Controller):
        return controller(**{name: old[name] for name in old if old[name].size} | fields)
    made = _replaced(sys, old, fields)
    if is_complex(made) and (sys.lft or len(sys.distributed)):
        raise ValueError("sys is made from blocks, which are real: for complex entries use system.")
    if sys.lft is None:
        return made
    changed = [k for k in FIELDS if not np.array_equal(old[k], getattr(made, k))]
    if not changed:
        return sys
    return new_record(System, vars(made) | {"lft": _form_after(sys, sys.lft, made, changed)})


def _stretched(lft: LFT, fields: dict[str, Any]) -> PeriodicSystem:
    if len(fields) > 1 or "period" not in fields:
        raise TypeError(
            f"Of a PeriodicSystem only the period can be replaced, not "
            f"{min(fields.keys() - {'period'})!r}: make or join its blocks anew."
        )
    period, rows = real_scalar(fields["period"], "period", positive=True), lft.channels.tolist()
    for row in rows:
        if row[OPERATOR] == SHIFT:
            raise ValueError(
                "sys holds a digital controller, whose coefficients belong to its period: call "
                "tdsfast.sampled with the new one."
            )
        if row[OPERATOR] >= GAIN:
            row[DELAY] = period / round(lft.period / row[DELAY])
    channels = packed([value for row in rows for value in row], len(rows), COLUMNS)
    return periodic_record(tuple.__new__(LFT, (lft.core, channels, *lft[2:-1], period)))


def _form_after(sys: System, lft: LFT, made: System, changed: list[str]) -> LFT | None:
    """Equal delays of different blocks stay apart, unless the left side or A's shape is new."""
    is_new = {"E", "H", "hH"}.intersection(changed) or made.A.shape != sys.A.shape
    if is_new or not (apart := with_channels_apart(sys)):
        return with_dead_times(made, lft, more=np.setdiff1d(made.hA, sys.hA)).lft
    terms = abs(apart.hA[:, None] - sys.hA).argmin(axis=1)
    terms = np.arange(len(terms)) if len(terms) == len(sys.hA) else terms
    stretch = np.divide(made.hA, sys.hA, out=np.ones(len(sys.hA)), where=sys.hA > 0)[terms]
    hA = np.where(apart.hA > 0, apart.hA * stretch, made.hA[terms])
    # The blocks keep their shares of an entry, and parts that cancel each other stay as they are.
    A = apart.A * np.divide(made.A, sys.A, out=np.ones(sys.A.shape), where=sys.A != 0)[terms]
    np.add.at(A, abs(hA[:, None] - made.hA).argmin(axis=0), made.A * (sys.A == 0))
    ports = {k: getattr(made, k) for k in FIELDS[5:] if {k, "h" + k, k[1:]}.intersection(changed)}
    typed = with_terms(apart, A=frozen(A), hA=frozen(hA), **ports)
    return with_dead_times(typed, lft, delays_apart(lft).tolist(), hA[stretch != 1]).lft


def _replaced(sys: System, old: dict[str, Floats], fields: dict[str, Any]) -> System:
    if len(sys.distributed) and fields.keys() & {"E", "H"}:
        raise ValueError("sys has a distributed delay, so E and H stay: join its blocks anew.")
    if not is_complex(sys) and (changed := _same_shapes(old, fields)) is not None:
        return well_posed(with_terms(sys, **changed))
    arguments: dict[str, Any] = {"A": [], "E": None if has_identity(sys) and len(sys.hA) else sys.E}
    for name in SUMS:
        h = old["h" + name]
        if len(h) and fields.get(name, old[name]) is not None:
            arguments[name], arguments["h" + name] = old[name], h if len(h) > 1 else h[0]
    made = system(**arguments | fields)
    if len(sys.distributed) and len(made.E) != len(sys.E):
        raise ValueError("sys has a distributed delay, so A must keep its size.")
    return with_terms(made, distributed=sys.distributed)


def _same_shapes(old: dict[str, Floats], fields: dict[str, Any]) -> dict[str, Floats] | None:
    """Give the new fields if each is plainly a valid array of the shape of the old one."""
    changed = {}
    for name, value in fields.items():
        try:
            array = changed[name] = real_array(value, name)
        except (TypeError, ValueError):
            return None
        if array.shape != old[name].shape or (name[0] == "h" and min([0, *array.tolist()]) < 0):
            return None
    return changed


def controller(*, A: Any = None, B: Any = None, C: Any = None, D: Any = None) -> Controller:
    """Make the output feedback ``xc' = A xc + B y``, ``u = C xc + D y``.

    The sign is positive: ``u = +K y``. A number is a 1x1 matrix. A 1-D `B` is a column and a 1-D
    `C` a row, unless the order is 1, where only the other way fits.

    Parameters
    ----------
    A, B, C : array_like, optional
        The dynamics. Leave all three out for a static gain.
    D : array_like, optional
        The feedthrough, zero by default. A 1-D `D` is a row, unless `C` has several rows.

    Returns
    -------
    Controller

    Examples
    --------
    >>> import tdsfast as tds
    >>> tds.controller(A=0, B=1, C=-0.5, D=-2)
    Controller(A=[[0.0]], B=[[1.0]], C=[[-0.5]], D=[[-2.0]])
    """
    given = {name: value for name, value in zip("ABC", (A, B, C), strict=True) if value is not None}
    if not any(real_array(value, name).size for name, value in given.items()):
        if D is None:
            raise ValueError("A controller needs D, or A, B and C.")
        return static_gain(D, "D")
    if len(given) < 3:
        missing = " and ".join(name for name in "ABC" if name not in given)
        raise ValueError(f"A dynamic controller needs A, B and C, but {missing} is missing.")
    A = matrix(A, "A")
    B, C = matrix(B, "B", column=len(A) > 1), matrix(C, "C", column=len(A) == 1)
    D = frozen(np.zeros((len(C), B.shape[1]))) if D is None else matrix(D, "D", column=len(C) > 1)
    fields, size = {"A": A, "B": B, "C": C, "D": D}, dict[str, tuple[int, str]]()
    for name, signals in zip("ABCD", ("xx", "xy", "ux", "uy"), strict=True):
        fit_size(size, name, signals, fields[name].shape)
    return new_record(Controller, fields)


def static_gain(value: Any, name: str) -> Controller:
    """Give the controller of order 0 for a gain matrix."""
    D = matrix(value, name)
    if D.size == 0:
        raise ValueError(f"{name} is empty: a gain needs at least one entry.")
    empty, (u, y) = D[:0, :0], D.shape
    fields = {"A": empty, "B": empty.reshape(0, y), "C": empty.reshape(u, 0), "D": D}
    return new_record(Controller, fields)

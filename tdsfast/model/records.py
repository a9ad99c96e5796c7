"""The immutable records: `System` and `Controller`."""

import functools
import struct
from collections.abc import Callable, Collection, Iterable, Mapping
from typing import Any, ClassVar, NoReturn

import numpy as np
from numpy.typing import NDArray

from ..kernels.arrays import Dynamics, Floats
from .record import Record, restore, set_fields

# The signals along the rows and the columns of each sum of delayed terms.
SUMS = {
    "A": ("x", "x"),
    "H": ("x", "x"),
    "Bu": ("x", "u"),
    "Bw": ("x", "w"),
    "Cy": ("y", "x"),
    "Cz": ("z", "x"),
    "Dyu": ("y", "u"),
    "Dyw": ("y", "w"),
    "Dzu": ("z", "u"),
    "Dzw": ("z", "w"),
}

_restore = restore  # pickles of version 0.1.0 name it
_new = object.__new__
_NO_SUMS = frozenset[tuple[float, ...]]()
_REPLACE = ": use tdsfast.replace to get a changed copy"
_Operator = Callable[["System", Any], "System"]


def frozen(array: Any) -> Floats:
    """Give a C-ordered float copy that nobody can make writable, so that it can be reused."""
    array = np.asarray(array, float)
    return np.ndarray(array.shape, float, array.tobytes())


def packed(values: list[float], *shape: int) -> Floats:
    """Like `frozen`, for a flat list."""
    return np.ndarray(shape, float, struct.pack(f"{len(values)}d", *values))


@functools.lru_cache(maxsize=16)
def identity(n: int) -> Floats:
    return frozen(np.eye(n))


@functools.lru_cache(maxsize=64)
def _blank(x: int, u: int, w: int, y: int, z: int) -> dict[str, Floats]:
    """The fields of a system of these sizes that has no terms."""
    sizes = {"x": x, "u": u, "w": w, "y": y, "z": z}
    fields = {"E": identity(x)}
    for name, (rows, columns) in SUMS.items():
        fields[name] = frozen(np.zeros((0, sizes[rows], sizes[columns])))
        fields["h" + name] = frozen(())
    return fields


def new_system(
    fields: dict[str, Floats], x: int, u: int = 0, w: int = 0, y: int = 0, z: int = 0
) -> "System":
    """Wrap `frozen` arrays of these signal sizes without any check; absent sums get no terms."""
    made = _new(System)  # as `new_record` does; maps make one at each point
    set_fields(made, _blank(x, u, w, y, z) | fields)
    return made


class System(Record, maker="system", remedy=_REPLACE):
    """A linear time-delay system: retarded, neutral or descriptor.

    ::

        E x'(t) + sum H[k] x'(t - hH[k]) = sum A[k] x(t - hA[k]) + Bu u + Bw w
        y = Cy x + Dyu u + Dyw w          z = Cz x + Dzu u + Dzw w

    Make one with `system`, and a changed copy with `replace`. All arrays are read-only. The
    operators ``*``, ``+``, ``-``, ``/`` and ``**`` act on the transfer function from u to y:
    ``a * b`` is the matrix product, ``series(b, a)``. ``a[i, j]`` picks outputs and inputs.

    Attributes
    ----------
    E : ndarray
        Shape ``(n, n)``.
    A, H, Bu, Bw, Cy, Cz, Dyu, Dyw, Dzu, Dzw : ndarray
        Sums of delayed terms, of shape ``(terms, rows, columns)``. An absent sum has no terms.
    hA, hH, hBu, hBw, hCy, hCz, hDyu, hDyw, hDzu, hDzw : ndarray
        Their delays, of shape ``(terms,)``.

    Examples
    --------
    >>> import tdsfast as tds
    >>> sys = tds.system([-1, -2], [0, 1.5])
    >>> sys.A.shape, sys.hA.tolist()
    ((2, 1, 1), [0.0, 1.5])
    """

    # See `added_delays` and `blocks.wiring.flat_of`. As slots, they keep vars(sys) to the fields.
    __slots__ = ("_flat", "_sums")

    # Only a system with distributed delays has this in its dict; see `tdsfast.model.memory`.
    _memories = frozen(np.zeros((0, 0)))

    E: Floats
    A: Floats
    hA: Floats
    H: Floats
    hH: Floats
    Bu: Floats
    hBu: Floats
    Bw: Floats
    hBw: Floats
    Cy: Floats
    hCy: Floats
    Cz: Floats
    hCz: Floats
    Dyu: Floats
    hDyu: Floats
    Dyw: Floats
    hDyw: Floats
    Dzu: Floats
    hDzu: Floats
    Dzw: Floats
    hDzw: Floats

    def __repr__(self) -> str:
        kind = "neutral" if self.hH.any() else "retarded"
        parts = [kind if has_identity(self) else "descriptor"]
        parts += [f"{signal}: {size}" for signal, size in sizes(self).items() if size]
        parts += [f"distributed: {len(memories_of(self))}"] * bool(len(self._memories))
        for name in SUMS:
            delays = getattr(self, "h" + name)
            if len(delays):
                shown = [f"{h:g}" for h in delays[:8]] + ["..."] * (len(delays) > 8)
                parts.append(f"h{name}=[{', '.join(shown)}]")
        return f"<System: {', '.join(parts)}>"

    def __reduce__(self) -> tuple[Any, ...]:
        sums = added_delays(self)
        return (_with_sums, (dict(vars(self)), sums)) if sums else super().__reduce__()

    __iter__ = None  # it can be indexed, but is no sequence
    __array_ufunc__ = None  # so that array * system comes here, not entry by entry

    # The operators are set by `tdsfast.model.blocks.operators`, which is built on the records.
    __mul__: ClassVar[_Operator]
    __rmul__: ClassVar[_Operator]
    __add__: ClassVar[_Operator]
    __radd__: ClassVar[_Operator]
    __sub__: ClassVar[_Operator]
    __rsub__: ClassVar[_Operator]
    __truediv__: ClassVar[_Operator]
    __rtruediv__: ClassVar[_Operator]
    __pow__: ClassVar[_Operator]
    __getitem__: ClassVar[_Operator]
    __neg__: ClassVar[Callable[["System"], "System"]]


def _in_matlab_only(name: str) -> property:
    def refuse(sys: System) -> NoReturn:
        raise AttributeError(f"A System has no {name}: use tdsfast.matlab.get(sys, {name!r}).")

    return property(refuse)


_MATLAB_SUMS = ["B1", "B2", "C1", "C2", "D11", "D12", "D21", "D22"]
_MATLAB_SIZES = ["mA", "mH", "n", "p1", "p2", "q1", "q2"]
for _name in _MATLAB_SIZES + [prefix + name for name in _MATLAB_SUMS for prefix in ("", "h", "m")]:
    setattr(System, _name, _in_matlab_only(_name))


class Controller(Record, maker="controller", remedy=_REPLACE):
    """The output feedback ``xc' = A xc + B y``, ``u = C xc + D y``.

    Make one with `controller`. All arrays are read-only.

    Attributes
    ----------
    A, B, C, D : ndarray
        Matrices. For a static gain `A` has shape ``(0, 0)``.

    Examples
    --------
    >>> import tdsfast as tds
    >>> tds.controller(D=[[1, 2]]).B.shape
    (0, 2)
    """

    A: Floats
    B: Floats
    C: Floats
    D: Floats

    def __repr__(self) -> str:
        names = "ABCD" if len(self.A) else "D"
        return f"Controller({', '.join(f'{k}={getattr(self, k).tolist()}' for k in names)})"


def added_delays(sys: System) -> frozenset[tuple[float, ...]]:
    """The pairs of delays that were added up when the system was joined from blocks."""
    return getattr(sys, "_sums", _NO_SUMS)


def memories_of(sys: System, start: int = 0) -> dict[int, Floats]:
    """The row of each state that is a distributed delay, by its place plus `start`."""
    return {start + i: row for i, row in enumerate(sys._memories) if row[0]}


def dynamics(sys: System) -> Dynamics:
    """All that the roots depend on."""
    return sys.E, sys.H, sys.hH, sys.A, sys.hA, sys._memories


def inheriting(
    sys: System,
    *parts: System,
    sums: Collection[Iterable[float]] = (),
    memories: Mapping[int, Floats] | None = None,
) -> System:
    """Note on a system that nobody has seen yet the `added_delays` of its parts, and these.

    By default its distributed delays are those of the first part, in the same places.
    """
    if memories is None and parts and len(parts[0]._memories):
        memories = memories_of(parts[0])
    if memories:
        table = np.zeros((len(sys.E), max(map(len, memories.values()))))
        for i, row in memories.items():
            table[i, : len(row)] = row
        vars(sys)["_memories"] = frozen(table)
    pairs = frozenset(map(tuple, sums)) if sums else _NO_SUMS
    for part in parts:
        pairs |= added_delays(part)
    if pairs and sys not in parts:
        object.__setattr__(sys, "_sums", pairs)
    if (pairs or memories) and hasattr(sys, "_flat"):
        object.__delattr__(sys, "_flat")
    return sys


def _with_sums(fields: Mapping[str, Any], sums: Collection[Iterable[float]]) -> System:
    return inheriting(restore(System, fields), sums=sums)


def sizes(sys: System) -> dict[str, int]:
    """Give the number of states x, of inputs u and w, and of outputs y and z."""
    (_, y, u), (_, z, w) = sys.Dyu.shape, sys.Dzw.shape
    return {"x": len(sys.E), "u": u, "w": w, "y": y, "z": z}


def nonzero_terms(stack: Floats) -> NDArray[np.bool_]:
    """Mark the matrices of a stack that are not zero."""
    return np.asarray(stack.any(axis=(1, 2)))


def has_identity(sys: System) -> bool:
    """Tell whether the undelayed derivative is plainly x'(t), as in a retarded system."""
    unit = identity(len(sys.E))
    return (sys.E is unit or sys.E.tobytes() == unit.tobytes()) and 0.0 not in sys.hH.tolist()

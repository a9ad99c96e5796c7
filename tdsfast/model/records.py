"""The immutable records: `System` and `Controller`."""

import functools
import operator
import weakref
from collections.abc import Callable, Collection, Iterable, Mapping
from typing import Any, ClassVar, NoReturn

import numpy as np
from numpy.typing import NDArray

from ..kernels.arrays import Dynamics, Floats
from ..kernels.form.channels import CHANNEL, DISTRIBUTED, GAIN, HOLD, OPERATOR, POINT, VARYING
from .lft import LFT
from .printing import formula
from .record import Record, frozen, identity, new_record, restore, set_fields
from .terms import FIELDS, NO_DISTRIBUTED, SUMS, split_terms, sum_of, with_sums_of

_restore = restore  # pickles of version 0.1.0 name it
_new = object.__new__
_DYNAMICS = *FIELDS[:5], "distributed"
_REPLACE = ": use tdsfast.replace to get a changed copy"
_CHANNEL_NAMES = {"gains": [GAIN], "samplers": [HOLD], "delays": [POINT, VARYING, DISTRIBUTED]}
_Operator = Callable[[Any, Any], Any]


@functools.lru_cache(maxsize=64)
def _blank(x: int, u: int, w: int, y: int, z: int) -> dict[str, Floats]:
    """The fields of a system of these sizes that has no terms."""
    sizes = {"x": x, "u": u, "w": w, "y": y, "z": z}
    fields = {"E": identity(x), "distributed": NO_DISTRIBUTED}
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


@functools.lru_cache(maxsize=64)
def _complex_blank(*sizes: int) -> dict[str, Floats]:
    return _as_complex(_blank(*sizes))


def _as_complex(fields: dict[str, Floats]) -> dict[str, Floats]:
    return fields | {k: frozen(v, complex) for k, v in fields.items() if k[0].isupper()}


def new_complex_system(
    fields: dict[str, Any], x: int, u: int = 0, w: int = 0, y: int = 0, z: int = 0
) -> "System":
    """As `new_system`. All its matrices become complex, so that kernels need only one more type."""
    return new_record(System, _complex_blank(x, u, w, y, z) | _as_complex(fields))


def is_complex(sys: Record) -> bool:
    """For a system of any kind. One from blocks is real, and need not work out its E."""
    return (E := sys.__dict__.get("E")) is not None and E.dtype.kind == "c"


def joined_system(lft: LFT) -> "System":
    """The system of a core and its channels, which hold no derivative."""
    made = _new(System)
    set_fields(made, {"lft": lft})
    return made


class _Derived:
    """A field that a joined system works out from its `lft` when it is first read."""

    def __init__(self, name: str) -> None:
        self.name, self.sum = name, "A" if name in _DYNAMICS else name.removeprefix("h")

    def __get__(self, sys: Any, _: type) -> Any:
        if sys is None:
            raise AttributeError(self.name)
        fields = sys.__dict__
        fields.update(sum_of(fields["lft"], self.sum))
        return fields[self.name]


class Joinable:
    """The operators of a block. `tdsfast.model.blocks.operators` sets them."""

    __iter__ = None  # it can be indexed, but is no sequence
    __array_priority__ = 100.0  # so that array * system comes here, not entry by entry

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
    __neg__: ClassVar[Callable[[Any], Any]]


class System(Record, Joinable, maker="system", remedy=_REPLACE):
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
        Shape ``(n, n)``. If any entry of the system is complex, all its matrices have that type.
    A, H, Bu, Bw, Cy, Cz, Dyu, Dyw, Dzu, Dzw : ndarray
        Sums of delayed terms, of shape ``(terms, rows, columns)``. An absent sum has no terms.
    hA, hH, hBu, hBw, hCy, hCz, hDyu, hDyw, hDzu, hDzw : ndarray
        Their delays, of shape ``(terms,)``.
    input_names, output_names : tuple of str
        The name of each entry of u and w, and of y and z, if `connect` gave them; else empty.

    Examples
    --------
    >>> import tdsfast as tds
    >>> sys = tds.system([-1, -2], [0, 1.5])
    >>> sys.A.shape, sys.hA.tolist()
    ((2, 1, 1), [0.0, 1.5])
    """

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
    # A row for each state if any stands for a distributed delay; see `tdsfast.model.distributed`.
    distributed: Floats
    # Only if it was made from blocks. The fields above then follow from it, unless they are given.
    lft: LFT | None = None

    @property
    def input_names(self) -> tuple[str, ...]:
        return self.lft.inputs if self.lft else ()

    @property
    def output_names(self) -> tuple[str, ...]:
        return self.lft.outputs if self.lft else ()

    def __repr__(self) -> str:
        return f"<System: {(self.lft and formula(self.lft)) or self._summary()}>"

    def _summary(self) -> str:
        kind = "neutral" if self.hH.any() else "retarded"
        parts = ["complex"] * is_complex(self) + [kind if has_identity(self) else "descriptor"]
        parts += [f"{signal}: {size}" for signal, size in sizes(self).items() if size]
        parts += [f"distributed: {len(kernels_of(self))}"] * bool(len(self.distributed))
        for name in SUMS:
            delays = getattr(self, "h" + name)
            if len(delays):
                shown = [f"{h:g}" for h in delays[:8]] + ["..."] * (len(delays) > 8)
                parts.append(f"h{name}=[{', '.join(shown)}]")
        return ", ".join(parts)

    @staticmethod
    def _migrated(fields: dict[str, Any]) -> dict[str, Any]:
        """Version 0.1.0 kept distributed delays, and the pairs of added delays, in private."""
        if "lft" not in fields:
            fields.setdefault("distributed", fields.pop("_memories", NO_DISTRIBUTED))
        if pairs := fields.pop("_sums", None):
            totals = [sum(pair) for pair in pairs]
            parts = [h for pair in pairs for h in pair if not np.isclose(h, totals, 1e-15, 0).any()]
            fields["lft"] = with_sums_of(split_terms(fields), parts)
        return fields


for _name in (*FIELDS, "distributed"):
    setattr(System, _name, _Derived(_name))


def _in_matlab_only(name: str) -> property:
    def refuse(sys: System) -> NoReturn:
        raise AttributeError(f"A System has no {name}: use tdsfast.matlab.get(sys, {name!r}).")

    return property(refuse)


_MATLAB_SUMS = ["B1", "B2", "C1", "C2", "D11", "D12", "D21", "D22"]
_MATLAB_SIZES = ["mA", "mH", "n", "p1", "p2", "q1", "q2"]
for _name in _MATLAB_SIZES + [prefix + name for name in _MATLAB_SUMS for prefix in ("", "h", "m")]:
    setattr(System, _name, _in_matlab_only(_name))


class PeriodicSystem(Record, Joinable, maker="periodic_system", remedy=_REPLACE):
    """A linear system that repeats with a period: it has a varying gain or delay, or a sampler.

    It joins with other blocks as a `System` does. Its roots are its Floquet exponents.

    Attributes
    ----------
    period : float
        The longest of its blocks' periods.
    input_names, output_names : tuple of str
        As in a `System`.

    Examples
    --------
    >>> import tdsfast as tds
    >>> tds.tf([2], [5, 1], delay=3) * tds.sampled(tds.pid(0.5, 0.1), 2)
    <PeriodicSystem: period 2, x: 1, u: 1, y: 1, samplers: 1, delays: 1>
    """

    lft: LFT

    @property
    def period(self) -> float:
        return self.lft.period

    input_names, output_names = System.input_names, System.output_names

    def __repr__(self) -> str:
        (n, _, y, u), (z, w) = self.lft.sizes, self.lft.performance
        rows = self.lft.channels.tolist()
        counts = {"x": n, "u": u - w, "w": w, "y": y - z, "z": z}
        for name, kinds in _CHANNEL_NAMES.items():
            counts[name] = len({row[CHANNEL] for row in rows if row[OPERATOR] in kinds})
        parts = [f"{name}: {count}" for name, count in counts.items() if count]
        return f"<PeriodicSystem: {', '.join([f'period {self.period:g}', *parts])}>"


def periodic_record(lft: LFT) -> PeriodicSystem:
    return new_record(PeriodicSystem, {"lft": lft})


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


def kernels_of(sys: System) -> dict[int, Floats]:
    """The row of each state that is a distributed delay, by its place."""
    return {i: row for i, row in enumerate(sys.distributed) if row[0]}


# All that the roots depend on, for the exact delays.
dynamics: Callable[[System], Dynamics] = operator.attrgetter(*_DYNAMICS)


def terms_of(sys: System) -> dict[str, Floats]:
    """The fields of a system as typed matrices, without its `lft`."""
    return {name: getattr(sys, name) for name in (*FIELDS, "distributed")}


def with_terms(sys: System, **changed: Floats) -> System:
    """The system of typed matrices in which these fields differ, without any check."""
    return new_record(System, terms_of(sys) | changed)


def lft_of(sys: System) -> LFT:
    return sys.lft or typed_lft(sys, False)


# A map joins one plant at every point. Its forms last as long as it does.
_FORMS: tuple[dict[weakref.ref[System], LFT], ...] = {}, {}


def typed_lft(sys: System, pinned: bool) -> LFT:
    """`split_terms` of a system that has no `lft`."""
    forms = _FORMS[pinned]
    if (lft := forms.get(weakref.ref(sys))) is None:
        # Unlike a WeakKeyDictionary's, this callback runs no Python that could swallow Ctrl-C.
        lft = forms[weakref.ref(sys, forms.pop)] = split_terms(vars(sys), pinned=pinned)
    return lft


def _with_sums(fields: Mapping[str, Any], sums: Collection[Iterable[float]]) -> System:
    return restore(System, {**fields, "_sums": sums})  # pickles of version 0.1.0 name it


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
    same = sys.E is unit or sys.E.tobytes() == np.asarray(unit, sys.E.dtype).tobytes()
    return same and 0.0 not in sys.hH.tolist()

"""The records that a file may hold, and how each is taken apart and put together again."""

import functools
import inspect
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..design.records import Design, Run
from ..kernels.arrays import Floats
from ..kernels.form import channels
from ..kernels.form.distributed import COUNT, SERIES
from ..loops.margins import Margins
from ..model.conversion.improper import Improper
from ..model.lft import LFT
from ..model.periodic.waveforms import is_waveform
from ..model.record import Record, new_record, restore
from ..model.records import Controller, PeriodicSystem, System, is_complex, sizes, terms_of
from ..model.sparse.record import (
    SPARSE_SUMS,
    AnySystem,
    DeflatedSystem,
    SparseSystem,
    sparse_sizes,
    term_entries,
)
from ..model.terms import SUMS
from ..response.norm import Peak
from ..robust.uncertain import Block, UncertainSystem, uncertain_system
from ..robust.witness import WorstCase
from ..simulation.settling import StepInfo
from ..simulation.time_response import Response
from ..stability.characteristic_roots import Spectrum
from ..study.boundary import Boundary
from ..study.branch import Bifurcation, Branch
from ..study.locus import Locus
from ..study.tuning import Attempt, Tuning
from ..sweep.batch import BatchRoots
from ..sweep.result import Failures, Rows, StabilityMap, Table, new_table, size_of

Fields = dict[str, Any]

# Files hold these names and those of the fields, so neither may change. A field that a record
# gains needs a default, which older files then get.
KINDS: dict[str, type] = {
    "Attempt": Attempt,
    "BatchRoots": BatchRoots,
    "Bifurcation": Bifurcation,
    "Block": Block,
    "Boundary": Boundary,
    "Branch": Branch,
    "Controller": Controller,
    "DeflatedSystem": DeflatedSystem,
    "Design": Design,
    "Failures": Failures,
    "Improper": Improper,
    "LFT": LFT,
    "Locus": Locus,
    "Margins": Margins,
    "Peak": Peak,
    "PeriodicSystem": PeriodicSystem,
    "Response": Response,
    "Run": Run,
    "SparseSystem": SparseSystem,
    "Spectrum": Spectrum,
    "StabilityMap": StabilityMap,
    "StepInfo": StepInfo,
    "System": System,
    "Table": Table,
    "Tuning": Tuning,
    "UncertainSystem": UncertainSystem,
    "WorstCase": WorstCase,
}


def _require(holds: Any, what: str) -> None:
    if not holds:
        raise ValueError(f"{what} does not fit the rest")


def _require_floats(
    fields: Fields, shapes: Mapping[str, tuple[int, ...]], kind: type = float
) -> None:
    """Kernels do not check bounds, so they must never see arrays that do not fit together.

    `kind` is the type of the matrices, whose names start with a capital.
    """
    for name, shape in shapes.items():
        array, wanted = fields[name], kind if name[0].isupper() else float
        _require(array.dtype == wanted and array.shape == shape and np.isfinite(array).all(), name)


def _declared(kind: type[Record], fields: Fields) -> Any:
    """The record with these fields, if they are those that its class declares."""
    fields, names = kind._migrated(fields), list(inspect.get_annotations(kind))
    names = [name for name in names if not name.startswith("__")]
    defaults = {name: getattr(kind, name) for name in names if hasattr(kind, name)}
    defaults = {name: value for name, value in defaults.items() if type(value) is not property}
    if wrong := [k for k in fields if k not in names] + [
        k for k in names if k not in fields | defaults
    ]:
        raise ValueError(f"a {kind.__name__} has or lacks {', '.join(wrong)}")
    return new_record(kind, fields | {k: v for k, v in defaults.items() if k not in fields})


def _require_kernels(table: Floats, name: str) -> None:
    _require(
        0 <= table[:, COUNT].min() and SERIES + 3 * table[:, COUNT].max() <= table.shape[1], name
    )


def _lft(fields: Fields) -> LFT:
    lft = LFT(**fields)
    (n, r, y, u), (z, w), table = lft.sizes, lft.performance, lft.channels
    shapes = {"core": (n + r + y, n + r + u), "channels": (r, channels.COLUMNS)}
    shapes |= {"slots": (len(lft.slots), 2)} | ({} if lft.E is None else {"E": (n, n)})
    _require_floats(fields, shapes)
    _require(
        min(n, r, z, w, y - z, u - w) >= 0 and {*map(type, (n, r, y, u, z, w))} == {int}, "sizes"
    )
    _require(len(lft.outputs) in (0, y) and len(lft.inputs) in (0, u), "a list of names")
    operators = table[:, channels.OPERATOR]
    _require(
        np.isin(operators, range(channels.SHIFT + 1 if lft.period else channels.GAIN)).all()
        and (table[:, channels.DELAY] >= 0).all(),
        "channels",
    )
    _require(lft.improper == (channels.DERIVATIVE in operators), "improper")
    _require(type(lft.period) is float and 0 <= lft.period < np.inf, "period")
    cycles = lft.period / table[operators >= channels.GAIN, channels.DELAY].clip(1e-300)
    _require((abs(cycles - cycles.round()) < 1e-9 * cycles).all(), "period")
    for kind in (channels.DISTRIBUTED, channels.GAIN, channels.VARYING):
        used = table[operators == kind, channels.KERNEL]
        _require(np.isin(used, range(len(lft.kernels))).all(), "kernels")
        for index in np.unique(used):
            _require_floats({"kernels": (row := lft.kernels[int(index)])}, {"kernels": (row.size,)})
            if kind == channels.DISTRIBUTED:
                _require_kernels(row[None], "kernels")
            else:
                rows = np.flatnonzero((operators == kind) & (table[:, channels.KERNEL] == index))
                size = len(rows) if kind == channels.GAIN else 1
                _require(is_waveform(row, size) and (size == 1 or np.ptp(rows) < size), "kernels")
    return lft


def _periodic_system(fields: Fields) -> PeriodicSystem:
    lft = (sys := _declared(PeriodicSystem, fields)).lft
    _require(isinstance(lft, LFT) and lft.period and not lft.improper, "lft")
    return sys


def _system(fields: Fields) -> System:
    pairs = {"_sums": fields.pop("_sums")} if "_sums" in fields else {}
    sys = _declared(System, fields)
    size = sizes(sys)
    shapes: dict[str, tuple[int, ...]] = {"E": (size["x"], size["x"])}
    for name, (rows, columns) in SUMS.items():
        delays = fields["h" + name]
        _require((delays >= 0).all(), "h" + name)
        shapes |= {"h" + name: (len(delays),), name: (len(delays), size[rows], size[columns])}
    if len(table := sys.distributed):
        shapes["distributed"] = size["x"], table.shape[1]
        _require_kernels(table, "distributed")
    _require_floats(vars(sys), shapes, complex if is_complex(sys) else float)
    _require(not is_complex(sys) or not (sys.lft or len(table)), "a complex E")
    _require(
        sys.lft is None or (isinstance(sys.lft, LFT) and not (sys.lft.improper or sys.lft.period)),
        "lft",
    )
    return restore(System, fields | pairs) if pairs else new_record(System, fields)


def _sparse_system(fields: Fields) -> SparseSystem:
    size = sparse_sizes(sys := _declared(SparseSystem, fields))
    sums = {"E": ("xx", [sys.E], [0.0])}
    sums |= {k: ("".join(of), fields[k], fields["h" + k]) for k, of in SPARSE_SUMS.items()}
    for name, (signals, terms, delays) in sums.items():
        for term, delay in zip(terms, delays, strict=True):
            _, _, values, lags, shape = term_entries(term, delay)
            _require(shape == tuple(size[signal] for signal in signals) and (lags >= 0).all(), name)
            parts = {name: values, "h" + name: lags}
            kind = complex if is_complex(sys) else float
            _require_floats(parts, dict.fromkeys(parts, (term.nnz,)), kind)
    return sys


def _deflated_system(fields: Fields) -> DeflatedSystem:
    removed = (sys := _declared(DeflatedSystem, fields)).removed
    _require(isinstance(sys.system, AnySystem), "system")
    _require(removed.dtype == complex and removed.ndim == 1 and removed.size, "removed")
    paired = is_complex(sys.system) or np.array_equal(np.sort(removed), np.sort(removed.conj()))
    _require(np.isfinite(removed).all() and paired, "removed")
    _require(type(sys.radius) is float and 0 < sys.radius < np.inf, "radius")
    return sys


def _controller(fields: Fields) -> Controller:
    x, (u, y) = len(fields["A"]), fields["D"].shape
    _require_floats(fields, {"A": (x, x), "B": (x, y), "C": (u, x), "D": (u, y)})
    return _declared(Controller, fields)


def _map(fields: Fields) -> StabilityMap:
    _require(fields["values"].shape == tuple(map(len, fields["_axes"].values())), "values")
    return _declared(StabilityMap, fields)


def _failure_fields(failures: Failures) -> Fields:
    """Each distinct cause is stored once, and the axes only if they are needed."""
    places: dict[str, int] = {}
    which = np.array([places.setdefault(text, len(places)) for text in failures._causes], np.int64)
    axes = dict(failures._axes) if failures else {}
    fields = {"axes": axes, "rows": isinstance(failures._axes, Rows), "points": failures._numbers}
    return fields | {"causes": list(places), "which": which}


def _failures(fields: Fields) -> Failures:
    axes, points = (Rows if fields["rows"] else dict)(fields["axes"]), fields["points"]
    _require(points.shape == fields["which"].shape, "which")
    _require(not len(points) or 0 <= points.min() <= points.max() < size_of(axes), "points")
    return Failures(axes, points, np.array(fields["causes"], object)[fields["which"]])


_MAKERS = {
    System: _system,
    SparseSystem: _sparse_system,
    PeriodicSystem: _periodic_system,
    DeflatedSystem: _deflated_system,
    LFT: _lft,
    Controller: _controller,
    StabilityMap: _map,
    Failures: _failures,
    Table: lambda fields: new_table(**fields),
    Peak: lambda fields: Peak(**fields),
    Block: lambda fields: Block(**fields),
    UncertainSystem: lambda fields: uncertain_system(fields.pop("system"), **fields),
}


def fields_of(record: Any) -> Fields:
    """All that a record holds."""
    if isinstance(record, System):
        return terms_of(record) | vars(record)
    if isinstance(record, Peak | LFT):
        return record._asdict()
    if isinstance(record, Failures):
        return _failure_fields(record)
    if isinstance(record, Table):
        return {"columns": dict(record), "failures": record.failures}
    cached = {k for k, v in vars(type(record)).items() if isinstance(v, functools.cached_property)}
    return {name: value for name, value in vars(record).items() if name not in cached}


def record_of(kind: type, fields: Fields) -> Any:
    """The inverse of `fields_of`, for read-only arrays."""
    return _MAKERS.get(kind, functools.partial(_declared, kind))(fields)

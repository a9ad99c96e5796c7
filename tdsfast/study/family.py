"""A model with parameters: its systems and quantities at a point, and their derivatives."""

import cmath
import contextlib
import inspect
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..diagnostics import TdsWarning, UnconfirmedWarning, silence, unconfirmed_raises
from ..kernels.arrays import Floats
from ..model.checks import integer, real_scalar, require_function
from ..model.modal import reusing_modes
from ..model.sparse.record import AnyModel
from ..stability.blocks import NO_GUESSES
from ..stability.fallbacks import find_rightmost
from ..sweep.maps import read_grids
from ..sweep.points import as_number
from .tangents import Measurement, root_tangent

_STEP = 1e-7  # of a parameter's size, for a one-sided difference
LEAST_SIZE = 0.01  # of its unit: the size of a parameter that is near 0
_DOUBT = 1e-3  # of an abscissa: a smaller error, as at a multiple root, misleads no search
_MOST_STARTS = 10_000
NO_ROOTS = -1e100  # stands for an abscissa of -inf

Quantity = Callable[[Any], Any] | str  # of what `build` gives, or the name of a parameter


def rising_grids(axes: Any, count: int) -> dict[str, Floats]:
    """Give `count` axes, each with its distinct values in rising order."""
    grids = {name: np.unique(grid).astype(float) for name, grid in read_grids(axes).items()}
    if len(grids) != count or min(map(len, grids.values())) < 2:
        raise ValueError(
            f"axes must hold {count} grid(s) of at least two distinct values. Fix the other "
            "parameters inside build, as with functools.partial."
        )
    return grids


def name_point(error: Exception, point: Mapping[str, float]) -> None:
    where = "at " + ", ".join(f"{name}={value!r}" for name, value in point.items())
    if len(error.args) == 1 and isinstance(error.args[0], str):
        error.args = (f"{error.args[0]} ({where})",)
    else:
        error.add_note(f"This happened {where}.")


def systems_in(model: Any, source: str = "build") -> list[Any]:
    """A model is a system, or a dict of them."""
    if isinstance(model, AnyModel):
        return [model]
    systems = list(model.values()) if isinstance(model, Mapping) else []
    if not (systems and all(isinstance(each, AnyModel) for each in systems)):
        kind = type(model).__name__
        raise TypeError(f"{source} must return a System or a dict of them, not this {kind}.")
    return systems


class Family(NamedTuple):
    """``build(**point, **fixed)``, and what is measured of it. A vector x stands for the point."""

    build: Callable[..., Any]
    names: tuple[str, ...]
    low: Floats
    high: Floats
    units: Floats  # the typical size of each parameter
    quantities: tuple[Quantity, ...] = ()
    # Gives the systems whose abscissae are measured: None is all of the model, and False none.
    watched: Any = None
    fixed: Mapping[str, Any] = {}
    tolerance: float = 0.0  # of an abscissa, as in `find_rightmost`

    def point(self, x: Floats) -> dict[str, float]:
        return dict(zip(self.names, x.tolist(), strict=True))

    def keywords(self, x: Floats) -> dict[str, Any]:
        return {**self.point(x), **self.fixed}

    def sizes(self, x: Floats) -> Floats:
        return np.maximum(abs(x), LEAST_SIZE * self.units)

    def built(self, keywords: dict[str, Any]) -> tuple[Any, list[Any]]:
        """The model, which may be None, and its watched systems. An error names the point."""
        try:
            if (model := self.build(**keywords)) is None:
                return None, []
            systems = systems_in(model)
            if self.watched is None:
                return model, systems
            return model, systems_in(self.watched(model), "stable") if self.watched else []
        except Exception as error:
            name_point(error, keywords)
            raise

    def system(self, point: dict[str, float]) -> Any:
        """As `built`, for a model that must be one system."""
        try:
            if (model := self.build(**point)) is None or isinstance(model, AnyModel):
                return model
            raise TypeError(f"build must return a System or None, not {type(model).__name__}.")
        except Exception as error:
            name_point(error, point)
            raise


def box_family(build: Any, names: tuple[str, ...], low: Floats, high: Floats) -> Family:
    return Family(build, names, low, high, high - low)


def grid_family(build: Any, grids: Mapping[str, Floats]) -> Family:
    """The family over the box that the `axes` of a study span."""
    require_parameters(build, list(grids), "axes")
    ends = [(float(grid.min()), float(grid.max())) for grid in grids.values()]
    if not all(high - low < math.inf for low, high in ends):
        raise ValueError("axes span more than a float can hold.")
    return box_family(build, tuple(grids), *np.transpose(ends))


class Member:
    """A family at one point. Its `values` are the strong abscissae, and then the quantities.

    They are inf where there is no model or no confirmed result. With `only_stable`, functions are
    not called for an unstable model.
    """

    def __init__(self, family: Family, x: Floats, only_stable: bool = False) -> None:
        self.family, self.x, self.keywords = family, x, family.keywords(x)
        self.model, self.systems = family.built(self.keywords)
        self.doubt = ""  # why a value is not confirmed
        self.roots = [self.rightmost(sys) for sys in self.systems]
        self.values = [root.real for root in self.roots]
        self.abscissa = max(self.values, default=NO_ROOTS)
        self._measured: list[Measurement | str] = []
        skipped = self.model is None or (only_stable and self.abscissa >= 0)
        for quantity in family.quantities:
            self.values.append(math.inf if skipped else self._measure(quantity))

    def rightmost(self, sys: Any, guess: complex = math.inf) -> complex:
        """The rightmost root or chain, moved right by the doubt in it."""
        guesses = np.array([guess], complex) if cmath.isfinite(guess) else NO_GUESSES
        root, error, trouble = find_rightmost(sys, True, guesses, self.family.tolerance)
        if trouble:
            root += error
            self.doubt = f"{trouble}." if not error < _DOUBT * abs(root.real) else self.doubt
        return root if root.real > NO_ROOTS else complex(NO_ROOTS)

    def _measure(self, quantity: Quantity) -> float:
        if isinstance(quantity, str):
            self._measured.append(quantity)
            return float(self.keywords[quantity])
        try:
            with unconfirmed_raises():
                self._measured.append(measured := Measurement(quantity, self.model))
        except UnconfirmedWarning as warning:
            self.doubt = str(warning)
            return math.inf
        except Exception as error:
            name_point(error, self.keywords)
            raise
        return measured.value

    def _beside(self, keywords: dict[str, Any], tangents: list[Any], only_stable: bool) -> Any:
        """The changes of the values up to a point close by, or None. An infinite one may stay."""
        model, systems = self.family.built(keywords)
        if model is None or len(systems) != len(tangents):
            return None
        values = []
        for sys, tangent, root in zip(systems, tangents, self.roots, strict=True):
            moved = tangent(sys) if root.real > NO_ROOTS else root
            values.append((self.rightmost(sys, root) if moved is None else moved).real)
        unstable = only_stable and max(values, default=NO_ROOTS) >= 0
        try:
            for each in self._measured:
                if isinstance(each, str):
                    values.append(keywords[each])
                else:
                    with unconfirmed_raises():
                        values.append(math.inf if unstable else each.beside(model))
        except UnconfirmedWarning:
            return None
        except Exception as error:
            name_point(error, keywords)
            raise
        changes = [0.0 if b == a else b - a for a, b in zip(self.values, values, strict=True)]
        return changes if math.isfinite(sum(changes)) else None

    def slopes(self) -> Floats:
        """The derivatives of finite `values`, a row for each. Steps stay within the bounds."""
        family, columns = self.family, []
        tangents = list(map(root_tangent, self.systems, self.roots))
        ranges = family.low.tolist(), family.high.tolist(), family.units.tolist()
        for name, low, high, unit in zip(family.names, *ranges, strict=True):
            value, column = self.keywords[name], [0.0] * len(self.values)
            size = min(_STEP * max(abs(value), LEAST_SIZE * unit), (high - low) / 2)
            for moved in (value + size, value - size):
                if low <= moved <= high and moved != value:
                    keywords = self.keywords | {name: moved}
                    if changes := self._beside(keywords, tangents, self.abscissa < 0):
                        column = [change / (moved - value) for change in changes]
                        break
            columns.append(column)
        return np.array(columns).T


def measured(quantity: Quantity, model: Any, keywords: Mapping[str, Any]) -> float:
    """A quantity, with its warnings."""
    try:
        return float(
            keywords[quantity] if isinstance(quantity, str) else as_number(quantity(model))
        )
    except Exception as error:
        name_point(error, keywords)
        raise


class _OnlyNotes(type):
    def __subclasscheck__(cls, category: type) -> bool:
        return not issubclass(category, UnconfirmedWarning)


class _Notes(TdsWarning, metaclass=_OnlyNotes):
    """Every warning of tdsfast that leaves a result confirmed. The last point repeats them."""


@contextlib.contextmanager
def searching() -> Iterator[None]:
    """The context in which members are made. It holds for one thread."""
    with reusing_modes(), silence(True, _Notes):
        yield


def read_point(point: Any, name: str) -> dict[str, float]:
    if not (isinstance(point, Mapping) and point and all(isinstance(k, str) for k in point)):
        raise TypeError(f"{name} must be a dict with a number for each parameter of build.")
    return {key: real_scalar(value, f"{name}[{key!r}]") for key, value in point.items()}


def read_starts(starts: Any) -> int:
    return integer(starts, "starts", minimum=1, maximum=_MOST_STARTS)


def read_seed(seed: Any) -> int | None:
    return None if seed is None else integer(seed, "seed")


def read_box(box: Any, name: str) -> tuple[tuple[str, ...], Floats, Floats]:
    """The names of a box, and its lowest and highest corner."""
    if not (isinstance(box, Mapping) and all(isinstance(key, str) for key in box)):
        raise TypeError(f"{name} must be a dict with a pair (low, high) for each parameter.")
    if not box:
        raise ValueError(f"{name} is empty: give a pair (low, high) for at least one parameter.")
    ends = []
    for key, pair in box.items():
        label = f"{name}[{key!r}]"
        pair = pair.tolist() if isinstance(pair, np.ndarray) else pair
        if not (isinstance(pair, list | tuple) and len(pair) == 2):
            raise TypeError(f"{label} must be a pair (low, high).")
        low, high = (real_scalar(end, label) for end in pair)
        if not 0 < high - low < math.inf:
            raise ValueError(f"{label} must have low < high, and a finite width, not {low, high}.")
        ends.append((low, high))
    lowest, highest = np.transpose(ends)
    return tuple(box), lowest, highest


def require_parameters(build: Any, names: Sequence[str], source: str) -> None:
    """Refuse names that `build` does not take, and the lack of one that it needs."""
    require_function(build, "build", "the parameters")
    try:
        signature = inspect.signature(build, follow_wrapped=False)
    except ValueError:  # it has none, so the first call decides
        return
    try:
        signature.bind_partial(**dict.fromkeys(names))
        signature.bind(**dict.fromkeys(names))
    except TypeError as error:
        raise TypeError(f"{source} does not fit build{signature}: {error}.") from None

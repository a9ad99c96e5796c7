"""Evaluate the points of a map or a table one by one, turning what goes wrong into a cause."""

import itertools
import math
import numbers
import sys
import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from ..diagnostics import UnconfirmedWarning, unconfirmed_raises
from ..kernels.arrays import Floats
from ..model.checks import require_model
from ..model.modal import reusing_modes
from ..model.records import System
from ..stability.fallbacks import find_rightmost
from ..stability.verdict import spectral_abscissa
from .digests import OPEN, Digests, system_digest
from .schedule import Causes
from .values import Values, listed

Errors = Mapping[str, Exception]  # of one point, by the name of the quantity that failed
WHOLE = ""  # in place of such a name: the point has no value at all
_NO_ERRORS: Errors = {}
_LONGEST_CAUSE = 500


class WarmAbscissa:
    """The strong spectral abscissa, started from the previous system's root and still counted."""

    def __init__(self) -> None:
        self._guess = np.full(1, math.nan, complex)

    def __call__(self, system: Any) -> float:
        return self.root(system).real

    def root(self, system: Any) -> complex:
        if type(system) is not System:
            system = require_model(system, "What build returns")
        root, _, trouble = find_rightmost(system, guesses=self._guess)
        if trouble:
            raise UnconfirmedWarning(f"The abscissa {root.real:.10g} is in doubt: {trouble}.")
        self._guess[0] = root
        return root


def cause_of(error: BaseException, part: str = WHOLE) -> str:
    """The kind and text of an error. Equal causes share their memory."""
    return sys.intern(f"{type(error).__name__}{part and ' in '}{part}: {error}"[:_LONGEST_CAUSE])


def joint_cause(errors: Errors) -> str:
    return sys.intern(" | ".join(cause_of(error, part) for part, error in errors.items()))


class Count(float):
    """A value that was an integer."""


def as_number(result: Any) -> float:
    """A quantity's result as a float; a record such as `Peak` stands for its `value`."""
    value = getattr(result, "value", result)
    if isinstance(value, np.ndarray | np.generic) and value.size == 1:
        value = math.nan if np.ma.is_masked(value) else value.item()
    if not isinstance(value, numbers.Real):
        raise TypeError(
            "quantity must return one real number, a bool or a record with a value, "
            f"not {type(result).__name__}."
        )
    return Count(value) if isinstance(value, int) and type(value) is not bool else float(value)


class PointResult(NamedTuple):
    """All that one point gave. `system` is None if `build` gave none."""

    number: int
    system: Any
    value: Any  # a float, or the `Cells` of a table's row if it has a system
    errors: Errors


class Stored(NamedTuple):
    """What a checkpoint holds of consecutive points."""

    values: Values
    digests: Digests


class Points(NamedTuple):
    """Consecutive points, as one array for each parameter. Without a checkpoint none is stored."""

    columns: list[Any]
    stored: Stored | None


class Model:
    """What a worker needs to evaluate points. A `quantity` of None is the strong abscissa."""

    UNIT, FAILED = "point", "points failed and are NaN"

    def __init__(self, build: Callable[..., Any], quantity: Any, names: tuple[str, ...]) -> None:
        if not callable(build):
            found = type(build).__name__
            raise TypeError(f"build must be a function of the parameters, not {found}.")
        self.build, self.quantity, self.names = build, quantity, names

    @property
    def parts(self) -> tuple[str, ...]:
        """The names of the quantities that can fail on their own."""
        return (WHOLE,)

    def why_stopped(self, part: str, tried: int) -> str:
        return (
            f"stability_map stopped: none of the {tried} points that it tried gave a value. "
            "If only a small part of the grid is valid, let build return None for the rest."
        )

    def packed(self, values: list[Any]) -> Values:
        return np.array(values, float)

    def abscissae(self, values: Values) -> Floats | None:
        """The values that are abscissae, if there are any."""
        return values if self.quantity is None or self.quantity is spectral_abscissa else None

    def _measurer(self) -> Callable[[Any], tuple[Any, Errors]]:
        """The function that gives the value of each system in a run of points."""
        quantity = WarmAbscissa().__call__ if self.quantity is None else self.quantity

        def measure(system: Any) -> tuple[float, Errors]:
            result = quantity(system)
            plain = type(result) is float or type(result) is bool
            return float(result) if plain else as_number(result), _NO_ERRORS

        return measure

    def _outcomes(
        self, columns: list[Any], stored: Iterable[tuple[Any, int] | None] | None = None
    ) -> Iterator[tuple[Any, Any, Errors, int]]:
        """Each point's system, value and errors, and its digest if those of old are `stored`."""
        build, names, measure = self.build, self.names, self._measurer()
        rows = zip(*(column.tolist() for column in columns), strict=True)
        points = map(dict, map(zip, itertools.repeat(names), rows))
        for point, old in zip(points, stored or itertools.repeat(None), strict=False):
            system, value, errors, digest = None, math.nan, _NO_ERRORS, OPEN
            try:
                system = build(**point)
                if old and (digest := system_digest(system)) == old[1]:
                    value = old[0]
                elif system is not None:
                    value, errors = measure(system)
            except Exception as error:
                errors = {WHOLE: error}
            yield system, value, errors, OPEN if errors else digest

    def sample(self, number: int, columns: list[Any]) -> PointResult:
        with unconfirmed_raises():
            return PointResult(number, *next(self._outcomes(columns))[:3])

    def work(self, points: Points, deadline: float) -> tuple[Values, Causes, Digests]:
        """Evaluate points as `Job` describes. A stored value stands if its system is the same."""
        columns, stored = points
        pairs = stored and zip(listed(stored.values), stored.digests.tolist(), strict=True)
        values: list[Any] = []
        causes, digests = {}, []
        with unconfirmed_raises(), reusing_modes():
            for _, value, errors, digest in self._outcomes(columns, pairs):
                if errors:
                    causes[len(values)] = joint_cause(errors)
                values.append(value)
                if stored:
                    digests.append(digest)
                if time.perf_counter() > deadline:
                    break
        return self.packed(values), causes, np.array(digests, np.uint64)

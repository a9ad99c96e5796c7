"""A quantity as a function of the parameters, each scaled to run from 0 to 1."""

import math
import numbers
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np

from ..diagnostics import HiddenModeWarning, UnconfirmedWarning, silence, warn
from ..kernels.arrays import Floats
from ..model.checks import real_scalar
from ..stability.blocks import NO_GUESSES
from ..stability.fallbacks import right_edge
from ..stability.verdict import is_stable, spectral_abscissa, strong_spectral_abscissa
from ..sweep.points import unconfirmed_raises
from .model import Log, built, excess_over, name_point, require_function

GOOD, VOID, BAD = -1, 0, 1  # below the level; without a value; at or above it
# Of a cell: the step of a difference quotient, for an abscissa and for a less precise quantity.
_EXACT_STEP, _ROUGH_STEP = 4e-6, 2e-4
_HARMLESS_ERROR = 1e-6  # of an unconfirmed abscissa, against its root


class Sample(NamedTuple):
    """The quantity less its level, at a place ``x + 1j y``. With one parameter, y is 0."""

    place: complex
    value: float
    root: complex  # the rightmost; for another quantity, one of its two parts may be known
    gradient: complex = 0j  # of the `guide`; 0 where it is unknown

    @property
    def is_flat(self) -> bool:
        """Whether the system is unstable, and the value is a count, a bool or inf."""
        return self.root.real >= 0 and math.isnan(self.root.imag)

    @property
    def guide(self) -> float:
        """The value. Where that is flat, the abscissa shows the way out."""
        return self.root.real if self.is_flat else self.value

    @property
    def side(self) -> int:
        return GOOD if self.value < 0 else BAD if self.value >= 0 else VOID


def along(gradient: complex, way: complex) -> float:
    return gradient.real * way.real + gradient.imag * way.imag


def alike(*samples: Sample) -> bool:
    """Whether their guides measure the same thing."""
    return len({sample.is_flat for sample in samples}) == 1


def warn_if_void(nodes: Iterable[Sample]) -> None:
    if all(node.side == VOID for node in nodes):
        warn(
            "No point of the grid has a value, so the result is empty: build gives None, or the "
            "quantity is NaN or not confirmed. Move the axes, or make the grid finer."
        )


class Field:
    def __init__(self, build: Any, grids: dict[str, Floats], quantity: Any, level: Any) -> None:
        self.build = require_function(build, "build", "the parameters")
        self.level = real_scalar(level, "level")
        self.ranges = {name: (float(grid[0]), float(grid[-1])) for name, grid in grids.items()}
        if not all(high - low < math.inf for low, high in self.ranges.values()):
            raise ValueError("axes span more than a float can hold.")
        self.strong = quantity is not spectral_abscissa
        self.quantity: Callable[[Any], Any] | None = None  # the abscissa
        if quantity is is_stable:
            self.level = 0.0
        elif not (quantity is None or quantity is strong_spectral_abscissa or not self.strong):
            self.quantity = require_function(quantity, "quantity", "a system")
        self.step = _ROUGH_STEP if self.quantity else _EXACT_STEP

    def point(self, place: complex) -> dict[str, float]:
        """The parameters at a place. They never leave the axes."""
        shares = zip(self.ranges.items(), (place.real, place.imag), strict=False)
        return {
            name: high if share >= 1 else min(low + max(share, 0.0) * (high - low), high)
            for (name, (low, high)), share in shares
        }

    def places(self, grid: Floats, widest: float) -> list[float]:
        """A grid from 0 to 1, with further points where it is too coarse."""
        shares = (grid - grid[0]) / (grid[-1] - grid[0])
        counts = np.ceil(np.diff(shares) / widest - 1e-9).astype(int).clip(1)
        parts = map(np.linspace, shares, shares[1:], counts + 1)
        return np.unique(np.concatenate(list(parts))).tolist()

    def at(self, log: Log, place: complex, guess: complex = complex(math.nan)) -> Sample:
        """`guess` is the rightmost root of a place nearby, which only saves time."""
        point, log.calls = self.point(place), log.calls + 1
        system = built(self.build, point)
        if system is None:
            return Sample(place, math.nan, complex(math.nan, math.nan))
        try:
            return Sample(place, *self._evaluate(log, system, point, guess))
        except UnconfirmedWarning as warning:
            log.doubts.append(f"at {point}: {warning}")
            return Sample(place, math.nan, complex(math.nan, math.nan))
        except Exception as error:
            name_point(error, point)
            raise

    def _evaluate(self, log: Log, system: Any, point: Any, guess: complex) -> tuple[float, complex]:
        if self.quantity is None:
            guesses = np.array([guess]) if abs(guess) < math.inf else NO_GUESSES
            root, error, trouble = right_edge(system, strong=self.strong, guesses=guesses)
            value = root.real - self.level
            settled = value > 0 if error == math.inf else abs(value) > error
            if trouble and not (settled or error <= _HARMLESS_ERROR * abs(root) < math.inf):
                log.doubts.append(f"at {point}: {trouble}.")
            return value, root
        with unconfirmed_raises(), silence(True, HiddenModeWarning):
            result = self.quantity(system)
        value = excess_over(result, self.level)
        if value == math.inf or (value > 0 and isinstance(result, numbers.Integral | np.bool_)):
            return value, complex(right_edge(system).root.real, math.nan)
        return value, complex(math.nan, getattr(result, "frequency", math.nan))

    def with_gradient(self, log: Log, sample: Sample, scale: complex) -> Sample:
        """Add difference quotients; `scale` is the size of a cell there. Jumps give none."""
        slopes = [0.0, 0.0]
        ways = [1, 1j][: len(self.ranges)] if abs(sample.guide) < math.inf else []
        for k, way in enumerate(ways):
            step = max(self.step * along(scale, way), 1e-13 * along(sample.place, way), 1e-300)
            step = -step if along(sample.place, way) + step > 1 else step
            beside = self.at(log, sample.place + step * way, sample.root)
            if beside.side == VOID and 0 <= along(sample.place, way) - step <= 1:
                step, beside = -step, self.at(log, sample.place - step * way, sample.root)
            if alike(beside, sample):
                slopes[k] = (beside.guide - sample.guide) / step
            elif sample.is_flat and beside.side != VOID:  # it is stable so close by
                slopes[k] = -sample.guide / step - math.copysign(1.0, step)
        gradient = complex(*slopes)
        return sample._replace(gradient=gradient) if abs(gradient) < 1e150 else sample

    def node(self, log: Log, request: tuple[complex, complex]) -> Sample:
        """The sample at (place, size of a cell there), with its gradient."""
        return self.with_gradient(log, self.at(log, request[0]), request[1])

"""A quantity as a function of the parameters, each scaled to run from 0 to 1."""

import bisect
import cmath
import math
import numbers
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np

from ..diagnostics import HiddenModeWarning, UnconfirmedWarning, silence, unconfirmed_raises, warn
from ..kernels.arrays import Complexes, Floats
from ..model.checks import real_scalar, require_function
from ..model.records import PeriodicSystem, System
from ..model.sparse.record import whole_of
from ..stability.blocks import NO_GUESSES
from ..stability.fallbacks import find_rightmost
from ..stability.hidden_modes import warn_of_hidden_modes_among
from ..stability.nearby_roots import followed
from ..stability.verdict import is_stable, spectral_abscissa, strong_spectral_abscissa
from ..sweep.points import as_number
from .affine import Affine
from .family import grid_family, name_point
from .pool import Log
from .tongues import Phases

GOOD, VOID, BAD = -1, 0, 1  # below the level; without a value; above it
NO_ROOT = complex(math.nan, math.nan)
# Of a cell: the step of a difference quotient, for an abscissa and for a less precise quantity.
_EXACT_STEP, _ROUGH_STEP = 4e-6, 2e-4
_HARMLESS_ERROR = 1e-6  # of an unconfirmed abscissa, against its root
_CHAIN = 1e6  # radians of a neutral delay: a root so high cannot be told from its chain
_AT_LEVEL = 1e-11  # of the level: a value that is closer differs only by rounding
# Of a cell: inner nodes keep off round values, at which a model may be special. A PI with ki = 0
# has no integrator, and may be stable though it is not on either side.
_OFF_ROUND = 3.719e-9
_STILL = np.zeros((0, 5), complex)


class FieldSample(NamedTuple):
    """The quantity less its level, at a place ``x + 1j y``. With one parameter, y is 0."""

    place: complex
    value: float
    root: complex  # the rightmost; for another quantity, its frequency may be known
    affine: bool = False  # whether the model's plane holds there
    gradient: complex = 0j  # of the value; 0 where it is unknown
    # Only a node has the next five; see nodes.py.
    roots: Complexes = _STILL  # the motion of the roots that may change the side
    own: Complexes = _STILL  # that of another quantity, if it is smooth
    unstable: int = 0  # how many of those roots are right of their line
    phases: Phases | None = None  # of the multipliers of a periodic system
    close: bool = False  # whether anything may come to its line within a cell
    # Only a point of the boundary has these two.
    drift: complex = 0j  # the gradient of the root's frequency
    at_jump: bool = False  # whether the model itself jumps there

    @property
    def side(self) -> int:
        return GOOD if self.value < 0 else BAD if self.value >= 0 else VOID

    def bare(self, gradient: complex = 0j, drift: complex = 0j) -> "FieldSample":
        """Without what a node knows, and with these slopes."""
        return FieldSample(*self[:4], gradient, drift=drift)


def along(gradient: complex, way: complex) -> float:
    return gradient.real * way.real + gradient.imag * way.imag


def warn_if_void(nodes: Iterable[FieldSample]) -> None:
    if all(node.side == VOID for node in nodes):
        warn(
            "No point of the grid has a value, so the result is empty: build gives None, or the "
            "quantity is NaN or not confirmed. Move the axes, or make the grid finer."
        )


def refined(grid: Floats, widest: float) -> list[float]:
    """A grid from 0 to 1, with further points where it is too coarse."""
    shares = (grid - grid[0]) / (grid[-1] - grid[0])
    counts = np.ceil(np.diff(shares) / widest - 1e-9).astype(int).clip(1)
    parts = map(np.linspace, shares, shares[1:], counts + 1)
    places = np.unique(np.concatenate(list(parts)))
    places[1:-1] += _OFF_ROUND * np.diff(places)[1:]
    return places.tolist()


def _excess_over(result: Any, level: float) -> float:
    """Negative on the good side: for True, a count of at most `level`, or a number below it."""
    if isinstance(result, bool | np.bool_):
        return -1.0 if result else 1.0
    if isinstance(result, numbers.Integral):
        return float(int(result) - math.floor(level) - 0.5)
    return as_number(result) - level


def _is_inside(place: complex) -> bool:
    return 0 <= place.real <= 1 and 0 <= place.imag <= 1


def in_axes(place: complex) -> complex:
    if _is_inside(place):
        return place
    return complex(min(max(place.real, 0.0), 1.0), min(max(place.imag, 0.0), 1.0))


def _states(system: Any) -> int:
    return int(system.lft.sizes[0] if isinstance(system, PeriodicSystem) else system.E.shape[0])


def _spacing(grid: list[float], share: float) -> float:
    k = bisect.bisect(grid, share, 1, len(grid) - 1)
    return grid[k] - grid[k - 1]


class Field:
    def __init__(
        self, build: Any, grids: dict[str, Floats], quantity: Any, level: Any, widest: float
    ) -> None:
        self.family = family = grid_family(build, grids)
        self.level = real_scalar(level, "level")
        self._ranges = list(zip(grids, family.low.tolist(), family.high.tolist(), strict=True))
        self.grids = [refined(grid, widest) for grid in grids.values()]
        self.ways = [1, 1j][: len(grids)]
        self.thorough = len(grids) == 1  # on a line, second looks cost little
        self.strong = quantity is not spectral_abscissa
        self.quantity: Callable[[Any], Any] | None = None  # the abscissa
        if quantity is is_stable:
            self.level = 0.0
        elif not (quantity is None or quantity is strong_spectral_abscissa or not self.strong):
            self.quantity = require_function(quantity, "quantity", "a system")
        self.slack = _AT_LEVEL * abs(self.level)  # so that a value at the level is on the good side
        self.line = 0.0 if self.quantity else self.level + self.slack  # which roots may cross
        # `roughness.measure` sets these three.
        self.affine: Affine | None = None
        self.roughness = 0.0  # of a cell of the grid: how far noise moves a crossing
        self.plateau = 0.0  # the noise of values that stay at the level

    def keep_off_zero_gains(self, log: Log) -> None:
        """Move in an end at 0 that drops a state, whose slow root counts below a negative level."""
        for k, (name, low, high) in enumerate(self._ranges if self.line < 0 else ()):
            if low == 0 or high == 0:
                middle, way = 0.5 + 0.5j, self.ways[k]
                ends = (self.system(log, at) for at in (middle, middle + way * ((high == 0) - 0.5)))
                if len({_states(whole_of(system)) for system in ends if system}) > 1:
                    step = _OFF_ROUND * (high - low) * along(self.cell_at(middle), way)
                    self._ranges[k] = name, low or step, high or -step

    def look_for_hidden_modes(self, nodes: list[FieldSample]) -> None:
        """The abscissa does not tell of them itself, as other quantities do."""
        if self.quantity is None:
            abscissae = np.array([node.root.real for node in nodes])
            build = self.family.build
            warn_of_hidden_modes_among(build, lambda k: self.point(nodes[k].place), abscissae)

    def point(self, place: complex) -> dict[str, float]:
        """The parameters at a place. They never leave the axes."""
        point, share = {}, place.real
        for name, low, high in self._ranges:
            value = low + share * (high - low)
            point[name] = high if share >= 1 or value > high else value if share > 0 else low
            share = place.imag
        return point

    def cell_at(self, place: complex) -> complex:
        """The size of the grid's cell."""
        return complex(*map(_spacing, self.grids, (place.real, place.imag)))

    def blur(self, place: complex) -> float:
        """How far noise moves a crossing there."""
        return self.roughness and self.roughness * abs(self.cell_at(place))

    def system(self, log: Log, place: complex) -> Any:
        log.calls += 1
        return self.family.system(self.point(place))

    def at(self, log: Log, place: complex, guess: complex = NO_ROOT) -> FieldSample:
        """`guess` is the rightmost root of a place nearby, which only saves time."""
        return self.judge(log, place, self.system(log, place), guess)[0]

    def is_affine(self, system: Any, place: complex) -> bool:
        return self.affine is not None and self.affine.real and self.affine.holds(system, place)

    def on_plane(self, log: Log, at: complex, starts: Complexes) -> tuple[Complexes, Floats] | None:
        """As `followed`, without a call of build, for a place beside a sample that is `affine`."""
        log.calls += 1
        return self.affine.followed(at, starts) if self.affine else None

    def near(self, log: Log, place: complex, known: FieldSample) -> FieldSample:
        """Like `at`, if the root of a `known` sample stays the rightmost. No count confirms it."""
        if self.quantity or not cmath.isfinite(known.root):
            return self.at(log, place, known.root)
        starts, system = np.array([known.root]), None
        if not (found := known.affine and self.on_plane(log, place, starts)):
            found = (system := self.system(log, place)) and followed(system, starts)
        if found and (root := found[0].item()).real < math.inf:
            return FieldSample(place, self._excess(root.real - self.level), root, known.affine)
        return self.judge(log, place, system or self.system(log, place), known.root)[0]

    def judge(
        self, log: Log, place: complex, system: Any, guess: complex
    ) -> tuple[FieldSample, type]:
        """The sample of a system, and whether the quantity gave a float, an int or a bool."""
        if system is None:
            return FieldSample(place, math.nan, NO_ROOT), float
        try:
            if self.quantity is None:
                return self._abscissa(log, place, system, guess), float
            at_zero = 0 in self.point(place).values()  # that a gain of 0 hides modes is no news
            with unconfirmed_raises(), silence(at_zero, HiddenModeWarning):
                result = self.quantity(system)
            value = _excess_over(result, self.level)
        except UnconfirmedWarning as warning:
            log.doubts.append(f"at {self.point(place)}: {warning}")
            return FieldSample(place, math.nan, NO_ROOT), float
        except Exception as error:
            name_point(error, self.point(place))
            raise
        root = complex(math.nan, getattr(result, "frequency", math.nan))
        if isinstance(result, numbers.Integral | np.bool_):
            kind = bool if isinstance(result, bool | np.bool_) else int
            return FieldSample(place, value, root), kind
        return FieldSample(place, self._excess(value), root), float

    def _excess(self, value: float) -> float:
        return (0.0 if abs(value) <= self.plateau else value) - self.slack

    def _abscissa(self, log: Log, place: complex, system: Any, guess: complex) -> FieldSample:
        guesses = np.array([guess]) if cmath.isfinite(guess) else NO_GUESSES
        root, error, trouble = find_rightmost(system, strong=self.strong, guesses=guesses)
        value = self._excess(root.real - self.level)
        if (
            isinstance(system := whole_of(system), System)
            and (system.lft is None or system.lft.E is not None)  # else its terms are not needed
            and len(system.hH)
            and abs(root.imag) * system.hH.max() > _CHAIN
        ):
            root = complex(root.real, math.inf)
        if trouble:
            settled = value > 0 if error == math.inf else abs(value) > error
            if not (settled or error <= _HARMLESS_ERROR * np.abs(root) < math.inf):
                log.doubts.append(f"at {self.point(place)}: {trouble}.")
        return FieldSample(place, value, root, self.is_affine(system, place))

    def with_gradient(self, log: Log, sample: FieldSample, scale: complex) -> FieldSample:
        """Add difference quotients; `scale` is the size of a cell there. Jumps give none.

        A gradient that the sample has already is the part along one direction.
        """
        gradient, drift, place = sample.gradient, sample.drift, sample.place
        share = _ROUGH_STEP if self.quantity else _EXACT_STEP
        least = self.roughness and min(300 * self.roughness, 0.25) * self.cell_at(place)
        ways = [1j * gradient / abs(gradient)] if gradient else self.ways
        for way in ways if abs(sample.value) < math.inf else []:
            size = complex(abs(way.real), abs(way.imag))
            step = max(share * along(scale, size), along(least, size), 1e-13 * along(place, size))
            step = step if _is_inside(place + step * way) else -step
            if not (step and _is_inside(place + step * way)):  # a slant in a corner of the axes
                return self.with_gradient(log, sample.bare(), scale) if sample.gradient else sample
            beside = self.near(log, place + step * way, sample)
            no_slope = beside.side == VOID or abs(beside.value + self.slack) < self.slack / 2
            if no_slope and _is_inside(place - step * way):  # beyond the values, or on a plateau
                other = self.near(log, place - step * way, sample)
                step, beside = (step, beside) if other.side == VOID else (-step, other)
            gradient += way * ((beside.value - sample.value) / step)
            drift += way * ((beside.root.imag - sample.root.imag) / step)
        if not (cmath.isfinite(gradient) and abs(gradient) < 1e150):
            gradient, drift = 0j, 0j
        return sample.bare(gradient, drift)

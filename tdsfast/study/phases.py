"""One start of `tune`: make the plants stable, then meet the limits, then improve the objective."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator

from ..kernels.arrays import Floats
from ..search.descent import beside
from ..search.simplex import without_slopes
from ..search.sqp import FARTHEST, End, Program, Trial, descend
from ..search.stops import CONVERGED, INADMISSIBLE, ITERATIONS, RUNAWAY, TARGET, TIME
from .family import LEAST_SIZE, Family, Member, searching
from .scales import felt_scales

_INSIDE = 1e-6  # of a limit, or of the first abscissa: the search aims so far inside it
_SLACK = 0.999 * _INSIDE  # so much of that may be missed
ROUNDING = 1e-12  # of a limit: a quantity may rest on it, as the peak of T does on 1
_STABLE_ENOUGH = 0.1  # of the abscissa at an unstable start: how far left it is moved
_BESIDE = 0.03, 0.3  # of a parameter: BFGS cannot start on a kink, so it starts again so far off
_MOST_DESCENTS = 12
_RESCALED = 10.0  # a size that changes by more than this was no guide to the descent
_FINER, _MOST_SCALINGS = 1e-4, 6  # of a unit: differences with it are too coarse for such a value

STABILISE, MEET_LIMITS, IMPROVE = range(3)


class Limit(NamedTuple):
    """One side of a limit: ``sign * quantity <= sign * bound``."""

    quantity: int  # its place in the family's
    sign: float
    bound: float
    size: float  # against which an excess is measured; 0 takes the excess at the start

    def excess(self, value: float) -> float:
        return 0.0 if self.rests(value) else self.sign * (value - self.bound)

    def rests(self, value: float) -> bool:
        return abs(value - self.bound) <= ROUNDING * abs(self.bound)


class Specification(NamedTuple):
    """The arguments of `tune`."""

    plants: tuple[Family, ...]  # they differ only in what is `fixed`
    sign: float  # of the first quantity, which is then minimised; 0 minimises the abscissa
    limits: tuple[Limit, ...]
    stable: bool
    tolerance: float
    target: float  # of what is minimised
    deadline: float


class Outcome(NamedTuple):
    """Of two outcomes, the better is less in the first three fields."""

    unstable: bool
    excess: float
    objective: float  # as it is minimised; the abscissa if it is unstable
    x: Floats
    stop: str


class _Phase:
    """The aims and constraints of one phase, as linear functions of the members' values."""

    def __init__(self, spec: Specification, phase: int, x: Floats) -> None:
        self.spec, self.phase = spec, phase
        self.plants = spec.plants
        self.flat = False  # whether a function that had to fall was seen to have no slope
        self.ended = False  # whether a point had no model, or no finite value
        sides = []  # each limit after its row and its place
        if phase == STABILISE:
            self.plants = tuple(plant._replace(quantities=()) for plant in spec.plants)
        members = self._members(x)
        self.counts = [len(member.systems) for member in members]
        aims, constraints, first = [], [], 0  # rows of (place, factor, offset)
        for member, count in zip(members, self.counts, strict=True):
            if phase == STABILISE or (phase == IMPROVE and not spec.sign):
                aims += [(first + k, 1.0, 0.0) for k in range(count)]
            elif spec.stable:
                sizes = [abs(value) or 1.0 for value in member.values[:count]]
                constraints += [(first + k, 1 / size, _INSIDE) for k, size in enumerate(sizes)]
            if phase == IMPROVE and spec.sign:
                aims.append((first + count, spec.sign, 0.0))
            for limit in spec.limits if phase != STABILISE else ():
                size = limit.size or abs(member.values[count + limit.quantity]) or 1.0
                row = first + count + limit.quantity, limit.sign / (size if size < math.inf else 1)
                rows = aims if phase == MEET_LIMITS else constraints
                rows.append((*row, _INSIDE - row[1] * limit.bound))
                sides.append((len(rows) - 1, row[0], limit))
            first += len(member.values)
        places, self.factors, self.offsets = np.reshape(aims + constraints, (-1, 3)).T
        self.places, self.aims = places.astype(int), len(aims)
        shift = 0 if phase == MEET_LIMITS else self.aims
        self.sides = [(row + shift, place, limit) for row, place, limit in sides]
        self.start = self._trial(x, members)

    def _members(self, x: Floats) -> list[Member]:
        return [Member(plant, x, self.spec.stable) for plant in self.plants]

    def _trial(self, x: Floats, members: list[Member]) -> Trial | None:
        measured, wall = [], False
        for member, count in zip(members, self.counts, strict=True):
            if member.model is None or len(member.systems) != count:
                self.ended = True
                return None
            measured += member.values
            wall |= self.phase != STABILISE and self.spec.stable and member.abscissa >= 0
        values = np.array(measured)[self.places] * self.factors + self.offsets
        for row, place, limit in self.sides:
            if limit.rests(measured[place]):  # it is met, and there may be no way further inside
                values[row] = -_INSIDE
            elif values[row] == -math.inf and not (wall or any(each.doubt for each in members)):
                values[row] = -1.0  # it is met too, as by a phase margin without a crossover

        def slopes() -> Floats:
            rows = np.concatenate([member.slopes() for member in members])
            rows = rows[self.places] * self.factors[:, None]
            if np.count_nonzero(rows) < rows.size:
                sloped, broken = rows.any(axis=1), values[self.aims :] > _SLACK
                self.flat |= not sloped[values[: self.aims].argmax()]
                self.flat |= not sloped[self.aims :][broken].all()
            return np.asarray(rows)

        if wall or not math.isfinite(sum(listed := values.tolist())):
            self.ended |= not wall
            return Trial(x, values, self.aims, math.inf, 0.0, slopes)
        aims = self.aims
        return Trial(x, values, aims, max(listed[:aims]), max([0.0, *listed[aims:]]), slopes)

    def trial(self, x: Floats) -> Trial | None:
        return self._trial(x, self._members(x))

    def admissible(self, x: Floats) -> Trial | None:
        trial = self.trial(x.clip(self.plants[0].low, self.plants[0].high))
        return trial if trial and trial.objective < math.inf else None

    def is_at_border(self, trial: Trial) -> bool:
        """Whether stability itself holds the objective back."""
        limits = {row for row, _, _ in self.sides}
        rows = set(range(self.aims, len(trial.values))) - limits
        return any(trial.values[row] > -_INSIDE for row in rows)

    def program(self, target: float) -> Program:
        spec, (_, _, low, high, units, *_) = self.spec, self.plants[0]
        return Program(self.trial, low, high, units, spec.tolerance, _SLACK, target, spec.deadline)


def _feasible_end(phase: _Phase, program: Program, end: End) -> Trial:
    """The best feasible point of a descent, which may have ended just outside a limit."""
    if end.last.excess <= program.slack or not phase.spec.limits or end.stop != CONVERGED:
        return end.best
    mending = _Phase(phase.spec, MEET_LIMITS, end.last.x)
    if mending.start is None:
        return end.best
    sizes = phase.plants[0].sizes(end.last.x) * min(end.last.excess, 1.0)
    mended = phase.trial(descend(mending.program(program.slack), mending.start, sizes).best.x)
    ranked = [end.best, mended or end.best]
    return min(ranked, key=lambda trial: (trial.excess > program.slack, trial.objective))


def _descended(
    phase: _Phase, start: Trial, target: float, generator: Generator
) -> tuple[Trial, str]:
    """Descend, and again from beside the end, until that gains no more."""
    program, family, best, failures = phase.program(target), phase.plants[0], start, 0
    first = abs(start.objective)
    for count in range(_MOST_DESCENTS):
        end = descend(program, start, sizes := family.sizes(start.x))
        phase.ended &= not end.settled
        found = _feasible_end(phase, program, end)
        gain = best.objective - found.objective if found.excess <= program.slack else 0.0
        best = found if gain > 0 else best
        if end.stop not in (CONVERGED, ITERATIONS):
            return best, end.stop
        changes = np.append(family.sizes(best.x) / sizes, start.objective / (best.objective or 1))
        scaled = ((abs(changes) < _RESCALED) & (abs(changes) * _RESCALED > 1)).all()
        enough = program.tolerance * abs(best.objective)
        failures = 0 if gain > enough or not count else failures + 1
        repeated = count and abs(gain) <= enough and found.excess <= program.slack
        certain = repeated or (end.settled and scaled and best is end.best)
        if (certain and not end.on_ridge) or failures == len(_BESIDE):
            return best, CONVERGED
        move = _BESIDE[failures] * family.sizes(best.x) * generator.normal(size=len(sizes))
        if not (moved := beside(best.x, move, phase.admissible)):
            return best, CONVERGED
        start, program = moved, program._replace(rival=best.objective)
    return best, CONVERGED if gain <= program.tolerance * first else ITERATIONS


def _minimised(
    phase: _Phase, start: Trial, target: float, generator: Generator
) -> tuple[Trial, str]:
    best, stop = _descended(phase, start, target, generator)
    unguided = phase.flat or (phase.ended and stop == CONVERGED)
    if not unguided or stop == TARGET or (abs(best.x) > FARTHEST * phase.plants[0].units).any():
        return best, stop
    return without_slopes(phase.program(target), best, phase.plants[0].sizes(best.x))


def _phases(spec: Specification, x: Floats, generator: Generator) -> Outcome:
    """Run the phases from x. It ends in the first phase that cannot reach its goal."""
    plain = not spec.sign and not spec.limits
    for number in [STABILISE] * (spec.stable or plain) + [MEET_LIMITS] * bool(spec.limits):
        phase = _Phase(spec, number, x)
        if phase.start is None or phase.start.objective == math.inf:
            return Outcome(number == STABILISE, math.inf, math.inf, x, INADMISSIBLE)
        value, stop = phase.start.objective, TARGET
        if number == MEET_LIMITS:
            target = _SLACK
        elif plain:
            target = min(spec.target, -1e-300) if spec.stable else spec.target
        else:
            target = value if value < 0 else -_STABLE_ENOUGH * value - 1e-300
        if value > target:
            best, stop = _minimised(phase, phase.start, target, generator)
            x, value = best.x, best.objective
        if number == MEET_LIMITS and value > target:
            return Outcome(False, value, math.inf, x, stop)
        if number == STABILISE and (plain or value >= 0):
            return Outcome(spec.stable and value >= 0, 0.0, value, x, stop)
    phase = _Phase(spec, IMPROVE, x)
    if phase.start is None or phase.start.objective == math.inf:
        return Outcome(False, math.inf, math.inf, x, INADMISSIBLE)
    best, stop = _minimised(phase, phase.start, spec.target, generator)
    # The distance kept from instability is a share of the first abscissa, which may be huge.
    if stop == CONVERGED and phase.is_at_border(best):
        phase = _Phase(spec, IMPROVE, best.x)
        closer, why = _minimised(phase, phase.start or best, spec.target, generator)
        if best.objective - closer.objective > spec.tolerance * abs(best.objective):
            best, stop = closer, why
    return Outcome(False, 0.0, best.objective, best.x, stop)


def _with(spec: Specification, **changes: Any) -> Specification:
    return spec._replace(plants=tuple(plant._replace(**changes) for plant in spec.plants))


def search(spec: Specification, x: Floats, generator: Generator) -> Outcome:
    """Search from x, and again if the model shows other scales at the end than at the start.

    Slopes say nothing at a jump, so a parameter that rests on one is both moved off it and held.
    """
    outcomes, given = list[Outcome](), spec.plants[0]
    with searching():
        units, past_jump = felt_scales(spec.plants, x)
        farthest = FARTHEST * np.maximum(units, given.units)
        for _ in range(_MOST_SCALINGS):
            spec, held = _with(spec, units=units), past_jump != 0
            outcomes.append(_phases(spec, x + past_jump, generator))
            if held.any():
                low, high = np.where(held, 0.0, [given.low, given.high])
                outcomes.append(_phases(_with(spec, low=low, high=high), x, generator))
            *_, x, stop = best = min(reversed(outcomes), key=lambda outcome: outcome[:3])
            if stop in (TARGET, TIME, INADMISSIBLE) or (abs(x) > farthest).any():
                break
            used, (units, past_jump) = spec.plants[0], felt_scales(spec.plants, x)
            rescaled = (units < _FINER * used.units) | (
                LEAST_SIZE * units > _RESCALED * used.sizes(x)
            )
            if stop != RUNAWAY and not (rescaled | (past_jump != 0) & ~held).any():
                break
    return best

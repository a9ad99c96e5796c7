"""All that the starts of one design share."""

import math
from typing import NamedTuple

import numpy as np

from ..model.records import System, new_system, sizes
from ..model.terms import SUMS
from ..stability.fallbacks import find_rightmost
from .affine import AffineLoop, affine_loop
from .coordinates import with_inputs_on_axes
from .modal_plant import ModalPlant, modal_plant
from .neutral import Difference
from .options import Options
from .scales import gain_scale, shortest_loop_delay, time_scale
from .structure import Structure, read_structure
from .surrogate import with_few_states

_VANISHING = 1e-12  # the feedback delay, against the shortest time scale
_MOST_STRONG_DELAYS = 3  # with more, C_D costs too much for the automatic choice


class DesignProblem(NamedTuple):
    """A plant with the structure of its controller.

    The plants of one design have the same `structure`, `frequency`, `rate` and `reach`.

    Attributes
    ----------
    turned
        The plant in the states that the loops below have.
    frequency, rate
        Where feedback is expected to act, and the unit of abscissae.
    reach
        At least 1: how much faster than `rate` the delay in the loop lets feedback act.
    loop, delayed
        The exact loop, and the loop with the vanishing feedback `delay`.
    options
        The caller's, with the method that "auto" stands for.
    modal
        The plant in modal form, if that serves for the abscissa.
    """

    plant: System
    turned: System
    structure: Structure
    frequency: float
    rate: float
    reach: float
    loop: AffineLoop
    delayed: AffineLoop
    delay: float
    difference: Difference
    options: Options
    modal: ModalPlant | None


Problems = tuple[DesignProblem, ...]  # one for each plant


def _posed(
    plant: System, structure: Structure, scales: tuple[float, float, float], options: Options
) -> DesignProblem:
    delays = np.concatenate([getattr(plant, "h" + name) for name in SUMS])
    delay = _VANISHING * float(delays[delays > 0].min(initial=1 / scales[0]))
    modal = modal_plant(plant, structure)
    turned = plant if modal else with_inputs_on_axes(plant)
    delayed = through = affine_loop(turned, structure, delay)
    if modal:  # its states have no part in the difference equation
        direct = new_system({"Dyu": plant.Dyu, "hDyu": plant.hDyu}, **sizes(plant) | {"x": 1})
        through = affine_loop(direct, structure, delay)
    difference = Difference(through, delay, int(structure.free.sum()))
    if options.method == "auto" or not difference.neutral:
        method = "strong" if difference.delays <= _MOST_STRONG_DELAYS else "barrier"
        options = options._replace(method=method)
    modal = None if difference.neutral else modal
    loops = affine_loop(turned, structure), delayed, delay
    return DesignProblem(plant, turned, structure, *scales, *loops, difference, options, modal)


def truncated(problem: DesignProblem) -> DesignProblem:
    """The problem for a plant of few states, if one has nearly the same response."""
    plant, structure = problem.plant, problem.structure
    few = with_few_states(plant, problem.frequency, structure.order) if problem.modal else plant
    scales = problem.frequency, problem.rate, problem.reach
    return problem if few is plant else _posed(few, structure, scales, problem.options)


def pose(plants: tuple[System, ...], options: Options, bandwidth: float | None = None) -> Problems:
    """Scale the problem to the plants, or to a loop that is known to have this `bandwidth`.

    Gains and frequency get the plants' geometric mean. The slowest plant sets the rate.
    """
    order, share = options.order, 1 / len(plants)
    free, fixed = read_structure(plants[0], order, options.mask, options.basis)
    frequencies, rates, scale = [], [], np.ones(free.shape)
    for plant in plants:
        if bandwidth:
            frequency, rate, abscissa = bandwidth, bandwidth, find_rightmost(plant).root.real
        else:
            frequency, rate, abscissa = time_scale(plant)
        frequencies.append(frequency**share)
        rates.append(rate)
        scale *= (
            gain_scale(plant, frequency, max(abscissa, 0.0) + 0.5 * rate, fixed, order) ** share
        )
    shortest = min(filter(None, map(shortest_loop_delay, plants)), default=math.inf)
    scales = math.prod(frequencies), min(rates), max(1.0, 1 / (min(rates) * shortest))
    structure = Structure(order, free, fixed, scale)
    return tuple(_posed(plant, structure, scales, options) for plant in plants)

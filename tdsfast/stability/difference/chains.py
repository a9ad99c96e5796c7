"""Where the vertical root chains of a neutral block lie, and how high its other roots can be."""

import itertools
import math
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from ...kernels.arrays import Complexes, Floats
from ...kernels.form.partition import Block
from ..blocks import bounding_rates
from .contraction import contracting_height
from .gamma import chain_abscissa, generic_phases, peak_radius, reduce

MOST_CYCLES = 20_000  # of the longest delay in one common period; beyond, delays are independent
_SAMPLES = 48
_SAFETY = 2.0
_LARGEST_EXPONENT = 100.0
_WALKABLE = 1e3  # radians of the longest delay: a higher bound is worth the sampled one


class Chains(NamedTuple):
    """The difference equation of a block: its delays, and C_D."""

    delays: Floats
    limit: float


def chains_of(block: Block) -> Chains:
    parts = reduce(block.H, block.h)
    delays = np.unique(np.concatenate([part.h for part in parts])) if parts else np.zeros(0)
    return Chains(delays, chain_abscissa(parts)[0])


def common_period(delays: Floats) -> float:
    """The period in frequency of all exp(-i w h) together; inf if the delays share none."""
    cycles = 1
    for ratio in (delays / delays.max()).tolist():
        fraction = Fraction(ratio).limit_denominator(MOST_CYCLES)
        cycles = math.lcm(cycles, fraction.denominator)
        if abs(fraction - ratio) > 1e-13 * ratio or cycles > MOST_CYCLES:
            return math.inf
    return 2 * math.pi * cycles / float(delays.max())


def are_related(delays: Floats) -> bool:
    """Whether two or three of the delays satisfy a relation with small whole coefficients."""
    multiples = (np.arange(1, 13)[:, None] * delays).ravel()
    few = multiples[: 3 * len(delays)]
    owner = np.arange(len(few)) % len(delays)
    pairs = itertools.combinations(range(len(few)), 2)
    sums = [few[i] + few[j] for i, j in pairs if owner[i] != owner[j]]
    multiples.sort()
    if (np.diff(multiples) <= 1e-13 * multiples[1:]).any():
        return True
    above = np.searchsorted(multiples, np.array(sums) * (1 - 1e-13))
    return bool((above < np.searchsorted(multiples, np.array(sums) * (1 + 1e-13))).any())


@np.errstate(all="ignore")
def _largest_modulus(block: Block, r: float, phases: Complexes) -> float:
    """Bound |s| from s v = (I + H(z))^-1 L(z) v, over the given values of z exp(r h)."""
    n, weights = len(block.order), np.exp(-r * block.h)
    largest, rates = 0.0, bounding_rates(block, r)
    for chunk in np.array_split(phases, 1 + len(phases) * len(block.h) * n * n // 1_000_000):
        leading = np.eye(n) + np.tensordot(chunk * weights, block.H, 1)
        try:
            terms = np.linalg.inv(leading)[:, None] @ (rates * weights[:, None, None])
        except np.linalg.LinAlgError:
            return math.inf
        moduli = np.abs(terms).sum(axis=1)
        vector = np.ones((len(chunk), n, 1))
        for _ in range(8):  # Collatz and Wielandt's bound of the Perron root
            image = moduli @ vector
            perron = (image / vector).max(axis=(1, 2))
            vector = image + 1e-3 * perron[:, None, None] * vector + 1e-300
            vector /= vector.max(axis=1, keepdims=True)
        norms = np.sqrt((np.abs(terms) ** 2).sum(axis=(2, 3))).sum(axis=1)
        largest = max(largest, float(np.fmin(np.fmin(perron, norms), np.inf).max()))
    return _SAFETY * largest + 1.0 / float(block.h[-1])


def proven_height(block: Block, r: float) -> float:
    """Bound |s| for roots with Re s >= r, where norms alone show that r > C_D; else inf."""
    if len(block.distributed) or block.H[0].any() or -r * block.h[-1] > _LARGEST_EXPONENT:
        return math.inf
    weights, rate = np.exp(-r * block.h)[:, None, None], 1.0 / float(block.h[-1])
    height = contracting_height(block.H * weights, block.L * weights) + 0.1 * rate
    return height if height < _WALKABLE * rate else math.inf


def strong_height(block: Block, r: float) -> float:
    """Bound |s| for roots with Re s >= r > C_D, whatever the phases of the delays.

    The resolvent is sampled at the phases that maximise the spectral radius, where it peaks, and
    at scattered ones, each turned so that its leading eigenvalues point at -1.
    """
    with np.errstate(over="ignore"):
        weights = np.exp(-r * block.h)
    if not weights[-1] < 1e100:
        return math.inf
    parts = reduce(block.H, block.h)
    theta = np.random.default_rng(0).uniform(0, 2 * np.pi, (_SAMPLES, len(block.h)))
    theta = theta[: _SAMPLES if sum(term.any() for term in block.H) > 1 else 1]
    theta[0] = peak_radius(parts, r)[1]
    if not block.mirrored:  # the peak is that of a scalar part, of a matrix or of its conjugate
        turned, aligned = generic_phases(len(block.h)), -np.angle(block.H.diagonal(0, 1, 2)).T
        theta = np.vstack([turned + theta[0], turned - theta[0], aligned, theta[1:]])
    phases = np.exp(1j * theta)
    values = np.linalg.eigvals(np.tensordot(phases * weights, block.H, 1))
    leading = np.take_along_axis(values, np.argsort(-np.abs(values), axis=1)[:, :3], axis=1)
    quarters = np.tile([1, 1j, -1, -1j], (len(theta), 1))
    turns = np.hstack([-np.exp(-1j * np.angle(leading)), quarters])
    samples = turns[:, :, None] * phases[:, None]
    return _largest_modulus(block, r, samples.reshape(-1, len(block.h)))


def periodic_height(block: Block, r: float, period: float, peaks: Floats) -> float:
    """Bound |s| for roots with Re s >= r, right of the chains of the exact delays.

    The resolvent is sampled along one period, and at the heights `peaks` of the nearest chains.
    """
    cycles = period * float(block.h[-1]) / (2 * math.pi)
    frequencies = np.concatenate([peaks, np.linspace(0, period, min(int(16 * cycles), 4000) + 8)])
    return _largest_modulus(block, r, np.exp(-1j * np.outer(frequencies, block.h)))

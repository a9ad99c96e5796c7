"""Correct a guess to a characteristic root."""

import math

from ..arrays import Floats
from ..compiler.decorators import kernel, leaf, seldom
from ..linalg.complex_numbers import (
    modulus,
    norm1,
    power_of_two_below,
    reciprocal,
    scaled,
    square_root,
    squared,
)
from ..rounding import EPS
from .characteristic import Characteristic, is_mirrored, probe
from .root_table import BLURS, IM, MULTIPLICITY, RE, Root, no_root
from .samples import CLEAR, RESOLUTION, WELL_CLEAR, Node

_NEARBY = 20.0  # radians of the longest delay: a root further off no longer attracts
_STRAIGHT = 0.05  # f f'' / f'**2: below it three terms of the series of `correction` are as good


@leaf
def correction(g: complex, curvature: complex) -> complex:
    """Ostrowski's step 1 / sqrt(-g'), for g = f'/f and curvature = -g'.

    It converges cubically, and a factor exp(-s h) in f does not disturb it. Where such a factor is
    all there is, twice Newton's step is taken.
    """
    size = modulus(curvature)
    if not size > 0.1 * squared(g):
        return scaled(reciprocal(g), 2.0)
    step = scaled(square_root(curvature).conjugate(), 1.0 / size)
    return step if step.real * g.real >= step.imag * g.imag else -step


@leaf
def _simple_root(node: Node, mirrored: bool) -> Root:
    """The root beside a node, by one step of Halley's method; none unless it is clearly simple."""
    inverse = reciprocal(node.df)
    move, bend = node.f * inverse, node.ddf * inverse
    error, separation = node.noise * norm1(inverse), 1.0 / norm1(bend)
    if not (max(error, norm1(move)) < 0.02 * separation and error < 1e-8 * (1.0 + norm1(node.s))):
        return no_root()
    s = node.s - move - scaled(move * move * bend, 0.5)
    error += norm1(move) * (norm1(move) / separation) ** 2 + 2 * EPS * norm1(s) + RESOLUTION
    if mirrored:
        real = abs(s.imag) <= 16.0 * error + min(1e-9 * abs(s.real), 0.1 * separation)
        s = complex(s.real, 0.0 if real else abs(s.imag))
    return Root(s, error, BLURS * error, separation)


@leaf
def repeatable(ch: Characteristic, root: Root) -> complex:
    """A simple root once more, from a point of a coarse grid: the same bits from any guess."""
    reach = 1e-6 * min(norm1(root.value), root.separation)
    if not 1e3 * root.error < reach < 1e300:
        return root.value
    grid = power_of_two_below(reach)
    x, y = math.floor(root.value.real / grid + 0.5), math.floor(root.value.imag / grid + 0.5)
    again = _simple_root(probe(ch, complex(x * grid, y * grid)), is_mirrored(ch))
    return again.value if norm1(again.value - root.value) <= root.blur else root.value


@seldom
def _blurred_root(ch: Characteristic, s: complex) -> Root:
    """The multiple or ill-conditioned root at s, with the radius in which f is only rounding."""
    radius = 4 * EPS * norm1(s) + RESOLUTION
    while radius < 1.0 + norm1(s):
        node = probe(ch, s + radius)
        if norm1(node.f) > WELL_CLEAR * node.noise:
            height = abs(s.imag) if abs(s.imag) > 2.0 * radius else 0.0
            return Root(
                complex(s.real, height) if is_mirrored(ch) else s, radius, 2.0 * radius, 0.0
            )
        radius *= 3.0
    return no_root()


@leaf
def _divided_out(
    g: complex, curvature: complex, s: complex, known: Floats, longest: float, mirrored: bool
) -> tuple[complex, complex]:
    """g = f'/f and -g' at s, for f without the known roots and their nearby conjugates."""
    for k in range(len(known)):
        paired = 0.0 < known[k, IM] and (s.imag + known[k, IM]) * longest < _NEARBY
        for side in range(2 if paired and mirrored else 1):
            apart = complex(s.real - known[k, RE], (1 - 2 * side) * known[k, IM] - s.imag)
            pull = scaled(apart, 1.0 / squared(apart))
            g -= scaled(pull, known[k, MULTIPLICITY])
            curvature -= scaled(pull * pull, known[k, MULTIPLICITY])
    return g, curvature


@kernel
def newton(ch: Characteristic, s: complex, known: Floats, iterations: int) -> Root:
    """Converge from s to a root, with the `known` roots and their conjugates divided out."""
    last, last_s, last_bend = complex(0.0, 0.0), s, complex(0.0, 0.0)
    for _ in range(iterations):
        node = probe(ch, s)
        size = norm1(node.f)
        if not (size < 1e300 and node.noise < 1e300):
            break
        over_slope = reciprocal(node.df)
        way, bend = node.f * over_slope, node.ddf * over_slope
        inverse = reciprocal(node.f)
        g = node.df * inverse
        arrived = size <= CLEAR * node.noise or norm1(g) * (EPS * norm1(s) + RESOLUTION) > 1.0
        # Halley's step leaves about move**3 (bend**2 + bend'), with bend = f'' / f'.
        move, t = 1.0 / norm1(g), way * bend
        left = 3.0 * move**3 * (squared(bend) + norm1(bend - last_bend) / norm1(s - last_s))
        closing = left < EPS * norm1(s) and move < 0.01 * norm1(s - last_s)
        homing = len(known) == 0 or move < _STRAIGHT * norm1(s - last_s)  # on no known root
        last_s, last_bend = s, bend
        if arrived or (closing and norm1(last - 1.0) < 0.5):
            root = _simple_root(node, is_mirrored(ch))
            if root.separation > 0.0:
                return root
        if arrived:
            return _blurred_root(ch, s)
        if norm1(t) < _STRAIGHT and homing:
            s, last = s - way - way * t * (0.5 + scaled(t, 0.375)), 1.0 + t
            continue
        curvature = g * g - node.ddf * inverse
        g, curvature = _divided_out(g, curvature, s, known, ch.longest, is_mirrored(ch))
        multiplicity = g * g * reciprocal(curvature)
        whole = float(math.floor(min(max(multiplicity.real, 0.0), 1e3) + 0.5))
        steady = whole > 1.0 and max(norm1(multiplicity - whole), norm1(last - whole)) < 0.2
        s -= multiplicity * reciprocal(g) if steady else correction(g, curvature)
        last = multiplicity
    return no_root()

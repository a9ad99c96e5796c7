"""Regions whose boundaries are known in closed form, and how far a result is from them."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

import tdsfast as tds

DENSE = 30_001  # points of a reference curve


class Shape(NamedTuple):
    """`build(x, y)` on the unit square, and points ``x + 1j y`` of its boundary; NaN parts them."""

    build: Callable
    border: np.ndarray


def cut(curve, excess):
    """The parts of a curve where `excess` is negative, with their ends interpolated."""
    at = np.flatnonzero(excess[:-1] * excess[1:] < 0)
    ends = curve[at] + (curve[at + 1] - curve[at]) * excess[at] / (excess[at] - excess[at + 1])
    return np.insert(np.where(excess <= 0, curve, np.nan), at + 1, ends)


def joined(curves):
    return np.concatenate([np.append(curve, np.nan) for curve in [[], *curves]])


def distances(points, line):
    """From each point to a polyline, by the segments at its nearest vertices.

    In a sliver, several of those may belong to the other side.
    """
    known = np.flatnonzero(~np.isnan(line))
    if not (len(points) and len(known)):
        return np.full(len(points), np.inf)
    tree = KDTree(line[known].view(float).reshape(-1, 2))
    near = known[tree.query(points.view(float).reshape(-1, 2), range(1, min(len(known), 8) + 1))[1]]
    a, b = np.tile(line[near], 2), np.append(line, np.nan)[np.hstack([near - 1, near + 1])]
    way, offset = np.nan_to_num(b - a), points[:, None] - a
    share = ((offset * way.conj()).real / (abs(way) ** 2 + 1e-300)).clip(0, 1)
    return abs(offset - share * way).min(axis=1)


def _filled(curve, spacing):
    lengths = np.append(0, abs(np.diff(curve)).cumsum())
    return np.interp(np.union1d(lengths, np.arange(0, lengths[-1], spacing)), lengths, curve)


def lines_of(found):
    """The curves on the unit square, as points ``x + 1j y`` that NaN parts."""
    low, high = np.transpose([grid[[0, -1]] for grid in found.axes.values()])
    return joined(_filled((curve - low) / (high - low) @ [1, 1j], 1e-3) for curve in found.curves)


def errors(found, border):
    """The distances from the border to the curves, and back, as shares of the ranges."""
    lines = lines_of(found)
    border = cut(border, np.maximum(abs(border.real - 0.5), abs(border.imag - 0.5)) - 0.5 - 1e-12)
    steps = np.nan_to_num(abs(np.diff(border, prepend=np.nan, append=np.nan)), nan=1.0)
    kept = (np.diff(steps.cumsum() // 1e-3) != 0) | (steps[:-1] == 1)
    missed = distances(border[kept & ~np.isnan(border)], lines)
    stray = distances(lines[~np.isnan(lines)], border)
    return missed.max(initial=0.0), stray.max(initial=0.0)


def ellipse(centre, a, b, angle=0.0, sign=1):
    """A mode: a real part that is negative inside, or outside, and the points where it is 0."""
    turn, t = np.exp(1j * angle), np.linspace(0, 2 * np.pi, DENSE)

    def real_part(z):
        z = (z - centre) / turn
        return sign * ((z.real / a) ** 2 + (z.imag / b) ** 2 - 1)

    return real_part, centre + turn * (a * np.cos(t) + 1j * b * np.sin(t))


def graph(function, origin=0j, angle=0.0, sign=1):
    """A mode that is stable below the graph of a function, or above it, in turned axes."""
    turn, t = np.exp(1j * angle), np.linspace(-1.5, 1.5, DENSE)

    def real_part(z):
        z = (z - origin) / turn
        return sign * (z.imag - function(z.real))

    return real_part, origin + turn * (t + 1j * function(t))


def of_modes(*modes):
    """A system with a pair of roots for each mode, at the frequencies 1, 2, ..."""
    rotation = np.kron(np.diag(1.0 + np.arange(len(modes))), [[0, 1], [-1, 0]])

    def build(x, y):
        parts = [real_part(complex(x, y)) for real_part, _ in modes]
        return tds.system(rotation + np.diag(np.repeat(parts, 2)))

    curves = []
    for own, curve in modes:
        others = [other(curve) for other, _ in modes if other is not own]
        curves.append(cut(curve, np.max([-np.ones(DENSE), *others], axis=0)))
    return Shape(build, joined(curves))


def _of_ranges(build, curves, xs, ys):
    (x0, x1), (y0, y1), border = xs, ys, joined(curves)
    return Shape(
        lambda x, y: build(x0 + x * (x1 - x0), y0 + y * (y1 - y0)),
        (border.real - x0) / (x1 - x0) + 1j * (border.imag - y0) / (y1 - y0),
    )


def turning(v=775.0, z=0.05, taus=(0.002, 0.05), ks=(2e4, 6e5)):
    """s^2 + 2 z v s + v^2 + k (1 - exp(-s tau)): stable below all lobes."""

    def build(tau, k):
        return tds.system([[[0, 1], [-v * v - k, -2 * z * v]], [[0, 0], [k, 0]]], [0, tau])

    w = np.sqrt(v * v + np.geomspace((z * v * v) ** 2 / ks[1], 4 * ks[1], DENSE))
    k = ((w * w - v * v) ** 2 + (2 * z * v * w) ** 2) / (2 * (w * w - v * v))
    turns = np.arange(1, taus[1] * w[-1] / (2 * np.pi) + 2)[:, None]
    lobes = 2 * (turns * np.pi - np.arctan((w * w - v * v) / (2 * z * v * w))) / w
    curves = []
    for j, tau in enumerate(lobes):
        others = [np.interp(tau, x[::-1], k[::-1], k[0], k[0]) for x in np.delete(lobes, j, 0)]
        curves.append(cut(tau + 1j * k, k - np.min(others, axis=0)))
    return _of_ranges(build, curves, taus, ks)


def hayes(h=1.0, xs=(-3.0, 2.0), ys=(-4.0, 3.0)):
    """x' = a x + b x(t - h), over a h and b h. A real root and a pair meet in its tip."""
    w, a = np.linspace(1e-9, 3.0, DENSE), np.linspace(-10, 1, DENSE)
    curves = [w / np.tan(w) - 1j * w / np.sin(w), a - 1j * a]
    return _of_ranges(lambda a, b: tds.system([a / h, b / h], [0, h]), curves, xs, ys)


def triangles(h=1.0, xs=(-0.3, 4.3), ys=(-1.2, 1.3)):
    """x'' + a x = b x(t - 2 pi), in any time unit: triangles that touch at their corners."""

    def build(a, b):
        return tds.system(np.array([[[0, 1], [-a, 0]], [[0, 0], [b, 0]]]) / h, [0, 2 * np.pi * h])

    curves = []
    for j in range(8):
        left, right = j * j / 4, (j + 1) ** 2 / 4
        corners = [left, right, (left + right) / 2 + 1j * (-1) ** j * (right - left) / 2, left]
        curves.append(_filled(np.array(corners), 1e-4))
    return _of_ranges(build, curves, xs, ys)


def neutral(h=1.0, xs=(-1.5, 1.4), ys=(-0.5, 2.5)):
    """x' + c x'(t - h) = -b x(t - h), over c and b h. The chains reach its two tips."""
    w, t = np.linspace(0, np.pi, DENSE), np.linspace(-1, 1, DENSE)
    curves = [-np.cos(w) + 1j * w * np.sin(w), t + 0j]
    return _of_ranges(lambda c, b: tds.system(-b / h, h, H=c, hH=h), curves, xs, ys)


def chains(a=1.0, h=2**0.5, xs=(-1.5, 1.4), ys=(-1.2, 1.3)):
    """x' + c x'(t - 1) + d x'(t - h) = -a x: the chains alone bound it, by |c| + |d| = 1."""
    curves = [_filled(np.array([1, 1j, -1, -1j, 1]), 1e-4)]
    return _of_ranges(lambda c, d: tds.system(-a, H=[c, d], hH=[1, h]), curves, xs, ys)

"""Realise rational functions with dead times, and matrices of them without spare states."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ...diagnostics import warn
from ...kernels.arrays import Complexes
from ...kernels.form.channels import COLUMNS, POINT
from ...kernels.rounding import CANCELLED, EPS
from ..balancing import equilibrated
from ..lft import (
    LFT,
    NO_CHANNELS,
    as_one_block,
    channel_row,
    diagonal_delays,
    lone_delay,
    new_lft,
    strong_components,
)
from ..minimal import has_same_response, reduced
from ..record import packed
from ..records import System, joined_system, lft_of, with_terms
from ..wiring import CHAIN, Place, plan_for, plan_of, wired
from .improper import with_powers
from .polynomials import Polynomial, trimmed
from .sections import SHORT, needs_sections, over_one_denominator

_SCATTER, _SAME_POLE = 1e-2, 1e-8  # relative: how far rounding parts multiple and simple poles
_ORIGIN = 1e-6  # of the fastest root: what rounding makes of a double integrator
_NO_EFFECT = 1e-10  # of a numerator: a leading term that small may be rounding
# A zero of rounding beside true poles, and a true zero beside scattered integrators, give the
# same coefficients in two units of time. The rate that is nearer to 1 by this factor is taken for
# the true one. If neither is, the coefficients stay as they are.
_NEARER = 1e3
_SLOWEST = 1e-9  # beside slower poles, no zero is taken for rounding
_SKEW = 10.0  # how much larger than its zeros a matrix in a skew basis is, and so its rounding
_SLACKS = 1.0, 1e3, 1e6  # how much more rounding a partial fraction may have than a typed number
_HIDDEN = 1e-9
_NEARBY = 0.3  # poles this close, against their size, stay in one partial fraction


class _Entry(NamedTuple):
    """One proper entry of the matrix."""

    row: int
    column: int
    above: Polynomial
    below: Polynomial
    delay: float


class _Part(NamedTuple):
    """A block that adds to some rows and columns of the matrix."""

    lft: LFT
    rows: Sequence[int]
    columns: Sequence[int]


def _divided(above: Sequence[float], below: Sequence[float]) -> tuple[list[float], Polynomial]:
    """The coefficients of s, s**2, ... in a fraction, and the numerator of the proper rest."""
    rest, powers = list(above), []
    while len(rest) > len(below):
        powers.append(rest.pop(0) / below[0])
        for k, q in enumerate(below[1:]):
            rest[k] -= powers[-1] * q
    return powers[::-1], trimmed(rest)


def fraction_lft(
    above: Polynomial, below: Polynomial, delay: float = 0.0, name: str = "num / den"
) -> LFT:
    """The block of one fraction. A proper one of low order is in observer form."""
    n, lead = len(below) - 1, below[0]
    if len(above) > len(below):
        powers, rest = _divided(above, below)
        lft = with_powers(fraction_lft(rest, below, 0.0, name), np.array(powers).reshape(-1, 1, 1))
    elif n > SHORT and needs_sections(below):
        lft = over_one_denominator([above], below, name)
    else:  # without NumPy's overheads, since maps come here at every point
        above, r = (0.0,) * (n + 1 - len(above)) + above, 1 if delay else 0
        width = n + r + 1
        core, gain = [0.0] * width**2, above[0] / lead
        for i in range(n):
            p, q = above[n - i], below[n - i]
            core[i * width + n - 1], net = 0.0 - q / lead, p - gain * q
            core[(i + 1 + r * (i == n - 1)) * width + i] = 1.0
            core[i * width + n] = net / lead if abs(net) > 2 * EPS * abs(p) else 0.0
        core[-1 - r] = gain
        if not math.isfinite(sum(core)):
            raise ValueError(
                "num or den overflows when divided by den's leading entry: rescale time."
            )
        if delay:
            core[-1 - width] = 1.0
        channels = packed(channel_row(POINT, delay), 1, COLUMNS) if delay else NO_CHANNELS
        return new_lft(packed(core, width, width), channels, (n, r, 1, 1))
    late = lone_delay(delay)
    return wired(plan_for(CHAIN, late.sizes, lft.sizes), (late, lft)) if delay else lft


def _roots(polynomial: Polynomial) -> Complexes:
    if len(polynomial) < 3:
        return np.array([-p / polynomial[0] for p in polynomial[1:]], complex)
    return np.roots(polynomial).astype(complex)


def _assembled(parts: Sequence[_Part], shape: tuple[int, int]) -> LFT:
    y, u = shape
    places = [Place(lft.sizes, columns, [u + i for i in rows]) for lft, rows, columns in parts]
    plan = plan_of(places, range(u), range(u, u + y))
    return as_one_block(wired(plan, [part.lft for part in parts]))


def matrix_lft(rows: Sequence[Sequence[Any]], delays: Sequence[Sequence[float]], name: str) -> LFT:
    """The block of rows of (numerator, denominator), each with its dead time."""
    shape, entries, parts = (len(rows), len(rows[0])), [], []
    if shape == (1, 1):
        return fraction_lft(rows[0][0][0], rows[0][0][1], delays[0][0], name)
    for i, j in np.ndindex(shape):
        (above, below), delay = rows[i][j], delays[i][j]
        if len(above) > len(below):
            powers, above = _divided(above, below)
            parts.append(_Part(fraction_lft((*powers[::-1], 0.0), (1.0,), delay), [i], [j]))
        entries += [_Entry(i, j, above, below, delay)] if any(above) else []
    alone, groups = _by_shared_poles(entries)
    parts += [_Part(fraction_lft(*entry[2:], name), [entry.row], [entry.column]) for entry in alone]
    parts += [_Part(_merged(group, shape, name), *map(range, shape)) for group in groups]
    return _assembled(parts or [_Part(fraction_lft((0.0,), (1.0,)), [0], [0])], shape)


def _excess(coefficients: Polynomial, rate: float, share: float) -> int:
    """How many leading terms at this rate are at most that share of the one after them."""
    count, largest = 0, -math.inf
    for k, c in enumerate(coefficients):
        term = math.log(abs(c)) - k * math.log(rate) if c else -math.inf
        count, largest = k if largest < term + math.log(share) else count, max(largest, term)
    return count


def _centred(polynomial: Polynomial, rate: float) -> Polynomial:
    """Put at 0 the roots that rounding at this rate has scattered round it."""
    count = _excess(polynomial[::-1], 1 / rate, CANCELLED)
    return polynomial[: len(polynomial) - count] + (0.0,) * count


def _roots_and_rate(entries: list[_Entry]) -> tuple[list[Complexes], float, bool]:
    """The poles of each entry, then the zeros of each; the rate that their rounding goes with; and
    whether that is certain.

    It is the fastest pole's. But if all poles are scattered integrators, only the zeros show it.
    """
    poles, zeros = [_roots(each.below) for each in entries], [_roots(x.above) for x in entries]
    fastest = abs(np.concatenate([[1e-300], *poles])).max().item()
    for zero in np.unique(abs(np.concatenate([[], *zeros]))).tolist():
        possible = fastest < zero < max(fastest / _ORIGIN, _NEARER / fastest)
        if possible and not any(any(_centred(each.below, _SKEW * zero)[1:]) for each in entries):
            if zero > max(fastest / _ORIGIN, 1 / _NEARER / fastest):
                return poles + zeros, fastest, False
            return [0 * own for own in poles] + zeros, _SKEW * zero, True
    return poles + zeros, fastest, True


def _readings(entries: list[_Entry]) -> list[list[_Entry]]:
    """The entries as given; without leading terms that have no effect; and then centred too."""
    _, rate, certain = _roots_and_rate(entries)
    short = [x._replace(above=x.above[_excess(x.above, rate, _NO_EFFECT) :]) for x in entries]
    short = short if certain and rate > _SLOWEST else entries
    tidy = [x._replace(above=_centred(x.above, rate), below=_centred(x.below, rate)) for x in short]
    return [entries, short, tidy]


def _by_shared_poles(entries: list[_Entry]) -> tuple[list[_Entry], list[list[_Entry]]]:
    """The entries that need all their states, and the groups of those that may have spare ones."""
    own, rate, _ = _roots_and_rate(entries)
    roots, owners = np.concatenate([[], *own]), np.repeat(np.arange(len(own)), list(map(len, own)))
    roots[abs(roots) <= _ORIGIN * rate] = 0.0
    sizes, order = abs(roots), np.argsort(abs(roots))
    # Rounding scatters a multiple pole, but not that of a lag.
    scatter = np.where(np.bincount(owners)[owners] > 1, _SCATTER, _SAME_POLE) * sizes
    links = np.zeros((len(entries), len(entries)), bool)
    for step in range(1, len(roots)):
        a, b = order[:-step], order[step:]
        if not (near := sizes[b] - sizes[a] <= _SCATTER * sizes[b]).any():
            break
        near &= abs(roots[a] - roots[b]) <= np.maximum(scatter[a], scatter[b])
        for i, j in np.sort([owners[a[near]], owners[b[near]]], axis=0).T.tolist():
            if j < len(entries) and i != j:
                first, second = entries[i], entries[j]
                links[i, j] = first.row == second.row or first.column == second.column
            elif j == i + len(entries):
                links[i, i] = True
    if not links.any():
        return entries, []
    labels, linked = strong_components(links | links.T), links.any(axis=0) | links.any(axis=1)
    groups = [[entries[k] for k in np.flatnonzero(labels == g)] for g in np.unique(labels[linked])]
    return [entries[k] for k in np.flatnonzero(~linked)], groups


def _in_one_row(entries: list[_Entry], name: str) -> _Part:
    """Entries of one row and one denominator, on the same states."""
    below = entries[0].below
    if needs_sections(below):
        numerators = [np.multiply(each.above, below[0] / each.below[0]) for each in entries]
        lft = over_one_denominator(numerators, below, name)
    else:
        cores = [fraction_lft(each.above, each.below).core for each in entries]
        core = np.hstack([cores[0][:, :-1], *(each[:, -1:] for each in cores)])
        lft = new_lft(core, NO_CHANNELS, (len(below) - 1, 0, 1, len(entries)))
    late = diagonal_delays(np.array([each.delay for each in entries]))
    lft = wired(plan_for(CHAIN, late.sizes, lft.sizes), (late, lft))
    return _Part(lft, [entries[0].row], [each.column for each in entries])


def _joined(entries: list[_Entry], shape: tuple[int, int], name: str) -> System:
    """One model of all entries, in which a row needs each denominator once."""
    groups: dict[tuple[int, bytes], list[_Entry]] = {}
    for entry in entries:
        digits, powers = np.frexp(entry.below)  # apart, since the monic polynomial may overflow
        digits, carry = np.frexp(digits / digits[0] + 0.0)
        monic = np.append(digits, (powers + carry - powers[0]) * (digits != 0))
        groups.setdefault((entry.row, monic.tobytes()), []).append(entry)
    lft = _assembled([_in_one_row(each, name) for each in groups.values()], shape)
    return with_terms(joined_system(lft))  # typed, so that a reduction makes no chains of delays


def _partial_fractions(entries: list[_Entry]) -> list[list[_Entry]]:
    """Split the entries by clusters of poles, each with one time scale. Last come their gains."""
    poles = [np.roots(entry.below) for entry in entries]
    upper = np.concatenate([own.real + 1j * abs(own.imag) for own in poles])
    near = abs(upper - upper[:, None]) <= _NEARBY * abs(upper)
    labels = strong_components(near | near.T)
    clusters: list[list[_Entry]] = [[] for _ in range(labels.max() + 2)]
    for entry, own in zip(entries, poles, strict=True):
        mine, labels = labels[: len(own)], labels[len(own) :]
        gain = entry.above[0] / entry.below[0] * (len(entry.above) == len(entry.below))
        clusters[-1].append(entry._replace(above=(gain,), below=(1.0,)))
        for label in np.unique(mine):
            inside = mine == label
            below = np.asarray(np.poly(own[inside]).real, float)
            unit, A = np.eye(inside.sum()), np.eye(inside.sum(), k=-1)
            A[:, -1] = 0.0 - below[:0:-1]  # A multiplies by s modulo `below`
            numerator, size = 0 * unit[0], 0 * unit[0]
            for coefficient in np.divide(entry.above, entry.below[0]):
                numerator = A @ numerator + coefficient * unit[0]
                size = abs(A) @ size + abs(coefficient) * unit[0]
            numerator[abs(numerator) <= CANCELLED * size] = 0.0
            for pole in own[~inside]:
                numerator = np.linalg.solve(A - pole * unit, numerator)
            above = trimmed(numerator.real[::-1].tolist())
            clusters[label].append(entry._replace(above=above, below=tuple(below.tolist())))
    return clusters


def _reduced(entries: list[_Entry], shape: tuple[int, int], name: str) -> System:
    best = reduced(whole := _joined(entries, shape, name))
    if len(_repeated_poles(best)):  # a long denominator blurs its poles; partial fractions do not
        clusters = [_joined(cluster, shape, name) for cluster in _partial_fractions(entries)]
        for slack in _SLACKS:
            parts = [_Part(lft_of(reduced(each, slack)), *map(range, shape)) for each in clusters]
            smaller = joined_system(_assembled(parts, shape))
            if len(smaller.E) < len(best.E) and has_same_response(whole, smaller):
                best = smaller
    return best


def _merged(entries: list[_Entry], shape: tuple[int, int], name: str) -> LFT:
    """Join the entries, and drop the copies of poles that several have in common.

    No feedback could move such a copy, so an unstable one would spoil every closed loop. What looks
    like rounding may be meant, so a pole is moved to 0 only if that lets a copy go.
    """
    readings = dict.fromkeys(map(tuple, _readings(entries)))
    best = min((_reduced(list(each), shape, name) for each in readings), key=lambda sys: len(sys.E))
    if any(_is_hidden(best, pole) for pole in _repeated_poles(best) if pole.real >= 0):
        warn(
            f"{name} has an unstable pole in several entries, and its copies could not be merged: "
            "they may remain as roots of any closed loop. Give a state-space model instead."
        )
    return lft_of(best)


def _repeated_poles(sys: System) -> Complexes:
    poles = np.linalg.eigvals(sys.A.sum(axis=0))
    poles = np.where(abs(poles) > _ORIGIN * abs(poles).max(initial=0.0), poles, 0.0)
    return poles[(abs(poles - poles[:, None]) <= _SCATTER * abs(poles)).sum(axis=0) > 1]


def _is_hidden(sys: System, pole: complex) -> bool:
    """The Hautus test, with rows and columns of one size, so that units do not matter."""
    A, B, C = sys.A.sum(axis=0), np.hstack([*sys.Bu]), np.vstack([*sys.Cy])
    for side in (np.hstack([A, B]), np.hstack([A.T, C.T])):
        shift = pole * np.eye(*side.shape)
        test = equilibrated(side - shift, abs(side) + abs(shift))[0]
        if np.linalg.svd(test, compute_uv=False)[-1] < _HIDDEN:
            return True
    return False

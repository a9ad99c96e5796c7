"""Turn a scalar transfer function into blocks whose characteristic roots are its zeros.

The determinant of the system matrix ``[[Delta, -B], [C, D]]`` is T det Delta. The matrix is made
smaller by steps that keep its roots. They work on each delay's coefficients apart, so a dead time
and a feedback loop drop out exactly, however large their exponentials are.
"""

import functools
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ..kernels.arrays import Complexes, Floats, Ints
from ..kernels.form.channels import DELAY, NEUTRAL, OPERATOR, has_direct_loop
from ..kernels.form.lowering import ADVANCED, TRANSPOSED, standard_form
from ..kernels.form.partition import Block, extract_block, label_blocks
from ..kernels.rounding import CANCELLED, SAME_DELAY
from ..model.balancing import balanced_sizes
from ..model.forms import exact_product
from ..model.lft import LFT, with_ports
from ..model.records import System
from ..model.terms import NO_DISTRIBUTED
from ..model.time_shift import least_lags
from .channel import Channel, channel_name, channel_terms

_PHASES = 1009  # of random roundings; a prime, so that no two rows get the same
_MOST_TERMS = 200  # that differentiating an output may make


class Terms(NamedTuple):
    """The square matrix ``sum_k (s E[k] - A[k]) exp(-s h[k])``, with h rising from 0."""

    E: Floats
    A: Floats
    h: Floats
    error: Complexes  # of A, in roundings: two random trials, as the real and the imaginary part

    def part(self, rows: Ints, columns: Ints) -> "Terms":
        at = slice(None), rows[:, None], columns
        E, A, error = self.E[at], self.A[at], self.error[at]
        used = E.any(axis=(1, 2)) | A.any(axis=(1, 2)) | (self.h == 0)
        return Terms(E[used], A[used], self.h[used], error[used])

    def states(self) -> "Terms":
        """Delta, of a system matrix."""
        return self.part(*[np.arange(self.E.shape[1] - 1)] * 2)

    def transposed(self) -> "Terms":
        return Terms(self.E.mT, self.A.mT, self.h, self.error.mT)

    def pattern(self) -> np.ndarray:
        return (self.E != 0) | (self.A != 0)


@functools.cache
def _phases() -> Complexes:
    return np.exp(2j * np.pi * np.random.default_rng(0).random(_PHASES))


def _rounding(values: Floats) -> Complexes:
    """One rounding of each value, in both trials."""
    return np.asarray(abs(values) * np.resize(_phases(), values.shape))


def _as_given(E: Floats, A: Floats, h: Floats) -> Terms:
    return Terms(E, A, h, _rounding(A))


def vanishing() -> ValueError:
    return ValueError("sys has the transfer function 0, so every point is a zero.")


def _collected(E: Floats, A: Floats, delays: Floats, longest: float, error: Any = None) -> Terms:
    """Add up entries by their own delays, which were computed from delays up to `longest`.

    Without their `error`, they have one rounding.
    """
    k, i, j = np.nonzero((E != 0) | (A != 0))
    own = np.broadcast_to(delays, A.shape)[k, i, j]
    h = np.unique(np.append(0.0, own.clip(0.0)))
    h = h[np.diff(h, prepend=-np.inf) > 2 * SAME_DELAY * longest]
    at = np.searchsorted(h, own.clip(0.0), side="right") - 1, i, j
    sums = np.zeros((2, 2, len(h), *A.shape[1:]))
    for (total, size), stack in zip(sums, (E, A), strict=True):
        np.add.at(total, at, stack[k, i, j])
        np.maximum.at(size, at, abs(stack[k, i, j]))
        total[abs(total) <= SAME_DELAY * size] = 0.0
    if error is None:
        return _as_given(sums[0, 0], sums[1, 0], h)
    np.add.at(errors := np.zeros(sums.shape[2:], complex), at, error[k, i, j])
    return Terms(sums[0, 0], sums[1, 0], h, errors)


def _lowered(terms: Terms) -> Terms:
    """A system matrix with Delta in standard form, so that E[0] is diagonal, of ones and zeros."""
    n = terms.E.shape[1] - 1
    if (terms.E[0, :n, :n] == np.eye(n)).all():
        return terms
    delta = terms.E[:, :n, :n].copy(), terms.A[:, :n, :n].copy()
    status, H, L, order, left, right = standard_form(*delta)
    terms = terms.transposed() if status == TRANSPOSED else terms
    E, A = np.zeros_like(terms.E), terms.A.copy()
    H[0] = np.eye(n)
    E[:, :n, :n], A[:, :n, :n] = H * order[:, None], L - H * (1 - order[:, None])
    A[:, :n, n:] = exact_product(left, A[:, :n, n:])
    A[:, n:, :n] = exact_product(A[:, n:, :n], right)
    sizes = abs(terms.error)
    sizes[:, :n] = abs(left) @ sizes[:, :n]
    sizes[:, :, :n] = sizes[:, :, :n] @ abs(right)
    return Terms(E, A, terms.h, _rounding(np.maximum(sizes, abs(A)) * (A != 0)))


def _lags(delays: Floats) -> Floats:
    """The least delay on the way from the last column to each row."""
    lags = least_lags(delays[:-1, :-1], delays[:-1, -1])
    return np.append(lags, (delays[-1] + np.append(lags, 0.0)).min())


def _without_dead_time(terms: Terms) -> Terms:
    """Keep the states between input and output, each advanced by the time that u takes to it."""
    delays = np.where(terms.pattern(), terms.h[:, None, None], np.inf).min(axis=0)
    lags = _lags(delays)
    if lags[-1] == np.inf:
        raise vanishing()
    kept = np.flatnonzero(lags + _lags(delays.T) < np.inf)
    E, A, h, error = terms.part(kept, kept)
    shifts = np.append(lags[kept[:-1]], 0.0) - lags[kept, None]
    return _collected(E, A, h[:, None, None] + shifts, h[-1] + lags[kept].max(), error)


def _of_terms(sys: System, ports: Channel) -> Terms:
    """The system matrix of the sums of delayed terms."""
    B, hB, C, hC, D, hD = ports
    before, after = (0, 1), (len(sys.E), 0)
    rates = np.pad(np.concatenate([sys.E[None], sys.H]), ((0, 0), before, before))
    places = [(sys.A, before, before), (B, before, after), (-C, after, before), (-D, after, after)]
    values = np.concatenate([np.pad(stack, ((0, 0), *pads)) for stack, *pads in places])
    h = np.concatenate([[0.0], sys.hH, sys.hA, hB, hC, hD])
    E, A = np.concatenate([rates, 0 * values]), np.concatenate([0 * rates, values])
    return _collected(E, A, h[:, None, None], h.max())


def _of_core(lft: LFT, name: str) -> Terms:
    """Keep each delayed signal as a variable, so that feedback drops out with the output's row.

    In the terms, a loop that passes no state is multiplied into the input and the output.
    """
    (n, r, y, u), (z, w) = lft.sizes, lft.performance
    core = with_ports(lft, [(name[0] == "z") * (y - z)], [(name[1] == "w") * (u - w)]).core
    (E, A), h = np.zeros((2, 2, *core.shape)), np.zeros((2, len(core), 1))
    p, neutral = np.arange(n, n + r), n + np.flatnonzero(lft.channels[:, OPERATOR] == NEUTRAL)
    E[0, :n, :n], A[0] = np.eye(n) if lft.E is None else lft.E, core
    A[1, p], A[0, p], h[1, p, 0] = core[p], -np.eye(len(core))[p], lft.channels[:, DELAY]
    E[1, neutral], A[1, neutral] = -core[neutral], 0.0
    return _collected(E, A, h, h.max())


def _balanced(terms: Terms) -> Terms:
    E, A, h, error = _lowered(_without_dead_time(_lowered(terms)))
    scale = balanced_sizes(abs(A).sum(axis=0))
    ratios = scale / scale[:, None]
    return Terms(E * ratios, A * ratios, h, error * ratios)


def system_matrix(sys: System, channel: str | None) -> Terms:
    """The balanced system matrix, without a common delay and the states off the way from u to y."""
    ports = channel_terms(sys, name := channel_name(sys, channel))
    if (shape := (ports.B.shape[2], ports.C.shape[1])) != (1, 1):
        raise ValueError(
            f"sys must have one input and one output for zeros, not {shape[0]} and {shape[1]}."
        )
    if sys.lft and has_direct_loop(sys.lft.core, *sys.lft.sizes[:2]):
        terms = _of_core(sys.lft, name)
    else:
        terms = _of_terms(sys, ports)
    # Solving for a full E from the wrong side would mix states of unlike units.
    full = np.count_nonzero(terms.E[0]) > np.count_nonzero(terms.E[0].diagonal())
    sides = [terms, terms.transposed()] if full else [terms]
    return min(map(_balanced, sides), key=lambda each: abs(each.A[:, :-1, :-1]).sum())


def _irreducible(terms: Terms) -> Iterator[Terms]:
    """Split the determinant into factors, by a matching of rows and columns on the diagonal."""
    from scipy.optimize import linear_sum_assignment

    present: Any = terms.pattern().any(axis=0)
    rows, columns = linear_sum_assignment(present, maximize=True)
    if not present[rows, columns].all():
        raise vanishing()
    coupled = np.array(present[None, :, columns], float, order="C")
    count, labels = label_blocks(coupled, coupled)
    for label in range(count):
        yield terms.part(rows[labels == label], columns[labels == label])


def _add_columns(terms: Terms, sources: Ints, factors: Floats, errors: Complexes) -> None:
    """Add ``columns[sources] @ factors`` in place, where the factors have these errors.

    What is 0 within its error becomes exactly 0. Errors are carried along with their signs, as in
    stochastic arithmetic (Vignes, 1993): a bound would soon swamp the entries of a full matrix.
    """
    E, A, _, error = terms
    rates, values = E[:, :, sources], A[:, :, sources]
    E += rates @ factors
    E[abs(E) <= CANCELLED * (abs(rates) @ abs(factors))] = 0.0
    error += (
        error[:, :, sources] @ factors + values @ errors + _rounding(abs(values) @ abs(factors))
    )
    A += values @ factors
    cancelled = abs(A) <= CANCELLED * abs(error)
    A[cancelled] = error[cancelled] = 0.0


def _substituted(terms: Terms) -> Terms | None:
    """Solve a row ``c x = 0`` with one delay and no derivative for a variable; None if none is."""
    plain = ~terms.E.any(axis=(0, 2)) & (terms.A.any(axis=2).sum(axis=0) == 1)
    if not plain.any():
        return None
    terms = Terms(terms.E.copy(), terms.A.copy(), terms.h, terms.error.copy())
    row = int(plain.argmax())
    c, everything = terms.A[:, row].sum(axis=0), np.arange(len(plain))
    algebraic = c * ~terms.E[0].any(axis=0)
    pivot = int(abs(algebraic if algebraic.any() else c).argmax())
    factors, error = np.where(everything == pivot, 0.0, c / c[pivot]), terms.error[:, row].sum(0)
    errors = np.where(everything == pivot, 0.0, (error - factors * error[pivot]) / c[pivot])
    _add_columns(terms, everything[[pivot]], -factors[None], -errors[None])
    if not algebraic.any():  # the pivot's own equation now has only the others' derivatives
        own = everything == abs(terms.E[0, :, pivot]).argmax()
        sources = (abs(terms.E[0]) * ~own[:, None]).argmax(axis=0)
        _add_columns(terms.transposed(), sources, np.outer(factors, own), np.outer(errors, own))
    return terms.part(np.delete(everything, row), np.delete(everything, pivot))


def _smaller(terms: Terms) -> Terms | None:
    """Solve a row or a column. They take turns, since feedback drops out only from both sides."""
    for by_column in (odd := len(terms.E[0]) % 2 == 1, not odd):
        if smaller := _substituted(terms.transposed() if by_column else terms):
            return smaller.transposed() if by_column else smaller
    return None


def is_regular(terms: Terms) -> bool:
    """Whether the matrix is the characteristic matrix of a system that is not advanced."""
    return standard_form(terms.E.copy(), terms.A.copy())[0] != ADVANCED


def factors_of(terms: Terms, *, trial: bool = False) -> list[Terms]:
    """Irreducible matrices whose determinants together have the roots of this one's.

    A regular one is only made smaller if it then splits or loses a delay: its pivot may be tiny.
    """
    done, waiting = [], list(_irreducible(terms))
    while waiting:
        part = waiting.pop()
        if (smaller := _smaller(part)) is None:
            done.append(part)
        elif not smaller.A.size:
            continue
        elif trial or not is_regular(part):
            waiting += _irreducible(smaller)
        else:
            pieces = factors_of(smaller, trial=True)
            simpler = len(pieces) > 1 or all(len(piece.h) < len(part.h) for piece in pieces)
            done += pieces if simpler else [part]
    return done


def differentiated(terms: Terms, root: float) -> Terms | None:
    """Multiply a row ``c(s) x`` by ``s - root`` and put in x'; None if there is no such row."""
    E, A, h, _ = terms
    plain: Any = ~E.any(axis=(0, 2)) & ~A[:, :, ~E[0].any(axis=0)].any(axis=(0, 2))
    if E[1:].any() or not plain.any() or len(h) > _MOST_TERMS:
        return None
    row = int(plain.argmax())
    used = np.flatnonzero(A[:, row].any(axis=1))
    products = exact_product(A[used, row], E[0].T @ A).transpose(1, 0, 2)  # of the terms used, k
    products[:, 0] -= root * A[used, row]
    rows = np.zeros((products.size // len(E[0]), *E[0].shape))
    rows[:, row] = products.reshape(len(rows), -1)
    delays = (h[used, None] + h).ravel()
    delays -= delays[rows.any(axis=(1, 2))].min(initial=delays[-1])
    others = A * (np.arange(len(plain)) != row)[:, None]
    stacks = np.concatenate([E, 0 * rows]), np.concatenate([others, rows])
    return _collected(*stacks, np.append(h, delays)[:, None, None], 2 * h[-1])


def _with_own_derivatives(terms: Terms) -> Terms:
    """Make E[0] diagonal, and nonzero in each row that has a derivative, as the kernels assume.

    A row with delayed derivatives alone gets a new variable for their sum.
    """
    from scipy.optimize import linear_sum_assignment

    n, late = len(terms.E[0]), np.flatnonzero(terms.E.any(axis=(0, 2)) & ~terms.E[0].any(axis=1))
    E, A = (np.pad(stack, ((0, 0), (0, len(late)), (0, len(late)))) for stack in terms[:2])
    new = n + np.arange(len(late))
    A[:, new], E[:, late] = E[:, late], 0.0
    E[0, late, new], A[0, new, new] = 1.0, -1.0
    columns = linear_sum_assignment((len(E[0]) + 1) * (E[0] != 0) + (A[0] != 0), maximize=True)[1]
    return _as_given(E[:, :, columns], A[:, :, columns], terms.h)


def as_block(terms: Terms) -> Block:
    """The block of an irreducible matrix. Its H[0] is not zero unless it is in standard form."""
    terms = _with_own_derivatives(terms)
    order = np.array(terms.E.any(axis=(0, 2)), np.int64)
    lead, rest = np.where(order[:, None], terms.E, -terms.A), terms.A * order[:, None]
    diagonal = lead[0].diagonal()[:, None]
    lead, rest = (np.divide(x, np.where(diagonal, diagonal, 1.0), order="C") for x in (lead, rest))
    lead[0] -= np.eye(len(order))
    return extract_block(lead, rest, terms.h.copy(), order, NO_DISTRIBUTED, np.zeros_like(order), 0)


def pole_blocks(matrix: Terms) -> list[Block]:
    """The blocks of Delta in a system matrix."""
    return [as_block(part) for part in _irreducible(matrix.states())]

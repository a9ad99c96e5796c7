"""A system's core in modal coordinates, in which a sample of it costs little in any basis.

The states split into *modes*, each with a pole of its own, and a small dense *border*: a
controller's states, and modes that are defective or ill-conditioned. With v = (border, p, u, w),

    modes' = diag(poles) modes + B v            (border', q, y, z) = C modes + rest.core v

and p[k](t) = q[k](t - delays[k]). So the border's states are like channels with the operator 1 / s,
round the small matrix ``rest.core + C diag(1 / (s - poles)) B``.
"""

import contextlib
import contextvars
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ..kernels.arrays import Complexes, Floats, Ints
from ..kernels.form.channels import CHANNEL, DELAY, OPERATOR, POINT
from ..kernels.rounding import EPS
from .lft import LFT, NO_SLOTS, strong_components
from .records import System, lft_of

FEWEST_STATES = 8  # a smaller system's own matrices are as quick
WORST_CONDITION = 2e3  # of a pole: residues that cancel cost that factor in accuracy
_SMALL_BORDER = 8  # states: so few stay out of the plant, whose modes then outlast their changes
_ROUNDED = 64 * EPS  # of its row and column: what rounding leaves of an entry of a product
_MOST_KEPT = 8  # eigenproblems in a study


class Part(NamedTuple):
    """Groups of states of one size, stacked. Each has coordinates of its own."""

    states: Ints  # [group, k]
    poles: Complexes  # [group, mode]; the columns of `right` that are left go to the border
    right: Complexes  # [group, k, coordinate]; real if all poles are
    left: Complexes  # its inverse
    errors: Floats  # [group, coordinate]
    condition: float


class Modal(NamedTuple):
    """See the module. A complex pole has Im > 0 and is followed by its conjugate."""

    poles: Complexes
    B: Complexes  # [mode, (border, p, u, w)]
    C: Complexes  # [(border, q, y, z), mode]
    rest: LFT  # real. Its states are the border; it has the channels, the ports and their names.
    # The backward error F of A in these coordinates, for each mode and then each state of the
    # border: it bounds the sums of |F| along that row and that column.
    errors: Floats
    condition: float  # the worst of a pole. Times EPS it is the relative error of B and C.
    # If above 0, `errors` includes the rounding that was dropped from delayed terms of low rank.
    # This is their longest delay h, so left of the axis the errors grow as exp(-h Re s).
    dropped_delay: float
    parts: tuple[Part, ...]  # for `basis_of`
    border: Ints  # the system's states that are the first of the border, unchanged

    @property
    def delays(self) -> Floats:
        return self.rest.channels[:, DELAY]


_KEPT = contextvars.ContextVar[list[tuple[bytes, Part | None]] | None]("kept", default=None)


@contextlib.contextmanager
def reusing_modes() -> Iterator[None]:
    """Within this, a plant that comes again is not reduced again. The results are the same."""
    token = _KEPT.set([] if (kept := _KEPT.get()) is None else kept)
    try:
        yield
    finally:
        _KEPT.reset(token)


def _low_rank(M: Floats, most: int) -> tuple[Floats, Floats, Floats] | None:
    """U, V and the rounding M - U V, by elimination with full pivoting; None above that rank."""
    rows = abs(M).max(axis=1, keepdims=True) + 1e-300  # so that units do not matter
    columns = abs(M / rows).max(axis=0) + 1e-300
    left, U, V = M / rows / columns, list[Floats](), list[Floats]()
    while True:
        i, j = divmod(int(abs(left).argmax()), M.shape[1])
        if abs(left[i, j]) <= _ROUNDED:
            break
        if len(U) == most:
            return None
        U.append(left[:, j] / left[i, j])
        V.append(left[i].copy())
        left -= np.outer(U[-1], V[-1])
    shape = len(U), -1
    factors = np.reshape(U, shape).T * rows, np.reshape(V, shape) * columns
    return *factors, left * rows * columns


def _with_few_channels(lft: LFT) -> tuple[LFT, Floats | None, float] | None:
    """Give each wide delay as many signals as its rank; also what is dropped, and its delay."""
    n, dropped, longest = lft.sizes[0], None, 0.0
    if len(lft.channels) <= n // 4:
        return lft, dropped, longest
    numbers, counts = np.unique(lft.channels[:, CHANNEL], return_counts=True)
    for number in numbers[counts > n // 4]:
        own = np.flatnonzero(lft.channels[:, CHANNEL] == number)
        at, core = n + own, lft.core.copy()
        if core[at[:, None], at].any() or np.ptp(lft.channels[own, DELAY]):
            return None
        if not (product := core[:, at] @ core[at]).any():
            continue
        if not (factors := _low_rank(product, min(n // 4, 16))):
            return None
        U, V, rounding = factors
        core[:, at[: len(V)]], core[at[: len(V)]] = U, V
        core = np.delete(np.delete(core, at[len(V) :], 0), at[len(V) :], 1)
        dropped = rounding[:n, :n] + (0.0 if dropped is None else dropped)
        longest = max(longest, float(lft.channels[own[0], DELAY]))
        channels = np.delete(lft.channels, own[len(V) :], 0)
        lft = lft._replace(core=core, channels=channels, sizes=(n, len(channels), *lft.sizes[2:]))
    return lft, dropped, longest


def _groups(A: Floats) -> Ints:
    """Label groups of states that do not act on each other; -1 marks the border."""
    acts = A != 0
    labels = strong_components(acts).astype(np.int64)
    sizes = np.bincount(labels)
    touch = np.zeros((len(sizes), len(sizes)), bool)
    i, j = np.nonzero(acts | acts.T)
    touch[labels[i], labels[j]] = labels[i] != labels[j]
    for in_series in (0, 1):  # if the border gets large, blocks in series go together
        group = np.full(len(sizes), -1)
        for k in np.lexsort((touch.sum(axis=1), -sizes)):
            if len(beside := set(group[touch[k]].tolist()) - {-1}) <= in_series:
                group[k] = beside.pop() if beside else k
        if sizes[group < 0].sum() <= _SMALL_BORDER:
            break
    return np.asarray(group[labels])


def _errors(F: Any) -> Floats:
    return np.asarray(np.maximum(F.sum(axis=-1), F.sum(axis=-2)))


def _conditions(right: Complexes, left: Complexes) -> Floats:
    return np.asarray(np.linalg.norm(right, axis=-2) * np.linalg.norm(left, axis=-1))


def _with_border(A: Floats) -> tuple[Complexes, Complexes]:
    """The well-conditioned poles; their vectors, and then a real basis for the other modes."""
    from scipy.linalg import eig

    poles, left, right = eig(A, left=True, check_finite=False)
    good = abs((left.conj() * right).sum(axis=0)) * WORST_CONDITION > 2
    spanned = np.where(poles.imag < 0, left.imag, left.real)[:, good]
    others = np.linalg.qr(spanned, mode="complete")[0][:, good.sum() :]
    return poles[good][None], np.hstack([right[:, good], others])[None]


def _diagonalised(A: Floats) -> Part | None:
    """The coordinates of a stack of groups. Only a single group may keep some for the border."""
    from scipy.linalg.lapack import dgebal

    scales = np.array([dgebal(a, scale=1)[3] for a in A]) if A.shape[1] > 1 else np.ones((1, 1))
    A = A * scales[:, None] / scales[:, :, None]
    right: Any
    left: Any
    poles, right = np.linalg.eig(A)
    for last in (len(A) > 1, True):
        with contextlib.suppress(np.linalg.LinAlgError):
            left = np.linalg.inv(right)
            if (condition := _conditions(right, left).max()) <= WORST_CONDITION:
                break
        if last:
            return None
        poles, right = _with_border(A[0])
    m, moved = poles.shape[1], A @ right
    F = left @ (moved - right * np.pad(poles, ((0, 0), (0, A.shape[1] - m)))[:, None])
    F[:, m:, m:] = 0.0
    errors = _errors(abs(F)) + 2 * EPS * (abs(left).swapaxes(1, 2) * (abs(A) @ abs(right))).sum(1)
    right, left = right * scales[:, :, None], left / scales[:, None]
    return Part(np.zeros((0, 0), np.int64), poles, right, left, errors, float(condition))


def _parts(A: Floats, states: Ints) -> Iterator[Part]:
    """The parts of a stack of groups, without those that have no modes."""
    blocks, kept = A[states[:, :, None], states[:, None]], _KEPT.get()
    key = bytes(len(states)) + blocks.tobytes() if kept is not None else b""
    found = [entry for entry in kept or () if entry[0] == key]
    part = found[0][1] if found else _diagonalised(blocks)
    if kept is not None:
        kept[:] = [(key, part), *[entry for entry in kept if entry[0] != key]][:_MOST_KEPT]
    if part and part.poles.size:
        yield part._replace(states=states)
    elif not part and len(states) > 1:
        for group in states:
            yield from _parts(A, group[None])


def _coordinates(parts: tuple[Part, ...], border: Ints, M: Any, side: str) -> Complexes:
    """inverse @ M for the side "left", and basis.T @ M for "right"."""
    modes, others = [], [M[border]]
    for part in parts:
        moved = (part.left if side == "left" else part.right.swapaxes(1, 2)) @ M[part.states]
        modes.append(moved[:, : part.poles.shape[1]].reshape(part.poles.size, M.shape[1]))
        others.append(moved[0, part.poles.shape[1] :].real)
    return np.concatenate(modes + others, dtype=complex)


def basis_of(modal: Modal) -> tuple[Complexes, Complexes]:
    """T and its inverse, where the states of the system's `lft` are x = T @ (modes, border)."""
    one = np.eye(len(modal.errors))
    right, left = (_coordinates(modal.parts, modal.border, one, side) for side in ("right", "left"))
    return right.T, left


@np.errstate(all="ignore")
def modal_form(sys: System | LFT) -> Modal | None:
    """The modal form; None where it does not pay, or is not safe.

    That is so for few states; for E other than I, and channels other than point delays; for delayed
    terms of high rank; and if half of the states or more would be in the border. A diagram keeps
    its channels, however many. The documented terms of a diagram are not read.
    """
    lft = lft_of(sys) if isinstance(sys, System) else sys
    n = lft.sizes[0]
    if n < FEWEST_STATES or lft.E is not None or (lft.channels[:, OPERATOR] != POINT).any():
        return None
    if not (narrow := _with_few_channels(lft)):
        return None
    lft, dropped, dropped_delay = narrow
    A, labels = lft.core[:n, :n], _groups(lft.core[:n, :n])
    if 2 * np.count_nonzero(labels < 0) >= n:
        return None
    order = np.argsort(labels, kind="stable")[np.count_nonzero(labels < 0) :]
    sizes = np.bincount(labels[order])[labels[order]]
    stacks = [order[sizes == size].reshape(-1, size) for size in np.unique(sizes)]
    parts = tuple(part for states in stacks for part in _parts(A, states))
    if 2 * (m := sum(part.poles.size for part in parts)) <= n:
        return None
    border = np.setdiff1d(np.arange(n), np.concatenate([part.states.ravel() for part in parts]))
    own = np.eye(n)[:, border]
    for part in parts:
        more = np.zeros((n, part.states.shape[1] - part.poles.shape[1]))
        more[part.states[0]] = part.right[0, :, part.poles.shape[1] :].real
        own = np.hstack([own, more])
    # The columns of v, in all rows; then the rows of the border, q and the outputs, at the modes.
    columns = np.hstack([lft.core[:, :n] @ own, lft.core[:, n:]])
    B = _coordinates(parts, border, columns[:n], "left")
    rows = np.vstack([A[border], np.zeros((n - m - len(border), n)), lft.core[n:, :n]])
    C = _coordinates(parts, border, rows.T, "right")[:m].T
    B[:m, len(border) : n - m] = 0.0  # rounding, which `errors` has
    errors = np.concatenate(
        [part.errors[:, : part.poles.shape[1]].ravel() for part in parts]
        + [np.zeros(len(border))]
        + [part.errors[0, part.poles.shape[1] :] for part in parts]
    )
    core = np.vstack([B[m:].real, columns[n:]])
    rest = lft._replace(core=core, sizes=(n - m, *lft.sizes[1:]), slots=NO_SLOTS)
    poles = np.concatenate([part.poles.ravel() for part in parts], dtype=complex)
    condition = max(part.condition for part in parts)
    modal = Modal(poles, B[:m], C.copy(), rest, errors, condition, dropped_delay, parts, border)
    if dropped is not None:
        moved = _coordinates(parts, border, dropped, "left")
        errors += _errors(np.abs(_coordinates(parts, border, moved.T, "right")))
    return modal if np.isfinite(errors.sum() + abs(B).sum() + abs(C).sum()) else None

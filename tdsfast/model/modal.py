"""A system's core in modal coordinates, in which a sample of it costs little in any basis.

The states split into *modes*, each with a pole of its own, and a small dense *border*: a
controller's states, and modes that are defective or ill-conditioned. With v = (border, p, u, w),

    modes' = diag(poles) modes + B v            (border', q, y, z) = C modes + rest.core v

and p[k](t) = q[k](t - delays[k]). So the border's states are like channels with the operator 1 / s,
round the small matrix ``rest.core + C diag(1 / (s - poles)) B``.
"""

import collections
import contextvars
import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple, ParamSpec, TypeVar, cast

import numpy as np

from ..kernels.arrays import Complexes, Floats, Ints
from ..kernels.form import modes
from ..kernels.form.channels import CHANNEL, COLUMNS, DELAY, OPERATOR, POINT
from .lft import LFT, NO_SLOTS, channel_row, new_lft
from .record import frozen
from .records import System, has_identity, is_complex, lft_of

FEWEST_STATES = 8  # a smaller system's own matrices are as quick
WORST_CONDITION = 2e3  # of a pole: residues that cancel cost that factor in accuracy
# Offsets from the mean pole, and a norm that modes of that condition seldom give; both relative.
_AMID, _HUGE_RESOLVENT = (0.0731, -0.0419), 1e6
_HIGHEST_RANK = 16  # of typed delayed terms; finding that they have more must cost little
_MOST_KEPT = 12  # eigenproblems and patterns in a study
_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")


class ModeGroups(NamedTuple):
    """Groups of states of one size, stacked; see `tdsfast.kernels.form.modes`."""

    states: Ints  # [group, state]
    poles: Complexes  # [group, mode]; any further coordinates go to the border
    right: Floats
    left: Floats
    errors: Floats  # [group, coordinate]
    condition: float


class Modal(NamedTuple):
    """See the module. A real system's pole with Im > 0 is followed by its conjugate."""

    poles: Complexes
    B: Complexes  # [mode, (border, p, u, w)]
    C: Complexes  # [(border, q, y, z), mode]
    rest: LFT  # real if the system is. Its states are the border; it has the channels and ports.
    # The backward error F of A in these coordinates, for each mode and then each state of the
    # border: it bounds the sums of |F| along that row and that column.
    errors: Floats
    condition: float  # the worst of a pole. Times EPS it is the relative error of B and C.
    # If above 0, `errors` includes the rounding that was dropped from delayed terms of low rank.
    # This is their longest delay h, so left of the axis the errors grow as exp(-h Re s).
    dropped_delay: float
    parts: tuple[ModeGroups, ...]  # for `basis_of`
    border: Ints  # the system's states that are the first of the border, unchanged

    @property
    def delays(self) -> Floats:
        return self.rest.channels[:, DELAY]

    @property
    def variables(self) -> int:
        """The states of the border and the delayed signals."""
        return self.rest.sizes[0] + self.rest.sizes[1]


class _Kept(list[tuple[Any, Any]]):
    last: tuple[Any, Modal | None] = None, None  # the latest system, and its form


_KEPT = contextvars.ContextVar[_Kept | None]("kept", default=None)


class reusing_modes:  # a generator would cost a small system a thirtieth of its norm
    """Within this, a plant that comes again is not reduced again. The results are the same."""

    def __enter__(self) -> None:
        self._token = _KEPT.set(_Kept() if (kept := _KEPT.get()) is None else kept)

    def __exit__(self, *_: object) -> None:
        _KEPT.reset(self._token)


def reuses_modes(function: Callable[_Arguments, _Result]) -> Callable[_Arguments, _Result]:
    """`reusing_modes` for each call. As a decorator, that would take the blame for warnings."""

    @functools.wraps(function)
    def call(*arguments: _Arguments.args, **options: _Arguments.kwargs) -> _Result:
        with reusing_modes():
            return function(*arguments, **options)

    return call


def _read_only(array: Floats) -> Floats:
    array.setflags(write=False)  # as the kernels are compiled for
    return array


def _complex_loop(sys: System) -> LFT | None:
    """As `split_terms` for a complex system, without its ports; None unless plainly retarded."""
    if sys.H.any() or len(sys.distributed) or not has_identity(sys):
        return None
    n, late = len(sys.E), sys.hA > 0
    terms, delays = sys.A[late], sys.hA[late].tolist()
    rows, columns = terms.any(axis=2), terms.any(axis=1)
    by_rows = rows.sum(axis=1) < columns.sum(axis=1)
    signals = np.argwhere(np.where(by_rows[:, None], rows, columns)).tolist()
    core = np.zeros((n + len(signals),) * 2, complex)
    core[:n, :n] = sys.A[~late].sum(axis=0)
    for at, (k, i) in enumerate(signals, n):
        if by_rows[k]:
            core[at, :n], core[i, at] = terms[k, i], 1.0
        else:
            core[:n, at], core[at, i] = terms[k, :, i], 1.0
    channels = frozen([channel_row(POINT, delays[k], k) for k, _ in signals]).reshape(-1, COLUMNS)
    return new_lft(_read_only(core), channels, (n, len(signals), 0, 0))


def _with_few_channels(lft: LFT) -> tuple[LFT, Floats | None, float] | None:
    """Give each wide delay as many signals as its rank; also what is dropped, and its delay."""
    n, dropped, longest = lft.sizes[0], None, 0.0
    if len(lft.channels) <= n // 4:
        return lft, dropped, longest
    counts = collections.Counter(lft.channels[:, CHANNEL].tolist())
    for number in sorted(number for number, count in counts.items() if count > n // 4):
        own = np.flatnonzero(lft.channels[:, CHANNEL] == number)
        at, core, most = n + own, lft.core, min(n // 4, _HIGHEST_RANK)
        if core[at[:, None], at].any() or np.ptp(lft.channels[own, DELAY]):
            return None
        rank, U, V, rounding = modes.low_rank(
            _read_only(core[:, at] @ core[at]), max(core.shape), most, modes.ROUNDED
        )
        if rank > most:
            return None
        core = core.copy()
        core[:, at[:rank]], core[at[:rank]] = U[:rank].T, V[:rank]
        core = frozen(np.delete(np.delete(core, at[rank:], 0), at[rank:], 1), core.dtype)
        dropped = rounding[:n, :n] + (0.0 if dropped is None else dropped)
        longest = max(longest, float(lft.channels[own[0], DELAY]))
        channels = frozen(np.delete(lft.channels, own[rank:], 0))
        lft = lft._replace(core=core, channels=channels, sizes=(n, len(channels), *lft.sizes[2:]))
    return lft, dropped, longest


def _real(poles: Complexes, vectors: Any) -> Floats:
    return np.where(poles.imag[..., None, :] < 0, -vectors.imag, vectors.real)


def _eigenvectors(A: Floats) -> tuple[Complexes, Floats]:
    from scipy.linalg.lapack import dgeev, dsyevd

    if A.dtype.kind == "c":  # often it is real or Hermitian, but for a rotation of all states
        turn = 1j * A.imag[:, :1, :1]
        A = A - turn * np.eye(A.shape[1])
        solve: Any = np.linalg.eigh if (A.swapaxes(1, 2).conj() == A).all() else np.linalg.eig
        poles, vectors = solve(A if A.imag.any() else A.real)
        return poles + turn[:, 0], np.asarray(vectors, complex)
    if len(A) > 1 or (n := A.shape[1]) == 1:
        poles, vectors = np.linalg.eig(A)
        return poles.astype(complex), _real(poles.astype(complex), vectors)
    if A[0, 0, 1] == A[0, 1, 0] and (A[0] == A[0].T).all():
        (real, right, failed), imaginary = dsyevd(A[0]), 0.0
    else:
        real, imaginary, _, right, failed = dgeev(A[0], compute_vl=0, lwork=130 * n)
    if failed:
        raise np.linalg.LinAlgError
    return (real + 1j * imaginary)[None], right[None]


def _with_border(A: Floats) -> tuple[Complexes, Floats]:
    """The well-conditioned poles; their vectors, and then a basis for the other modes."""
    from scipy.linalg import eig

    poles, left, right = eig(A[0], left=True, check_finite=False)
    good = abs((left.conj() * right).sum(axis=0)) * WORST_CONDITION > 2
    if A.dtype.kind == "f":
        left, right = _real(poles, left), _real(poles, right)
    others = np.linalg.qr(left[:, good], mode="complete")[0][:, good.sum() :]
    return poles[good][None], np.hstack([right[:, good], others])[None]


def _is_far_from_normal(A: Floats) -> bool:
    """Whether the resolvent is huge amid the poles, which shows it for far less than their cost.

    That is a pseudospectrum (Trefethen and Embree, 2005). One point could lie beside a pole.
    """
    from scipy.linalg.lapack import dgesv, zgesv

    n, size = len(A), math.sqrt(np.vdot(A, A).real / len(A))
    solve = zgesv if A.dtype.kind == "c" else dgesv
    for offset in _AMID:
        shifted = A.copy()
        shifted.flat[:: n + 1] -= A.trace() / n + offset * size
        _, _, x, singular = solve(shifted.T, A[0] + size / n, overwrite_a=True)
        if not singular and abs(x).max() < _HUGE_RESOLVENT:
            return False
    return True


def _diagonalised(A: Floats) -> tuple[Any, ...] | None:
    """`ModeGroups` but for the states. Only a single group may keep coordinates for the border."""
    scales = modes.balance_blocks(A)
    if len(A) == 1 and A.shape[1] >= FEWEST_STATES and _is_far_from_normal(A[0]):
        return None
    for method in (_eigenvectors, _with_border)[: 2 if len(A) == 1 and A.shape[1] > 2 else 1]:
        try:
            poles, right = method(A)
            left: Any = np.linalg.inv(right.swapaxes(1, 2))
        except np.linalg.LinAlgError:
            continue
        right = np.ascontiguousarray(right)
        with np.errstate(all="ignore"):
            moved, sizes = left.swapaxes(1, 2) @ (A @ right), abs(A) @ abs(right)
        if A.dtype.kind == "c":
            own = np.arange(poles.shape[1])
            moved.imag[:, own, own] -= poles.imag
        errors, condition = modes.judge_basis(poles, right, left, moved, sizes, scales)
        if condition <= WORST_CONDITION:
            return (poles, right, left, errors, condition) if poles.size else None
    return None


def _once(key: Any, function: Callable[..., _Result], *arguments: Any) -> _Result:
    """The result, which a study keeps. Comparing the keys is quicker than hashing them."""
    if (kept := _KEPT.get()) is None:
        return function(*arguments)
    for k, entry in enumerate(kept):
        if entry[0] == key:
            kept.insert(0, kept.pop(k))
            return cast(_Result, entry[1])
    kept[:] = [(key, result := function(*arguments)), *kept[: _MOST_KEPT - 1]]
    return result


def _stacks(core: Floats, n: int) -> tuple[Ints, list[Ints]]:
    """The states of the border, and the groups of each size."""
    states, sizes = modes.group_states(core, n)
    counts, stacks = sizes.tolist(), []
    first = border = counts.count(0)
    while first < n:
        end = first + counts.count(counts[first])
        stacks.append(states[first:end].reshape(-1, counts[first]))
        first = end
    return states[:border], stacks


def _parts(core: Floats, states: Ints) -> list[ModeGroups]:
    """The parts of a stack of groups, without those that have no modes."""
    blocks = modes.blocks_at(core, states)
    found = _once((states.shape, blocks.tobytes()), _diagonalised, blocks)
    if found or len(states) == 1:
        return [ModeGroups(states, *found)] if found else []
    return _parts(core, states[: len(states) // 2]) + _parts(core, states[len(states) // 2 :])


def _whole_basis(modal: Modal) -> tuple[Floats, Floats]:
    """The `right` and `left` of all parts and the border, as two square matrices."""
    n, mode, other = len(modal.errors), 0, len(modal.poles) + len(modal.border)
    right, left = np.zeros((2, n, n), modal.rest.core.dtype)
    right[modal.border, np.arange(len(modal.poles), other)] = 1.0
    left += right
    for part in modal.parts:
        (groups, size), m = part.states.shape, part.poles.shape[1]
        own = np.r_[mode : mode + groups * m, other : other + size - m].reshape(groups, 1, size)
        right[part.states[:, :, None], own], left[part.states[:, :, None], own] = part[2:4]
        mode, other = mode + groups * m, other + size - m
    return right, left


def basis_of(modal: Modal) -> tuple[Complexes, Complexes]:
    """T and its inverse, where the states of the system's `lft` are x = T @ (modes, border)."""
    right, left = np.array(_whole_basis(modal), complex)
    upper = np.flatnonzero(modal.poles.imag > 0)
    for basis, real, imaginary in (right, 1, 1j), (left, 0.5, -0.5j):
        basis[:, upper] = real * basis[:, upper] + imaginary * basis[:, upper + 1]
        basis[:, upper + 1] = basis[:, upper].conj()
    return right, left.T


def _projected(lft: LFT, parts: list[ModeGroups], border: Ints, dropped_delay: float) -> Modal:
    n, core, outer = lft.sizes[0], lft.core, border.tolist()
    errors, others = list[Floats](), [np.zeros(len(border))]
    for states, poles, right, left, own, _ in parts:
        errors.append(own[:, : (m := poles.shape[1])].ravel())
        if m < states.shape[1]:  # these coordinates become further states, after the first n
            core = np.insert(core, [n], left[0, :, m:].T @ core[states[0]], axis=0)
            core = np.insert(core, [n], core[:, states[0]] @ right[0, :, m:], axis=1)
            core = frozen(core, core.dtype)
            outer += range(n, n := n + states.shape[1] - m)
            others.append(own[0, m:])
    k, first = len(outer), 0
    m, rows, columns = lft.sizes[0] - k, len(core) - n + k, core.shape[1] - n + k
    B, C = np.empty((m, columns), complex), np.empty((rows, m), complex)
    D = np.empty((rows, columns), core.dtype)
    places = np.array([*outer, *range(n, max(core.shape))], np.int64)
    for part in parts:
        modes.project(core, places, *part[:4], first, B, C, D if not first else D[:0])
        first += part.poles.size
    rest = lft._replace(core=D, sizes=(k, *lft.sizes[1:]), slots=NO_SLOTS)
    poles = np.concatenate([part.poles.ravel() for part in parts])
    accuracy = np.concatenate(errors + others), max([part.condition for part in parts])
    return Modal(poles, B, C, rest, *accuracy, dropped_delay, tuple(parts), border)


def balanced(modal: Modal) -> Modal:
    """Make B as large as C in each group of states, so that units do not inflate the errors."""
    if sum(len(part.poles) for part in modal.parts) == 1:
        return modal
    scales, parts, first = [], [], 0
    for part in modal.parts:
        own, (groups, count) = slice(first, first := first + part.poles.size), part.poles.shape
        B, C = (abs(M[own]).reshape(groups, -1).max(axis=1) for M in (modal.B, modal.C.T))
        free = (B > 0) & (C > 0) & (count == part.states.shape[1])  # else the border has the rest
        factors = np.sqrt(np.where(free, C, 1.0) / np.where(free, B, 1.0))[:, None, None]
        parts.append(part._replace(right=part.right / factors, left=part.left * factors))
        scales.append(factors.repeat(count))
    scale = np.concatenate(scales)
    return modal._replace(B=modal.B * scale[:, None], C=modal.C / scale, parts=tuple(parts))


def modal_form(sys: System | LFT) -> Modal | None:
    """The modal form; None where it does not pay, or is not safe.

    That is so for few states; for E other than I, and channels other than point delays; for delayed
    terms of high rank; and if half of the states or more would be in the border. A diagram keeps
    its channels, however many. The documented terms of a diagram are not read. A complex system's
    form has no inputs or outputs.
    """
    if (kept := _KEPT.get()) is None:
        return _reduced(sys)
    if kept.last[0] is not sys:
        kept.last = sys, _reduced(sys)
    return kept.last[1]


def _reduced(sys: System | LFT) -> Modal | None:
    if isinstance(sys, System) and sys.lft is None:
        most = min((n := len(sys.E)) // 3, _HIGHEST_RANK)
        if n < FEWEST_STATES or modes.has_high_rank(sys.A, sys.hA, most):
            return None
    lft = (_complex_loop if is_complex(sys) else lft_of)(sys) if isinstance(sys, System) else sys
    if lft is None:
        return None
    n = lft.sizes[0]
    if n < FEWEST_STATES or lft.E is not None or any(lft.channels[:, OPERATOR].tolist()):
        return None
    if not (narrow := _with_few_channels(lft)):
        return None
    lft, dropped, dropped_delay = narrow
    border, stacks = _once((lft.core[:n, :n] != 0).tobytes(), _stacks, lft.core, n)
    if 2 * len(border) >= n:
        return None
    parts = [part for states in stacks for part in _parts(lft.core, states)]
    if 2 * sum([part.poles.size for part in parts]) <= n:
        return None
    if len(border) + sum([part.states.size for part in parts]) < n:
        border = np.setdiff1d(np.arange(n), np.concatenate([part.states.ravel() for part in parts]))
    modal = _projected(lft, parts, border, dropped_delay)
    if dropped is not None:
        modal = balanced(modal)  # before the errors join its groups
    if dropped is not None and dropped.any():
        right, left = _whole_basis(modal)
        upper = np.flatnonzero((modal.poles.imag > 0) & (right.dtype.kind == "f"))
        moved = abs(left.T @ dropped @ right)
        errors = np.maximum(moved.sum(axis=0), moved.sum(axis=1))
        errors[upper] = errors[upper + 1] = errors[upper] + errors[upper + 1]  # as in `judge_basis`
        modal.errors[:] += errors
    return modal

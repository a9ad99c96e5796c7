"""Write a system, its inputs and its history as the problem that the stepping kernel solves."""

from typing import NamedTuple

import numpy as np

from ..kernels.arrays import Floats
from ..kernels.form.partition import label_blocks
from ..kernels.simulation.galerkin import GalerkinProblem
from ..kernels.simulation.piecewise_legendre import TERMS
from ..model.balancing import balanced_sizes
from ..model.lowering import Lowered
from ..model.signals.piecewise import Signal


class Equations(NamedTuple):
    """A problem with its history and its starting v. The system's state is ``to_state @ x``."""

    problem: GalerkinProblem
    history: Signal
    v: Floats
    to_state: Floats
    rates: Floats  # of each state's own motion

    @property
    def inputs(self) -> Signal:
        return Signal(*self.problem.inputs)


def _derivative(history: Signal, now: Floats, rows: Floats) -> Floats:
    """The series of the history with these rows differentiated; they must not jump."""
    mesh, series = history
    starts = np.vstack([series[1:] @ (-1.0) ** np.arange(TERMS), now])
    jumps = abs(starts - series.sum(axis=2)).max(axis=0)
    if (jumps > 1e-6 * abs(series).sum(axis=2).max(axis=0))[rows].any():
        raise ValueError(
            "history jumps in a state whose delayed derivative sets an algebraic variable, so "
            "the response would hold impulses. Give a continuous history."
        )
    slopes = np.zeros_like(series)
    slopes[..., :-1] = np.polynomial.legendre.legder(series, axis=2)
    return np.where(rows[:, None], slopes * (2 / np.diff(mesh))[:, None, None], series)


def _untranspose(form: Lowered, history: Signal, now: Floats) -> tuple[Lowered, Floats, Floats]:
    """Give a standard form of Delta itself, with the history series and the state at 0 in it.

    The transposed form reads (I + H') e = L' p with e = diag(s**order) p. The new unknowns are
    the differential part of p, and the algebraic variables e - L[0]' p.
    """
    H, L = form.H.transpose(0, 2, 1), form.L.transpose(0, 2, 1)
    moving = form.order == 1
    n, d = len(moving), int(moving.sum())
    new_H, new_L = np.zeros((2, len(H), d + n, d + n))
    new_H[1:, d:, d:], new_H[1:, d:, :d] = H[1:], (H[1:] @ L[0] - L[1:])[:, :, moving]
    e = np.hstack([L[0][:, moving], np.eye(n)])
    new_L[0, :d] = e[moving]
    p = e.copy()
    p[moving] = np.eye(d, d + n)
    left = np.vstack([np.zeros((d, n)), form.right.T])
    order = (np.arange(d + n) < d).astype(np.int64)
    inverse = np.linalg.inv(form.left.T)
    past, now = inverse @ history.series, inverse @ now
    rest = _derivative(Signal(history.mesh, past), now, moving) - L[0] @ past
    own = Lowered(new_H, new_L, form.h, order, left, form.left.T @ p, False)
    series = np.concatenate([past[:, moving], rest], axis=1)
    return own, series, np.append(now[moving], np.zeros(n))


def _own_rates(couplings: Floats) -> Floats:
    """How fast the loops through each state turn, however many states they have."""
    root = np.sqrt(couplings)
    rates = (root * root.T).max(axis=1, initial=0.0)
    if len(couplings) < 3:
        return rates
    stack = np.ascontiguousarray(couplings[None])
    labels = label_blocks(stack, stack)[1]
    loops = couplings * (labels == labels[:, None])
    sizes = balanced_sizes(loops)
    loops = loops * sizes / sizes[:, None]
    return np.maximum(rates, np.sqrt(loops.max(axis=0) * loops.max(axis=1)))


def equations(
    form: Lowered, B: Floats, hB: Floats, inputs: Signal, history: Signal, now: Floats, step: float
) -> Equations:
    """Set up the run of `form` with the input terms B, from `history` and the state `now`.

    No step will be longer than `step`.
    """
    if form.transposed:
        form, series, now = _untranspose(form, history, now)
    else:
        inverse = np.linalg.inv(form.right)
        series, now = inverse @ history.series, inverse @ now
    history = Signal(history.mesh, series)
    (terms, n, _), width = form.H.shape, inputs.series.shape[1]
    direct, rate = np.zeros((2, terms + len(B), n, max(n, width)))
    direct[:terms, :, :n], rate[:terms, :, :n] = -form.H, form.L
    pushed, moving = form.left @ B, form.order[:, None]
    direct[terms:, :, :width], rate[terms:, :, :width] = pushed * (1 - moving), pushed * moving
    v = now.copy()
    for H, h in zip(form.H, form.h, strict=True):
        if H.any():
            v += H @ history.at(np.zeros(1), h)[0]
    delays = np.concatenate([form.h, hB])
    size = inputs.peaks().max(axis=0)
    pieces = inputs.mesh, inputs.series
    problem = GalerkinProblem(direct, rate, delays, terms, form.order, pieces, size, step)
    return Equations(problem, history, v * form.order, form.right, _own_rates(abs(form.L[0])))

"""Find the unstable poles that a zero cancels within a block. A real loop would have them."""

import numpy as np
from numpy.typing import NDArray

from ...kernels.arrays import Complexes, Ints
from ...kernels.form.partition import label_blocks
from ...kernels.form.staircase import is_plainly_minimal
from ..balancing import pencil_eigenvalues
from ..evaluation import characteristic_matrix
from ..holds import without_holds
from ..lft import LFT, couplings, reached, state_space
from ..minimal import minimal, reduced
from ..records import joined_system, lft_of
from .algebra import added
from .operands import shape

_SAME_POLE = 1e-4  # relative: rounding scatters a fourfold pole this far
_NO_RATE = 1e-7  # of the fastest: what rounding makes of a double integrator


def poles_of(lft: LFT) -> tuple[Complexes, Ints]:
    """The poles of the core, and for each a state of the part of A that has it."""
    n = lft.sizes[0]
    A, E = lft.core[:n, :n], np.eye(n) if lft.E is None else lft.E
    count, labels = label_blocks(E[None].copy(), A[None].copy())
    parts = [np.flatnonzero(labels == label) for label in range(count)]
    blocks = [(A[x[:, None], x], E[x[:, None], x]) for x in parts]
    poles = np.concatenate([[], *(pencil_eigenvalues(*block) for block in blocks)])
    states = np.repeat([x[0] for x in parts], list(map(len, parts))).astype(np.int64)
    return poles[np.isfinite(poles)], states[np.isfinite(poles)]


def is_unstable(poles: Complexes) -> NDArray[np.bool_]:
    is_zero = abs(poles) <= _NO_RATE * abs(poles).max(initial=0.0)
    return np.asarray(is_zero | (poles.real >= -_NO_RATE * abs(poles)))


def leads_to(lft: LFT, states: Ints) -> NDArray[np.bool_]:
    """Entry [i, j] says that states[i] is states[j], or acts on it in any number of steps."""
    acts = couplings(lft)
    return np.array([reached(acts, np.arange(len(acts)) == state)[states] for state in states])


def cancelled_poles(lft: LFT, smaller: LFT | None = None) -> list[complex]:
    """The unstable poles that zeros cancel, those of ``1 - delay`` too, in the upper half-plane.

    Copies of a pole that lie side by side merge without a zero. So a pole is cancelled if the
    `smaller` block has it less often than some path through this one.
    """
    poles, states = poles_of(lft)
    floor, lost = _NO_RATE * abs(poles).max(initial=0.0), list[complex]()
    if not (waiting := is_unstable(poles)).any():
        return []
    left = poles_of(smaller or lft_of(minimal(joined_system(lft))))[0]
    while waiting.any():
        pole = poles[waiting.argmax()]
        near = _SAME_POLE * abs(pole) + 2 * floor
        same = np.flatnonzero(abs(poles - pole) <= near)
        after = leads_to(lft, states[same])
        lengths = np.zeros(len(same))
        for k in np.argsort(np.sum(after, axis=1), kind="stable"):
            lengths[k] = 1 + lengths[after[k]].max()
        if pole.imag >= -near and lengths.max() > (abs(left - pole) <= near).sum():
            lost.append(complex(poles[same].mean()) if abs(pole) > floor else 0j)
        waiting[same] = False
    return lost


def without_stable_hidden_modes(lft: LFT, holds: bool = False) -> LFT:
    """With `holds`, a pole at 0 that delays cancel becomes a distributed delay."""
    if lft.improper or (lft.E is None and is_plainly_minimal(lft.core, lft.channels, lft.sizes[0])):
        return lft
    if holds and not (held := without_holds(lft)).sizes[0]:
        return held
    smaller = lft_of(reduced(joined_system(lft)))
    lft = lft if smaller is lft or cancelled_poles(lft, smaller) else smaller
    return without_holds(lft) if holds else lft


def with_root(lft: LFT, root: complex) -> LFT:
    """Add a hidden mode, unless the block has that root already."""
    sys, (y, u), rates = joined_system(lft), shape(lft), abs(poles_of(lft)[0])
    step = _SAME_POLE * (abs(root) or rates.min(where=rates > 0, initial=1.0))
    at, beside = (characteristic_matrix(sys, s)[0] for s in (root, root + step))
    if np.linalg.slogdet(at)[1] < np.linalg.slogdet(beside)[1] - 1:
        return lft
    A = np.array([[root.real, root.imag], [-root.imag, root.real]] if root.imag else [[root.real]])
    mode = state_space(A, np.zeros((len(A), u)), np.zeros((y, len(A))), np.zeros((y, u)))
    return added(lft, mode)

"""The frequency response of a large plant with few channels, from its modal form.

Whatever comes from here carries an estimate of the reduction's error. Where that is too large, the
callers go back to the system's own matrices.
"""

import numpy as np
from numpy.typing import NDArray

from ..kernels.arrays import Complexes, Floats
from ..kernels.form.channels import DELAY, POINT
from ..kernels.response.entries import SystemMatrix
from ..kernels.response.modes import modal_matrix
from ..kernels.response.transfer import sweep_with_errors
from ..kernels.rounding import EPS
from ..model.blocks.closed_loop import closed_loop
from ..model.construct import system
from ..model.lft import channel_row, couplings, reached, with_delays
from ..model.modal import FEWEST_STATES, Modal, modal_form
from ..model.modal_fractions import for_fractions, off_axis
from ..model.records import System, lft_of
from .channel import channel_name, channel_terms

_MANY_TURNS = 100  # radians of a delay below the fastest rate: then any search is long
_ROUNDING = 4 * EPS  # of B and C, for each unit of the poles' condition
_ACCURATE = 1e-9  # relative: the estimated error of a sample that may pass
# Most entries of a full A are above this share of the largest. With well-conditioned poles, an LU
# of it loses as many digits as the reduction, whose estimate is then hundreds of times too large.
_FULL, _WELL_CONDITIONED, _ACCURATE_IF_FULL = 1e-4, 100.0, 1e-6


def _states(sys: System) -> int:
    return sys.lft.sizes[0] if sys.lft else len(sys.E)


def _ports(sizes: tuple[int, ...], performance: tuple[int, int], channel: str) -> list[range]:
    """The outputs and the inputs of a channel, among all."""
    pairs = zip(sizes[2:], performance, channel, strict=True)
    return [range(n - own, n) if name in "zw" else range(n - own) for n, own, name in pairs]


def _channel_modes(sys: System, channel: str) -> Modal | None:
    """The modal form with the ports of one channel alone; None if it is of no use."""
    if not (modal := modal_form(sys)):
        return None
    rest, inside = modal.rest, modal.variables
    if rest.performance != (0, 0):
        ports = _ports(rest.sizes, rest.performance, channel)
        rows, columns = ([*range(inside), *(inside + k for k in some)] for some in ports)
        sizes = *rest.sizes[:2], len(ports[0]), len(ports[1])
        rest = rest._replace(core=rest.core[rows][:, columns], sizes=sizes, performance=(0, 0))
        modal = modal._replace(B=modal.B[:, columns], C=modal.C[rows], rest=rest)
    return for_fractions(modal)


def _matrix(modal: Modal) -> SystemMatrix:
    # New arrays are writable and C-ordered, so the kernel is compiled once.
    modes = modal.poles.copy(), modal.B.copy(), modal.C.copy()
    rest = modal.rest.core.copy(), modal.delays.copy(), modal.errors.copy()
    return modal_matrix(*modes, *rest, _ROUNDING * modal.condition)


def _has_many_turns(sys: System) -> bool:
    core, channels, (n, *_) = lft_of(sys)[:3]
    return bool(abs(core[:n, :n]).max() * channels[:, DELAY].max(initial=0.0) > _MANY_TURNS)


def modes_for_search(sys: System, channel: str, fewest: int = FEWEST_STATES) -> Modal | None:
    """The modal form of a channel, for `search_matrix`; None if it is of no use.

    On fewer states than `fewest`, a plain search is over before they are reduced.
    """
    if (n := _states(sys)) < FEWEST_STATES or (n < fewest and not _has_many_turns(sys)):
        return None
    modal = _channel_modes(sys, channel)
    return off_axis(modal) if modal else None


def as_loop(sys: System, channel: str) -> System | None:
    """A system with a few algebraic variables as a loop through them, from w to z; else None.

    A sparse loop keeps its signals so, and only in a loop do its states have modes.
    """
    masses, undelayed = sys.E.diagonal(), sys.hA == 0
    x, v = np.flatnonzero(masses), np.flatnonzero(masses == 0)
    if len(sys.hH) or len(sys.distributed) or np.count_nonzero(sys.E) > len(x):
        return None
    own = sys.A[undelayed].sum(axis=0)[v][:, v]
    if not 0 < len(v) <= len(x) // 4 or not np.linalg.cond(own) < _WELL_CONDITIONED:
        return None
    (B, hB, C, hC, D, hD), h = channel_terms(sys, channel), sys.hA
    (A, Bw), solved = (M[:, x] / masses[x, None] for M in (sys.A, B)), -np.linalg.inv(own)
    signals = solved @ sys.A[:, v]
    plant = system(
        A[:, :, x], h, Bu=A[:, :, v], hBu=h, Cy=signals[:, :, x], hCy=h,
        Dyu=signals[:, :, v] * ~undelayed[:, None, None], hDyu=h, Bw=Bw, hBw=hB,
        Dyw=solved @ B[:, v], hDyw=hB, Cz=C[:, :, x], hCz=hC, Dzu=C[:, :, v], hDzu=hC,
        Dzw=D, hDzw=hD,
    )  # fmt: skip
    return closed_loop(plant, np.eye(len(v)))


def closed_modes(modal: Modal) -> Modal:
    """A single loop under negative unit feedback, whose output becomes a channel without delay."""
    rest, (border, r, _, _) = modal.rest, modal.rest.sizes
    core = np.zeros((len(rest.core) + 1,) * 2)
    core[:-1, :-1], core[:-1, -1], core[-1, -2] = rest.core, rest.core[:, -1], 1.0
    B, C = (np.concatenate([M, M[-1:]]) for M in (modal.B.T, modal.C))
    core[:-1, -2], B[-2], C[-1] = -core[:-1, -1], -B[-1], 0.0
    channels = np.concatenate([rest.channels, [channel_row(POINT)]])
    rest = rest._replace(core=core, channels=channels, sizes=(border, r + 1, 1, 1))
    return modal._replace(B=B.T, C=C, rest=rest)


def has_no_unstable_root(modal: Modal) -> bool:
    """True if that is plain: no loop passes a channel or a mode, and no pole is on the right."""
    border, inside = modal.rest.sizes[0], modal.variables
    core, by_modes = modal.rest.core[:inside, :inside], (modal.C[:inside] != 0) @ (modal.B != 0)
    reach = (core != 0) | by_modes[:, :inside]
    barred = reach.copy()
    barred[:border, :border] = by_modes[:border, :border]
    for _ in range(inside.bit_length()):
        reach |= reach @ reach
    if (barred & reach.T).any() or modal.poles.real.max() >= 0:
        return False
    A, changed = core[:border, :border], modal.errors[len(modal.poles) :].any()
    poles = np.linalg.eigvals(A) if border > 1 else A
    return bool(poles.real.max(initial=0.0) <= changed * EPS * abs(modal.poles).max())


def _drop_input_delays(
    core: Floats, B: Complexes, C: Complexes, border: int, delays: Floats
) -> None:
    """Zero the delay of the channels that an input feeds alone, if it feeds nothing else."""
    inside = border + len(delays)
    for port in range(inside, core.shape[1]):
        (fed,) = core[:, port].nonzero()
        if not len(fed) or fed[0] < border or fed[-1] >= inside or B[:, port].any():
            continue
        alone = np.count_nonzero(core[fed]) == len(fed) and not C[fed].any()
        if alone and not np.ptp(delays[fed - border]):
            delays[fed - border] = 0.0


def search_matrix(modal: Modal, gains_only: bool = False) -> SystemMatrix:
    """With `gains_only`, a dead time that delays a whole input or output is left out."""
    if gains_only:
        rest, delays = modal.rest, modal.delays.copy()
        _drop_input_delays(rest.core, modal.B, modal.C, rest.sizes[0], delays)
        _drop_input_delays(rest.core.T, modal.C.T, modal.B.T, rest.sizes[0], delays)
        modal = modal._replace(rest=with_delays(rest, delays))
    return _matrix(modal)


def _has_path(sys: System, channel: str) -> NDArray[np.bool_]:
    """Mark the entries of the transfer matrix whose input has a path to their output."""
    lft = lft_of(sys)
    inside, acts = lft.sizes[0] + lft.sizes[1], couplings(lft)
    rows, columns = (inside + np.array(k) for k in _ports(lft.sizes, lft.performance, channel))
    driven = np.array([reached(acts, lft.core[:inside, j]) for j in columns]).T
    return np.asarray((lft.core[rows, :inside] != 0) @ driven | (lft.core[rows][:, columns] != 0))


def _is_full(sys: System) -> bool:
    core, _, (n, *_) = lft_of(sys)[:3]
    squares = abs(core[:n, :n] * core[:n, :n].T)  # which the units of the states do not change
    return bool(np.count_nonzero(squares > _FULL**2 * squares.max()) > 0.7 * n * n)


def _pays(n: int, points: int) -> bool:
    """Whether to factor n states at each point takes twice as long as to reduce them."""
    return points * n * n * (n + 30) > 8 * n**3 + 2e6


@np.errstate(all="ignore")
def modal_transfer(
    sys: System, channel: str | None, s: Complexes, singular: bool
) -> tuple[Complexes, NDArray[np.bool_]] | None:
    """T at the points, and a mark on those at which an entry may have lost digits.

    With `singular`, the mark is for the singular values instead.
    """
    if not _pays(_states(sys), len(s)):
        return None
    if not (modal := _channel_modes(sys, channel := channel_name(sys, channel))):
        return None
    T, errors = sweep_with_errors(_matrix(modal), s)
    if (s.real < 0).any():
        longest = modal.delays.max(initial=0.0) + modal.dropped_delay
        errors *= np.exp(np.maximum(-s.real, 0.0) * longest)[:, None, None]
    sizes = abs(T)
    if (errors <= _ACCURATE * sizes).all():
        return T, np.zeros(len(s), bool)
    no_worse = modal.condition < _WELL_CONDITIONED and _is_full(sys)
    accurate = _ACCURATE_IF_FULL if no_worse else _ACCURATE
    doubted = ~(errors <= accurate * sizes)
    if T[0].size > 1 and doubted.all(axis=0).any():
        absent = ~_has_path(sys, channel) & np.isfinite(errors)
        T[absent], doubted[absent] = 0.0, False
    points = np.asarray(doubted.any(axis=(1, 2)))
    if singular and T[0].size > 1:
        finite = points & np.isfinite(errors + sizes).all(axis=(1, 2))
        least = np.linalg.svdvals(T[finite])[:, -1]
        points[finite] = np.linalg.norm(errors[finite], axis=(1, 2)) > accurate * least
    return T, points

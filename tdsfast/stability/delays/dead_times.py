"""Tell which dead time of a diagram a term of A stands for, and give it a term of its own."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...kernels.form.channels import (
    CHANNEL,
    DELAY,
    FEEDBACK,
    OPERATOR,
    POINT,
    TERM,
    has_equal_delays,
)
from ...kernels.rounding import SAME_DELAY
from ...model.lft import LFT, couplings, delays_apart, reached, strong_components, with_ports
from ...model.record import frozen
from ...model.records import System, has_identity, joined_system, with_terms

Marks = NDArray[np.bool_]


class Term(NamedTuple):
    """The delay ``sys.hA[term]`` of typed matrices."""

    sys: System
    term: int


def ambiguous(sys: System, term: int, cause: str) -> ValueError:
    return ValueError(
        f"term {term}, with the delay {sys.hA[term]:g}, is ambiguous: {cause}. Make the dead time "
        "that you mean an argument of a function that builds the loop, and use stable_intervals."
    )


def _following(lft: LFT) -> Marks:
    """Entry [i, j] says that signal i is the next delayed one after j, on some loop."""
    (n, r, _, _), acts = lft.sizes, couplings(lft)
    loops = strong_components(acts)
    acts &= loops[:, None] == loops
    through = [acts[n:, :n] @ reached(acts[:n, :n], acts[:n, n + j]) for j in range(r)]
    return np.transpose(through) | acts[n:, n:]


def _always_between(follows: Marks, own: Marks, other: Marks) -> bool:
    """Whether every way from some signals back to them passes the others."""
    rest = follows & ~other
    return not (reached(rest, follows[:, own].any(axis=1)) & own).any()


def _dead_times(lft: LFT, follows: Marks, delay: float) -> list[list[Marks]]:
    """The channels with this delay, and the sets of channels that act only by having it as sum."""
    table, found = lft.channels, []
    looped = follows.any(axis=0) & (table[:, OPERATOR] == POINT) & (table[:, DELAY] > 0)
    waiting = [
        looped & (table[:, CHANNEL] == number) for number in np.unique(table[looped, CHANNEL])
    ]
    while waiting:
        own, series = waiting.pop(), []
        if table[own, DELAY][0] < delay * (1 - SAME_DELAY):
            together = [
                _always_between(follows, own, k) and _always_between(follows, k, own)
                for k in waiting
            ]
            series = [
                k
                for k, joins in zip(waiting, together, strict=True)
                if joins and table[k, DELAY][0] < delay * (1 - SAME_DELAY)
            ]
            waiting = [k for k in waiting if not any(k is other for other in series)]
        total = sum(table[k, DELAY][0] for k in [own, *series])
        if abs(total - delay) <= SAME_DELAY * (1 + len(series)) * delay:
            found.append([own, *series])
    return found


def _as_one_term(sys: System, lft: LFT, dead_times: list[list[Marks]], delay: float) -> Term:
    channels = lft.channels.copy()
    channels[:, TERM] = 0.0
    if not has_identity(sys):  # the others still vary apart
        channels[:, DELAY] = delays_apart(lft)
    for first, *others in dead_times:
        channels[np.any([first, *others], axis=0), DELAY] = 0.0
        channels[first, DELAY], channels[first, TERM] = delay, 1.0
    lft = lft._replace(channels=frozen(channels), slots=frozen([[delay, 1.0]]))
    return Term(with_terms(joined_system(with_ports(lft, [], []))), 0)


def moved_terms(sys: System, term: int) -> tuple[Term, list[Term]]:
    """What varies; and if that is the equal dead times of several blocks, each of them alone."""
    lft, delay = sys.lft, sys.hA.item(term)
    if (
        lft is None
        or not delay
        or len(set(lft.channels[:, CHANNEL].tolist())) == 1 == sys.hA.tolist().count(delay)
    ):
        return Term(sys, term), []
    n, r, _, _ = lft.sizes
    if not (has_equal_delays(lft.channels) or lft.core[n : n + r, n : n + r].any()):
        return Term(sys, term), []
    follows = _following(lft)
    found = _dead_times(lft, follows, delay)
    if sys.hA.tolist().count(delay) > 1 and len(lft.slots):
        # `closed_loop` keeps the terms of its plant apart, and puts those of its own delay last.
        label = lft.slots[term, 1] if term < len(lft.slots) else 0.0
        labels = lft.channels[:, TERM]
        if delay not in sys.hA[term + 1 :] and FEEDBACK in labels[lft.channels[:, DELAY] == delay]:
            label = FEEDBACK
        found = [[first & (labels == label), *others] for first, *others in found]
        found = [each for each in found if each[0].any()]
    if not found:
        parts = strong_components((sys.E != 0) | sys.H.any(axis=0) | sys.A.any(axis=0))
        if not sys.A[term][parts[:, None] == parts].any():  # it is on no loop
            return Term(sys, term), []
        raise ambiguous(sys, term, "it is a sum of dead times, of which one is in other terms too")
    alone = [_as_one_term(sys, lft, [each], delay) for each in found] if len(found) > 1 else []
    return _as_one_term(sys, lft, found, delay), alone

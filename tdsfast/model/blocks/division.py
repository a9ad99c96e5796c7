"""The quotient ``a b^-1`` of two blocks: the input of both is found from the output of b.

What the dividend and the divisor share cancels, and so do spare copies of a block. An unstable
pole that is cancelled within either of them stays, since a real loop would have it.

A matrix divisor needs an undelayed gain at high frequency that is invertible, once a common dead
time and a power of s for each row are taken out.
"""

import functools
from collections.abc import Callable

import numpy as np

from ...kernels.arrays import Floats, Ints
from ...kernels.form.channels import CHANNEL, DERIVATIVE, has_equal_delays
from ...kernels.form.partition import label_blocks
from ...kernels.rounding import SAME_DELAY
from ..conversion.improper import Fraction
from ..conversion.transfer_matrix import fraction_lft
from ..evaluation import longest_delay, response
from ..explicit import smooth_states, state_matrices, with_explicit_rates
from ..forms import exact_product, with_dead_times
from ..holds import without_holds
from ..lft import (
    LFT,
    channel_row,
    connected_part,
    substituted,
    transposed,
    with_room,
    with_variables,
)
from ..minimal import reduced, telling_frequencies, without_copies
from ..records import System, joined_system, lft_of
from ..terms import SUMS
from ..time_shift import arrivals, dead_times, shifted
from ..wiring import Place, Plan, plan_of, wired
from .algebra import chain, closed
from .cancellation import (
    cancelled_poles,
    is_unstable,
    leads_to,
    poles_of,
    with_root,
    without_stable_hidden_modes,
)
from .diagram import stacked
from .factors import factored_quotient
from .operands import NUMBER, named, operand, shape, widened

_SINGULAR = 1e12  # the condition number of a gain, with rows and columns of one size
_PRECISE, _ACCURATE = 1e-9, 1e-6  # relative: a quotient's error that is sought, and that is borne
_FAR_DOWN = 1e-3  # of its peak: a smaller gain may show the rounding of larger terms
_ROUNDING = 1e-14  # of the entries of its two sides, which may be results themselves
_IMPROPER = (
    "The quotient is improper or not causal: at high frequency the divisor's undelayed gain is "
    "singular, or falls faster than the dividend's. Give the dividend more lag."
)
_INACCURATE = (
    "The quotient is lost in rounding: the derivatives that undo the divisor's lags meet far "
    "faster zeros or poles. Leave those out, or divide only parts with one signal and no delay."
)


def over_fraction(a: LFT, b: Fraction) -> LFT:
    """Only a division by s makes a hold. Any other integrator is a real one, as in a PI."""
    result = chain(fraction_lft(b[1], b[0]), a)
    is_number = len(b[0]) + len(b[1]) == 2
    return result if is_number else without_stable_hidden_modes(result, holds=not b[0][-1])


def _has_copies(lft: LFT) -> bool:
    """Whether two equal parts of A lie side by side."""
    A = lft.core[None, : lft.sizes[0], : lft.sizes[0]].copy()
    count, labels = label_blocks(A, A)
    marks = np.bincount(labels, 1 + np.einsum("ij,ij->i", abs(A[0]), labels[:, None] == labels))
    if len(set(marks.tolist())) == count:
        return False
    equal = marks[labels] == marks[labels, None]
    twins = np.flatnonzero((equal & (labels != labels[:, None])).any(axis=1))
    after = leads_to(lft, twins)
    return bool((equal[twins[:, None], twins] & ~after & ~after.T).any())


def _on_shared_states(a: LFT, b: LFT) -> LFT | None:
    """Both outputs on the states of b, if a is a gain, or b plus a gain as in ``L / (1 + L)``."""
    (n, r, u, _), rows = b.sizes, a.core[-a.sizes[2] :]
    if b.E is not None or a.E is not None or shape(a) != (u, u):
        return None
    if a.sizes[:2] == (0, 0):
        rest, rows = rows, np.hstack([np.zeros((u, n + r)), rows])
    elif a.sizes == b.sizes and (a.core[:, :-u] == b.core[:, :-u]).all():
        rest = rows[:, -u:] - b.core[-u:, -u:]
        same = [(a.core[:-u, -u:], b.core[:-u, -u:]), (a.channels, b.channels)]
        same += zip(a.kernels, b.kernels, strict=False)
        if not all(np.array_equal(*pair) for pair in same):
            return None
    else:
        return None
    invertible = _is_invertible(rest) and _is_invertible(b.core[-u:, -u:])
    if not invertible or (n > 1 and _has_copies(b)):
        return None
    core = np.concatenate([b.core[:-u], rows, b.core[-u:]])
    return LFT(core, b.channels, (n, r, 2 * u, u), None, b.kernels)


def _with_residuals(both: LFT) -> LFT:
    """Give the block further inputs v, and take them from its last outputs, as many as u."""
    n, r, y, u = both.sizes
    core = np.hstack([both.core, np.eye(n + r + y, u, u - n - r - y) * -1.0])
    return LFT(core, both.channels, (n, r, y, 2 * u), both.E, both.kernels)


@functools.lru_cache(maxsize=64)
def _plan(own: tuple[int, int, int, int]) -> Plan:
    y, u = own[2] - own[3] // 2, own[3] // 2
    place = Place(own, range(y, y + 2 * u), range(y + u))
    return plan_of([place], range(y + u, y + 2 * u), range(y))


def _solved(lft: LFT, gain: Floats) -> LFT:
    """The block from v, for the u that makes the residuals 0. They hold this gain times u."""
    u, core = len(gain), lft.core.copy()
    core[-u:, -2 * u : -u] -= gain
    core[-u:] = core[-u:] / -gain if u == 1 else np.linalg.solve(-gain, core[-u:])
    return wired(_plan(lft.sizes), [LFT(core, *lft[1:])])


def _differentiated(lft: LFT, output: int) -> LFT | None:
    """Use a residual to remove a state, and put its derivative in its place (Silverman, 1969)."""
    (n, r, y, u), row = lft.sizes, lft.core[output]
    if not row[:n].any() or row[:n][smooth_states(lft) == 0].any():
        return None
    core, state = with_room(lft, 1), abs(row[:n]).argmax()
    row = core[output].copy()
    core[n + r, n:], core[output] = -row[n:], exact_product(row[:n], core[:n])
    core[output, n + r], core[state] = -1.0, row
    channels = np.vstack([lft.channels, channel_row(DERIVATIVE)])
    return substituted(LFT(core, channels, (n, r + 1, y, u), lft.E, lft.kernels), int(state))


def _without_dead_time(both: System, rows: int) -> System:
    """Take the least delay of the outputs from `rows` on out of all outputs."""
    late = dead_times(both, lags := arrivals(both))
    above, below = late[:rows].min(), late[rows:].min()
    if below == np.inf:
        raise ValueError("The divisor has the transfer function 0.")
    if above < below * (1 - 2 * SAME_DELAY):
        raise ValueError(
            f"The quotient is not causal: the divisor has the dead time {below:g}, and the "
            f"dividend only {above:g}. Divide by the part without delay."
        )
    if not below:
        return both
    sooner = shifted(both, lags, below)
    new, old = (np.concatenate([getattr(sys, "h" + k) for k in SUMS]) for sys in (sooner, both))
    return with_dead_times(sooner, lft_of(both), more=np.setdiff1d(new, old))


def _is_invertible(gain: Floats) -> bool:
    if gain.size == 1:
        return bool(gain.item())
    for axis in (1, 0):
        gain = gain / abs(gain).max(axis=axis, keepdims=True).clip(1e-300)
    return bool(np.linalg.cond(gain) < _SINGULAR)


def over_block(a: LFT, b: LFT) -> LFT:
    """``a b^-1``. A block with one input and output acts on each signal."""
    a, b = widened(a, shape(b)[1]), widened(b, shape(a)[1])
    (y, u), names = shape(a), (a.outputs, b.outputs)
    if shape(b) != (u, u):
        raise ValueError(
            f"A block of shape {(y, u)} (outputs, inputs) cannot be divided by one of shape "
            f"{shape(b)}: the divisor must have shape {(u, u)}."
        )
    if not (a.improper or b.improper) and (both := _on_shared_states(a, b)):
        return named(_solved(_with_residuals(both), b.core[-u:, -u:]), *names)
    if b.sizes[:2] == NUMBER[:2] and _is_invertible(b.core):
        return chain(operand(np.linalg.inv(b.core), "The divisor's inverse"), a)
    hidden = [pole for block in (b, a) if not block.improper for pole in cancelled_poles(block)]
    forms = [form] if (form := _on_one_input(a, b)) else []
    plain = not (a.improper or b.improper) and a.E is None and b.E is None
    if plain and y == u == 1 and (not forms or is_unstable(poles_of(a)[0]).any()):
        # Only a factor next to the input merges, and in G / (1 + G * C) it is next to the output.
        if form := _on_one_input(transposed(a), transposed(b)):
            forms.append(transposed(form))
    if not forms:
        raise ValueError(_INACCURATE)
    forms += [held for form in forms if (held := without_holds(form)) is not form]
    forms = [functools.reduce(with_root, hidden, form) for form in forms]
    return named(min(forms, key=lambda form: len(poles_of(form)[0])), *names)


def _reach(a: Floats, b: Floats) -> Floats:
    """A product in which nothing cancels."""
    return np.sign(abs(a) @ abs(b))


def _relative_degrees(sys: System, product: Callable[[Floats, Floats], Floats]) -> Ints:
    """How often each output must be differentiated until it holds an input, for any delays."""
    unit = longest_delay(sys) or 1.0
    A, B, rows, D = state_matrices(sys, lambda h: np.exp(-h / unit))
    waiting, degrees = ~D.any(axis=1), np.zeros(len(D), np.int64)
    while waiting.any() and rows.any() and degrees.max() < len(A):
        degrees += waiting
        waiting &= ~product(rows, B).any(axis=1)
        rows = product(rows / abs(rows).max(), A)
    return np.where(waiting, np.iinfo(np.int64).max, degrees)


def _on_one_input(a: LFT, b: LFT) -> LFT | None:
    """The quotient, from a block that gives the outputs of both; None if rounding spoils it."""
    both, y = stacked([[a], [b]]), shape(a)[0]
    for _ in range(a.sizes[1] + b.sizes[1]):  # integrating the input of both changes nothing
        both = chain(fraction_lft((1.0,), (1.0, 0.0)), both) if both.improper else both
    # The same states and dead times in a and b merge here. Equal ones within b must not, if the
    # division puts them on a loop without a lag.
    sides = both.channels[:, CHANNEL] > a.channels[:, CHANNEL].max(initial=-1)
    lagless = connected_part(with_variables(b, np.arange(sum(b.sizes[:2])) >= b.sizes[0]))
    reduction = reduced if has_equal_delays(lagless.channels) else without_copies
    sys = reduction(whole := closed(both, "The quotient"), groups=sides)
    # Poles that are only close may merge too. Then terms must cancel where the gain falls at high
    # frequency, and the derivatives of the divisor would make a fast pole of their rounding.
    if sys is not whole:
        degrees = _relative_degrees(whole, exact_product)
        if degrees[y:].any() and (_relative_degrees(sys, _reach) < degrees).any():
            sys = whole
    result = _quotient(lft_of(_without_dead_time(sys, y)))
    error = _misfit(result, whole) if result else 0.0
    if not result or error > _PRECISE:
        # Fast zeros of the divisor magnify the rounding of its derivatives, but not of its factors.
        if factored := factored_quotient(both):
            result = factored
        elif not result:
            raise ValueError(_IMPROPER)
        elif error > _ACCURATE:
            return None
    return lft_of(without_copies(closed(result)))


def _misfit(lft: LFT, both: System) -> float:
    """The relative error with which the block turns the last outputs of `both` into the first."""
    quotient, (y, u) = joined_system(lft), shape(lft)
    points = 1j * telling_frequencies(quotient)
    with np.errstate(all="ignore"):
        Q = np.reshape([response(quotient, ["yu"], s)[0] for s in points], (-1, y, u))
        known = np.reshape([response(both, ["yu"], s) for s in points], (-1, 3, y + u, u))
        values, turns = known[:, 0], 1 + abs(points)[:, None, None] * longest_delay(both)
        noise = _ROUNDING * turns * known[:, 2].real
        error = abs(Q @ values[:, y:] - values[:, :y]) - noise[:, :y] - abs(Q) @ noise[:, y:]
        gains = abs(Q) + _FAR_DOWN * np.fmax.reduce(abs(Q))
        return float(np.fmax.reduce(error / (gains @ abs(values[:, y:])), None, initial=0.0))


def _quotient(both: LFT) -> LFT | None:
    """The first outputs over the others, which are differentiated until they hold the input."""
    u = both.sizes[3]
    gain = state_matrices(joined_system(both), lambda h: 1.0 * (h == 0))[3][-u:].copy()
    needs_rates = both.E is not None and not gain.any(axis=1).all()
    lft = _with_residuals(with_explicit_rates(both) if needs_rates else both)
    for output in range(-u, 0):
        while not gain[output].any() and (smaller := _differentiated(lft, output)):
            lft, gain[output] = smaller, smaller.core[output, -2 * u : -u]
    return None if not _is_invertible(gain) or (result := _solved(lft, gain)).improper else result

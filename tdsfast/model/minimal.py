"""Remove the states that no input reaches or no output sees.

The states' responses to the inputs are sampled beside every pole, each with its rounding error. A
state whose response is a combination of the others' is replaced by it, if every term of the system
then confirms that combination. Both tests compare a sum with its own terms, so units do not matter.
"""

import math
from typing import Any

import numpy as np

from ..kernels.arrays import Complexes, Floats, Ints
from ..kernels.form.channels import has_equal_delays
from ..kernels.form.staircase import is_plainly_minimal
from ..kernels.rounding import EPS
from .balancing import balanced_sizes, equilibrated, pencil_eigenvalues
from .checks import require_system
from .evaluation import channels_of, longest_delay, response
from .forms import dual, exact_product, in_standard_form, on_terms, spanning_rows, with_state
from .holds import without_holds
from .lft import couplings, strong_components
from .record import distinct_rows
from .records import System, has_identity, joined_system, lft_of, nonzero_terms
from .time_shift import arrivals, lags_to_ends, lags_to_outputs, shifted

_DEPENDENT = 1e-13  # of the terms of a response: so small a rest is rounding
_INVARIANT = 1e-10  # the change of the entries, relative, that a removal may amount to
_SUPPORTS = 1e-1, 1e-4, 1e-7, 1e-10, 0.0  # of a combination's largest weight: the sparsest is taken
_SAME_POLE = 1e-4  # relative: samples need not tell closer poles apart, since they differ anyway
_SAME_RESPONSE = 1e-9  # relative: the most that a reduction may change an entry of the response ...
_ROUNDING = 1e-13  # ... beyond what this change of the system's own entries would
_LINEAR = 1e-6  # relative: a larger effect of that change is underestimated, as by hidden poles
_MOST_WEIGHTS = 300  # of the refinement, whose work grows with the weights' cube
_SPURIOUS = 1e-6  # a weight that a step shrinks so far was rounding
_STRIDE = 30.0  # between the samples that look for zeros ...
_FARTHEST = 1e11  # ... up to this times the fastest pole: a faster one is a coefficient's rounding
_INTEGRATING = 1e-9  # of the fastest rate: the gain at a slower pole is no peak that a loop sees
_GOLDEN = math.pi * (3 - math.sqrt(5))  # radians; its multiples spread evenly round a circle


def _restricted(sys: System, kept: Any, lift: Floats) -> System:
    """The equations of the kept variables, where all variables are `lift` times those."""
    state = {name: exact_product(getattr(sys, name)[..., kept, :], lift) for name in "EAH"}
    state |= {"hA": sys.hA, "hH": sys.hH[nonzero_terms(state["H"])]}
    state["H"] = state["H"][nonzero_terms(state["H"])]
    return with_state(sys, np.eye(len(sys.E))[kept], lift, **state)


def _connected(sys: System) -> System:
    """Drop the variables that lie on no path from an input to an output."""
    kept = np.flatnonzero(arrivals(sys) + arrivals(dual(sys)) < np.inf)
    return sys if len(kept) == len(sys.E) else _restricted(sys, kept, np.eye(len(sys.E))[:, kept])


def _sample_points(poles: Complexes, rate: float) -> tuple[Complexes, Complexes]:
    """Points close to each pole, and points at its frequency."""
    sizes = np.where(abs(poles) > 0, abs(poles), abs(poles[poles != 0]).min(initial=rate))
    apart = abs(poles[:, None] - poles)
    gaps = np.where(apart > _SAME_POLE * sizes[:, None], apart, np.inf).min(axis=1, initial=np.inf)
    turns = np.exp(1j * _GOLDEN * np.arange(1, len(poles) + 1))
    near = poles + 0.3 * np.where(gaps < np.inf, gaps, sizes) * turns
    return near, np.append(poles + 0.7j * sizes * turns, rate * (0.6 + 0.8j))


def _typical_rate(A: Floats, B: Floats, C: Floats) -> float:
    """Where the first and the last Markov parameter balance. Integrators have no other rate."""
    unit, x, sizes = abs(A).max() or 1.0, abs(B).sum(axis=1), list[float]()
    for _ in A:
        x, sizes = abs(A) @ x / unit, [*sizes, (abs(C) @ x).sum()]
    k = np.flatnonzero(sizes)
    return float(unit * (sizes[k[-1]] / sizes[k[0]]) ** (1 / np.ptp(k)) if len(k) > 1 else unit)


def _kinds(sys: System) -> Ints:
    """0 for an algebraic variable, 1 for a state, and further numbers for distinct kernels."""
    kinds = (sys.E.diagonal() != 0).astype(np.int64)
    if len(sys.distributed):
        number_of = distinct_rows(sys.distributed).index
        kinds += kinds * np.array([number_of(tuple(row)) for row in sys.distributed.tolist()])
    return kinds


def _responses(sys: System, inputs: Floats) -> tuple[Floats, Floats]:
    """Columns that span the variables' responses for any delays, and the sizes of their terms."""
    generator, n = np.random.default_rng(0), len(sys.E)
    scale = balanced_sizes(abs(sys.A).sum(axis=0) + abs(sys.H).sum(axis=0))
    H, A = (stack * scale / scale[:, None] for stack in (sys.H, sys.A))
    inputs = inputs / scale[:, None] / abs(inputs / scale[:, None]).max(axis=0)

    def pencil() -> tuple[Floats, Floats]:
        """With a random number in the place of each delay."""
        kinds = _kinds(sys)
        factors = generator.uniform(0.5, 1.5, kinds.max() + 1)[kinds] if kinds.max() > 1 else 1.0
        lead, rest = (1 - generator.uniform(0, 0.5, len(h)) * (h > 0) for h in (sys.hH, sys.hA))
        return sys.E * factors + (H.T @ lead).T, (A.T @ rest).T

    first = pencil()
    poles = pencil_eigenvalues(first[1], first[0])
    poles = poles[np.argsort(abs(poles))][: np.count_nonzero(sys.E)]
    rate = _typical_rate(first[1], inputs, np.vstack([*sys.Cy, *sys.Cz]) * scale)
    near, far = _sample_points(poles[np.isfinite(poles)], rate)
    far = np.resize(far, len(far) + n - len(poles))
    values, sizes = list[Floats](), list[Floats]()
    for k, s in enumerate([*near, *far]):
        E, terms = first if k < len(near) else pencil()
        delta, size = s * E - terms, abs(s * E) + abs(terms)
        rows = 1 / size.max(axis=1)
        try:
            inverse = np.linalg.inv(rows[:, None] * delta) * rows
        except np.linalg.LinAlgError:
            continue
        x = inverse @ inputs
        x += inverse @ (inputs - delta @ x)
        size = abs(inverse) @ (size @ abs(x) + abs(inputs) + abs(inputs - delta @ x) / EPS)
        if np.isfinite(size).all():
            values, sizes = [*values, x.real, x.imag], [*sizes, size, size]
    return scale[:, None] * np.hstack(values), scale[:, None] * np.hstack(sizes)


def _combination(rows: Floats, target: Floats, tolerance: float) -> Floats:
    """The weights of as few rows as possible that add up to the target."""
    weights = np.zeros(len(rows))
    if abs(target).max() <= tolerance or not len(rows):
        return weights
    full = abs(np.linalg.lstsq(rows.T, target)[0])
    alike = abs(rows @ target) / np.linalg.norm(rows, axis=1).clip(1e-300)
    for used in ([alike.argmax()], *(full > least * full.max() for least in _SUPPORTS)):
        weights[:] = 0.0
        weights[used] = np.linalg.lstsq(rows[used].T, target)[0]
        if abs(weights @ rows - target).max() <= tolerance * (1 + abs(weights).sum()):
            break
    return weights


def _defect(terms: Floats, inputs: Floats, kept: Any, lift: Floats) -> tuple[Floats, Floats]:
    """By how much the variables' equations differ from those of the kept ones; and their terms."""
    images = np.hstack([inputs, *terms @ lift])
    sizes = np.hstack([abs(inputs), *abs(terms) @ abs(lift)])
    return images - lift @ images[kept], sizes + abs(lift) @ sizes[kept]


def _refined(terms: Floats, inputs: Floats, kept: Any, lift: Floats) -> Floats:
    """A step of Gauss and Newton, since samples give small weights only to the digits of large."""
    (defect, sizes), places = _defect(terms, inputs, kept, lift), np.argwhere(lift * ~kept[:, None])
    if not 0 < len(places) <= _MOST_WEIGHTS:
        return lift
    images, slopes = np.hstack([inputs, *terms @ lift])[kept], []
    for i, j in places:
        change = np.zeros(lift.shape)
        change[i, j] = lift[i, j]
        moved = np.hstack([0 * inputs, *terms @ change])
        slope = (moved - lift @ moved[kept] - change @ images) / sizes.clip(1e-300)
        slopes.append(slope[~kept].ravel())
    step = np.linalg.lstsq(np.transpose(slopes), (defect / sizes.clip(1e-300))[~kept].ravel())[0]
    lift = lift.copy()
    lift[tuple(places.T)] *= np.where(abs(1 - step) > _SPURIOUS, 1 - step, 0.0)
    return lift


def _reached_part(sys: System, slack: float) -> System:
    """The part of a connected system in standard form that the inputs reach."""
    n, inputs = len(sys.E), np.hstack([*sys.Bu, *sys.Bw])
    inputs, kinds = inputs[:, inputs.any(axis=0)], _kinds(sys)
    terms = np.concatenate([sys.A, sys.H])
    with np.errstate(all="ignore"):
        responses, units = equilibrated(*_responses(sys, inputs))
    kept = np.zeros(n, bool)
    for kind in (np.flatnonzero(kinds == each) for each in set(kinds.tolist())):
        kept[kind[spanning_rows(responses[kind], _DEPENDENT * slack)]] = True
    while not kept.all():
        lift = np.eye(n)
        for i in np.flatnonzero(~kept):
            others = kept & (kinds == kinds[i])
            weights = _combination(responses[others], responses[i], _DEPENDENT * slack)
            lift[i, others] = weights * units[i] / units[others]
        lift = lift[:, kept]
        for most in (_DEPENDENT, _INVARIANT, _INVARIANT):  # one step is worth its digits
            defect, sizes = _defect(terms, inputs, kept, lift)
            if not (wrong := ~(abs(defect) <= most * slack * sizes).all(axis=1)).any():
                return _restricted(sys, kept, lift)
            lift = _refined(terms, inputs, kept, lift)
        kept[(wrong & ~kept).argmax() if (wrong & ~kept).any() else kept.argmin()] = True
    return sys


def _smaller(sys: System, slack: float) -> System:
    """The part that the inputs reach; the system itself if that is all.

    Copies that differ by a delay become equal when the delays move to the outputs, or to both ends.
    """
    sys = _connected(_reached_part(sys, slack))
    for lags_of in (lags_to_outputs, lags_to_ends):
        if len(sys.E) > 1 and np.ptp(lags := lags_of(sys)):
            smaller = _reached_part(other := shifted(sys, lags), slack)
            sys = sys if smaller is other else _connected(smaller)
    return sys


def telling_frequencies(sys: System) -> Floats:
    """Steady state, one for all poles within a quarter of each other, and each resonance."""
    sums = sys.A.sum(axis=0), sys.A[sys.hA == 0].sum(axis=0)
    poles = np.concatenate(
        [*(pencil_eigenvalues(A, sys.E) for A in sums), [1 / (longest_delay(sys) or 1.0)]]
    )
    poles = poles[np.isfinite(poles) & (poles != 0)]
    rates = 1.25 ** np.unique(np.round(np.log(abs(poles)) / np.log(1.25)))
    sharp = poles.imag[poles.imag > 10 * abs(poles.real)]
    return np.concatenate([[0.0, 0.01 * rates[0]], 1.0137 * rates, sharp * (1 + 1e-6)])


@np.errstate(all="ignore")
def has_same_response(sys: System, other: System) -> bool:
    """Whether all entries of the transfer functions agree, wherever rounding leaves them known.

    Zeros may be far faster than all poles. A zero bends an entry's slope upwards, which shows on a
    ray into the right half-plane, along which each delay is held at one phase.
    """
    omega, channels, longest = telling_frequencies(sys), channels_of(sys), longest_delay(sys)
    ray = omega[1] * _STRIDE ** np.arange(math.log(_FARTHEST * omega.max() / omega[1], _STRIDE))
    points: list[tuple[complex, Any]] = [(1j * w, None) for w in omega]
    points += [((0.8 + 0.6j) * w, 1j / (longest or 1.0)) for w in ray]
    old = np.array([response(sys, channels, *point) for point in points])
    bends = np.diff(np.log(old[len(omega) :, 2].real), 2, axis=0) > math.log(_STRIDE) / 3
    rates, last_zero = np.append(omega, ray)[:, None], (bends * ray[1:-1, None]).max(axis=0)
    needed, new = (rates <= last_zero) | (np.arange(len(points)) < len(omega))[:, None], old.copy()
    for k in np.flatnonzero(needed.any(axis=1)):
        new[k] = response(other, channels, *points[k])
    wanted, turns = abs(old[:, 0]), 1 + np.append(omega, 0 * ray)[:, None] * longest
    noise = _ROUNDING * turns * old[:, 2].real
    allowed = np.where(noise > _LINEAR * wanted, noise / _LINEAR, noise) + _SAME_RESPONSE * wanted
    # The other may show its own rounding far down the last slope, and in an entry that is always 0.
    last_slope = needed & (rates >= np.maximum(last_zero, _INTEGRATING * omega.max()))
    peaks = wanted.max(axis=0, where=last_slope & (noise < _SAME_RESPONSE * wanted), initial=0.0)
    peaks[~(wanted > 0).any(axis=0)] = np.inf
    allowed += np.fmin(_ROUNDING * new[:, 2].real, _SAME_RESPONSE * peaks)
    error = abs(new[:, 0] - old[:, 0]) + EPS * new[:, 1].real  # terms may cancel exactly by luck
    return bool(((error <= allowed) | np.isnan(noise) | ~needed).all())


def _reduced_terms(sys: System, slack: float) -> System:
    best = _connected(sys if has_identity(sys) else in_standard_form(sys))
    settled, from_outputs = 0, False  # how many sides in a row have left nothing to remove
    while len(best.E) > 1 and settled < 2:
        smaller = dual(_smaller(dual(best), slack)) if from_outputs else _smaller(best, slack)
        settled, from_outputs = settled + 1, not from_outputs
        if len(smaller.E) < len(best.E) and has_same_response(sys, smaller := _connected(smaller)):
            best, settled = smaller, 1
    return best if len(best.E) < len(sys.E) else sys


def reduced(sys: System, slack: float = 1.0, groups: Any = None) -> System:
    """Without the hidden modes, for entries with `slack` times more rounding than typed ones.

    Equal delays of different blocks stay apart, unless their signals are in different `groups`.
    """
    lft = lft_of(sys)
    if lft.E is None and is_plainly_minimal(lft.core, lft.channels, lft.sizes[0]):
        return sys
    return on_terms(lambda terms: _reduced_terms(terms, slack), sys, groups)


def _modes(sys: System) -> int:
    """How many variables have roots: the states, and those that return through a delay."""
    return int((sys.E.any(axis=1) | sys.A[sys.hA > 0].diagonal(0, 1, 2).any(axis=0)).sum())


def without_copies(sys: System, groups: Any = None) -> System:
    """`reduced`, where equal dead times are a block that is used twice if only so a mode can go."""
    if not (lft := sys.lft) or not has_equal_delays(lft.channels):
        return reduced(sys)
    # Equal delays on one loop without a lag decide strong stability, so they must not merge.
    n = lft.sizes[0]
    lagless = np.arange(n + lft.sizes[1]) >= n
    lagless[:n] = lft.E is not None and lft.E.diagonal() == 0
    loops = strong_components(couplings(lft) * np.outer(lagless, lagless))
    if (merged := reduced(sys, groups=loops[n:])) is sys:
        return sys
    return min(reduced(sys, groups=groups), merged, key=_modes)


def minimal(sys: System) -> System:
    """Remove the states that no input reaches or no output sees, whatever the delays.

    The transfer functions stay the same. The roots of those states go, stable or not: if such a
    mode is physical, the result no longer shows whether the real system is stable.

    Parameters
    ----------
    sys : System
        All its inputs and outputs count.

    Returns
    -------
    System
        `sys` itself if nothing can go. A pole at 0 that only delays cancel, as in a hold, becomes a
        distributed delay. Any other mode that cancels only for the value of a delay stays.

    Examples
    --------
    >>> import tdsfast as tds
    >>> G = tds.tf([1], [1, 1])
    >>> tds.minimal(G - G * tds.delay(1))
    <System: (1 - exp(-s)) / (s + 1)>
    """
    sys = require_system(sys)
    if not (sys.Dyu.shape[2] + sys.Dzw.shape[2] and sys.Dyu.shape[1] + sys.Dzw.shape[1]):
        raise ValueError(
            "sys has no input or no output, so every state is hidden: give it Bu and Cy."
        )
    lft = lft_of(smaller := without_copies(sys))
    return smaller if (held := without_holds(lft)) is lft else joined_system(held)

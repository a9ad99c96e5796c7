"""Remove the states that no input reaches or no output sees.

The states' responses to the inputs are sampled beside every pole, each with its rounding error. A
state whose response is a combination of the others' is replaced by it, if every term of the system
then confirms that combination. Both tests compare a sum with its own terms, so units do not matter.
"""

import math
from typing import Any

import numpy as np

from ..kernels.arrays import Complexes, Floats, Ints
from ..kernels.rounding import EPS
from .balancing import balanced_sizes
from .checks import require_system
from .forms import dual, exact_product, in_standard_form, spanning_rows, with_state
from .records import System, has_identity, nonzero_terms
from .time_shift import arrivals, shifted

_DEPENDENT = 1e-13  # of the terms of a response: so small a rest is rounding
_INVARIANT = 1e-10  # the change of the entries, relative, that a removal may amount to
_SUPPORTS = 1e-1, 1e-4, 1e-7, 1e-10, 0.0  # of a combination's largest weight: the sparsest is taken
_SAME_POLE = 1e-4  # relative: samples need not tell closer poles apart, since they differ anyway
_GOLDEN = math.pi * (3 - math.sqrt(5))  # radians; its multiples spread evenly round a circle


def _restricted(sys: System, kept: Any, lift: Floats) -> System:
    """The equations of the kept variables, where all variables are `lift` times those."""
    state = {name: exact_product(getattr(sys, name)[..., kept, :], lift) for name in "EAH"}
    state |= {"hA": sys.hA, "hH": sys.hH[nonzero_terms(state["H"])]}
    state["H"] = state["H"][nonzero_terms(state["H"])]
    return with_state(sys, np.eye(len(sys.E))[kept], lift, **state)


def connected_part(sys: System) -> System:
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


def _kinds(sys: System) -> Ints:
    """0 for an algebraic variable, 1 for a state, and further numbers for distinct memories."""
    kinds = (sys.E.diagonal() != 0).astype(np.int64)
    if len(sys._memories):
        kinds += kinds * np.unique(sys._memories, axis=0, return_inverse=True)[1].ravel()
    return kinds


def _responses(sys: System, inputs: Floats) -> tuple[Floats, Floats]:
    """Columns that span the variables' responses for any delays, and the sizes of their terms."""
    from scipy.linalg import eigvals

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
    poles = eigvals(first[1], first[0])
    poles = poles[np.argsort(abs(poles))][: np.count_nonzero(sys.E)]
    near, far = _sample_points(poles[np.isfinite(poles)], abs(first[1]).max() or 1.0)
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


def _equilibrated(values: Floats, sizes: Floats) -> tuple[Floats, Floats]:
    """Scale rows and columns so that each has a largest size of 1; give the rows' units too."""
    known = sizes > 0
    logs, rows = np.log(np.where(known, sizes, 1.0)), np.zeros((len(sizes), 1))
    for _ in range(5):  # the geometric means, which do not depend on the units
        columns = ((logs - rows) * known).sum(0) / known.sum(0).clip(1)
        rows = (((logs - columns) * known).sum(1) / known.sum(1).clip(1))[:, None]
    columns = (sizes / np.exp(rows)).max(axis=0).clip(1e-300)
    rows = (sizes / columns).max(axis=1).clip(1e-300)
    return values / columns / rows[:, None], rows


def _combination(rows: Floats, target: Floats) -> Floats:
    """The weights of as few rows as possible that add up to the target."""
    weights = np.zeros(len(rows))
    if abs(target).max() <= _DEPENDENT or not len(rows):
        return weights
    full = abs(np.linalg.lstsq(rows.T, target)[0])
    alike = abs(rows @ target) / np.linalg.norm(rows, axis=1).clip(1e-300)
    for used in ([alike.argmax()], *(full > least * full.max() for least in _SUPPORTS)):
        weights[:] = 0.0
        weights[used] = np.linalg.lstsq(rows[used].T, target)[0]
        if abs(weights @ rows - target).max() <= _DEPENDENT * (1 + abs(weights).sum()):
            break
    return weights


def _violated(sys: System, inputs: Floats, kept: Any, lift: Floats) -> Any:
    """Mark the variables whose equations do not follow from those of the kept ones."""
    terms = np.concatenate([sys.A, sys.H])
    images, sizes = (
        np.hstack([inputs, *terms @ lift]),
        np.hstack([abs(inputs), *abs(terms) @ abs(lift)]),
    )
    allowed = _INVARIANT * (sizes + abs(lift) @ sizes[kept])
    return ~(abs(images - lift @ images[kept]) <= allowed).all(axis=1)


def _reached_part(sys: System) -> System:
    """The part of a connected system in standard form that the inputs reach."""
    n, inputs = len(sys.E), np.hstack([*sys.Bu, *sys.Bw])
    inputs, kinds = inputs[:, inputs.any(axis=0)], _kinds(sys)
    with np.errstate(all="ignore"):
        responses, units = _equilibrated(*_responses(sys, inputs))
    kept = np.zeros(n, bool)
    for kind in (np.flatnonzero(kinds == each) for each in set(kinds.tolist())):
        kept[kind[spanning_rows(responses[kind], _DEPENDENT)]] = True
    while not kept.all():
        lift = np.eye(n)
        for i in np.flatnonzero(~kept):
            others = kept & (kinds == kinds[i])
            weights = _combination(responses[others], responses[i])
            lift[i, others] = weights * units[i] / units[others]
        wrong = _violated(sys, inputs, kept, lift[:, kept])
        if not wrong.any():
            return _restricted(sys, kept, lift[:, kept])
        kept[(wrong & ~kept).argmax() if (wrong & ~kept).any() else kept.argmin()] = True
    return sys


def _with_late_delays(sys: System) -> System:
    """Move the delays towards the outputs, so that copies which differ by a delay become equal.

    Algebraic and neutral variables stay, since their delays decide the strong quantities.
    """
    fixed = (sys.E.diagonal() == 0) | sys.H.any(axis=(0, 1)) | sys.H.any(axis=(0, 2))
    lags = arrivals(sys, fixed)
    return shifted(sys, lags) if lags.min() < lags.max() else sys


def _reduced(sys: System) -> System:
    """The part that the inputs reach, now or with late delays; the system itself if that is all."""
    sys = connected_part(_reached_part(sys))
    late = _with_late_delays(sys) if len(sys.E) > 1 else sys
    return smaller if late is not sys and (smaller := _reached_part(late)) is not late else sys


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
        `sys` itself if nothing can go. A mode that cancels only because of the value of a delay,
        as in ``(1 - delay(1)) / s``, stays.

    Examples
    --------
    >>> import tdsfast as tds
    >>> G = tds.tf([1], [1, 0])
    >>> tds.minimal(G - G * tds.delay(1))
    <System: retarded, x: 1, u: 1, y: 1, hA=[0], hBu=[0], hCy=[0, 1]>
    """
    sys = require_system(sys)
    if not (sys.Dyu.shape[2] + sys.Dzw.shape[2] and sys.Dyu.shape[1] + sys.Dzw.shape[1]):
        raise ValueError(
            "sys has no input or no output, so every state is hidden: give it Bu and Cy."
        )
    best = connected_part(sys if has_identity(sys) else in_standard_form(sys))
    settled, from_outputs = 0, False  # how many sides in a row have left nothing to remove
    while len(best.E) > 1 and settled < 2:
        smaller = dual(_reduced(dual(best))) if from_outputs else _reduced(best)
        settled, from_outputs = settled + 1, not from_outputs
        if len(smaller.E) < len(best.E):
            best, settled = connected_part(smaller), 1
    return best if len(best.E) < len(sys.E) else sys

"""Other forms and parts of a system: descriptor, standard, difference and asymptotic."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..kernels.arrays import Floats
from ..kernels.form.channels import CHANNEL, DELAY, has_equal_delays
from ..kernels.rounding import CANCELLED, EPS
from .checks import require_point_delays, require_system
from .evaluation import longest_delay, response
from .lft import LFT, delays_apart, reached, with_delays, with_ports
from .lowering import Lowered, lower
from .record import frozen
from .records import (
    System,
    has_identity,
    joined_system,
    kernels_of,
    new_system,
    nonzero_terms,
    terms_of,
)
from .terms import SUMS, split_terms, state_table, with_sums_of

_FAIR_PIVOT = 0.01  # of the best, which costs at most two digits
_GENERIC = 0.371 + 77.7319j  # a point at which nothing cancels by chance
_DUAL = str.maketrans("BCuwyz", "CByzuw")


def exact_product(a: Floats, b: Floats) -> Floats:
    """a @ b, where entries that cancel become exactly zero."""
    value = a @ b
    return np.where(abs(value) > CANCELLED * (abs(a) @ abs(b)), value, 0.0)


def with_channels_apart(sys: System) -> System | None:
    """The system with equal delays of different blocks a little apart; None if there are none.

    Strong quantities let each delay vary by itself, and the terms tell delays apart by value.
    """
    if sys.lft and has_equal_delays(sys.lft.channels):
        return joined_system(with_delays(sys.lft, delays_apart(sys.lft)))
    return None


def with_dead_times(typed: System, lft: LFT, delays: Any = None, more: Any = ()) -> System:
    """Make typed matrices a joined system, with the dead times and the names of a related one.

    In the terms, these `delays` stand for those of its channels. `more` are further dead times.
    """
    true = lft.channels[:, DELAY].tolist()
    restored = dict(zip(true if delays is None else delays, true, strict=True))
    new = with_sums_of(split_terms(terms_of(typed)), [*restored, *more])
    new = with_delays(new, [restored.get(h, h) for h in new.channels[:, DELAY].tolist()])
    same = new.sizes[2:] == lft.sizes[2:]
    return joined_system(new._replace(outputs=lft.outputs * same, inputs=lft.inputs * same))


def on_terms(function: Callable[[System], System], sys: System, groups: Any = None) -> System:
    """Apply a function of typed matrices, and give the result the dead times and names of `sys`.

    Equal delays stay separate channels, if they are in the same of these `groups`.
    """
    if not (lft := sys.lft):
        return function(sys)
    delays = delays_apart(lft, groups).tolist()
    same = delays == lft.channels[:, DELAY].tolist()
    given = sys if same else joined_system(with_delays(lft, delays))
    return sys if (result := function(given)) is given else with_dead_times(result, lft, delays)


def dual(sys: System) -> System:
    """The system of the transposed transfer function."""
    fields = {"E": frozen(sys.E.T), "distributed": sys.distributed}
    for name in SUMS:
        other = (name[0] + name[:0:-1]).translate(_DUAL)
        fields[other] = frozen(getattr(sys, name).transpose(0, 2, 1))
        fields["h" + other] = getattr(sys, "h" + name)
    return new_system(fields, len(sys.E))


def with_state(sys: System, rows: Floats, columns: Floats, **state: Any) -> System:
    """The channels of `sys`, with B as rows @ B and C as C @ columns, on a new state equation."""
    fields = {name: frozen(array) for name, array in state.items()}
    for name in list(SUMS)[2:]:
        stack = getattr(sys, name)
        if name[0] != "D":
            factors = (rows, stack) if name[0] == "B" else (stack, columns)
            stack = frozen(exact_product(*factors))
        fields[name], fields["h" + name] = stack, getattr(sys, "h" + name)
    places = {i: np.flatnonzero(rows[:, i]) for i in kernels_of(sys)}  # such rows are never mixed
    kernels = {int(at[0]): sys.distributed[i] for i, at in places.items() if len(at)}
    return new_system(fields | {"distributed": state_table(kernels, len(rows))}, len(rows))


def to_ddae(sys: System) -> System:
    """Write a neutral system as a descriptor system without `H`.

    The new variables ``xi = E x + sum H[k] x(t - hH[k])`` follow x. The roots, the transfer
    functions and the strong quantities stay the same. No analysis needs this form.

    Parameters
    ----------
    sys : System
        It is returned as it is if it has no `H`.

    Returns
    -------
    System

    Examples
    --------
    >>> import tdsfast as tds
    >>> tds.to_ddae(tds.system(-1, H=0.5, hH=2))
    <System: descriptor, x: 2, hA=[0, 2]>
    """
    if not len((sys := require_system(sys)).hH):
        return sys
    return on_terms(_without_h, require_point_delays(sys))


def _without_h(sys: System) -> System:
    n = len(sys.E)
    left, differential = np.eye(n), np.arange(n)
    if not has_identity(sys):
        lowered = lower(sys)
        if lowered.transposed:
            return dual(_without_h(dual(sys)))
        left, differential = lowered.left, np.flatnonzero(lowered.order)
    size = n + len(differential)
    delays = sys.hA.tolist()
    delays += [h for h in dict.fromkeys([0.0, *sys.hH.tolist()]) if h not in delays]
    E, A = np.zeros((size, size)), np.zeros((len(delays), size, size))
    E[differential, np.arange(n, size)] = 1.0
    A[: len(sys.hA), :n, :n] = exact_product(left, sys.A)
    A[delays.index(0.0), n:, n:] -= np.eye(size - n)
    for values, h in zip([sys.E, *sys.H], [0.0, *sys.hH], strict=True):
        A[delays.index(h), n:, :n] += values[differential]
    return with_state(sys, np.eye(size, n) @ left, np.eye(n, size), E=E, A=A, hA=delays)


def in_standard_form(sys: System) -> System:
    """The same system with a diagonal E of ones and zeros, and no derivative in the other rows."""
    H, L, h, order, left, right, transposed = lower(sys)
    if transposed:
        return in_standard_form(_without_h(require_point_delays(sys)))
    moving, H = order[:, None], H.copy()
    H[0] = np.eye(len(order))
    lead, A = H[1:] * moving, L - H * (1 - moving)
    neutral = {"H": lead[nonzero_terms(lead)], "hH": h[1:][nonzero_terms(lead)]}
    return with_state(sys, left, right, E=np.diag(order), A=A, hA=h, **neutral)


def _difference_part(lowered: Lowered, kept: Any) -> dict[str, Any]:
    """The fields of ``0 = x(t) + sum H[k] x(t - h[k])`` in the kept variables."""
    A = lowered.H[:, kept][:, :, kept]
    A[0] = np.eye(A.shape[1])
    present = nonzero_terms(A)
    present[0] = True
    return {"E": frozen(0 * A[0]), "A": frozen(A[present]), "hA": frozen(lowered.h[present])}


def difference_equation(sys: System) -> System:
    """Give the delay difference equation ``0 = x(t) + sum A[k] x(t - hA[k])`` of a system.

    Its roots are the asymptotes of the root chains of `sys`. For a neutral system the matrices
    are `H`; for a descriptor system they come from its algebraic part. A retarded system gives
    ``0 = x(t)``, which has no roots.

    Parameters
    ----------
    sys : System
        Its inputs and outputs are left out.

    Returns
    -------
    System
        With ``E = 0``, and the identity as the first term of `A`.

    Examples
    --------
    >>> import tdsfast as tds
    >>> tds.difference_equation(tds.system(-1, H=0.5, hH=2)).A.ravel().tolist()
    [1.0, 0.5]
    """
    return _keeping_channels(_difference_equation, require_system(sys))


def _keeping_channels(function: Callable[[System], System], sys: System) -> System:
    return on_terms(function, sys) if with_channels_apart(sys) else function(sys)


def _difference_equation(sys: System) -> System:
    lowered = lower(sys)
    kept = lowered.order == 0
    if not kept.any() or lowered.H[:, ~kept].any():
        kept[:] = True
    part = new_system(_difference_part(lowered, kept), int(kept.sum()))
    return dual(part) if lowered.transposed else part


def asymptotic_transfer(sys: System) -> System:
    """Give the system that `sys` approaches at high frequency, with the same channels.

    It holds the feedthrough and the algebraic part, so it has no state unless `E` is singular.

    Parameters
    ----------
    sys : System
        The system.

    Returns
    -------
    System
        With ``E = 0``.

    Examples
    --------
    >>> import tdsfast as tds
    >>> sys = tds.system(-1, Bw=1, Cz=1, Dzw=[1, -2], hDzw=[0, 1])
    >>> tds.asymptotic_transfer(sys).Dzw.ravel().tolist()
    [1.0, -2.0]
    """
    return _keeping_channels(_asymptotic_transfer, require_system(sys))


def _asymptotic_transfer(sys: System) -> System:
    lowered = lower(sys)
    if lowered.transposed:
        return dual(_asymptotic_transfer(dual(sys)))
    algebraic = lowered.order == 0
    # A delayed derivative of an algebraic variable passes its jumps on to the states.
    kept = reached(abs(lowered.H).sum(axis=0) > 0, algebraic)
    rows = -(lowered.left * algebraic[:, None])[kept]
    return with_state(sys, rows, lowered.right[:, kept], **_difference_part(lowered, kept))


def has_delays(sys: System) -> bool:
    """Tell whether any term that is not zero is delayed."""
    delayed = (getattr(sys, name)[getattr(sys, "h" + name) > 0].any() for name in SUMS)
    return bool(len(sys.distributed)) or any(delayed)


def as_block(sys: System, channel: str) -> System:
    """Keep one channel of `sys`, such as "yu" or "zw", as that from u to y, on the same states."""
    fields = {name: getattr(sys, name) for name in ("E", "A", "hA", "H", "hH", "distributed")}
    for new, old in (("Bu", "B" + channel[1]), ("Cy", "C" + channel[0]), ("Dyu", "D" + channel)):
        fields[new], fields["h" + new] = getattr(sys, old), getattr(sys, "h" + old)
    _, y, u = fields["Dyu"].shape
    if lft := sys.lft:
        outputs = range(lft.sizes[2] - y, lft.sizes[2]) if channel[0] == "z" else range(y)
        inputs = range(lft.sizes[3] - u, lft.sizes[3]) if channel[1] == "w" else range(u)
        fields["lft"] = with_ports(lft, outputs, inputs)
    return new_system(fields, len(sys.E), u=u, y=y)


def independent_asymptote(sys: System, channel: str) -> System | None:
    """A channel at high frequency, with unrelated delays; None unless blocks have equal ones."""
    if not (sys.lft and has_equal_delays(sys.lft.channels)) or is_strictly_proper(sys, channel):
        return None
    return _asymptotic_transfer(as_block(_with_unrelated_delays(sys.lft), channel))


def _with_unrelated_delays(lft: LFT) -> System:
    delays = np.sqrt(lft.channels[:, CHANNEL] + 1.5) * (lft.channels[:, DELAY] > 0)
    return joined_system(with_delays(lft, delays))


def low_rank(term: Floats, tolerance: float = 8 * EPS) -> tuple[Floats, Floats]:
    """Give U and V with term = U @ V. The rank does not depend on the units."""
    rest, size, columns, rows = term.copy(), abs(term), [], []
    while rest.any():
        i, j = np.unravel_index(abs(rest).argmax(), rest.shape)
        columns.append(rest[:, j] / rest[i, j])
        rows.append(rest[i].copy())
        part = np.outer(columns[-1], rows[-1])
        handed_on = np.outer(size[:, j] / abs(rest[i, j]), abs(rows[-1])) * (part != 0)
        size = np.maximum(size, handed_on) + abs(part)  # their sum would grow exponentially
        rest -= part
        rest[abs(rest) <= tolerance * size] = 0.0
    return np.reshape(columns, (-1, len(term))).T, np.reshape(rows, (-1, term.shape[1]))


def _pivots(matrix: Floats, tolerance: float, share: float) -> list[int]:
    rest, kept = matrix.copy(), list[int]()
    while len(kept) < min(matrix.shape) and abs(rest).max() > tolerance:
        sizes = np.linalg.norm(rest, axis=1)
        kept.append(k := int(np.argmax(sizes >= share * sizes.max())))
        rest -= np.outer(rest @ rest[k], rest[k]) / sizes[k] ** 2
        rest[k] = 0.0
    return sorted(kept)


def spanning_rows(matrix: Floats, tolerance: float = 0.0) -> list[int]:
    """Rows that give all others to within `tolerance` in each entry, the earliest that do so well.

    Unlike a rotation, keeping states keeps the digits of their poles, even of tiny ones. But early
    rows may magnify the rounding of the last one past the tolerance, and then the best are taken.
    """
    return min((_pivots(matrix, tolerance, share) for share in (_FAIR_PIVOT, 1.0)), key=len)


def is_strictly_proper(sys: System, channel: str) -> bool:
    """Whether a channel's gain vanishes at infinite frequency, for any phases of the delays."""
    if sys.lft and has_equal_delays(sys.lft.channels):
        sys = _with_unrelated_delays(sys.lft)
    D, delays = getattr(sys, "D" + channel), getattr(sys, "hD" + channel)
    if has_identity(sys) and len(delays) < 2:
        return not D.any()
    far = _asymptotic_transfer(as_block(sys, channel))
    value, size, _ = response(far, ["yu"], _GENERIC / (longest_delay(far) or 1.0))
    return bool((abs(value) <= CANCELLED * size.real).all())

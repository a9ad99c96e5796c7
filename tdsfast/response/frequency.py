"""The transfer function and its singular values at given points."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..diagnostics import Doubts, doubt, warn_of
from ..kernels.arrays import Complexes, Floats
from ..kernels.form.distributed import LENGTH
from ..kernels.response.assembly import joined_matrix, plain_matrix
from ..kernels.response.entries import SystemMatrix
from ..kernels.response.transfer import fill_singular_values, sweep
from ..model.checks import real_vector, require_dense
from ..model.record import frozen
from ..model.records import System, dynamics, is_complex
from ..model.sparse.record import (
    AnySystem,
    SparseSystem,
    as_sparse,
    ports,
    small_as_dense,
)
from ..model.terms import port_requests
from .accuracy import lost_digits
from .channel import PORTS, channel_name
from .complex_transfer import complex_transfer
from .modes import modal_transfer


def _points(real: ArrayLike, imaginary: ArrayLike) -> Complexes:
    s = np.empty(np.broadcast(real, imaginary).shape, complex)
    s.real, s.imag = real, imaginary
    return s


def _complex_vector(value: Any, name: str) -> Complexes:
    try:
        array = np.asanyarray(value)
    except ValueError:
        array = np.empty(0)  # ragged: `real_vector` says so
    if array.dtype.kind != "c":
        return _points(real_vector(value, name), 0.0)
    return _points(real_vector(array.real, name), real_vector(array.imag, name))


def exact_matrix(sys: System, channel: str | None, singular: bool = False) -> SystemMatrix:
    """The system matrix for `sweep`, with the distributed delays as they are."""
    return channel_matrix(sys, channel_name(sys, channel), singular)


def channel_matrix(sys: System, name: str, gains_only: bool) -> SystemMatrix:
    """`exact_matrix` for a name that has been checked."""
    E, H, hH, A, hA, distributed = dynamics(sys)
    if len(distributed):
        E = frozen(E - np.diag(E.diagonal() * (distributed[:, LENGTH] != 0)))
    elif (lft := sys.lft) and lft.E is None and "B" + name[1] not in vars(sys):
        fast, parts = port_requests(name, lft.sizes, lft.performance)
        form = lft.core, lft.channels, fast, lft.slots
        matrix, failed = joined_matrix((E, H, hH, A, hA), form, parts, gains_only)
        if not failed:  # else reading the terms says why
            return matrix
    matrix = plain_matrix((E, H, hH, A, hA), PORTS[name](sys), gains_only)
    return matrix._replace(distributed=distributed.copy()) if len(distributed) else matrix


def responder(sys: System, channel: str | None) -> Callable[[Complexes], Any]:
    """A function that gives the transfer matrices at points."""
    return functools.partial(evaluate, exact_matrix(sys, channel), False)


def _swept(matrix: SystemMatrix, singular: bool, s: Complexes) -> tuple[Any, int]:
    short, long = sorted((matrix.p, matrix.q))
    T = np.empty((1, short, long) if singular else (len(s), matrix.q, matrix.p), complex)
    sv = np.empty((len(s), short if singular else 0))
    overflows = sweep(matrix, s, T, sv)
    return sv if singular else T, overflows


def evaluate(matrix: SystemMatrix, singular: bool, s: Complexes) -> Any:
    """The transfer matrices or their singular values; NaN where they overflow."""
    return _swept(matrix, singular, s)[0]


def _overflow(count: int, s: Complexes) -> Doubts:
    if not count:
        return ()
    return doubt(
        f"The transfer function overflowed at {count} of {len(s)} points, which hold NaN. "
        "Keep -Re(s) times the longest delay below 700."
    )


def _singular_values(T: Complexes) -> Floats:
    """Of a stack of matrices; inf or NaN where one holds that."""
    largest = abs(T).max(axis=(1, 2))
    values, finite = largest[:, None].repeat(min(T.shape[1:]), axis=1), np.isfinite(largest)
    if values.shape[1] > 1:
        wide, some = T if T.shape[1] <= T.shape[2] else T.swapaxes(1, 2), values[finite]
        fill_singular_values(np.ascontiguousarray(wide[finite]), some)
        values[finite] = some
    elif T.shape[1:] != (1, 1):
        values[:, 0] = np.hypot.reduce(abs(T).reshape(len(T), T.shape[1] * T.shape[2]), axis=1)
    return values


def _by_factoring(
    sys: AnySystem, channel: str | None, s: Complexes, singular: bool
) -> tuple[Any, Doubts]:
    if not (isinstance(sys := as_sparse(sys), SparseSystem) or is_complex(sys)):
        matrix = exact_matrix(sys, channel, singular)
        doubts = lost_digits(matrix, s) if len(sys.distributed) else ()
        values, overflows = _swept(matrix, singular, s)
        return values, doubts + _overflow(overflows, s)
    if isinstance(sys, SparseSystem):
        from .sparse_transfer import sparse_transfer

        T = sparse_transfer(sys, channel_name(ports(sys), channel), s)
    else:
        T = complex_transfer(sys, channel, s)
    doubts = _overflow(int(np.isnan(T).any(axis=(1, 2)).sum()), s)
    return _singular_values(T) if singular else T, doubts


def _response(sys: Any, channel: str | None, s: Complexes, singular: bool) -> Any:
    """The work and the warnings of `transfer` and `sigma`."""
    sys = small_as_dense(sys if isinstance(sys, SparseSystem) else require_dense(sys))
    doubts: Doubts = ()
    if (
        isinstance(sys, SparseSystem)
        or is_complex(sys)
        or not (found := modal_transfer(sys, channel, s, singular))
    ):
        values, doubts = _by_factoring(sys, channel, s, singular)
    else:
        T, doubted = found
        if doubted.any():
            T[doubted], doubts = _by_factoring(sys, channel, s[doubted], False)
        values = _singular_values(T) if singular else T
    warn_of(doubts)
    return values


def transfer(sys: AnySystem, s: ArrayLike, *, channel: str | None = None) -> Complexes:
    """Evaluate the transfer function ``T(s) = C(s) Delta(s)^-1 B(s) + D(s)``.

    Parameters
    ----------
    sys : System or SparseSystem
        Any system with an input and an output. It need not be stable.
    s : array_like
        One complex number or a 1-D array of them; ``1j * omega`` gives the frequency response.
    channel : {"zw", "yu", "yw", "zu"}, optional
        The output and the input. The default is "zw" where the system has it, else "yu".

    Returns
    -------
    ndarray
        Complex, of shape ``(len(s), outputs, inputs)``. At a characteristic root, where
        ``Delta(s)`` is singular, every entry is inf.

    Warns
    -----
    UnconfirmedWarning
        If the rounding of a distributed delay may leave fewer than six digits.

    Examples
    --------
    >>> import tdsfast as tds
    >>> lag = tds.system(-1, Bu=1, hBu=2, Cy=1)  # exp(-2 s) / (s + 1)
    >>> tds.transfer(lag, [0, 1j]).round(4).ravel().tolist()
    [(1+0j), (-0.6627-0.2466j)]
    """
    return _response(sys, channel, _complex_vector(s, "s"), False)


def sigma(sys: AnySystem, omega: ArrayLike, *, channel: str | None = None) -> Floats:
    """Give the singular values of the frequency response ``T(1j * omega)``.

    Parameters
    ----------
    sys : System or SparseSystem
        Any system with an input and an output. It need not be stable.
    omega : array_like
        One angular frequency or a 1-D array of them, in radians per unit of time.
    channel : {"zw", "yu", "yw", "zu"}, optional
        The output and the input. The default is "zw" where the system has it, else "yu".

    Returns
    -------
    ndarray
        Shape ``(len(omega), min(outputs, inputs))``, each row descending; inf at a pole.

    Examples
    --------
    >>> import tdsfast as tds
    >>> tds.sigma(tds.system(-1, Bu=1, hBu=2, Cy=1), [0, 1]).round(4).tolist()
    [[1.0], [0.7071]]
    """
    return _response(sys, channel, _points(0.0, real_vector(omega, "omega")), True)

"""Equilibria of a nonlinear delay equation, and its linear model about one."""

import math
from collections.abc import Callable, Iterator
from typing import Any, overload

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..diagnostics import warn
from ..kernels.arrays import Floats
from ..kernels.rounding import EPS
from ..model.checks import delay_vector, real_vector
from ..model.construct import system
from ..model.records import System
from ..model.sparse.construct import sparse_system
from ..model.sparse.record import AnySystem
from .complex_field import ComplexField, as_parts
from .differences import ACCURATE
from .newton import is_at_rest, is_straight, newton, only_underflows, sensitivity
from .vector_field import ComplexError, Slopes, VectorField
from .zero_root import NEARLY_SINGULAR, with_zero_roots

_SIX_DIGITS = 5e-6  # of a state: how far it may be from rest
_LEFT_OF_0 = 1e-8  # what another solver may leave of a state that is 0
_PROMISING = 1e-6  # of the rates near the guess: a search that leaves more is stuck
_UNDERFLOW = "only because it is too small for floating point"


def _read(
    f: Any, jacobian: Any, state: Any, name: str, delays: Any
) -> tuple[VectorField, Floats, Floats, Floats]:
    x, h = real_vector(state, name, real=False), delay_vector(delays, "delays")
    if not len(x):
        raise ValueError(f"{name} is empty: give one number for each state.")
    if x.dtype != complex and not np.iscomplexobj(state):
        try:
            field = VectorField(f, jacobian, len(x), len(h) + 1)
            return field, x, field.first_rates(x, name), h
        except ComplexError:
            pass
    field, x = ComplexField(f, jacobian, len(x), len(h) + 1), as_parts(x)
    return field, x, field.first_rates(x, name), h


def _shown(field: VectorField, vector: Floats) -> str:
    own = field.typed(vector)
    return str(own.tolist()) if len(own) <= 10 else np.array2string(own, threshold=10)


def _starts(
    field: VectorField, guess: Floats, rates: Floats, units: Floats
) -> Iterator[tuple[Floats, Floats]]:
    """States from which to try Newton's method, with their rates, the most promising first.

    MINPACK's methods (Powell, 1970; Moré, 1978) get further from a poor guess, but they are dense.
    """
    from scipy.optimize import fsolve, leastsq

    stuck = []
    if rates.any() and field.jacobian is None:
        changes = np.array([field.rates(guess + move) for move in np.diag(1e-6 * units)]) - rates
        weights = 1e6 * np.fmax(abs(changes), 0).sum(axis=0) + abs(rates) + 1e-300

        def scaled(y: Floats) -> Floats:
            return np.fmin(field.rates(guess + units * (y - 1)) / weights, 1e100)

        for search in (fsolve, leastsq):
            # A short first step keeps to the nearest equilibrium.
            y = search(scaled, np.ones(len(guess)), factor=0.5, xtol=1e-13, full_output=True)[0]
            there = field.rates(x := guess + units * (y - 1))
            if (abs(there) <= _PROMISING * weights).all():
                yield x, there
            elif np.isfinite(there).all():
                stuck.append((x, there))
    yield from [*stuck[:1], (guess, rates)]


@np.errstate(all="ignore")
def equilibrium(
    f: Callable[..., Any],
    guess: ArrayLike,
    delays: ArrayLike,
    *,
    jacobian: Callable[..., Any] | None = None,
) -> NDArray[Any]:
    """Find a constant solution of ``x'(t) = f(x(t), x(t - delays[0]), ...)``.

    Parameters
    ----------
    f : callable
        It takes one 1-D array for the present and one for each delay, and gives the rates.
    guess : array_like
        Where to start. If there are several equilibria, it decides which is found.
    delays : array_like
        The delays; only their number matters here.
    jacobian : callable, optional
        As for `linearize`. With sparse matrices, the search forms no dense one.

    Returns
    -------
    ndarray
        The state, which `linearize` accepts. It is complex if `guess` or `f` is.

    Raises
    ------
    ValueError
        If no equilibrium is found from `guess`.

    Examples
    --------
    >>> import tdsfast as tds
    >>> tds.equilibrium(lambda x, past: x * (1 - past / 3), 2, [1]).round(10)
    array([3.])
    """
    field, start, rates, _ = _read(f, jacobian, guess, "guess", delays)
    units = np.where(start != 0, abs(start), 1.0)
    for each in _starts(field, start, rates, units):
        x, slopes, solved = newton(field, *each, units)
        if solved and not only_underflows(field, x, slopes):
            return np.array(field.typed(x))
    guessed, ended, left = (_shown(field, each) for each in (start, x, slopes.rates))
    raise ValueError(
        f"No equilibrium was found from guess = {guessed}: the search ended at {ended}, where f "
        f"gives {left}{f' {_UNDERFLOW}' * solved}. Try another guess; there may be none."
    )


def _no_equilibrium(field: VectorField, rates: Floats, why: str = "there") -> ValueError:
    return ValueError(
        f"state is no equilibrium: f gives {_shown(field, rates)} {why}. Find one with "
        "tdsfast.equilibrium(f, guess, delays)."
    )


def _refined(field: VectorField, x: Floats, slopes: Slopes) -> tuple[Floats, Slopes] | None:
    """The equilibrium for which x stands, if there is one so near."""
    size = max(abs(x).max(), 1.0)
    end, there, solved = newton(field, x, slopes.rates, np.where(x != 0, size, 1.0))
    # Digits say nothing of an entry that is 0, or should be. Its slopes must be the same instead.
    moduli = abs(field.typed(x)).repeat(len(x) // field.states)
    move = np.where(abs(end - x) > _SIX_DIGITS * moduli, end - x, 0.0)
    allowed = _LEFT_OF_0 * (end == 0) + 1e3 * EPS * size * ((x == 0) | (end == 0))
    near = solved and (abs(move) <= allowed).all()
    return (end, there) if near and is_straight(slopes, there, move, 10 * _SIX_DIGITS) else None


def _slopes_at_rest(
    field: VectorField, x: Floats, rates: Floats, hA: list[float]
) -> tuple[Floats, Slopes]:
    """The equilibrium for which x stands and its slopes, with any root at 0 made exact."""
    slopes, longest = field.slopes(x, rates), max(hA)
    if any(rates.tolist()) and not is_at_rest(field, x, slopes, _SIX_DIGITS):
        if (refined := _refined(field, x, slopes)) is None:
            raise _no_equilibrium(field, rates)
        x, slopes = refined
    # Only a delay can tell that a lone slope is small.
    if sensitivity(slopes, 1 / longest if longest else math.inf) < 1 / NEARLY_SINGULAR:
        return x, slopes
    if only_underflows(field, x, slopes):
        raise _no_equilibrium(field, slopes.rates, _UNDERFLOW)
    if slopes.doubt > ACCURATE:
        return x, slopes
    if slopes.rates.any():  # a small root needs all digits of the state
        x, slopes = _refined(field, x, slopes) or (x, slopes)
    return x, slopes._replace(matrices=with_zero_roots(field, x, slopes, hA))


@overload
def linearize(
    f: Callable[..., Any], state: ArrayLike, delays: ArrayLike, *, jacobian: None = None
) -> System: ...
@overload
def linearize(
    f: Callable[..., Any], state: ArrayLike, delays: ArrayLike, *, jacobian: Callable[..., Any]
) -> AnySystem: ...
def linearize(
    f: Callable[..., Any],
    state: ArrayLike,
    delays: ArrayLike,
    *,
    jacobian: Callable[..., Any] | None = None,
) -> AnySystem:
    """Make the linear model of ``x'(t) = f(x(t), x(t - delays[0]), ...)`` about an equilibrium.

    The derivatives are exact if `f` is real and written with NumPy, and else come from
    differences. A root that is 0 within their error, as from a symmetry, is exactly 0.

    Parameters
    ----------
    f : callable
        It takes one 1-D array for the present and one for each delay, and gives the rates.
    state : array_like
        The equilibrium, as from `equilibrium`. If it or `f` is complex, so are the deviations.
    delays : array_like
        The delays.
    jacobian : callable, optional
        It takes the arguments of `f`, and gives the matrix of the derivatives by each of them.

    Returns
    -------
    System or SparseSystem
        For small deviations from `state`, with ``hA = [0, *delays]``. It is sparse if `jacobian`
        gives a sparse matrix.

    Raises
    ------
    ValueError
        If `state` is no equilibrium; or if `f` is complex and has no complex derivative there, as
        ``abs(z)**2 * z`` has only at 0.

    Warns
    -----
    UnconfirmedWarning
        If a derivative may be off by more than a relative 1e-8, as at a corner of `f`.

    Examples
    --------
    >>> import tdsfast as tds
    >>> tds.linearize(lambda x, past: x * (1 - past / 3), 3, [1]).A.round(8).ravel().tolist()
    [0.0, -1.0]
    """
    with np.errstate(all="ignore"):
        field, x, rates, h = _read(f, jacobian, state, "state", delays)
        x, slopes = _slopes_at_rest(field, x, rates, hA := [0.0, *h.tolist()])
        matrices, doubt = field.terms(x, slopes), slopes.doubt
    if doubt > ACCURATE:
        size = f"a relative {doubt:.0e}" if doubt < 0.1 else "any amount"
        warn(
            f"A derivative of f at {_shown(field, x)} may be off by {size}: f has a corner there, "
            "or is noisy, or infinitely steep. Smooth it, or give its jacobian."
        )
    return system_of(matrices, hA)


def system_of(matrices: Any, hA: list[float]) -> AnySystem:
    return system(matrices, hA) if isinstance(matrices, np.ndarray) else sparse_system(matrices, hA)

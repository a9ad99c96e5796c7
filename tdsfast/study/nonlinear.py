"""Equilibria of a nonlinear delay equation, and its linear model about one."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..diagnostics import warn
from ..kernels.arrays import Floats
from ..kernels.rounding import EPS
from ..model.checks import delay_vector, real_vector
from ..model.construct import system
from ..model.records import System
from .derivatives import Function, jacobian
from .model import require_function

_ACCURATE = 1e-8  # the relative error of a derivative
_AT_REST = 1e-6  # of its terms: the most that a rate may be at an equilibrium
_BESIDE = 1e-4  # of a state: far more than rounding blurs a fold
_EXACT = 1e-10  # of the rates there: what rounding leaves at a simple equilibrium
_NEWTON_STEPS = 5
_OUTSIDE = ArithmeticError, ValueError  # what `math` raises outside a function's domain


def _flat(f: Any, n: int, delays: int) -> Function:
    """f as a function of all its arguments in one vector; NaN outside its domain."""
    require_function(f, "f", "the state and the delayed states")

    def call(arguments: Floats, trial: bool = True) -> Floats:
        try:
            rates = np.array(f(*arguments.reshape(delays + 1, n).copy()))
        except _OUTSIDE:
            if not trial:
                raise
            return np.full(n, math.nan)
        if rates.size != n or rates.dtype.kind not in "fiuc":
            raise ValueError(f"f must give {n} real number(s), one for each state, not {rates!r}.")
        if rates.dtype.kind == "c":
            rates = np.where(rates.imag == 0, rates.real, math.nan)
        return rates.astype(float, copy=False).ravel()

    return call


def _is_at_rest(rates: Floats, slopes: Floats, x: Floats, typical: Floats) -> bool:
    """Whether rounding x to six digits explains the rates. `typical` sizes judge a 0 in x."""
    return bool((abs(rates) <= abs(slopes) @ (_AT_REST * abs(x) + 1e3 * EPS * typical)).all())


def _is_dip(rates: Function, x: Floats, share: float) -> bool:
    """Whether the rates are this share of those beside x. This holds at a fold too."""
    beside = [abs(rates(x + move)) for move in np.diag(_BESIDE * x)]
    return bool((abs(rates(x)) <= share * np.nansum(beside, axis=0)).all())


def _polished(rates: Function, x: Floats, units: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """Newton's method with exact slopes, for a state of another size than its guess. Gives both."""
    for _ in range(_NEWTON_STEPS):
        slopes, zeroed = jacobian(rates, x)[0], np.where(abs(x) < 1e-12 * units, 0.0, x)
        rounding = 10 * EPS * abs(slopes) @ abs(zeroed)
        x = zeroed if (abs(rates(zeroed)) <= abs(rates(x)) + rounding).all() else x
        residual = rates(x) / weights
        if not np.isfinite(residual).all():
            break
        step = units * np.linalg.lstsq(slopes * units / weights[:, None], residual, rcond=None)[0]
        if (abs(step) <= 1e3 * EPS * abs(x)).all():
            break
        if not abs(rates(x - step) / weights).max() < abs(residual).max():
            break
        x = x - step
    return x, slopes


def _read(f: Any, state: Any, name: str, delays: Any) -> tuple[Function, Floats, Floats]:
    x, h = real_vector(state, name), delay_vector(delays, "delays")
    if not len(x):
        raise ValueError(f"{name} is empty: give one number for each state.")
    flat: Any = _flat(f, len(x), len(h))
    try:
        rates = flat(np.tile(x, len(h) + 1), False)
    except Exception as error:
        error.add_note(
            f"f got {name}, of {len(x)} number(s), {len(h) + 1} times: once for now, and once for "
            "each of the delays. It gets no time."
        )
        raise
    if not np.isfinite(rates).all():
        raise ValueError(f"f is not finite and real at {name}, where it gives {rates}.")
    return flat, x, h


@np.errstate(all="ignore")
def equilibrium(f: Callable[..., Any], guess: ArrayLike, delays: ArrayLike) -> Floats:
    """Find a constant solution of ``x'(t) = f(x(t), x(t - delays[0]), ...)``.

    Parameters
    ----------
    f : callable
        It takes one 1-D array for the present and one for each delay, and gives the rates.
    guess : array_like
        Where to start. If there are several equilibria, it decides which is found.
    delays : array_like
        The delays; only their number matters here.

    Returns
    -------
    ndarray
        The state.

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
    from scipy.optimize import root

    flat, start, h = _read(f, guess, "guess", delays)
    units = np.where(start != 0, abs(start), 1.0)

    def rates(x: Floats) -> Floats:
        return flat(np.concatenate([x] * (len(h) + 1)))

    changes = [rates(start + 1e-6 * move) - rates(start) for move in np.diag(units)]
    weights = 1e6 * np.nansum(np.abs(changes), axis=0) + abs(rates(start)) + 1e-300
    for method in ("hybr", "lm"):
        options = {"factor": 0.5, "xtol": 1e-13}  # a short first step keeps to the nearest one
        found = root(
            lambda y: np.nan_to_num(rates(start + units * (y - 1)) / weights, nan=1e6),
            np.ones(len(start)),
            method=method,
            options=options,
        )
        x = start + units * (found.x - 1)
        if (abs(x) > _BESIDE * units).all() and _is_dip(rates, x, _EXACT):
            return x
        x, slopes = _polished(rates, x, units, weights)
        if _is_at_rest(1e3 * rates(x), slopes, x, units) or _is_dip(rates, x, _AT_REST):
            return x
    raise ValueError(
        f"No equilibrium was found from guess = {start.tolist()}: the search ended at "
        f"{x.tolist()}, where f gives {rates(x).tolist()}. Try another guess; there may be none."
    )


def linearize(f: Callable[..., Any], state: ArrayLike, delays: ArrayLike) -> System:
    """Make the linear model of ``x'(t) = f(x(t), x(t - delays[0]), ...)`` about an equilibrium.

    Parameters
    ----------
    f : callable
        It takes one 1-D array for the present and one for each delay, and gives the rates.
    state : array_like
        The equilibrium, as from `equilibrium`.
    delays : array_like
        The delays.

    Returns
    -------
    System
        For small deviations from `state`, with ``hA = [0, *delays]``.

    Raises
    ------
    ValueError
        If `state` is no equilibrium.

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
        flat, x, h = _read(f, state, "state", delays)
        everywhere = np.tile(x, len(h) + 1)
        (slopes, error), rates = jacobian(flat, everywhere, len(h) + 1), flat(everywhere)
    typical = np.full(len(everywhere), abs(x).max() or 1.0)
    if error < math.inf and not _is_at_rest(rates, slopes, everywhere, typical):
        raise ValueError(
            f"state is no equilibrium: f gives {rates.tolist()} there. Find one with "
            "tdsfast.equilibrium(f, state, delays)."
        )
    if error > _ACCURATE:
        size = f"a relative {error:.0e}" if error < 1 else "any amount"
        warn(
            f"A derivative of f at {x.tolist()} may be off by {size}: f has a corner there, or is "
            "noisy, or infinitely steep. Smooth it, or type the matrices with tdsfast.system."
        )
    return system(slopes.reshape(len(x), -1, len(x)).transpose(1, 0, 2), [0.0, *h])

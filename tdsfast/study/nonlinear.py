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
from .model import require_function

Function = Callable[[Floats], Floats]
_FIRST_STEP, _SHRINK = (
    0.0625,
    2.2,
)  # of a variable's size; no whole ratio, which a period could share
_MOST_STEPS, _MOST_ORDERS = 50, 6
_SETTLED, _ACCURATE = 1e-11, 1e-8  # relative errors of a derivative: to stop at, and to accept
_AT_REST = 1e-6  # of its terms: the most that a rate may be at an equilibrium
_OUTSIDE = ArithmeticError, ValueError  # what `math` raises outside a function's domain


def _flat(f: Any, n: int, delays: int) -> Function:
    """f as a function of all its arguments in one vector; NaN outside its domain."""
    require_function(f, "f", "the state and the delayed states")

    def call(arguments: Floats, trial: bool = True) -> Floats:
        try:
            with np.errstate(all="ignore"):
                rates = np.asarray(f(*arguments.reshape(delays + 1, n).copy()))
        except _OUTSIDE:
            if not trial:
                raise
            return np.full(n, math.nan)
        if rates.size != n or rates.dtype.kind not in "fiuc":
            raise ValueError(f"f must give {n} real number(s), one for each state, not {rates!r}.")
        return np.where(rates.imag == 0, rates.real, math.nan).ravel()

    return call


def _extrapolated(f: Function, x: Floats, j: int, step: float) -> tuple[Floats, Floats]:
    """Column j of the Jacobian and its relative errors, by Richardson's extrapolation."""
    here, unit, previous = f(x), np.arange(len(x)) == j, list[Floats]()
    best, errors = np.zeros(len(here)), np.full(len(here), math.inf)
    bends: list[Floats] = []
    for _ in range(_MOST_STEPS):
        step = (x[j] + step / _SHRINK) - x[j]
        if step <= 1e3 * EPS * abs(x[j]) or (errors <= _SETTLED).all():
            break
        ahead, behind = f(x + step * unit), f(x - step * unit)
        row = [(ahead - behind) / (2 * step)]
        size = (abs(ahead - here) + abs(behind - here)) / (2 * step) + 1e-300
        bends.append((ahead + behind - 2 * here) / step)
        for order, coarser in enumerate(previous[:_MOST_ORDERS], 1):
            row.append(row[-1] + (row[-1] - coarser) / (_SHRINK ** (2 * order) - 1))
            error = np.maximum(abs(row[-1] - row[-2]), abs(row[-1] - coarser)) / size
            # At a corner, the slopes to the two sides stay apart as the step shrinks.
            cornered = (abs(bends[-1]) > 1e-6 * size) & (abs(bends[-1]) > 0.9 * abs(bends[-2]))
            lost = (size < 1e-299) & (best != 0)  # the step has vanished in f's rounding
            better = (error < errors) & (errors > _SETTLED) & ~cornered & ~lost
            best, errors = np.where(better, row[-1], best), np.where(better, error, errors)
        previous = row
    return best, errors


@np.errstate(all="ignore")
def _jacobian(f: Function, x: Floats) -> tuple[Floats, float]:
    """The Jacobian, and the largest relative error of an entry."""
    columns, worst = [], 0.0
    for j, size in enumerate(abs(x).tolist()):
        column, errors = _extrapolated(f, x, j, _FIRST_STEP * (size or 1.0))
        unsure = (errors > _SETTLED) | (column == 0)
        if (
            0 < size < _FIRST_STEP and unsure.any()
        ):  # it may be small by chance, and not by its unit
            other, others = _extrapolated(f, x, j, _FIRST_STEP)
            better = unsure & (others <= np.maximum(errors, _SETTLED))
            column, errors = np.where(better, other, column), np.where(better, others, errors)
        columns.append(column)
        worst = max(worst, errors.max())
    return np.transpose(columns), worst


def _is_at_rest(rates: Floats, jacobian: Floats, x: Floats, typical: Floats) -> bool:
    """Whether rounding x to six digits explains the rates. `typical` sizes judge a 0 in x."""
    return bool((abs(rates) <= abs(jacobian) @ (_AT_REST * abs(x) + 1e3 * EPS * typical)).all())


def _read(f: Any, state: Any, name: str, delays: Any) -> tuple[Function, Floats, Floats]:
    x, h = real_vector(state, name), delay_vector(delays, "delays")
    if not len(x):
        raise ValueError(f"{name} is empty: give one number for each state.")
    flat: Any = _flat(f, len(x), len(h))
    try:
        rates = flat(np.tile(x, len(h) + 1), False)
    except Exception as error:
        error.add_note(
            f"f got {name} {len(h) + 1} times: once for now, and for each of the delays."
        )
        raise
    if not np.isfinite(rates).all():
        raise ValueError(f"f is not finite and real at {name}, where it gives {rates}.")
    return flat, x, h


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
        return flat(np.tile(x, len(h) + 1))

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
        zeroed = np.where(abs(x) < 1e-12 * units, 0.0, x)
        x = zeroed if (abs(rates(zeroed)) <= abs(rates(x))).all() else x
        if abs(x).max() < 1e12 * units.max() and _is_at_rest(
            rates(x) * 1e3, _jacobian(rates, x)[0], x, units
        ):
            return np.asarray(x)
        if (abs(found.fun) <= 10 * EPS).all() and (abs(x) < 10 * units).all():  # as at a fold
            return np.asarray(x)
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
    flat, x, h = _read(f, state, "state", delays)
    everywhere = np.tile(x, len(h) + 1)
    (jacobian, error), rates = _jacobian(flat, everywhere), flat(everywhere)
    typical = np.full(len(everywhere), abs(x).max() or 1.0)
    if error < math.inf and not _is_at_rest(rates, jacobian, everywhere, typical):
        raise ValueError(
            f"state is no equilibrium: f gives {rates.tolist()} there. Find one with "
            "tdsfast.equilibrium(f, state, delays)."
        )
    if error > _ACCURATE:
        size = f"a relative {error:.0e}" if error < 1 else "any amount"
        warn(
            f"A derivative of f at {x.tolist()} may be off by {size}: f has a corner there, or is "
            "noisy. Smooth it, or type the matrices with tdsfast.system."
        )
    return system(jacobian.reshape(len(x), -1, len(x)).transpose(1, 0, 2), [0.0, *h])

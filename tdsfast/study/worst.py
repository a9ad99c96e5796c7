"""The worst system of a box of parameters, and the robust margin.

For a margin, the box doubles until it holds an unstable system. It is then shrunk to where that
system is only just unstable, and searched again, until a slightly smaller box holds none.
"""

import functools
import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from ..diagnostics import warn
from ..kernels.arrays import Floats
from ..model.checks import require_function
from ..model.records import PeriodicSystem
from ..robust.witness import WorstCase
from ..stability.fallbacks import find_rightmost
from ..stability.hidden_modes import warn_of_hidden_modes
from ..stability.nearby_exponents import effort
from ..stability.verdict import report, strong_spectral_abscissa
from .box_search import BoxSearch, highest
from .family import (
    Family,
    Member,
    box_family,
    measured,
    read_box,
    read_seed,
    read_starts,
    require_parameters,
)
from .pool import pool_for

_LARGEST_FACTOR = 1024.0
_BELOW = 1e-7  # of a margin: the box that is so much smaller must hold nothing unstable
_MOST_ROUNDS, _HALVINGS = 50, 50
_NEAR_ZERO = 1e-9  # of its centre: the least value of a parameter that cannot change its sign
_MOST_EFFORT = 1000.0  # of a periodic system on the way there, which then takes milliseconds
_MORE_EFFORT = 16.0  # times that at the end of the box, if this is more
_MISSED = "a worse case may have been missed"


def _read(build: Any, box: Any, starts: Any, seed: Any) -> tuple[Family, int | None, int | None]:
    family = box_family(build, *read_box(box, "box"))
    require_parameters(build, family.names, "box")
    return family, None if starts is None else read_starts(starts), read_seed(seed)


def _witness(
    family: Family, x: Floats, value: float | None = None, interval: Any = None
) -> WorstCase:
    """Measure a point afresh, with its warnings. By default the value is what was searched."""
    model, systems = family.built(point := family.point(x))
    if model is None:
        raise ValueError("build gives None at every point that was tried: move the box.")
    leading = [find_rightmost(sys) for sys in systems]
    abscissae = list(map(report, leading, systems))
    k = abscissae.index(max(abscissae))
    at_zero = interval and (abs(x) <= 2 * _NEAR_ZERO * family.units).any()
    if abscissae[k] >= 0 and not at_zero:  # that a lag or a gain of 0 hides modes is no news
        warn_of_hidden_modes(systems[k], leading[k])
    if value is None:
        value = measured(family.quantities[0], model, point) if family.quantities else abscissae[k]
    return WorstCase(value, (), np.zeros(0), model, leading[k].root, interval, point)


def worst_case(
    build: Callable[..., Any],
    box: Mapping[str, tuple[float, float]],
    *,
    quantity: Callable[[Any], Any] | None = None,
    starts: int | None = None,
    seed: int | None = 0,
    n_jobs: int | None = None,
    progress: bool | None = None,
) -> WorstCase:
    """Find the parameters in a box at which a system is least stable, or a quantity is largest.

    The value is attained by the returned system, and confirmed for it. It is the best of many local
    searches, which cannot prove that nothing is worse.

    Parameters
    ----------
    build : callable
        ``build(**parameters)`` gives a System, a dict of them, or None where there is none. It is
        never called outside the box.
    box : dict
        ``(low, high)`` for each parameter.
    quantity : callable, optional
        A function of what `build` gives. The default is the largest `strong_spectral_abscissa`.
    starts : int, optional
        The number of local searches, from the best of 16 times as many samples. The default is 8,
        and one more for each parameter.
    seed : int or None, optional
        The same seed gives the same result, for any `n_jobs`.
    n_jobs, progress
        As in `stability_map`.

    Returns
    -------
    WorstCase
        The largest `value`, with its `parameters`, its `system` and the rightmost `root` of that.

    Warns
    -----
    UnconfirmedWarning
        If the result at any point of the search was not confirmed.

    Examples
    --------
    >>> import tdsfast as tds
    >>> worst = tds.worst_case(lambda k, h: tds.system(-k, h), {"k": (0.5, 1), "h": (0.5, 1)})
    >>> round(worst.value, 6), worst.parameters
    (-0.318132, {'k': 1.0, 'h': 1.0})
    """
    family, starts, seed = _read(build, box, starts, seed)
    if quantity is not None:
        require_function(quantity, "quantity", "a system")
    with pool_for(n_jobs, progress) as pool:
        top = highest(family, search := BoxSearch(starts, seed, pool))
        if quantity not in (None, strong_spectral_abscissa):
            # A norm is infinite in an unstable corner, and may give no sign of that elsewhere.
            family = family._replace(quantities=(quantity,), watched=False)
            top = highest(family, search, [top.x])
    pool.log.report(_MISSED)
    return _witness(family._replace(watched=None), top.x)


def _affordable(family: Family, k: int, low: float) -> float:
    """Halve parameter k towards `low`, while periodic systems stay quick to analyse.

    A period or a speed near 0 would need ever more elements.
    """
    x, reached = family.low / 2 + family.high / 2, float(family.low[k])

    def effort_at(value: float) -> float:
        x[k] = value
        systems = family.built(family.keywords(x))[1]
        return sum(effort(sys) for sys in systems if isinstance(sys, PeriodicSystem))

    first = effort_at(reached)
    while first and reached > max(low, _NEAR_ZERO * family.high[k]):
        if effort_at(max(reached / 2, low)) > max(_MOST_EFFORT, _MORE_EFFORT * first):
            return reached
        reached /= 2
    return low


def _built_anywhere(family: Family, /, **point: float) -> Any:
    """`build` was written for the box. Outside of it, a value that it refuses has no model."""
    try:
        return family.build(**point)
    except (ValueError, ArithmeticError):
        x = np.array([point[name] for name in family.names])
        if ((family.low <= x) & (x <= family.high)).all():
            raise
        return None


def _scaled(family: Family, factor: float) -> Family:
    """The box times a factor. It stops at 0 where there is no model for less, as for a delay."""
    centre, half = family.low / 2 + family.high / 2, factor * family.units / 2
    low = centre - half
    for k in np.flatnonzero((low <= 0) & (family.low >= 0)).tolist():
        probes = [{family.names[k]: float(value)} for value in (-_NEAR_ZERO * centre[k], low[k])]
        if all(family.built(family.point(centre) | probe)[0] is None for probe in probes):
            low[k] = min(_NEAR_ZERO * centre[k], family.low[k])
    for k in np.flatnonzero(low > 0).tolist():
        low[k] = _affordable(family, k, low[k])
    return box_family(family.build, family.names, low, centre + half)


def _first_unstable(family: Family, x: Floats) -> tuple[float, Floats]:
    """Shrink the box, and an unstable x with it, to where that is only just unstable."""
    centre, half = family.low / 2 + family.high / 2, family.units / 2
    stable, unstable, found = 0.0, float(abs((x - centre) / half).max()), x
    for _ in range(_HALVINGS):
        factor = (stable + unstable) / 2
        inside = x.clip(centre - factor * half, centre + factor * half)
        if Member(family, inside).abscissa >= 0:
            unstable, found = factor, inside
        else:
            stable = factor
    return unstable, found


def _margin(family: Family, search: BoxSearch) -> tuple[float, float, Floats]:
    """Give the margin, the factor up to which nothing unstable was found, and the last point."""
    centre = Member(family, family.low / 2 + family.high / 2)
    if centre.model is None:
        raise ValueError(f"build gives None at the centre of box, {centre.keywords}.")
    if centre.abscissa >= 0:
        return 0.0, 0.0, centre.x
    factor, top = 1.0, highest(family, search, (), 0.0)
    while top.value < 0:
        if factor == _LARGEST_FACTOR:
            warn(
                f"The robust margin is given as inf, but only factors up to {factor:g} were "
                f"searched, where the worst abscissa is {top.value:.6g}."
            )
            return math.inf, factor, top.x
        factor *= 2
        top = highest(_scaled(family, factor), search, [top.x], 0.0)
    for _ in range(_MOST_ROUNDS):
        factor, x = _first_unstable(family, top.x)
        top = highest(_scaled(family, factor * (1 - _BELOW)), search, [x], 0.0)
        if top.value < 0:
            break
    else:
        warn(f"The robust margin is below {factor:.10g}, but the search for it did not converge.")
    return factor, factor, x


def robust_margin(
    build: Callable[..., Any],
    box: Mapping[str, tuple[float, float]],
    *,
    starts: int | None = None,
    seed: int | None = 0,
    n_jobs: int | None = None,
    progress: bool | None = None,
) -> WorstCase:
    """Find the least factor by which a box, scaled about its centre, holds an unstable system.

    Above 1, no system of the box was found to be unstable. The returned system is on the border of
    stability, so the true margin is no larger. A search cannot prove that it is no smaller.

    Parameters
    ----------
    build, box, starts, seed, n_jobs, progress
        As for `worst_case`, but `build` is also called outside the box. Where it gives None there,
        or raises a ValueError or an ArithmeticError, the search passes on. A period stops where
        about 1000 of them fit into the longest delay.

    Returns
    -------
    WorstCase
        The factor as `value`, with the `parameters`, `system` and `root` that lose stability. It is
        0 if the centre is not stable, and inf if 1024 times the box is.

    Warns
    -----
    UnconfirmedWarning
        If the value is inf, or the result at any point of the search was not confirmed.

    Examples
    --------
    >>> import tdsfast as tds
    >>> margin = tds.robust_margin(lambda h: tds.system(-1, h), {"h": (0.5, 1.5)})
    >>> round(margin.value, 6), round(margin.parameters["h"], 6)  # the delay reaches pi / 2
    (1.141593, 1.570796)
    """
    family, starts, seed = _read(build, box, starts, seed)
    family = family._replace(build=functools.partial(_built_anywhere, family))
    with pool_for(n_jobs, progress) as pool:
        margin, searched, x = _margin(family, BoxSearch(starts, seed, pool))
    pool.log.report(_MISSED)
    return _witness(family, x, margin, (0.0, searched))

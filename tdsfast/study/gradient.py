"""The derivatives of a quantity by the parameters of a model."""

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from ..diagnostics import silence, warn
from ..model.checks import require_function
from ..model.modal import reusing_modes
from ..stability.verdict import strong_spectral_abscissa
from ..sweep.points import as_number
from .family import Family, name_point, read_point, require_parameters, systems_in
from .tangents import Measurement

_STEP = 4e-6  # of a parameter: the cube root of rounding, which suits a difference of second order
_RESOLVED = 1e-9  # of the quantity: a smaller change has lost too many digits to rounding
_STRAIGHT = 1e-4  # of the change: the most that the quantity may bend within a step
_STEEP = 0.01  # of the quantity: a larger change in one step is checked by a search
_SHORT = 1e-3  # of the quantity: from 0, a larger change may hide the curve of an odd function
_ROUGH = 1e-5  # of the quantity: a smaller bend may be its noise, which a shorter step makes worse
_LONGEST = 1e3  # step: it resolves a stiffness in N/m, and is still a delay that can be met
_RESIZE, _MOST_RESIZES = 100.0, 8


def _abscissa(model: Any) -> float:
    return max(map(strong_spectral_abscissa, systems_in(model)))


def _difference(beside: Callable[[float], float], step: float) -> tuple[float, float]:
    """The change over a step and its bend, from both sides, or from the one that has a model."""
    ahead, behind = beside(step), beside(-step)
    if math.isfinite(ahead - behind):
        return (ahead - behind) / 2, ahead + behind
    side, near = (1, ahead) if math.isfinite(ahead) else (-1, behind)
    far = beside(2 * side * step)
    return side * (2 * near - far / 2), far - 2 * near


def _derivative(
    beside: Callable[[float], float], parameter: float, value: float
) -> tuple[float, float]:
    """Give the slope and its step, which is fitted: a value near 0 or an offset tells no scale."""
    noise, step = _RESOLVED * abs(value), _STEP * (abs(parameter) or 1.0)

    def straight(change: float, bend: float) -> bool:
        return math.isfinite(change) and abs(bend) <= max(_STRAIGHT * abs(change), noise)

    change, bend = _difference(beside, step)
    short = parameter or abs(change) < _SHORT * abs(value)
    if abs(change) + abs(bend) < noise:
        for _ in range(_MOST_RESIZES):
            longer = max(step * _RESIZE, _STEP / _RESIZE**_MOST_RESIZES)
            longer = min(longer, _LONGEST)
            if longer <= step or abs(change) >= noise:
                break
            # A longer step may reach another root or peak, where the quantity was merely level.
            further, bend = _difference(beside, longer)
            if not (straight(further, bend) and abs(further * step / longer - change) <= noise):
                break
            change, step = further, longer
    elif not (straight(change, bend) and short) and not (
        parameter and abs(bend) < _ROUGH * abs(value)
    ):
        shorter = step
        for _ in range(_MOST_RESIZES):
            if not (shorter := (parameter + shorter / _RESIZE) - parameter):
                break
            nearer, bend = _difference(beside, shorter)
            if straight(nearer, bend):
                return nearer / shorter, shorter
            if not math.isfinite(change):
                change, step = nearer, shorter
    return change / step, step


def gradient(
    build: Callable[..., Any],
    point: Mapping[str, float],
    *,
    quantity: Callable[[Any], Any] | None = None,
) -> dict[str, float]:
    """Give the derivatives of the abscissa, or of another quantity, by a model's parameters.

    The abscissae, `damping` and `hinf_norm` are searched for once, also inside your own function.
    Their derivatives follow from the root's eigenvectors or the peak's frequency. Where two roots
    or peaks are level, they are those of one of them. Beside a double root they grow without bound.

    Parameters
    ----------
    build : callable
        ``build(**point)`` gives a System or a dict of them. It is called on both sides of the
        point, or on one if it gives None or raises a ValueError on the other.
    point : dict
        The value of each parameter.
    quantity : callable, optional
        A function of what `build` gives. The default is the largest `strong_spectral_abscissa`.

    Returns
    -------
    dict
        The derivative by each parameter.

    Raises
    ------
    ValueError
        If the quantity is not finite at the point, as is the norm of an unstable system.

    Warns
    -----
    UnconfirmedWarning
        If the quantity is not confirmed, or is too steep to have a derivative.

    Examples
    --------
    >>> import tdsfast as tds
    >>> slopes = tds.gradient(lambda k, h: tds.system(-k, h), {"k": 1, "h": 1})
    >>> round(slopes["k"], 8), round(slopes["h"], 8)
    (0.69737021, 1.01550171)
    """
    point = read_point(point, "point")
    require_parameters(build, list(point), "point")
    function = _abscissa if quantity is None else require_function(quantity, "quantity", "a system")
    endless = np.full(len(point), math.inf)
    family = Family(build, tuple(point), -endless, endless, np.ones(len(point)))

    doubtful: list[str] = []

    def derivative(name: str) -> float:
        def beside(step: float, measure: Callable[[Any], Any] = here.beside) -> float:
            try:
                model = family.built(point | {name: point[name] + step})[0]
                return math.nan if model is None else as_number(measure(model)) - here.value
            except ValueError:
                return math.nan

        slope, step = _derivative(beside, point[name], here.value)
        if not math.isfinite(slope):
            raise ValueError(f"quantity has no finite value on either side of {name}")
        if point[name] and abs(slope * step) > _STEEP * abs(here.value):
            change = _difference(lambda step: beside(step, function), step)[0]
            if not abs(change - slope * step) < 0.5 * abs(slope * step):
                doubtful.append(name)
        return slope

    with reusing_modes():
        model = family.built(point)[0]
        try:
            if model is None:
                raise ValueError("build gives None, so there is no gradient")
            if not math.isfinite((here := Measurement(function, model)).value):
                raise ValueError(f"quantity is {here.value}, so it has no gradient")
            with silence(True):  # the point itself has given its warnings
                slopes = {name: derivative(name) for name in point}
        except Exception as error:
            name_point(error, point)
            raise
    if doubtful:
        warn(
            f"The derivative by {', '.join(doubtful)} does not hold over the smallest step. The "
            "quantity is not smooth here, as at a multiple root."
        )
    return slopes

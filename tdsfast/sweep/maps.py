"""A quantity over a grid of parameters."""

import os
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..model.checks import real_array, require_function
from ..model.records import System
from ..stability.verdict import strong_spectral_abscissa
from .points import Count, Model
from .result import Grids, StabilityMap, new_map
from .run import run_model
from .schedule import check_size

ABSCISSA_LABEL = "strong spectral abscissa"
_MOST_AXES = 32


def read_numbers(values: Any, name: str) -> NDArray[Any]:
    """A copy of the values that one parameter takes."""
    array = real_array(values, name)
    if array.ndim != 1 or not len(array):
        raise ValueError(f"{name} must be 1-D and not empty, not of shape {array.shape}.")
    given = np.asarray(values)
    return given.copy() if given.dtype.kind in "iu" else array  # a count or an order stays an int


def _grid(name: Any, values: Any) -> NDArray[Any]:
    if not isinstance(name, str):
        raise TypeError(f"The keys of axes must be the parameter names of build, not {name!r}.")
    return read_numbers(values, f"axes[{name!r}]")


def read_grids(axes: Any) -> Grids:
    if not isinstance(axes, Mapping):
        raise TypeError(f"axes must be a dict of 1-D grids, not {type(axes).__name__}.")
    if not 0 < len(axes) <= _MOST_AXES:
        raise ValueError(f"axes must hold 1 to {_MOST_AXES} grids, not {len(axes)}.")
    return {name: _grid(name, values) for name, values in axes.items()}


def _label(quantity: Any) -> str:
    if quantity is None:
        return ABSCISSA_LABEL
    name = getattr(quantity, "__name__", "")
    return f"quantity {name}" if isinstance(name, str) and name.isidentifier() else "quantity"


def stability_map(
    build: Callable[..., System | None],
    axes: Mapping[str, ArrayLike],
    *,
    quantity: Callable[[System], Any] | None = None,
    n_jobs: int | None = None,
    progress: bool | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
) -> StabilityMap:
    """Evaluate the strong spectral abscissa, or any quantity, over a grid of parameters.

    A point that raises an error or an `UnconfirmedWarning` is NaN and is listed in `failures`.
    If no point of a sample from all over the grid works, the first error is raised at once.

    Parameters
    ----------
    build : callable
        ``build(**point)`` gives the System at a point, or None to leave it NaN. Points come in no
        fixed order, and may be built in other processes.
    axes : dict
        A 1-D grid of finite numbers for each parameter of `build`; ``2**31`` points at most.
    quantity : callable, optional
        A function of a system that gives a number, a bool, or a record with a ``value`` such as
        `Peak`. The default is `strong_spectral_abscissa`.
    n_jobs : int, optional
        The number of processes; -1 is all cores. By default an enclosing
        ``joblib.parallel_config`` decides, or else a long run uses all cores.
    progress : bool, optional
        Whether to show a progress bar. By default a long run shows one on a terminal or in a
        notebook.
    checkpoint : path, optional
        A folder for finished chunks, from which the same call resumes. It builds each stored
        point again, and keeps the value if the system and the quantity are still the same.

    Returns
    -------
    StabilityMap
        ``values[i, j, ...]`` follows the order of `axes`.

    Raises
    ------
    ValueError
        If `checkpoint` holds anything but a map of the same axes, model and quantity.

    Warns
    -----
    UnconfirmedWarning
        Once, if any point failed.
    HiddenModeWarning
        Once, if systems are unstable only in modes that cancel out of their transfer functions.

    Examples
    --------
    >>> import tdsfast as tds
    >>> result = tds.stability_map(lambda k, h: tds.system(-k, h), {"k": [1, 2], "h": [0.5, 1, 2]})
    >>> result.values < 0  # x' = -k x(t - h) is stable for k h < pi / 2
    array([[ True,  True, False],
           [ True, False, False]])
    """
    if quantity is not None:
        require_function(quantity, "quantity", "a system")
    grids = read_grids(axes)
    shape = [len(grid) for grid in grids.values()]
    check_size(shape, "The grids of axes")
    model = Model(build, None if quantity is strong_spectral_abscissa else quantity, tuple(grids))
    values, failures, samples = run_model(model, grids, n_jobs, progress, checkpoint)
    kind = "count" if any(isinstance(sample.value, Count) for sample in samples) else ""
    return new_map(grids, values.reshape(shape), failures, _label(model.quantity), kind)

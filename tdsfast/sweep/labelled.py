"""Hand a map over to xarray."""

from typing import TYPE_CHECKING

from .result import StabilityMap

if TYPE_CHECKING:
    import xarray


def to_xarray(result: StabilityMap) -> "xarray.DataArray":
    """Give a map as an array whose dimensions are its parameters. It needs the extra ``xarray``.

    Parameters
    ----------
    result : StabilityMap
        From `stability_map` or `load`.

    Returns
    -------
    xarray.DataArray
        A copy of the values, with the grids as coordinates. It is named after the quantity, and
        its attribute ``failures`` is the number of points that failed.

    Examples
    --------
    >>> import tdsfast as tds
    >>> result = tds.stability_map(lambda k, h: tds.system(-k, h), {"k": [1, 2], "h": [0.5, 1, 2]})
    >>> round(float(tds.to_xarray(result).sel(k=1, h=1)), 6)
    -0.318132
    """
    if not isinstance(result, StabilityMap):
        raise TypeError(
            f"result must be a StabilityMap, not {type(result).__name__}. For the result of "
            "tabulate, use pandas.DataFrame(result)."
        )
    try:
        import xarray
    except ImportError:
        raise ImportError("to_xarray needs xarray: pip install xarray") from None
    label = result._label.removeprefix("quantity ")
    name = label.replace(" ", "_")
    while name in result.axes:  # a Dataset or a netCDF file could not hold both
        name += "_"
    grids = {parameter: grid.copy() for parameter, grid in result.axes.items()}
    notes = {"long_name": label, "failures": len(result.failures)}
    return xarray.DataArray(result.values.copy(), grids, list(grids), name, notes)

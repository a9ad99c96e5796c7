"""Uncertain systems, described term by term with indices from 1."""

from typing import Any, NamedTuple

import numpy as np

import tdsfast

from ..model.checks import real_array, real_scalar, require_point_delays
from ..model.records import System
from ..robust.uncertain import Block, UncertainSystem
from .conventions import cells, is_empty, require_known, single
from .options import whole

_FIELDS, _NORMS = {"r": "real", "c": "complex"}, {"f": "frobenius", "s": "spectral"}


class UncertainMatrix(NamedTuple):
    """The sum over j of ``G[j] @ delta{ind[j]} @ H[j]``."""

    ind: tuple[int, ...]
    G: tuple[Any, ...]
    H: tuple[Any, ...]


class UncertainDelay(NamedTuple):
    """The sum over j of ``w[j]`` times delay parameter ``ind[j]``."""

    ind: tuple[int, ...]
    w: tuple[float, ...]


def _singles(value: Any, name: str) -> list[Any]:
    """Numbers or letters: a list, cells, or a row as loadmat gives it."""
    is_row = isinstance(value, np.ndarray) and value.size == max(value.shape, default=1)
    return [single(item) for item in cells(value.ravel() if is_row else value, name)]


def _side_by_side(**arguments: Any) -> list[list[Any]]:
    read = {"G": cells, "H": cells}
    lists = [read.get(name, _singles)(value, name) for name, value in arguments.items()]
    if len({len(items) for items in lists}) > 1:
        raise ValueError(
            f"{', '.join(arguments)} must have one length, not {[len(items) for items in lists]}."
        )
    return lists


def tds_create_delta(dim1: Any, dim2: Any, type: Any, norm: Any) -> tuple[Block, ...]:
    """Describe a set of matrix perturbations.

    Parameters
    ----------
    dim1, dim2 : list of int
        The rows and columns of each.
    type : list of {"r", "c"}
        Whether each is real or complex.
    norm : list of {"f", "s"}
        Whether the Frobenius or the spectral norm bounds it.

    Returns
    -------
    tuple of Block

    Examples
    --------
    >>> from tdsfast.matlab import tds_create_delta
    >>> tds_create_delta([1], [2], ["r"], ["f"])
    (Block(rows=1, columns=2, field='real', norm='frobenius'),)
    """
    dim1, dim2, type, norm = _side_by_side(dim1=dim1, dim2=dim2, type=type, norm=norm)
    require_known(map(str, type), _FIELDS, "type")
    require_known(map(str, norm), _NORMS, "norm")
    return tuple(
        Block(whole(rows, "dim1"), whole(columns, "dim2"), _FIELDS[field], _NORMS[measure])
        for rows, columns, field, measure in zip(dim1, dim2, type, norm, strict=True)
    )


def tds_uncertain_matrix(ind: Any, G: Any, H: Any) -> UncertainMatrix:
    """Describe the uncertain matrix ``sum G{j} delta{ind{j}} H{j}``.

    Parameters
    ----------
    ind : list of int
        The perturbation of each term, counted from 1.
    G, H : list of array_like
        The shape matrices. A 1-D G is a column and a 1-D H a row.

    Returns
    -------
    tuple
        With the attributes `ind`, `G` and `H`, for `add_uncertainty`.

    Examples
    --------
    >>> from tdsfast.matlab import tds_uncertain_matrix
    >>> tds_uncertain_matrix([1], [[0, 1]], [[2, 0]]).ind
    (1,)
    """
    ind, G, H = _side_by_side(ind=ind, G=G, H=H)
    return UncertainMatrix(
        tuple(whole(index, "ind") for index in ind),
        tuple(real_array(left, "G") for left in G),
        tuple(real_array(right, "H") for right in H),
    )


def tds_uncertain_delay(ind: Any, w: Any) -> UncertainDelay:
    """Describe an uncertain delay: a weighted sum of delay parameters.

    Parameters
    ----------
    ind : list of int
        The parameter of each term, counted from 1.
    w : list of float
        The weights.

    Returns
    -------
    tuple
        With the attributes `ind` and `w`, for `add_uncertainty`.

    Examples
    --------
    >>> from tdsfast.matlab import tds_uncertain_delay
    >>> tds_uncertain_delay([1], [0.001])
    UncertainDelay(ind=(1,), w=(0.001,))
    """
    ind, w = _side_by_side(ind=ind, w=w)
    return UncertainDelay(
        tuple(whole(index, "ind") for index in ind), tuple(real_scalar(each, "w") for each in w)
    )


def _terms(items: Any, name: str, kind: Any, terms: int, most: int) -> list[Any]:
    """Give (k, index, ...) for each part of each item, with both counted from 0."""
    if is_empty(items):
        return []
    if isinstance(items, kind) or len(cells(items, name)) != terms:
        raise ValueError(f"{name} must be a list of mA = {terms} items, with [] for a certain one.")
    found = []
    for k, item in enumerate(cells(items, name)):
        if is_empty(item):
            continue
        if not isinstance(item, kind):
            maker = "tds_uncertain_matrix" if kind is UncertainMatrix else "tds_uncertain_delay"
            raise TypeError(f"{name}{{{k + 1}}} must be [] or come from {maker}.")
        for index, *rest in zip(*item, strict=True):
            found.append((k, whole(index, f"ind in {name}{{{k + 1}}}", 1, most) - 1, *rest))
    return found


def add_uncertainty(
    tds: System, delta: Any, nb_delays: int, uA: Any, uhA: Any = None
) -> UncertainSystem:
    """Make a retarded system uncertain: the manual's method ``tds.add_uncertainty(...)``.

    Parameters
    ----------
    tds : System
        The nominal system.
    delta : tuple of Block
        From `tds_create_delta`, or [] for none.
    nb_delays : int
        The number of delay parameters.
    uA, uhA : list
        For each term of `A`, its `tds_uncertain_matrix` and its `tds_uncertain_delay`, or [].

    Returns
    -------
    UncertainSystem

    Examples
    --------
    >>> from tdsfast.matlab import add_uncertainty, tds_create, tds_uncertain_delay
    >>> add_uncertainty(tds_create([-1], [1]), [], 1, [[]], [tds_uncertain_delay([1], [1])])
    <UncertainSystem: x: 1, blocks: [], delay parameters: 1>
    """
    terms = len(require_point_delays(tds, "tds").hA)
    blocks = [] if is_empty(delta) else cells(delta, "delta")
    return tdsfast.uncertain_system(
        tds,
        blocks=blocks,
        matrix_terms=_terms(uA, "uA", UncertainMatrix, terms, len(blocks)),
        delay_terms=_terms(uhA, "uhA", UncertainDelay, terms, whole(nb_delays, "nb_delays", 0)),
    )


def tds_psa(utds: UncertainSystem, epsilon: float) -> float:
    """Compute the pseudospectral abscissa, as `tdsfast.pseudospectral_abscissa` does.

    Parameters
    ----------
    utds : UncertainSystem
        From `add_uncertainty`.
    epsilon : float
        The bound on each perturbation.

    Returns
    -------
    float

    Examples
    --------
    >>> from tdsfast.matlab import add_uncertainty, tds_create, tds_psa, tds_uncertain_delay
    >>> utds = add_uncertainty(tds_create([-1], [1]), [], 1, [], [tds_uncertain_delay([1], [1])])
    >>> round(tds_psa(utds, 0.25), 4)
    -0.1294
    """
    return tdsfast.pseudospectral_abscissa(utds, epsilon).value


def tds_dins(utds: UncertainSystem, interval: Any = None) -> float:
    """Compute the distance to instability, as `tdsfast.distance_to_instability` does.

    The manual's introduction calls it `tds_dist_ins`, which is the same function.

    Parameters
    ----------
    utds : UncertainSystem
        From `add_uncertainty`.
    interval : [low, high], optional
        Where the distance must lie.

    Returns
    -------
    float

    Examples
    --------
    >>> from tdsfast.matlab import add_uncertainty, tds_create, tds_dins, tds_uncertain_delay
    >>> utds = add_uncertainty(tds_create([-1], [1]), [], 1, [], [tds_uncertain_delay([1], [1])])
    >>> round(tds_dins(utds, [0, 1]), 4)
    0.5708
    """
    return tdsfast.distance_to_instability(utds, interval).value


tds_dist_ins = tds_dins

"""Describe a retarded system whose matrices and delays are uncertain."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from ..kernels.arrays import Floats
from ..kernels.robust.perturbation import UncertainFamily
from ..model.checks import integer, matrix, real_scalar, require_point_delays
from ..model.lowering import lower
from ..model.record import Record, new_record
from ..model.records import System, has_identity

_LONGEST_SIDE = 500
_MOST_PARAMETERS = 500
_CHOICES = {"field": ("real", "complex"), "norm": ("frobenius", "spectral")}


class Block(Record, eq=True):
    """One unknown matrix, whose norm is at most epsilon.

    Parameters
    ----------
    rows, columns : int
        Its shape, from 1 to 500 each.
    field : {"real", "complex"}
        What its entries are.
    norm : {"frobenius", "spectral"}
        How its size is measured: by the entries, or by the largest singular value.

    Examples
    --------
    >>> import tdsfast as tds
    >>> tds.Block(2, 3, "complex")
    Block(rows=2, columns=3, field='complex', norm='frobenius')
    """

    rows: int
    columns: int
    field: str = "real"
    norm: str = "frobenius"

    def __post_init__(self) -> None:
        for name in ("rows", "columns"):
            side = integer(getattr(self, name), name, minimum=1, maximum=_LONGEST_SIDE)
            object.__setattr__(self, name, side)
        for name, (one, other) in _CHOICES.items():
            value = getattr(self, name)
            if not isinstance(value, str) or value not in (one, other):
                raise ValueError(f"{name} must be {one!r} or {other!r}, not {value!r}.")


class UncertainSystem(Record, maker="uncertain_system"):
    """A retarded system with uncertain matrices and delays. Make one with `uncertain_system`.

    Attributes
    ----------
    system : System
        The nominal system.
    blocks : tuple of Block
        The uncertain matrices.
    matrix_terms : tuple of (k, block, G, H)
        Where each block enters ``A[k]``.
    delay_terms : tuple of (k, parameter, weight)
        Where each uncertain number enters ``hA[k]``.

    Examples
    --------
    >>> import tdsfast as tds
    >>> tds.uncertain_system(tds.system(-1, 1), delay_terms=[(0, 0, 0.5)]).delay_terms
    ((0, 0, 0.5),)
    """

    system: System
    blocks: tuple[Block, ...]
    matrix_terms: tuple[tuple[int, int, Floats, Floats], ...]
    delay_terms: tuple[tuple[int, int, float], ...]

    def __repr__(self) -> str:
        shapes = ", ".join(f"{b.rows}x{b.columns} {b.field} {b.norm}" for b in self.blocks)
        return (
            f"<UncertainSystem: x: {len(self.system.E)}, blocks: [{shapes}], "
            f"delay parameters: {_count_parameters(self)}>"
        )


def _count_parameters(usys: UncertainSystem) -> int:
    return 1 + max((parameter for _, parameter, _ in usys.delay_terms), default=-1)


def _require_retarded(sys: System) -> None:
    if sys.H[sys.hH > 0].any():
        raise ValueError(
            "sys must be retarded, but it is neutral: it has a delayed derivative term H. Sample "
            "the uncertainty with stability_map instead."
        )
    if not has_identity(sys) and not lower(sys).order.all():
        raise ValueError(
            "sys must be retarded, but it is a descriptor system with a singular E. Eliminate its "
            "algebraic variables, or sample the uncertainty with stability_map instead."
        )


def _listed(items: Any, name: str, form: str) -> tuple[Any, ...]:
    if isinstance(items, str | Mapping) or not np.iterable(items):
        raise TypeError(f"{name} must be a list of {form}, not {type(items).__name__}.")
    return tuple(items)


def _terms(items: Any, name: str, form: str) -> Iterator[tuple[str, tuple[Any, ...]]]:
    """Give each term's name for messages, and its parts."""
    for number, term in enumerate(_listed(items, name, form)):
        if not isinstance(term, tuple | list) or len(term) != form.count(",") + 1:
            raise TypeError(f"{name} must be a list of {form}, but {name}[{number}] is not one.")
        yield f"{name}[{number}]", tuple(term)


def _index(value: Any, name: str, count: int, things: str) -> int:
    index = integer(value, name)
    if index >= count:
        raise ValueError(
            f"{name} is {index}, which is out of range: there are {count} {things}, and indices "
            "start at 0."
        )
    return index


def _shape_matrix(value: Any, name: str, shape: tuple[int, int], column: bool) -> Floats:
    array = matrix(value, name, column=column)
    if array.shape != shape:
        raise ValueError(
            f"{name} must have shape {shape} to fit the states and its block, not {array.shape}."
        )
    return array


def uncertain_system(
    sys: System,
    *,
    blocks: Iterable[Block] = (),
    matrix_terms: Iterable[tuple[int, int, Any, Any]] = (),
    delay_terms: Iterable[tuple[int, int, float]] = (),
) -> UncertainSystem:
    """Make the state matrices and delays of a retarded system uncertain.

    Each block's norm and each delay parameter's modulus is at most epsilon. A block or parameter
    may occur in several terms, and several may act on one matrix or delay.

    Parameters
    ----------
    sys : System
        The nominal system: no delayed derivatives, and an invertible E.
    blocks : list of Block
        The unknown matrices.
    matrix_terms : list of (k, block, G, H)
        Each adds ``G @ delta[block] @ H`` to ``A[k]``. G is real of shape ``(n, rows)``, and H of
        shape ``(columns, n)``. A 1-D G is a column and a 1-D H a row. Indices start at 0.
    delay_terms : list of (k, parameter, weight)
        Each adds ``weight * tau[parameter]`` to ``hA[k]``; a negative total counts as 0. The
        parameters are numbered from 0, up to 499.

    Returns
    -------
    UncertainSystem

    Examples
    --------
    >>> import tdsfast as tds
    >>> tds.uncertain_system(
    ...     tds.system([-1, -2], [0, 0.5]),
    ...     blocks=[tds.Block(1, 1)],
    ...     matrix_terms=[(1, 0, 0.3, 1)],
    ...     delay_terms=[(1, 0, 0.1)],
    ... )
    <UncertainSystem: x: 1, blocks: [1x1 real frobenius], delay parameters: 1>
    """
    _require_retarded(sys := require_point_delays(sys))
    blocks, n, terms = _listed(blocks, "blocks", "Block"), len(sys.E), len(sys.hA)
    for number, block in enumerate(blocks):
        if not isinstance(block, Block):
            raise TypeError(f"blocks[{number}] must be a Block, not {type(block).__name__}.")
    products, shifts = [], []
    for name, (k, which, G, H) in _terms(matrix_terms, "matrix_terms", "(k, block, G, H)"):
        k = _index(k, f"k in {name}", terms, "terms in A")
        which = _index(which, f"block in {name}", len(blocks), "blocks")
        G = _shape_matrix(G, f"G in {name}", (n, blocks[which].rows), True)
        H = _shape_matrix(H, f"H in {name}", (blocks[which].columns, n), False)
        products.append((k, which, G, H))
    for name, (k, which, weight) in _terms(delay_terms, "delay_terms", "(k, parameter, weight)"):
        k = _index(k, f"k in {name}", terms, "terms in A")
        which = integer(which, f"parameter in {name}", maximum=_MOST_PARAMETERS - 1)
        shifts.append((k, which, real_scalar(weight, f"weight in {name}")))
    terms_of = {"matrix_terms": tuple(products), "delay_terms": tuple(shifts)}
    return new_record(UncertainSystem, {"system": sys, "blocks": blocks} | terms_of)


def family_of(usys: Any) -> UncertainFamily:
    """Lower an uncertain system to the arrays that the kernels take."""
    if not isinstance(usys, UncertainSystem):
        raise TypeError(
            f"usys must be an UncertainSystem, not {type(usys).__name__}: make one with "
            "tdsfast.uncertain_system."
        )
    sys, terms, parameters = usys.system, usys.matrix_terms, _count_parameters(usys)
    groups, start = [], 0
    for block in usys.blocks:
        spectral = block.norm == "spectral" and min(block.rows, block.columns) > 1
        groups.append((start, block.rows, block.columns, block.field == "complex", spectral))
        start += block.rows * block.columns
    groups += [(start + j, 1, 1, False, False) for j in range(parameters)]
    G = np.zeros((len(terms), len(sys.E), max((b.rows for b in usys.blocks), default=0)))
    H = np.zeros((len(terms), max((b.columns for b in usys.blocks), default=0), len(sys.E)))
    for t, (_, _, left, right) in enumerate(terms):
        G[t, :, : left.shape[1]], H[t, : len(right)] = left, right
    weights = np.zeros((len(sys.hA), parameters))
    for k, parameter, weight in usys.delay_terms:
        weights[k, parameter] += weight
    E, places = sys.E + sys.H[sys.hH == 0].sum(axis=0), [term[:2] for term in terms]
    layout = np.array(groups, np.int64).reshape(-1, 5), np.array(places, np.int64).reshape(-1, 2)
    return UncertainFamily(E, sys.A.copy(), sys.hA.copy(), *layout, G, H, weights)

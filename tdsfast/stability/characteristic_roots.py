"""Characteristic roots in a half-plane or rectangle."""

from typing import Any

import numpy as np

from ..diagnostics import warn_of
from ..kernels.arrays import Complexes, Floats, Ints
from ..kernels.roots.root_store import Box
from ..kernels.roots.root_table import ERROR
from ..kernels.roots.status import DONE
from ..kernels.roots.system_roots import plain_count
from ..model.checks import integer, require_point_delays, require_roots
from ..model.evaluation import leading
from ..model.record import Record
from ..model.records import PeriodicSystem, dynamics, is_complex
from ..model.sparse.record import (
    AnyModel,
    AnySystem,
    DeflatedSystem,
    SparseSystem,
    as_sparse,
    whole_of,
)
from .blocks import blocks_of
from .fallbacks import find_in_dense, find_in_system, search_block
from .floquet import count_exponents
from .modal_roots import modal_count, modal_fields
from .roots.deflation import around
from .roots.guided_search import MOST_EIGENVALUES
from .roots.regions import read_region, upper_box, widened
from .roots.results import endless_chain, final_table, gather, reported
from .spectral_method import find_by_discretisation

_CLEAR_OF_BORDER = 10.0  # times its error, which is only an estimate: such a root has a sure side


class Spectrum(Record):
    """The distinct roots in a region, as `spectrum` gives them.

    Attributes
    ----------
    roots : ndarray
        The distinct roots, rightmost first.
    multiplicities : ndarray
        How often each counts.
    residuals : ndarray
        Each root's backward error: about the relative change of entries that makes it exact.
    errors : ndarray
        How far rounding may have moved each root; for a multiple root, its cluster's radius.
    complete : bool
        Whether a root count confirms that these are all the roots in the region.
    method : str
        ``"contour"`` or ``"spectral"``.
    degree : int or None
        The degree of the spectral discretisation.
    evaluations : int
        How often the characteristic function was evaluated.
    """

    roots: Complexes
    multiplicities: Ints
    residuals: Floats
    errors: Floats
    complete: bool
    method: str
    degree: int | None
    evaluations: int

    def __repr__(self) -> str:
        state = "complete" if self.complete else "NOT complete"
        first = f", rightmost {self.roots[0]:.6g}" if len(self.roots) else ""
        return f"Spectrum({self.multiplicities.sum()} roots, {state}{first})"


def backward_errors(sys: AnySystem, values: Complexes) -> Floats:
    """1 / sum |Delta^-1|' * |terms of Delta| at each value, which no scaling changes."""
    if isinstance(sys := as_sparse(sys), SparseSystem):
        from .sparse.vectors import sparse_backward_errors

        return sparse_backward_errors(sys, values)
    stack = np.concatenate([sys.E[None], sys.H, sys.A])
    delays = np.concatenate([[0], sys.hH, sys.hA])
    errors = np.zeros(len(values))
    for part in np.array_split(np.arange(len(values)), 1 + len(values) * sys.E.size // 2_000_000):
        s = values[part, None]
        exponents = np.where(stack.any(axis=(1, 2)), -s * delays, -np.inf)
        with np.errstate(all="ignore"):
            overflow = np.maximum(exponents.real.max(axis=1, keepdims=True) - 300, 0)
            factors = np.exp(exponents - overflow)
            factors *= np.where(np.arange(len(delays)) <= len(sys.hH), s, -1.0)
            lead = leading(sys, values[part]) * np.exp(-overflow)[:, None]
            delta = lead + np.tensordot(factors[:, 1:], stack[1:], 1)
            sizes = abs(lead) + np.tensordot(abs(factors[:, 1:]), abs(stack[1:]), 1)
            rows = sizes.max(axis=2, keepdims=True, initial=1e-300)
            regular = np.linalg.slogdet(delta / rows)[0] != 0
            inverse = abs(np.linalg.inv((delta / rows)[regular]))
            errors[part[regular]] = 1 / np.einsum("kji,kij->k", inverse, (sizes / rows)[regular])
    return errors


def roots(sys: AnySystem | DeflatedSystem, region: Any) -> Complexes:
    """Compute all characteristic roots in a region, confirmed by a root count.

    Parameters
    ----------
    sys : System or SparseSystem
        A retarded, neutral or descriptor system.
    region : float or (re_min, re_max, im_min, im_max)
        The half-plane ``Re s >= region``, or a rectangle. Its border belongs to it. It may hold
        100,000 roots at most.

    Returns
    -------
    ndarray
        The roots, repeated by multiplicity, rightmost first.

    Warns
    -----
    InfiniteRootsWarning
        If the half-plane holds a chain of roots; those of low frequency are returned.
    UnconfirmedWarning
        If the count does not confirm the roots, or they are ill-conditioned.

    Examples
    --------
    >>> import tdsfast as tds
    >>> tds.roots(tds.system(-1.0, 1.0), -2.1).round(4)
    array([-0.3181+1.3372j, -0.3181-1.3372j, -2.0623+7.5886j, -2.0623-7.5886j])
    """
    found = reported(find_in_system(require_roots(sys), read_region(region)))
    return found.values.repeat(found.multiplicities)


def spectrum(
    sys: AnySystem | DeflatedSystem, region: Any, *, method: str = "auto", degree: int | None = None
) -> Spectrum:
    """Compute the distinct roots in a region, with multiplicities and diagnostics.

    Parameters
    ----------
    sys : System or SparseSystem
        A retarded, neutral or descriptor system.
    region : float or (re_min, re_max, im_min, im_max)
        As for `roots`.
    method : {"auto", "contour", "spectral"}, optional
        ``"spectral"`` is the discretisation of TDS-CONTROL, followed by Newton's method and
        checked by the same count. ``"auto"`` is ``"contour"`` unless a degree is given.
    degree : int, optional
        The degree of the discretisation; by default it rises until the count is met.
        ``(degree + 1) n`` may be 4000 at most.

    Returns
    -------
    Spectrum
        If it is not `complete`, a warning has said why.

    Notes
    -----
    Rounding scatters a root of multiplicity m over a radius of about ``1e-16**(1/m)``. The mean of
    that cluster, which is far more accurate, is returned. Roots whose real parts agree within
    rounding get the same one, and are listed by rising frequency.

    A root with an estimated relative error above 5e-6 is computed again in 60 digits, and so is a
    cluster that reaches across the axis. `errors` then shows how far rounding the system's own
    numbers could move it. A warning says if it could cross the axis, if a stable mean hides an
    unstable root, or if the system is too large for that pass (about 40 states).

    Examples
    --------
    >>> import tdsfast as tds
    >>> tds.spectrum(tds.from_quasipolynomial([[1, -2, 1], [0, -2, 2], [0, 0, 1]], [0, 1, 2]), -2)
    Spectrum(6 roots, complete, rightmost 1.27846+0j)
    >>> _.multiplicities
    array([2, 2, 2])
    """
    sys, box = require_roots(sys), read_region(region)
    if not isinstance(method, str) or method not in ("auto", "contour", "spectral"):
        raise ValueError(f'method must be "auto", "contour" or "spectral", not {method!r}.')
    if degree is not None:
        if method == "contour":
            raise ValueError('degree belongs to method="spectral"; the contour method needs none.')
        highest = MOST_EIGENVALUES // max(whole_of(sys).E.shape[0], 1) - 1
        degree = integer(degree, "degree", minimum=1, maximum=highest)
    if method == "spectral" or degree is not None:
        sys = require_point_delays(sys, 'With method="spectral", sys', real=False)
        method, (found, degree) = "spectral", find_by_discretisation(sys, box, degree)
    else:
        method, found = "contour", find_in_system(sys, box)
    values, multiplicities, errors, doubts, evaluations = reported(found)
    residuals = backward_errors(whole_of(sys), values)
    diagnostics = not doubts, method, degree, evaluations
    return Spectrum(values, multiplicities, residuals, errors, *diagnostics)


def count_roots(sys: AnyModel, region: Any) -> int:
    """Count the roots in a region, with multiplicity, by the argument principle.

    Parameters
    ----------
    sys : System, SparseSystem or PeriodicSystem
        The roots of a periodic one are ``log(multipliers) / period``, each counted once.
    region : float or (re_min, re_max, im_min, im_max)
        As for `roots`.

    Returns
    -------
    int
        The length of ``roots(sys, region)``, with the same warnings about completeness.

    Examples
    --------
    >>> import tdsfast as tds
    >>> tds.count_roots(tds.system(-100.0, 1.0), 0)
    32
    """
    if isinstance(sys, PeriodicSystem):
        return count_exponents(sys, read_region(region))
    sys, box = require_roots(sys), read_region(region)
    if isinstance(sys, DeflatedSystem):
        wide, inside = around(box, sys.removed, sys.radius)
        if wide == box:
            return count_roots(sys.system, region) - len(inside)
        return int(reported(find_in_system(sys, box)).multiplicities.sum())  # one is on the border
    if (fields := modal_fields(sys)) and _is_countable(box, not is_complex(sys)):
        if (count := modal_count(fields, box)) is not None:
            return count
    return count_in_terms(sys, box)


def _is_countable(box: Box, mirrored: bool) -> bool:
    """Whether one contour serves: the box has an area, and folds into the upper half if need be."""
    folds = box[2] == -box[3] or box[2] * box[3] > 0
    return box[0] < box[1] and box[2] < box[3] and (folds or not mirrored)


def count_in_terms(sys: AnySystem, box: Box) -> int:
    """`count_roots` without a try of the modal form."""
    plain = _is_countable(box, mirrored := not is_complex(sys))
    if isinstance(sys := as_sparse(sys), SparseSystem):
        from .sparse.parts import count_in_parts, parts_of

        total, doubts = count_in_parts(parts_of(sys), box, find_in_dense)
        warn_of(doubts)
        return total
    if plain and (total := plain_count(*dynamics(sys), upper_box(box, 1.0, mirrored))) >= 0:
        return total
    total, endless = 0, False
    for block in blocks_of(sys):
        found, infinite = search_block(block, box, counting=plain)
        endless |= infinite
        if found.status == DONE and not len(found.table):
            total += max(found.total, 0)
            continue
        table, doubts = final_table(sys, block, found)
        pad = _CLEAR_OF_BORDER * block.unit * table[:, ERROR].max(initial=0.0)
        own, fewest, most = (
            int(gather([block], [table], widened(box, each, False) if each else box)[1].sum())
            for each in (0, -pad, pad)
        )
        if found.status != DONE or fewest != most:  # else the roots' errors change no count
            warn_of(doubts)
        total += found.total if found.total >= 0 else own
    if endless:
        warn_of(endless_chain(box[0]))
    return total

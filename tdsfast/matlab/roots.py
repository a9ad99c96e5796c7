"""`tds_roots`, with the further outputs that describe a spectral discretisation."""

import math
from typing import Any

import numpy as np

import tdsfast

from ..diagnostics import InfiniteRootsWarning, silence, warn
from ..kernels.arrays import Complexes
from ..kernels.roots.root_store import Box
from ..model.checks import require_point_delays
from ..model.records import System
from ..stability.blocks import blocks_of
from ..stability.characteristic_roots import backward_errors
from ..stability.roots.regions import read_region
from ..stability.spectral_method import ENDLESS_DEGREE, MOST_EIGENVALUES, degree_for, newton_trail
from .conventions import Struct, count_outputs
from .options import ROOTS, read_options, whole

_LARGE_CORRECTION = 1e-2  # of the root's modulus, or of 1 / (longest delay) if that is more


def tds_roots(tds: System, region: Any, options: Any = None, *, nargout: int = 1) -> Any:
    """Compute the characteristic roots in a half-plane or rectangle.

    Parameters
    ----------
    tds : System
        The system.
    region : float or [re_min, re_max, im_min, im_max]
        A number stands for ``Re s >= region``.
    options : dict, optional
        From `tds_roots_options`.
    nargout : int, optional
        How many outputs to give, from 1 to 3.

    Returns
    -------
    L : ndarray
        The roots, repeated by multiplicity, rightmost first. A count confirms them. Unless
        ``fix_N`` is given they come from no discretisation, so no size limit drops any.
    LD : ndarray
        The eigenvalues of the spectral discretisation of degree ``info.N``.
    info : dict
        With the attributes ``N``, ``N_original``, ``max_size_evp_enforced``,
        ``gamma_r_exceeds_one``, ``newton_initial_guesses``, ``newton_final_values`` (NaN where
        Newton's method failed), ``newton_residuals`` (backward errors), and the indices, from 1,
        ``newton_unconverged_initial_guesses`` and ``newton_large_corrections``.

    Warns
    -----
    InfiniteRootsWarning
        If `region` is a half-plane with gamma(r) >= 1.
    UnconfirmedWarning
        If ``fix_N`` loses roots, or ``max_size_evp`` lowers the degree of `LD` without `info`.

    Examples
    --------
    >>> from tdsfast.matlab import tds_create, tds_roots
    >>> L, LD, info = tds_roots(tds_create([-1], [1]), -1, nargout=3)
    >>> L.round(4), len(LD) == info.N + 1
    (array([-0.3181+1.3372j, -0.3181-1.3372j]), True)
    """
    tds, options = require_point_delays(tds, "tds"), read_options(options, ROOTS)
    nargout = count_outputs(nargout, 3)
    box = read_region(region)
    with silence(options.quiet):
        endless = box[1] == math.inf and bool(tdsfast.gamma(tds, box[0]) >= 1)
        with silence(endless, InfiniteRootsWarning):  # the manual's warning covers it
            roots = _roots(tds, region, options)
        if endless:
            warn(
                f"Case: gamma(r) >= 1 (i.e., CD>r). The half-plane Re s >= {box[0]:g} holds "
                "infinitely many roots, or does after an arbitrarily small change of the delays. "
                "Of a chain only the roots of low frequency are returned. Give a rectangle or an r "
                "right of tds_CD(tds), and judge stability by tds_strong_sa.",
                InfiniteRootsWarning,
            )
        if nargout == 1:
            return roots
        eigenvalues, info = _discretisation(tds, box, roots, endless, options)
        if nargout == 2 and info.max_size_evp_enforced:  # else info says so
            warn(
                "Size of the generalized EVP would exceed its maximum value, so LD is of degree "
                f"{info.N}, not {info.N_original}, and may lack roots. L does not depend on it. "
                "Raise max_size_evp, or give a smaller region."
            )
        return (roots, eigenvalues, info)[:nargout]


def _roots(tds: System, region: Any, options: Struct) -> Complexes:
    if options.fix_N is None:
        return tdsfast.roots(tds, region)
    degree = whole(options.fix_N, "fix_N", 1, _highest_degree(tds, MOST_EIGENVALUES))
    found = tdsfast.spectrum(tds, region, degree=degree)
    return found.roots.repeat(found.multiplicities)


def _highest_degree(tds: System, size: float) -> int:
    return max(int(min(size, MOST_EIGENVALUES)) // max(len(tds.E), 1) - 1, 1)


def _discretisation(
    tds: System, box: Box, roots: Complexes, endless: bool, options: Struct
) -> tuple[Complexes, Struct]:
    blocks = blocks_of(tds)
    wanted = options.fix_N or (ENDLESS_DEGREE if endless else degree_for(blocks, box, roots))
    degree = options.fix_N or min(wanted, _highest_degree(tds, options.max_size_evp))
    eigenvalues, starts, ends = newton_trail(blocks, box, degree, options.newton_max_iter)
    residuals, arrived = np.full(len(ends), math.inf), np.isfinite(ends)
    residuals[arrived] = backward_errors(tds, ends[arrived])
    longest = max([*tds.hA, *tds.hH], default=0.0)
    scale = np.maximum(abs(ends), 1 / longest if longest else abs(starts).max(initial=0.0))
    return eigenvalues, Struct(
        N=degree,
        N_original=wanted,
        max_size_evp_enforced=degree < wanted,
        gamma_r_exceeds_one=endless,
        newton_initial_guesses=starts,
        newton_final_values=ends,
        newton_residuals=residuals,
        newton_unconverged_initial_guesses=1 + np.flatnonzero(residuals > options.newton_tol),
        newton_large_corrections=1 + np.flatnonzero(abs(ends - starts) > _LARGE_CORRECTION * scale),
    )

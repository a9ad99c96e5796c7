"""`tds_roots`, with the further outputs that describe a spectral discretisation."""

import math
from typing import Any

import numpy as np

from .. import stability
from ..kernels.jit import Complexes
from ..model.checks import require_system
from ..model.records import System
from ..stability.characteristic_roots import backward_errors
from ..stability.discretised import ENDLESS_DEGREE, MOST_EIGENVALUES, degree_for, newton_trail
from ..stability.forms import blocks_of
from ..stability.region import read_region
from .conventions import Struct, count_outputs
from .options import ROOTS, read_options, silence, whole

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

    Examples
    --------
    >>> from tdsfast.matlab import tds_create, tds_roots
    >>> L, LD, info = tds_roots(tds_create([-1], [1]), -1, nargout=3)
    >>> L.round(4), len(LD) == info.N + 1
    (array([-0.3181+1.3372j, -0.3181-1.3372j]), True)
    """
    tds, options = require_system(tds, "tds"), read_options(options, ROOTS)
    nargout = count_outputs(nargout, 3)
    with silence(options.quiet):
        if options.fix_N is None:
            roots = stability.roots(tds, region)
        else:
            degree = whole(options.fix_N, "fix_N", 1, _highest_degree(tds, MOST_EIGENVALUES))
            found = stability.spectrum(tds, region, degree=degree)
            roots = found.roots.repeat(found.multiplicities)
        if nargout == 1:
            return roots
        return (roots, *_discretisation(tds, region, roots, options))[:nargout]


def _highest_degree(tds: System, size: float) -> int:
    return max(int(min(size, MOST_EIGENVALUES)) // max(len(tds.E), 1) - 1, 1)


def _discretisation(
    tds: System, region: Any, roots: Complexes, options: Struct
) -> tuple[Complexes, Struct]:
    box, blocks = read_region(region), blocks_of(tds)
    endless = box[1] == math.inf and stability.gamma(tds, box[0]) >= 1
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
        gamma_r_exceeds_one=bool(endless),
        newton_initial_guesses=starts,
        newton_final_values=ends,
        newton_residuals=residuals,
        newton_unconverged_initial_guesses=1 + np.flatnonzero(residuals > options.newton_tol),
        newton_large_corrections=1 + np.flatnonzero(abs(ends - starts) > _LARGE_CORRECTION * scale),
    )

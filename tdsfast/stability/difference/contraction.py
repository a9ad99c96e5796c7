"""Bound gamma, and the height of the roots, by a quadratic norm in which all terms contract.

By Cauchy and Schwarz, ``|sum z[k] G[k] x|**2 <= sum(w) sum |G[k] x|**2 / w[k]`` for any weights w
and all |z[k]| <= 1. That holds in the norm of any positive definite P, so its Perron root over all
P bounds the spectral radius for every phase, in a few matrix products (Carvalho, 1996).
"""

import math

import numpy as np

from ...kernels.arrays import Floats

_CONTRACTIVE = 0.95  # a bound that is nearer to 1 gives a uselessly great height
_SWEEPS, _WORTHWHILE = 12, 0.9  # of the norm; and the fall of the height that is worth another
_REGULAR = 0.1  # the share of the last norm in the next, which keeps it well conditioned


def _weighed(terms: Floats) -> tuple[Floats, float]:
    """A quadratic form above ``|sum z[k] terms[k] x|**2``, and the square root of its norm."""
    weights = np.linalg.norm(terms, axis=(1, 2))
    used = weights > 0
    weighed = terms[used] * np.sqrt(weights.sum() / weights[used])[:, None, None]
    rows = weighed.reshape(-1, terms.shape[2])
    return (gram := rows.conj().T @ rows), math.sqrt(max(np.linalg.eigvalsh(gram)[-1], 0.0))


@np.errstate(all="ignore")
def contracting_height(H: Floats, L: Floats) -> float:
    """Bound |s| where ``I + sum (H[k] - L[k] / s) z[k]`` is singular for some |z[k]| <= 1.

    A finite bound also shows that the spectral radius of ``sum H[k] z[k]`` stays below 1.
    """
    best, last, H = math.inf, math.inf, H[H.any(axis=(1, 2))]
    L = L / (unit := float(abs(L).max()) or 1.0)  # so that no square underflows
    for _ in range(_SWEEPS):
        if not np.linalg.norm(H) + np.linalg.norm(L) < 1e100:
            break
        (neutral, radius), (rates, rate) = _weighed(H), _weighed(L)
        height = rate / (1 - radius) if radius < _CONTRACTIVE else math.inf
        settled = height > _WORTHWHILE * best or (height == math.inf and radius > 0.99 * last)
        best, last = min(best, height), radius
        if settled or not radius * rate:
            break
        # One step of the power iteration on P, taken as a change of basis.
        share = min(radius, _CONTRACTIVE)
        gram = neutral * (share / radius**2) + rates * ((1 - share) / rate**2)
        basis = np.linalg.cholesky(gram + _REGULAR * np.eye(len(gram))).conj().T
        inverse = np.linalg.inv(basis)
        H, L = basis @ H @ inverse, basis @ L @ inverse
    return 1.02 * best * unit

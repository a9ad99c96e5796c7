"""Large sparse systems with known roots: central differences on (0, pi), and networks."""

import numpy as np
import scipy.sparse as sp

import tdsfast as tds


def grid(m):
    return np.pi * np.arange(1, m + 1) / (m + 1)


def second_difference(m):
    return sp.diags_array([1.0, -2, 1], offsets=[-1, 0, 1], shape=(m, m)) * ((m + 1) / np.pi) ** 2


def rod(m, **ports):
    """The delay example of SLEPc."""
    x = grid(m)
    delayed = sp.diags_array(x * (1 - np.exp(x - np.pi)) - 4.1)
    now = second_difference(m) + 20 * sp.eye_array(m)
    return tds.sparse_system([now, delayed], [0, 0.2], **ports)


def plate(m):
    """The problem pdde_symmetric of the NLEVP collection."""
    x, y = (axis.ravel() for axis in np.meshgrid(grid(m), grid(m)))
    now = sp.kronsum(second_difference(m), second_difference(m))
    now += sp.diags_array((np.sin(x) * np.sin(y)) ** 2)
    return tds.sparse_system([now, sp.diags_array(np.sin(x + y) + 1.31)], [0, 2])


def network(n, edges, seed=0, **ports):
    rng = np.random.default_rng(seed)
    places = np.divmod(rng.choice(n * n, edges, replace=False), n)
    weights = sp.coo_array((rng.normal(-0.3, 0.4, edges), places), (n, n))
    delays = sp.coo_array((rng.uniform(0.1, 2, edges), places), (n, n))
    return tds.sparse_system([-sp.eye_array(n), weights], [0, delays], **ports)


def oscillators(count, seed=0):
    """Damped oscillators, each coupled to every other with a delay that their distance sets."""
    rng = np.random.default_rng(seed)
    places, strengths = rng.uniform(size=(count, 3)), rng.exponential(size=(count, count))
    lengths = np.linalg.norm(places[:, None] - places, axis=2)
    strengths = (strengths + strengths.T) * (lengths > 0) / count
    turning = sp.kron(sp.diags_array(rng.normal(2, 0.3, count)), [[0, -1], [1, 0]])
    now = turning - sp.diags_array((0.05 + 0.3 * strengths.sum(axis=1)).repeat(2))
    coupling = np.kron(0.3 * strengths, [[1, 0], [0, 0]])
    return tds.sparse_system([now, coupling], [0, np.kron(2 * lengths, np.ones((2, 2)))])


def characteristic_matrix(sys, s):
    """From the public fields alone."""
    matrix = s * sys.E.astype(complex)
    for term, delay in zip(sys.A, sys.hA, strict=True):
        lags = np.exp(-s * (delay if isinstance(delay, float) else delay.data))
        matrix = matrix - sp.coo_array((term.data * lags, term.coords), term.shape)
    return matrix.tocsc()


def dense_twin(sys):
    """The same system for the dense engine. Its equations are doubled, so that it stays there."""
    fields = {"E": 2 * sys.E.toarray()}
    for name in ("A", "Bu", "Bw", "Cy", "Cz", "Dyu", "Dyw", "Dzu", "Dzw"):
        pairs = []
        for term, delay in zip(getattr(sys, name), getattr(sys, "h" + name), strict=True):
            matrix = term.toarray() * (2 if name[0] in "AB" else 1)
            lags = np.full(term.shape, delay) if isinstance(delay, float) else delay.toarray()
            pairs += [(matrix * (lags == h), h) for h in np.unique(lags[matrix != 0])]
        if pairs:
            fields[name], fields["h" + name] = map(list, zip(*pairs, strict=True))
    return tds.system(**fields)

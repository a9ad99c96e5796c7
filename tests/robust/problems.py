"""Uncertain systems for the tests, and a brute-force search that shares no code with the ascent."""

import numpy as np
from scipy import optimize

import tdsfast as tds
from tests.cases import CASES, plant


def turning():
    """The turning process of the manual."""
    spec = CASES["turning_uncertain"]["uncertainty"]
    return tds.uncertain_system(
        plant("turning_uncertain"),
        blocks=[tds.Block(b["rows"], b["columns"], b["type"], b["norm"]) for b in spec["blocks"]],
        matrix_terms=[
            (k, t["block"], t["G"], t["H"]) for k, terms in enumerate(spec["A"]) for t in terms
        ],
        delay_terms=[
            (k, t["parameter"], t["weight"]) for k, terms in enumerate(spec["hA"]) for t in terms
        ],
    )


def perturbed_terms(usys, blocks, delays):
    """The complex A, and hA, straight from the definition."""
    A, hA = usys.system.A.astype(complex), usys.system.hA.copy()
    for k, which, G, H in usys.matrix_terms:
        A[k] += G @ blocks[which] @ H
    for k, which, weight in usys.delay_terms:
        hA[k] += weight * delays[which]
    return A, np.maximum(hA, 0)


def perturbed(usys, blocks, delays):
    (A, hA), E = perturbed_terms(usys, blocks, delays), usys.system.E
    if any(block.field == "complex" for block in usys.blocks):
        return tds.system(
            np.block([[A.real, -A.imag], [A.imag, A.real]]), hA, E=np.kron(np.eye(2), E)
        )
    return tds.system(A.real, hA, E=E)


def size_of(block, value):
    return np.linalg.norm(value, 2 if block.norm == "spectral" else "fro")


def brute_force(usys, epsilon, count=600, polish=300):
    """The highest abscissa over random perturbations, improved by the simplex method."""
    widths = [b.rows * b.columns * (1 + (b.field == "complex")) for b in usys.blocks]
    parameters = 1 + max((term[1] for term in usys.delay_terms), default=-1)

    def abscissa(x):
        *pieces, delays = np.split(x, np.cumsum(widths, dtype=int))
        blocks = []
        for block, piece in zip(usys.blocks, pieces, strict=True):
            value = piece.copy().view(complex if block.field == "complex" else float)
            value = value.reshape(block.rows, block.columns)
            blocks.append(epsilon * value / max(size_of(block, value), 1))
        return tds.spectral_abscissa(perturbed(usys, blocks, epsilon * np.clip(delays, -1, 1)))

    points = np.random.default_rng(1).uniform(-1.2, 1.2, (count, sum(widths) + parameters))
    start = max(points, key=abscissa)
    options = {"maxfev": polish, "xatol": 1e-9, "fatol": 1e-13}
    return -optimize.minimize(
        lambda x: -abscissa(x), start, method="Nelder-Mead", options=options
    ).fun


def random_problem(seed, kind):
    """Lightly damped modes, mixed, under weak delayed terms. `kind` picks the uncertainty."""
    rng = np.random.default_rng(seed)
    modes = int(rng.integers(1, 4))
    n, A0 = 2 * modes, np.zeros((2 * modes, 2 * modes))
    for i in range(0, n, 2):
        decay, frequency = rng.uniform(0.1, 1.0), rng.uniform(0, 3) ** 2
        A0[i : i + 2, i : i + 2] = [[-decay, frequency], [-frequency, -decay]]
    mixing = np.eye(n) + 0.3 * rng.standard_normal((n, n)) / np.sqrt(n)
    A = [mixing @ A0 @ np.linalg.inv(mixing), *(0.3 * rng.standard_normal((2, n, n)) / np.sqrt(n))]
    hA = [0, *rng.uniform(0.2, 4, 2)]
    scalar, wide = tds.Block(1, 1), rng.uniform(1, 8)
    blocks, delay_terms = {
        "scalars": ([scalar] * 3, [(1, 0, 0.3)]),
        "wide": ([scalar], [(1, 0, wide)]),
        "two wide": ([], [(1, 0, wide), (2, 1, 3.0)]),
        "shared": ([scalar], [(0, 0, 0.03), (1, 0, wide), (2, 0, -2.0), (1, 1, 1.0)]),
        "frobenius": ([tds.Block(2, 2)], []),
        "spectral": ([tds.Block(3, 2, norm="spectral")], []),
        "complex": ([tds.Block(1, 1, "complex"), scalar], [(2, 0, wide / 2)]),
        "mixed": ([tds.Block(2, 2, "complex", "spectral"), tds.Block(1, 2)], [(1, 0, 1.0)]),
    }[kind]
    matrix_terms = [
        (k, which, rng.standard_normal((n, b.rows)) / n, rng.standard_normal((b.columns, n)))
        for which, b in enumerate(blocks)
        for k in rng.integers(0, 3, rng.integers(1, 3))
    ]
    return tds.uncertain_system(
        tds.system(A, hA), blocks=blocks, matrix_terms=matrix_terms, delay_terms=delay_terms
    )


KINDS = ["scalars", "wide", "two wide", "shared", "frobenius", "spectral", "complex", "mixed"]


def one_block(sys, block, G, H, term=0):
    return tds.uncertain_system(sys, blocks=[block], matrix_terms=[(term, 0, G, H)])


def in_other_units(usys, rate, size):
    """The same problem, `rate` times as fast, with rescaled states, equations and epsilon."""
    sys = usys.system
    rows, columns = 10.0 ** np.random.default_rng(0).uniform(-6, 6, (2, len(sys.E)))
    rows = rows[:, None]
    return tds.uncertain_system(
        tds.system(rate * rows * sys.A * columns, sys.hA / rate, E=rows * sys.E * columns),
        blocks=usys.blocks,
        matrix_terms=[
            (k, b, rate * rows * G, H * columns / size) for k, b, G, H in usys.matrix_terms
        ],
        delay_terms=[(k, p, weight / rate / size) for k, p, weight in usys.delay_terms],
    )


def check_witness(usys, worst, epsilon):
    """The perturbation is allowed, gives the returned system, and has the returned root."""
    for block, value in zip(usys.blocks, worst.blocks, strict=True):
        assert value.shape == (block.rows, block.columns)
        assert np.iscomplexobj(value) == (block.field == "complex")
        assert size_of(block, value) <= epsilon * (1 + 1e-12)
    assert (abs(worst.delays) <= epsilon).all()
    rebuilt, root = perturbed(usys, worst.blocks, worst.delays), worst.root
    np.testing.assert_allclose(worst.system.A, rebuilt.A, 1e-9, 1e-13 * abs(rebuilt.A).max())
    np.testing.assert_allclose(worst.system.hA, rebuilt.hA, 0, 1e-13 * rebuilt.hA.max())
    scale = max(abs(root), abs(tds.spectral_abscissa(usys.system)))
    assert abs(tds.spectral_abscissa(rebuilt) - root.real) <= 1e-8 * scale
    A, hA = perturbed_terms(usys, worst.blocks, worst.delays)
    frozen = np.linalg.solve(usys.system.E, np.tensordot(np.exp(-root * hA), A, 1))
    assert root.imag >= 0
    assert abs(np.linalg.eigvals(frozen) - root).min() <= 1e-6 * scale

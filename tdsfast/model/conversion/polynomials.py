"""Sums and products of short polynomials, highest power first, without NumPy's overheads."""

from ...kernels.rounding import EPS

Polynomial = tuple[float, ...]


def trimmed(coefficients: list[float]) -> Polynomial:
    while len(coefficients) > 1 and not coefficients[0]:
        del coefficients[0]
    return tuple(coefficients)


def product(a: Polynomial, b: Polynomial) -> Polynomial:
    if b == (1.0,):
        return a
    if a == (1.0,):
        return b
    result = [0.0] * (len(a) + len(b) - 1)
    for i, p in enumerate(a):
        for j, q in enumerate(b, i):
            result[j] += p * q
    return trimmed(result)


def total(a: Polynomial, b: Polynomial) -> Polynomial:
    """Coefficients that cancel to rounding become exactly zero."""
    result, shorter = (list(a), b) if len(a) > len(b) else (list(b), a)
    for k, q in enumerate(shorter, len(result) - len(shorter)):
        result[k] = result[k] + q if abs(result[k] + q) > 8 * EPS * abs(q) else 0.0
    return trimmed(result)

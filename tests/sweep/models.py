"""Models with known maps."""

import numpy as np
from scipy.special import lambertw

import tdsfast as tds


def hayes(a, b):
    """x' = a x + b x(t - 1)."""
    return tds.system([a, b], [0, 1])


def hayes_abscissa(a, b):
    """On the grid of `a` by `b`: the principal branch of Lambert's W gives the rightmost root."""
    a, b = np.meshgrid(a, b, indexing="ij")
    return a + lambertw(b * np.exp(-a)).real


def hayes_axes(rows, columns):
    return {"a": np.linspace(-3, 1.1, rows), "b": np.linspace(-4, 2.2, columns)}

"""Functions of time as piecewise polynomials."""

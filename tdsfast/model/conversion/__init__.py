"""From and to polynomials, python-control and SciPy models."""

"""The version of the package, which pyproject.toml repeats."""

__version__ = "0.2.0"

"""Characteristic roots, abscissae and the difference equation."""

from .abscissa import is_stable, spectral_abscissa, strong_spectral_abscissa
from .characteristic_roots import Spectrum, count_roots, roots, spectrum
from .difference import difference_abscissa, gamma
from .margins import delay_margin, stable_delays

__all__ = [
    "Spectrum",
    "count_roots",
    "delay_margin",
    "difference_abscissa",
    "gamma",
    "is_stable",
    "roots",
    "spectral_abscissa",
    "spectrum",
    "stable_delays",
    "strong_spectral_abscissa",
]

"""Many systems at once: stability maps and batches."""

from .batch import batch_abscissa
from .maps import stability_map
from .result import StabilityMap

__all__ = ["StabilityMap", "batch_abscissa", "stability_map"]

"""Uncertain systems: the pseudospectral abscissa and the distance to instability."""

from .analysis import distance_to_instability, pseudospectral_abscissa
from .uncertain import Block, UncertainSystem, uncertain_system
from .witness import WorstCase

__all__ = [
    "Block",
    "UncertainSystem",
    "WorstCase",
    "distance_to_instability",
    "pseudospectral_abscissa",
    "uncertain_system",
]

"""Controller design: stabilisation and the H-infinity norm, with fixed order and structure."""

from .records import Design
from .synthesis import minimize_hinf, stabilize

__all__ = ["Design", "minimize_hinf", "stabilize"]

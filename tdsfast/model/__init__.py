"""Systems and controllers: making, converting and connecting them."""

from .construct import controller, replace, system
from .loop import closed_loop
from .quasipolynomial import from_quasipolynomial, from_transfer_function
from .records import Controller, System

__all__ = [
    "Controller",
    "System",
    "closed_loop",
    "controller",
    "from_quasipolynomial",
    "from_transfer_function",
    "replace",
    "system",
]

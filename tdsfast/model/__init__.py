"""Systems and controllers: making, converting and connecting them."""

from .blocks import delay, feedback, from_control, parallel, series
from .construct import controller, replace, system
from .forms import asymptotic_transfer, difference_equation, to_ddae
from .loop import closed_loop
from .lti import to_control
from .quasipolynomial import from_quasipolynomial, from_transfer_function
from .rational import pade
from .records import Controller, System

__all__ = [
    "Controller",
    "System",
    "asymptotic_transfer",
    "closed_loop",
    "controller",
    "delay",
    "difference_equation",
    "feedback",
    "from_control",
    "from_quasipolynomial",
    "from_transfer_function",
    "pade",
    "parallel",
    "replace",
    "series",
    "system",
    "to_control",
    "to_ddae",
]

"""Fast, confirmed analysis and design of linear time-delay systems.

Public is what ``tdsfast``, ``tdsfast.plot`` and ``tdsfast.matlab`` list in ``__all__``.
"""

import importlib

from . import plot
from .design import Design, minimize_hinf, stabilize
from .diagnostics import InfiniteRootsWarning, TdsWarning, UnconfirmedWarning
from .model import (
    Controller,
    System,
    asymptotic_transfer,
    closed_loop,
    controller,
    delay,
    difference_equation,
    feedback,
    from_control,
    from_quasipolynomial,
    from_transfer_function,
    pade,
    parallel,
    replace,
    series,
    system,
    to_control,
    to_ddae,
)
from .response import Peak, hinf_norm, sigma, transfer
from .response.zeros import zeros
from .robust import (
    Block,
    UncertainSystem,
    WorstCase,
    distance_to_instability,
    pseudospectral_abscissa,
    uncertain_system,
)
from .simulation import Response, simulate, step_response
from .stability import (
    Spectrum,
    count_roots,
    delay_margin,
    difference_abscissa,
    gamma,
    is_stable,
    roots,
    spectral_abscissa,
    spectrum,
    stable_delays,
    strong_spectral_abscissa,
)
from .sweep import StabilityMap, batch_abscissa, stability_map

__all__ = [
    "Block",
    "Controller",
    "Design",
    "InfiniteRootsWarning",
    "Peak",
    "Response",
    "Spectrum",
    "StabilityMap",
    "System",
    "TdsWarning",
    "UncertainSystem",
    "UnconfirmedWarning",
    "WorstCase",
    "asymptotic_transfer",
    "batch_abscissa",
    "closed_loop",
    "controller",
    "count_roots",
    "delay",
    "delay_margin",
    "difference_abscissa",
    "difference_equation",
    "distance_to_instability",
    "feedback",
    "from_control",
    "from_quasipolynomial",
    "from_transfer_function",
    "gamma",
    "hinf_norm",
    "is_stable",
    "minimize_hinf",
    "pade",
    "parallel",
    "plot",
    "pseudospectral_abscissa",
    "replace",
    "roots",
    "series",
    "sigma",
    "simulate",
    "spectral_abscissa",
    "spectrum",
    "stability_map",
    "stabilize",
    "stable_delays",
    "step_response",
    "strong_spectral_abscissa",
    "system",
    "to_control",
    "to_ddae",
    "transfer",
    "uncertain_system",
    "zeros",
]


def __getattr__(name: str) -> object:
    if name == "matlab":  # loaded on use, to keep the import quick
        return importlib.import_module(".matlab", __name__)
    raise AttributeError(f"module 'tdsfast' has no attribute {name!r}")

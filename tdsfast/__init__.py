"""Fast, confirmed analysis and design of linear time-delay systems.

Public is what ``tdsfast``, ``tdsfast.plot`` and ``tdsfast.matlab`` list in ``__all__``.
"""

import importlib

from . import plot
from .compilation import precompile
from .design.records import Design
from .design.synthesis import minimize_hinf, stabilize
from .diagnostics import HiddenModeWarning, InfiniteRootsWarning, TdsWarning, UnconfirmedWarning
from .files.storage import load, save
from .loops.margins import Margins, margins
from .loops.pid_tuning import tune_pid
from .model.blocks import operators as _operators  # noqa: F401 (it sets those of System)
from .model.blocks.algebra import feedback, parallel, series
from .model.blocks.closed_loop import closed_loop
from .model.blocks.connect import connect
from .model.blocks.diagram import append, generalized_plant, stack
from .model.blocks.distributed import distributed_delay
from .model.blocks.elements import delay, from_control, pid, tf
from .model.construct import controller, replace, system
from .model.conversion.lti import to_control
from .model.conversion.pade import pade
from .model.conversion.quasipolynomial import from_quasipolynomial, from_transfer_function
from .model.forms import asymptotic_transfer, difference_equation, to_ddae
from .model.minimal import minimal
from .model.periodic.blocks import periodic_gain, sampled
from .model.periodic.equations import periodic_system
from .model.records import Controller, PeriodicSystem, System
from .model.sparse.construct import sparse_system
from .model.sparse.record import DeflatedSystem, SparseSystem
from .nonlinear.linearisation import equilibrium, linearize
from .response.energy import h2_norm
from .response.frequency import sigma, transfer
from .response.norm import Peak, hinf_norm
from .response.zeros import zeros
from .robust.analysis import distance_to_instability, pseudospectral_abscissa
from .robust.uncertain import Block, UncertainSystem, uncertain_system
from .robust.witness import WorstCase
from .signatures import show_without_types as _show_without_types
from .simulation.settling import StepInfo, step_info
from .simulation.time_response import Response, impulse_response, simulate, step_response
from .stability.characteristic_roots import Spectrum, count_roots, roots, spectrum
from .stability.damping import damping
from .stability.deflate import deflate
from .stability.delays.margins import delay_margin, stable_delays
from .stability.difference.gamma import difference_abscissa, gamma
from .stability.floquet import multipliers
from .stability.leading_roots import eigenvectors, rightmost_roots
from .stability.verdict import is_stable, spectral_abscissa, strong_spectral_abscissa
from .study.boundary import Boundary, stability_boundary
from .study.branch import Bifurcation, Branch, follow_equilibrium
from .study.gradient import gradient
from .study.intervals import stable_intervals
from .study.locus import Locus, root_locus
from .study.tuning import Tuning, tune
from .study.worst import robust_margin, worst_case
from .sweep.batch import BatchRoots, batch_abscissa, batch_roots
from .sweep.labelled import to_xarray
from .sweep.maps import stability_map
from .sweep.result import StabilityMap
from .sweep.table import tabulate
from .version import __version__ as __version__

__all__ = [
    "BatchRoots",
    "Bifurcation",
    "Block",
    "Boundary",
    "Branch",
    "Controller",
    "DeflatedSystem",
    "Design",
    "HiddenModeWarning",
    "InfiniteRootsWarning",
    "Locus",
    "Margins",
    "Peak",
    "PeriodicSystem",
    "Response",
    "SparseSystem",
    "Spectrum",
    "StabilityMap",
    "StepInfo",
    "System",
    "TdsWarning",
    "Tuning",
    "UncertainSystem",
    "UnconfirmedWarning",
    "WorstCase",
    "append",
    "asymptotic_transfer",
    "batch_abscissa",
    "batch_roots",
    "closed_loop",
    "connect",
    "controller",
    "count_roots",
    "damping",
    "deflate",
    "delay",
    "delay_margin",
    "difference_abscissa",
    "difference_equation",
    "distance_to_instability",
    "distributed_delay",
    "eigenvectors",
    "equilibrium",
    "feedback",
    "follow_equilibrium",
    "from_control",
    "from_quasipolynomial",
    "from_transfer_function",
    "gamma",
    "generalized_plant",
    "gradient",
    "h2_norm",
    "hinf_norm",
    "impulse_response",
    "is_stable",
    "linearize",
    "load",
    "margins",
    "minimal",
    "minimize_hinf",
    "multipliers",
    "pade",
    "parallel",
    "periodic_gain",
    "periodic_system",
    "pid",
    "plot",
    "precompile",
    "pseudospectral_abscissa",
    "replace",
    "rightmost_roots",
    "robust_margin",
    "root_locus",
    "roots",
    "sampled",
    "save",
    "series",
    "sigma",
    "simulate",
    "sparse_system",
    "spectral_abscissa",
    "spectrum",
    "stability_boundary",
    "stability_map",
    "stabilize",
    "stable_delays",
    "stable_intervals",
    "stack",
    "step_info",
    "step_response",
    "strong_spectral_abscissa",
    "system",
    "tabulate",
    "tf",
    "to_control",
    "to_ddae",
    "to_xarray",
    "transfer",
    "tune",
    "tune_pid",
    "uncertain_system",
    "worst_case",
    "zeros",
]
_show_without_types(globals())


def __getattr__(name: str) -> object:
    if name == "matlab":  # loaded on use, to keep the import quick
        return importlib.import_module(".matlab", __name__)
    raise AttributeError(f"module 'tdsfast' has no attribute {name!r}")

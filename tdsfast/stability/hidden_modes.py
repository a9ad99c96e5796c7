"""Notice where a system is unstable only in modes that cancel out of its transfer function."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..diagnostics import HiddenModeWarning, silence, warn
from ..kernels.arrays import Complexes
from ..model.memory import characteristic_matrix, longest_memory
from ..model.records import System
from .abscissa.finite_edge import Edge
from .fallbacks import find_in_system, right_edge

# Of a root's scale: the smallest that rounding leaves clear decides.
_RADII = 1e-7, 1e-5, 1e-3, 1e-1
_CIRCLE = np.exp(2j * np.pi * (np.arange(32) + 0.5) / 32)
_ROUNDING, _CLEAR = 1e-13, 1e-4  # of each term of the system; and of the response's terms
_NEARER, _AS_A_POLE = np.array([1e-4, 1e-6]) * (0.6 + 0.8j), 30.0  # and the growth between them
_NAMED = 3  # roots in the message


def _response(sys: System, channels: Sequence[str], s: complex) -> Complexes:
    """Three rows: the entries of these channels at s, their terms' sizes, and their errors."""

    def total(name: str, of: Any = np.asarray) -> Complexes:
        return np.einsum("k,kij->ij", of(np.exp(-s * vars(sys)["h" + name])), of(vars(sys)[name]))

    delta, terms = characteristic_matrix(sys, s)
    inverse, parts = np.linalg.inv(delta), []
    for channel in channels:
        B, C, D = "B" + channel[1], "C" + channel[0], "D" + channel
        x, seen = inverse @ total(B), total(C)
        size = total(C, abs) @ abs(x) + total(D, abs)
        error = _ROUNDING * (size + abs(seen @ inverse) @ (terms @ abs(x) + total(B, abs)))
        parts.append(np.reshape([seen @ x + total(D), size, error], (3, -1)))
    return np.hstack(parts)


def _cancels(sys: System, channels: Sequence[str], root: complex) -> bool:
    """Whether the Laurent series of the transfer function at a root has no negative power."""
    longest = max(vars(sys)[name].max(initial=0.0) for name in vars(sys) if name[0] == "h")
    longest += longest_memory(sys)
    rate = 1 / longest if longest else abs(sys.A).max(initial=0.0) or 1.0
    scale = min(abs(root) or rate, rate if longest else math.inf)
    far, near = (abs(_response(sys, channels, root + scale * way)) for way in _NEARER)
    if (near[0] > _AS_A_POLE * far[0] + near[2]).any():
        return False  # the usual case, after two evaluations
    powers = _CIRCLE ** np.arange(1, len(_CIRCLE) // 2 + 1)[:, None] / len(_CIRCLE)
    for radius in _RADII:
        found = np.array([_response(sys, channels, s) for s in root + scale * radius * _CIRCLE])
        _, size, error = abs(found).max(axis=0)
        if not (abs(powers @ found[:, 0]) <= error).all():
            return False
        if (error <= _CLEAR * size).all():
            return True
    return False


def _hidden_roots(sys: System, channels: Sequence[str], edge: Edge) -> Complexes:
    """The unstable roots with Im s >= 0, if all of them cancel; else none."""
    none = np.zeros(0, complex)
    root = edge.root if edge.root.real < math.inf else right_edge(sys).root
    if not abs(root) < math.inf or not _cancels(sys, channels, root):
        return none
    found = find_in_system(sys, (0.0, math.inf, -math.inf, math.inf))
    upper = found[0][found[0].imag >= 0]
    return upper if found.complete and all(_cancels(sys, channels, s) for s in upper) else none


def warn_of_hidden_modes(sys: System, edge: Edge, channel: str | None = None) -> None:
    """Warn if the `edge` is unstable only by roots that cancel, in a channel or else in all."""
    channels = [
        name for name in ("yu", "yw", "zu", "zw") if 0 not in vars(sys)["D" + name].shape[1:]
    ]
    if not channels:
        return
    try:
        with silence(True), np.errstate(all="ignore"):
            roots = _hidden_roots(sys, [channel] if channel else channels, edge)
    except (ValueError, np.linalg.LinAlgError):  # too many unstable roots, or one on a sample
        return
    if len(roots):
        names = [f"{s.real:.6g}" + (f" +- {s.imag:.6g}j" if s.imag else "") for s in roots[:_NAMED]]
        warn(
            f"The system is unstable only by the root(s) {', '.join(names)}"
            f"{', ...' * (len(roots) > _NAMED)}, which cancel out of its transfer function. If "
            "they come from a block that is used twice, apply tdsfast.minimal, or write the loop "
            "with / or connect. Write a hold or a predictor with distributed_delay. If "
            "they are physical, the system is unstable inside.",
            HiddenModeWarning,
        )

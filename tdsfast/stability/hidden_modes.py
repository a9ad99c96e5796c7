"""Notice where a system is unstable only in modes that cancel out of its transfer function."""

import cmath
import math
import random
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from ..diagnostics import HiddenModeWarning, TooManyRootsError, is_heard, silence, warn
from ..kernels.arrays import Complexes, Floats
from ..kernels.roots.newton import newton
from ..kernels.roots.visibility import ROUNDING, scale_of, shows_in_core, shows_in_terms
from ..model.evaluation import channels_of, longest_delay, response
from ..model.records import System, dynamics, is_complex
from .abscissa.finite import Rightmost
from .blocks import NO_ROOTS, blocks_of, forms_of
from .fallbacks import find_in_system, find_rightmost
from .roots.arnoldi import rightmost_guesses

# Of a root's scale: the smallest that rounding leaves clear decides.
_RADII = 1e-7, 1e-5, 1e-3, 1e-1
_CIRCLE = np.exp(2j * np.pi * (np.arange(32) + 0.5) / 32)
_CLEAR = 1e-4  # of the response's terms
_STARTS, _FEW_STEPS = (0.5 + 0.6j, 1.0 + 2.3j), 15  # of Newton's method, in a block's unit
_NAMED = 3  # roots in the message
_UNSTABLE = Rightmost(complex(math.inf))  # by a root that is not known yet
_SAME = 1e-9  # relative: such abscissae come from one root
_LOOKS = 32  # at points that share an abscissa, for one without a zero


def _response(sys: System, channels: Sequence[str], s: complex) -> Complexes:
    """Three rows: the entries of these channels at s, their terms' sizes, and their errors."""
    return response(sys, channels, s) * [[1], [1], [ROUNDING]]


def cancels(sys: System, channels: Sequence[str], root: complex) -> bool:
    """Whether the Laurent series of the transfer function at a root has no negative power."""
    scale = scale_of(root, longest_delay(sys), float(abs(sys.A).max(initial=0.0)))
    for output, source in map(tuple, channels):
        B, hB, C, hC = (
            getattr(sys, h + k) for k in ("B" + source, "C" + output) for h in ("", "h")
        )
        if shows_in_terms(dynamics(sys), B, hB, C, hC, root, scale):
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


def _an_unstable_root(sys: System) -> complex:
    """The first that Newton's method meets, which spares the abscissa; else the rightmost."""
    for block in blocks_of(sys):
        ch = next(forms_of(block))
        for start in (*rightmost_guesses([block]) / block.unit, *_STARTS):
            root = newton(ch, start, NO_ROOTS, _FEW_STEPS)
            if root.separation and root.value.real > root.blur:
                return root.value * block.unit
    return find_rightmost(sys).root


def _hidden_roots(sys: System, channels: Sequence[str], rightmost: Rightmost) -> Complexes:
    """The unstable roots with Im s >= 0, if all of them cancel; else none."""
    none = np.zeros(0, complex)
    root = rightmost.root if rightmost.root.real < math.inf else _an_unstable_root(sys)
    if not (root.real >= 0 and cmath.isfinite(root)) or not cancels(sys, channels, root):
        return none
    found = find_in_system(sys, (0.0, math.inf, -math.inf, math.inf))
    upper = found[0][found[0].imag >= 0]
    return upper if not found.doubts and all(cancels(sys, channels, s) for s in upper) else none


def warn_of_hidden_modes(
    sys: Any, rightmost: Rightmost = _UNSTABLE, channel: str | None = None
) -> None:
    """Warn if the system is unstable only by roots that cancel, in a channel or else in all."""
    if not isinstance(sys, System) or is_complex(sys):  # only real blocks are joined
        return
    if (lft := sys.lft) and lft.E is None and not channel and rightmost.root.real < math.inf:
        if shows_in_core(lft.core, lft.channels, lft.sizes[0], rightmost.root):
            return  # without working out the terms of its ports
    if not (is_heard(HiddenModeWarning) and (channels := channels_of(sys))):
        return
    try:
        with np.errstate(all="ignore"):
            roots = _hidden_roots(sys, [channel] if channel else channels, rightmost)
    except TooManyRootsError:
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


def warn_of_hidden_modes_among(
    build: Callable[..., Any], point_of: Callable[[int], Mapping[str, Any]], abscissae: Floats
) -> None:
    """Examine one of many systems, if their abscissae look as with a hidden mode.

    Such a mode keeps them all unstable, or puts a floor under many. It shows where the other roots
    are stable, so at the least abscissa. A gain of 0 hides modes too, but that is no news.
    """
    least = abscissae.min(where=abscissae >= 0, initial=math.inf)
    (floor,) = np.nonzero((abscissae >= 0) & (abscissae <= least * (1 + _SAME)))
    if least == math.inf or (len(floor) == 1 and (abscissae < 0).any()):
        return
    picks = random.Random(0).sample(range(len(floor)), min(len(floor), _LOOKS))
    points = [point_of(k) for k in (*floor[picks].tolist(), 0, len(abscissae) - 1)]
    not_always_zero = [name for name in points[0] if any(each[name] != 0 for each in points)]
    for point in points[:-2]:
        if all(point[name] != 0 for name in not_always_zero):
            with silence(True):  # the caller has built it before
                system = build(**point)
            warn_of_hidden_modes(system)
            return

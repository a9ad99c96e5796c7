"""Roots, peaks and users' quantities of a system, continued to the systems close to it.

A *tangent* is a function of such a system. It is exact to first order and makes no search: a root
moves as its null vectors say, and a peak is the gain at the same frequency (Danskin, 1967).
"""

import cmath
import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ..kernels.roots.null_vectors import null_vectors
from ..kernels.roots.root_shift import root_shift
from ..model.records import System, dynamics
from ..model.sparse.record import DeflatedSystem, whole_of
from ..response.frequency import evaluate, exact_matrix
from ..response.norm import Peak, hinf_norm
from ..stability.damping import damping_ratio, least_damped
from ..stability.fallbacks import find_rightmost
from ..stability.nearby_roots import are_passing, dense_form
from ..stability.verdict import report
from ..sweep.points import as_number
from ..tape import TAPE

_CLOSE = 1e-3  # relative: a larger change is no difference step, but other states or another model

Tangent = Callable[[Any], Any]  # gives None where it does not hold


def root_tangent(sys: Any, root: complex, close: float = _CLOSE) -> Callable[[Any], complex | None]:
    """It does not hold for a chain of roots, a large sparse system, or other states."""
    if isinstance(sys, DeflatedSystem) and not are_passing(sys, np.array([root]))[0]:
        tangent = root_tangent(sys.system, root, close)
        return lambda other: tangent(whole_of(other))
    if not cmath.isfinite(root) or (dense := dense_form(sys)) is None:
        return lambda other: None
    terms = dynamics(dense)
    left, right = null_vectors(terms, root)

    def moved(other: Any) -> complex | None:
        other = other if dense is sys and isinstance(other, System) else dense_form(other)
        if other is None or len((changed := dynamics(other))[0]) != len(left):
            return None
        shift, share = root_shift(terms, changed, root, left, right)
        return root + shift if share < close else None

    return moved


def _of_root(sys: Any, root: complex, measure: Callable[[complex], float]) -> Tangent:
    tangent = functools.cache(lambda: root_tangent(sys, root))
    return lambda other: None if (moved := tangent()(other)) is None else measure(moved)


def _abscissa(sys: Any, strong: bool) -> tuple[float, Tangent]:
    rightmost = find_rightmost(sys, strong=strong)
    return report(rightmost, sys), _of_root(sys, rightmost.root, lambda root: root.real)


def _damping(sys: Any, low: float, high: float) -> tuple[float, Tangent]:
    if (root := least_damped(sys, low, high)) is None:
        return 1.0, lambda other: 1.0
    return damping_ratio(root), _of_root(sys, root, damping_ratio)


def _norm(sys: System, channel: str, tolerance: float) -> tuple[Peak, Tangent]:
    peak, known = hinf_norm(sys, channel=channel, tolerance=tolerance), list[float]()

    def gain(system: System) -> float:
        matrix = exact_matrix(system, channel, True)
        return float(evaluate(matrix, True, np.array([1j * peak.frequency]))[0, 0])

    def moved(other: System) -> Peak | None:
        if not peak.frequency < math.inf:
            return None
        known[:] = known or [gain(sys)]
        change = gain(other) - known[0]
        return Peak(peak.value + change, math.nan) if abs(change) < _CLOSE * peak.value else None

    return peak, moved


_SEARCHES: dict[str, Callable[..., tuple[Any, Tangent]]] = {
    "abscissa": _abscissa,
    "damping": _damping,
    "norm": _norm,
}


def _with_tape(tape: Callable[..., Any] | None, function: Callable[..., Any], *given: Any) -> Any:
    token = TAPE.set(tape)
    try:
        return function(*given)
    finally:
        TAPE.reset(token)


class Measurement:
    """A user's quantity of one model, with the tangents of the searches that it made."""

    def __init__(self, quantity: Callable[[Any], Any], model: Any) -> None:
        self._quantity, self._model = quantity, model
        self._calls: list[tuple[Any, Any, Tangent]] = []
        self.value = as_number(_with_tape(self._record, quantity, model))

    def _record(self, name: str, sys: Any, *options: Any) -> Any:
        result, tangent = _with_tape(None, _SEARCHES[name], sys, *options)
        self._calls.append(((name, options), result, tangent))
        return result

    @functools.cached_property
    def _needs_frequency(self) -> bool:
        """Whether the quantity reads the frequency of a peak, which a tangent does not move."""
        results = [
            r._replace(frequency=math.nan) if type(r) is Peak else r for _, r, _ in self._calls
        ]
        if self._quantity is hinf_norm or Peak not in map(type, results):
            return False
        rest = iter(results)
        try:
            again = _with_tape(lambda *_: next(rest), self._quantity, self._model)
        except (ValueError, StopIteration):  # it has passed the NaN on, or taken another branch
            return True
        return as_number(again) != self.value

    def beside(self, model: Any) -> float:
        """The quantity of a model close to this one."""
        calls = iter(() if self._needs_frequency else self._calls)

        def replay(name: str, sys: Any, *options: Any) -> Any:
            key, _, tangent = next(calls, (None, None, None))
            if tangent and key == (name, options) and (result := tangent(sys)) is not None:
                return result
            return _with_tape(None, _SEARCHES[name], sys, *options)[0]

        return as_number(_with_tape(replay, self._quantity, model))

"""Read delay-free models of any origin, and hand models to python-control."""

from typing import Any

import numpy as np

from ...kernels.arrays import Complexes
from ...kernels.rounding import CANCELLED
from ..checks import real_array, real_scalar, real_vector, require_system
from ..construct import controller, static_gain
from ..explicit import state_matrices
from ..forms import as_block, has_delays
from ..lft import LFT, labels, state_space
from ..record import frozen, new_record
from ..records import Controller, PeriodicSystem, System, joined_system
from ..sparse.record import AnyModel, DeflatedSystem
from .improper import Improper, refusal
from .polynomials import Polynomial, trimmed
from .sections import cascade
from .transfer_matrix import matrix_lft

_NATIVE = System, Controller, np.ndarray, list, float, int


def is_foreign(value: Any) -> bool:
    """Tell whether `value` comes from python-control or scipy.signal, without importing them."""
    packages = ("control.", "scipy.signal.")
    return any(f"{kind.__module__}.".startswith(packages) for kind in type(value).__mro__)


def fractions_of(lti: Any, name: str) -> list[list[tuple[Polynomial, Polynomial]]] | None:
    """Give a foreign model as rows of (numerator, denominator); None for a state-space model."""
    rows: Any
    if all(hasattr(lti, field) for field in "ABCD"):
        return None
    if factors := factors_of(lti, name):
        rows = [[(factors[2] * np.poly(factors[0]).real, np.poly(factors[1]).real)]]
    elif hasattr(lti, "to_zpk"):
        rows = [[(row, lti.den)] for row in np.atleast_2d(lti.num)]
    elif hasattr(lti, "num") and hasattr(lti, "den"):
        rows = [zip(*row, strict=True) for row in zip(lti.num, lti.den, strict=True)]
    else:
        raise TypeError(
            f"{name} must be a linear state-space, transfer function or zero-pole-gain model, "
            f"not {type(lti).__name__}."
        )

    def checked(coefficients: Any) -> Polynomial:
        return trimmed(real_vector(coefficients, name).tolist())

    return [[(checked(above), checked(below)) for above, below in row] for row in rows]


def _real_or_paired(roots: Any, name: str) -> Complexes:
    """The roots of a real polynomial, without the rounding that breaks their symmetry."""
    roots = real_vector(roots, name, real=False).astype(complex)
    roots = np.where(abs(roots.imag) <= CANCELLED * abs(roots), roots.real, roots)
    mirrored = roots.conj()
    for k in np.flatnonzero(roots.imag > 0).tolist():
        twin = abs(mirrored - roots[k]).argmin()
        if abs(mirrored[twin] - roots[k]) <= CANCELLED * abs(roots[k]):
            roots[twin], mirrored[twin] = roots[k].conjugate(), np.inf
    if (np.sort(roots) != np.sort(roots.conj())).any():
        raise ValueError(f"{name} must be real, but a complex zero or pole lacks its conjugate.")
    return roots


def factors_of(lti: Any, name: str) -> tuple[Complexes, Complexes, float] | None:
    """The zeros, poles and gain of a model that is given by those."""
    if not (hasattr(lti, "gain") and hasattr(lti, "to_zpk")):
        return None
    gain = real_scalar(lti.gain, f"{name}.gain")
    return _real_or_paired(lti.zeros, name), _real_or_paired(lti.poles, name), gain


def foreign_lft(lti: Any, name: str, delays: Any = 0.0, discrete: bool = False) -> LFT:
    """The block of a foreign model. Only one of polynomials takes a delay for each entry."""
    if getattr(lti, "dt", None) and not discrete:
        raise ValueError(
            f"{name} is a discrete-time model (dt={lti.dt}), and tdsfast works in continuous "
            "time: make it a block with tdsfast.sampled, or give the model from before sampling."
        )
    if (factors := factors_of(lti, name)) and max(2, len(factors[0]) - 1) < len(factors[1]):
        real_array((lft := cascade(*factors)).core, name)  # which must not overflow
        return lft
    if rows := fractions_of(lti, name):
        return matrix_lft(rows, np.broadcast_to(delays, (len(rows), len(rows[0]))).tolist(), name)
    A, B, C, D = (real_array(getattr(lti, field), f"{name}.{field}") for field in "ABCD")
    if not D.size:
        raise ValueError(f"{name} must have at least one input and one output.")
    gains = controller(A=A, B=B, C=C, D=D)
    return state_space(gains.A, gains.B, gains.C, gains.D)


def _delay_free(sys: System) -> Controller:
    return new_record(Controller, dict(zip("ABCD", map(frozen, state_matrices(sys)), strict=True)))


def as_controller(value: Any, name: str = "controller") -> Controller:
    """Give a Controller from one, a gain, a delay-free System or a foreign model."""
    if isinstance(value, Controller):
        return value
    if isinstance(value, Improper):
        raise refusal(name)
    if isinstance(value, System | PeriodicSystem | DeflatedSystem):
        if has_delays(value := require_system(value, name)) or not all(value.Dyu.shape[1:]):
            raise ValueError(
                f"{name} must be free of delays and lead from u to y. Move its delays to the "
                "plant or to delay=, or close the loop with tdsfast.feedback."
            )
        return _delay_free(value)
    if type(value) not in _NATIVE and is_foreign(value):
        if (lft := foreign_lft(value, name)).improper:
            raise refusal(name)
        return _delay_free(joined_system(lft))
    if isinstance(value, tuple) and len(value) == 2 and not all(map(np.isscalar, value)):
        raise TypeError(
            f"{name} is a pair, which could be (num, den) or the rows of a gain: give "
            "tdsfast.tf(num, den), or the gain as a list or an array."
        )
    return static_gain(value, name)


def to_control(x: Any) -> Any:
    """Give a controller or a delay-free system as a python-control ``StateSpace``.

    A controller keeps its sign, ``u = +K y``, so close its loop with
    ``control.feedback(plant, K, sign=1)``.

    Parameters
    ----------
    x : Controller, System or array_like
        Of a system, the channel from w to z is taken if it has one, else that from u to y.
        Algebraic variables are eliminated. Apply `pade` first if there are delays.

    Returns
    -------
    control.StateSpace

    Raises
    ------
    ImportError
        If python-control is not installed.

    Examples
    --------
    >>> import tdsfast as tds
    >>> tds.to_control(tds.controller(A=-2, B=1, C=3)).poles()
    array([-2.+0.j])
    """
    if isinstance(x, AnyModel):
        x = require_system(x, "x")
        channel = "zw" if all(x.Dzw.shape[1:]) else "yu"
        if len(x.distributed):
            raise ValueError(
                "x has a distributed delay, which python-control cannot hold. Give it the "
                "frequency response: control.frd(tdsfast.transfer(x, 1j * omega).transpose(1, 2, "
                "0), omega)."
            )
        if has_delays(block := as_block(x, channel)):
            raise ValueError(
                "x has delays, which python-control cannot hold: approximate them first with "
                "tdsfast.pade(x, order)."
            )
        gains = _delay_free(block)
        names = {"inputs": labels(block.input_names), "outputs": labels(block.output_names)}
    else:
        gains, names = as_controller(x, "x"), {}
    try:
        import control
    except ImportError as error:
        raise ImportError("to_control needs python-control: pip install control") from error
    A, B, C, D = (np.array(getattr(gains, field)) for field in "ABCD")
    if not D.size:  # python-control has no autonomous models, so the signals are dummies
        B = B if B.size else np.zeros((len(A), 1))
        C = C if C.size else np.eye(len(A))
        D = np.zeros((len(C), B.shape[1]))
    return control.ss(
        A, B, C, D, 0, remove_useless_states=False, **{k: v for k, v in names.items() if v}
    )

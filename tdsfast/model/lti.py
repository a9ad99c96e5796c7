"""Read delay-free models of any origin, and hand models to python-control."""

from typing import Any

import numpy as np

from .checks import real_array
from .construct import controller, static_gain
from .forms import as_block, explicit, has_delays
from .realization import realize
from .records import Controller, System, frozen, new_record


def is_foreign(value: Any) -> bool:
    """Tell whether `value` comes from python-control or scipy.signal, without importing them."""
    packages = ("control.", "scipy.signal.")
    return any(f"{kind.__module__}.".startswith(packages) for kind in type(value).__mro__)


def _from_foreign(lti: Any, name: str) -> Controller:
    if getattr(lti, "dt", None):
        raise ValueError(
            f"{name} is a discrete-time model (dt={lti.dt}), and tdsfast works in continuous "
            "time: give the model from before sampling."
        )
    if all(hasattr(lti, field) for field in "ABCD"):
        matrices = tuple(real_array(getattr(lti, field), f"{name}.{field}") for field in "ABCD")
    elif hasattr(lti, "gain") and hasattr(lti, "to_zpk"):
        matrices = realize([[(lti.gain * np.poly(lti.zeros), np.poly(lti.poles))]], name)
    elif hasattr(lti, "to_zpk"):
        matrices = realize([[(row, lti.den)] for row in np.atleast_2d(lti.num)], name)
    elif hasattr(lti, "num") and hasattr(lti, "den"):
        rows = zip(lti.num, lti.den, strict=True)
        matrices = realize([list(zip(*row, strict=True)) for row in rows], name)
    else:
        raise TypeError(
            f"{name} must be a linear state-space, transfer function or zero-pole-gain model, "
            f"not {type(lti).__name__}."
        )
    A, B, C, D = matrices
    if not D.size:
        raise ValueError(f"{name} must have at least one input and one output.")
    return controller(A=A, B=B, C=C, D=D)


def _delay_free(sys: System, channel: str) -> Controller:
    block = explicit(as_block(sys, channel))
    names = zip("ABCD", ("A", "Bu", "Cy", "Dyu"), strict=True)
    return new_record(Controller, {new: frozen(vars(block)[old].sum(axis=0)) for new, old in names})


def as_controller(value: Any, name: str = "controller") -> Controller:
    """Give a Controller from one, a gain, a delay-free System or a foreign model."""
    if isinstance(value, Controller):
        return value
    if isinstance(value, System):
        if has_delays(value) or not all(value.Dyu.shape[1:]):
            raise ValueError(
                f"{name} must be free of delays and lead from u to y. Move its delays to the "
                "plant or to delay=, or close the loop with tdsfast.feedback."
            )
        return _delay_free(value, "yu")
    if type(value) not in (np.ndarray, list, float, int) and is_foreign(value):
        return _from_foreign(value, name)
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
    if isinstance(x, System):
        channel = "zw" if all(x.Dzw.shape[1:]) else "yu"
        if has_delays(as_block(x, channel)):
            raise ValueError(
                "x has delays, which python-control cannot hold: approximate them first with "
                "tdsfast.pade(x, order)."
            )
        gains = _delay_free(x, channel)
    else:
        gains = as_controller(x, "x")
    try:
        import control
    except ImportError as error:
        raise ImportError("to_control needs python-control: pip install control") from error
    A, B, C, D = (np.array(getattr(gains, field)) for field in "ABCD")
    if not D.size:  # python-control has no autonomous models, so the signals are dummies
        B = B if B.size else np.zeros((len(A), 1))
        C = C if C.size else np.eye(len(A))
        D = np.zeros((len(C), B.shape[1]))
    return control.ss(A, B, C, D, 0, remove_useless_states=False)

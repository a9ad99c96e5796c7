"""Close the loop between a plant and a controller."""

import functools
from typing import Any, overload

import numpy as np

from ...kernels.form.channels import COLUMNS, FEEDBACK, POINT, TERM
from ..checks import real_scalar, require_any_system, require_system
from ..conversion.lti import as_controller
from ..forms import with_state
from ..lft import LFT, one_channel, state_space
from ..record import frozen, packed
from ..records import Controller, PeriodicSystem, System, joined_system, terms_of, typed_lft
from ..sparse.loop import sparse_loop
from ..sparse.record import AnySystem, SparseSystem, ports
from ..terms import split_terms
from ..wiring import Place, Plan, plan_of, wired
from .algebra import closed
from .operands import operand, shape


def _require_fit(y: int, u: int, gains: tuple[int, ...] | None, name: str) -> None:
    if not (u and y):
        missing = "output y: give it Cy" if u else "input u: give it Bu"
        raise ValueError(f"plant has no {missing}, so that a controller can be connected.")
    if gains not in (None, (u, y)):
        raise ValueError(
            f"{name} has shape {gains}, but the plant has {u} input(s) u and "
            f"{y} output(s) y, so it needs shape {(u, y)}."
        )


def matching_controller(plant: System, controller: Any, name: str = "controller") -> Controller:
    """Give `controller` as a Controller, after checking that it fits `plant`."""
    _, y, u = require_system(plant, "plant").Dyu.shape
    _require_fit(y, u, None, name)
    _require_fit(y, u, (gains := as_controller(controller, name)).D.shape, name)
    return gains


@functools.lru_cache(maxsize=64)
def _plan(performance: tuple[int, int], plant: Any, controller: Any, *late: Any) -> Plan:
    """The signals are y, z, u and w, and then the controller's output before its delay."""
    (_, _, y, u), (z, w) = plant, performance
    controls, action = range(y, y + u - w), range(y + u, y + 2 * u - w)
    places = [Place(plant, range(y, y + u), range(y))]
    places += [Place(controller, range(y - z), action if late else controls)]
    places += [Place(sizes, action, controls) for sizes in late]
    return plan_of(places, range(y + u - w, y + u), range(y - z, y))


def _loop(plant: LFT, gains: LFT, delay: float, keep_signals: bool = False) -> LFT:
    (_, _, y, u), (z, w), blocks = plant.sizes, plant.performance, [plant, gains]
    _require_fit(y - z, u - w, shape(gains), "controller")
    if delay:
        blocks.append(one_channel([POINT, delay, 0, FEEDBACK, 0, 0], u - w, u - w))
    kept = [*range(y - z), *range(y, y + u - w)] if keep_signals else ()
    loop = wired(_plan(plant.performance, *[block.sizes for block in blocks]), blocks, kept)
    names = plant.outputs[y - z :], plant.inputs[u - w :]
    return tuple.__new__(LFT, (*loop[:5], *names, loop.improper, (z, w), plant.slots, loop.period))


def _pinned(plant: System) -> LFT:
    """The plant's form, with the terms of its A as slots."""
    if plant.lft is None:
        return typed_lft(plant, True)
    lft, slots = plant.lft, packed([x for h in plant.hA.tolist() for x in (h, 0)], len(plant.hA), 2)
    if lft.channels[:, TERM].any():
        lft = lft._replace(channels=frozen(lft.channels * (np.arange(COLUMNS) != TERM)))
    return tuple.__new__(LFT, (*lft[:-2], slots, 0.0))


def slack_form(plant: System, controller: Any, delay: float = 0.0) -> System:
    """Give the closed loop in the variables (x, y, xc, u), with no variable eliminated.

    The last term of A has the delay `delay` and holds only the controller: ``[[B, A], [D, C]]``
    in the rows (xc, u) and the columns (y, xc). The result is not checked for well-posedness.
    """
    gains = matching_controller(plant, controller)
    n, order, (u, y) = len(plant.E), len(gains.A), gains.D.shape
    idle = state_space(0 * gains.A, 0 * gains.B, 0 * gains.C, 0 * gains.D)
    sys = joined_system(_loop(split_terms(terms_of(plant), pinned=True), idle, 0.0, True))
    turn = np.eye(len(sys.E))[np.r_[:n, n + order : n + order + y, n : n + order, -u:0]]
    last = np.zeros((1, *turn.shape))
    last[0, n + y :, n : n + y + order] = np.block([[gains.B, gains.A], [gains.D, gains.C]])
    E, H, A = (turn @ stack @ turn.T for stack in (sys.E, sys.H, sys.A))
    A, hA = np.concatenate([A, last]), [*sys.hA, delay]
    return with_state(sys, turn, turn.T, E=E, H=H, hH=sys.hH, A=A, hA=hA)


@overload
def closed_loop(plant: System, controller: Any, *, delay: float = 0.0) -> System: ...
@overload
def closed_loop(plant: SparseSystem, controller: Any, *, delay: float = 0.0) -> SparseSystem: ...
def closed_loop(plant: AnySystem, controller: Any, *, delay: float = 0.0) -> AnySystem:
    """Close the loop ``u = +K y`` exactly, keeping the input w and the output z.

    The state is the plant's, then the controller's. Entries of y and u follow as algebraic
    variables only where a path without an integrator needs them. The terms of the plant's `A`
    keep their indices, and the terms that pass through a delayed controller come last.

    Parameters
    ----------
    plant : System or SparseSystem
        It needs an input u and an output y. A sparse loop always keeps u among its states, and
        needs a proper controller.
    controller : Controller, array_like or LTI model
        A controller, a gain matrix, or a python-control or ``scipy.signal`` model. It may be
        improper, as an ideal PID is, if y has the derivatives that it takes.
    delay : float, optional
        A delay in the feedback path: ``u(s) = exp(-s delay) K(s) y(s)``.

    Returns
    -------
    System or SparseSystem
        As the plant is.

    Raises
    ------
    ValueError
        If the sizes do not match, or the loop is ill-posed.

    Examples
    --------
    >>> import tdsfast as tds
    >>> loop = tds.closed_loop(tds.system(1, Bu=1, Cy=1), -2, delay=0.3)
    >>> loop.A.ravel().tolist(), loop.hA.tolist()
    ([1.0, -2.0], [0.0, 0.3])
    """
    if isinstance(plant, SparseSystem):
        require_any_system(plant, "plant")  # a real one
        gains = matching_controller(ports(plant), controller)
        return sparse_loop(plant, gains, real_scalar(delay, "delay", minimum=0.0))
    form = plant.lft if type(plant) is PeriodicSystem else _pinned(require_system(plant, "plant"))
    delay = real_scalar(delay, "delay", minimum=0.0)
    if type(controller) is System and not (controller.lft and controller.lft.sizes[1] == 0):
        controller = as_controller(controller)  # which refuses delays
    return closed(_loop(form, operand(controller, "controller"), delay))

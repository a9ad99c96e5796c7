"""Close the loop between a plant and a controller."""

from typing import Any, overload

import numpy as np

from ...kernels.arrays import Floats
from ..checks import real_scalar, require_system
from ..conversion.lti import as_controller, as_improper
from ..network import Network, closed, spans
from ..records import Controller, System, frozen, has_identity, inheriting, new_system, sizes
from ..sparse.loop import sparse_loop
from ..sparse.record import AnySystem, SparseSystem, ports
from .derivatives import with_derivatives

_FEEDBACK = 1  # the label of the terms that pass through the delayed controller


def matching_controller(plant: System, controller: Any, name: str = "controller") -> Controller:
    """Give `controller` as a Controller, after checking that it fits `plant`."""
    _, y, u = require_system(plant, "plant").Dyu.shape
    if not (u and y):
        missing = "output y: give it Cy" if u else "input u: give it Bu"
        raise ValueError(f"plant has no {missing}, so that a controller can be connected.")
    gains = as_controller(controller, name)
    if gains.D.shape != (u, y):
        raise ValueError(
            f"{name} has shape {gains.D.shape}, but the plant has {u} input(s) u and "
            f"{y} output(s) y, so it needs shape {(u, y)}."
        )
    return gains


def _open_network(plant: System, order: int) -> tuple[Network, dict[str, slice]]:
    """The equations of (x, y, xc, u) without the controller's matrices."""
    size = sizes(plant)
    at = spans({"x": size["x"], "y": size["y"], "xc": order, "u": size["u"]})
    network = Network(at["u"].stop, w=size["w"], z=size["z"])
    network.place(plant, at | network.ports, pin=True)
    network.E[at["xc"], at["xc"]] = np.eye(order)
    network.fast_rows[at["xc"]] = network.fast_columns[at["xc"]] = False
    network.connect(at["y"], at["y"], -1.0)
    network.connect(at["u"], at["u"], -1.0)
    return network, at


def slack_form(plant: System, controller: Any, delay: float = 0.0) -> System:
    """Give the closed loop in the variables (x, y, xc, u), with no variable eliminated.

    The last term of A has the delay `delay` and holds only the controller: ``[[B, A], [D, C]]``
    in the rows (xc, u) and the columns (y, xc). The result is not checked for well-posedness.
    """
    gains = matching_controller(plant, controller)
    network, at = _open_network(plant, len(gains.A))
    sys = network.system()
    last = np.zeros((1, network.n, network.n))
    K = np.block([[gains.B, gains.A], [gains.D, gains.C]])
    last[0, at["xc"].start :, at["y"].start : at["xc"].stop] = K
    fields = {"A": frozen(np.concatenate((sys.A, last))), "hA": frozen([*sys.hA, delay])}
    return new_system(vars(sys) | fields, **sizes(sys))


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
        gains = matching_controller(ports(plant), controller)
        return sparse_loop(plant, gains, real_scalar(delay, "delay", minimum=0.0))
    if model := as_improper(controller, "controller"):
        matching_controller(plant, model.proper)
        if not (extended := with_derivatives(plant, model.powers, pin=True)):
            raise model.refusal()
        plant, controller = extended, model.reader()
    gains = matching_controller(plant, controller)
    delay = real_scalar(delay, "delay", minimum=0.0)
    if not (len(plant.hDyu) or any(plant.Dzw.shape[1:])) and has_identity(plant):
        loop = _state_loop(plant, gains, delay)
        if loop is not None:
            return loop
    network, at = _open_network(plant, len(gains.A))
    y, xc, u = at["y"], at["xc"], at["u"]
    network.term()[xc, xc], network.term()[xc, y] = gains.A, gains.B
    action = network.term(delay, _FEEDBACK if delay else 0)
    action[u, xc], action[u, y] = gains.C, gains.D
    signals = [range(y.start, y.stop), range(u.start, u.stop)]
    wider, narrower = sorted(signals, key=len, reverse=True)
    network.eliminate([*wider, *narrower], one_pass=True)
    return closed(network.system())


def _state_loop(plant: System, gains: Controller, delay: float) -> System | None:
    """A short cut for stability maps, where only A changes. None if it would overflow."""
    n, size = len(plant.E), len(plant.E) + len(gains.A)
    hA, hBu, hCy = plant.hA.tolist(), plant.hBu.tolist(), plant.hCy.tolist()
    x, xc = slice(n), slice(n, size)
    index = {(0.0, False): hA.index(0.0)} if 0.0 in hA else {}
    A = np.zeros((len(hA) + (len(hBu) + 1) * (len(hCy) + 1), size, size))
    A[: len(hA), x, x] = plant.A

    def term(h: float, through_delay: bool) -> Floats:
        k = index.setdefault((h, through_delay), len(hA))
        if k == len(hA):
            hA.append(h)
        return A[k]

    with np.errstate(over="ignore", invalid="ignore"):
        if size > n:
            term(0.0, False)[xc, xc] = gains.A
            for j, h in enumerate(hCy):
                term(h, False)[xc, x] += gains.B.dot(plant.Cy[j])
        for i, h in enumerate(hBu):
            if size > n:
                term(h + delay, delay > 0)[x, xc] += plant.Bu[i].dot(gains.C)
            driven = plant.Bu[i].dot(gains.D)
            for j, other in enumerate(hCy):
                term(h + delay + other, delay > 0)[x, x] += driven.dot(plant.Cy[j])
    if 0 in np.isfinite(A).tobytes() or np.inf in hA:
        return None
    fields = {"A": frozen(A[: len(hA)]), "hA": frozen(hA)}
    if len(plant.hH):
        H = np.zeros((len(plant.hH), size, size))
        H[:, x, x] = plant.H
        fields["H"], fields["hH"] = frozen(H), plant.hH
    sums = [(h, delay) for h in hBu] + [(h + delay, other) for h in hBu for other in hCy]
    return inheriting(new_system(fields, size), plant, sums=[pair for pair in sums if all(pair)])

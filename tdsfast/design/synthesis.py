"""Design a controller of fixed order and structure by direct optimisation."""

from collections.abc import Sequence
from typing import Any

from ..model.checks import real_scalar
from ..model.records import System, sizes
from .multistart import design
from .options import read_options, read_plants
from .records import Design


def stabilize(
    plant: System | Sequence[System],
    order: int = 0,
    *,
    initial: Any = None,
    mask: Any = None,
    basis: Any = None,
    starts: int = 5,
    method: str = "auto",
    seed: int | None = 0,
    n_jobs: int | None = None,
    progress: bool | None = None,
    max_iterations: int | None = None,
    max_time: float | None = None,
    target: float | None = None,
    gradient_sampling: bool = False,
    w1: float = 1e-3,
    w2: float = 1e-3,
) -> Design:
    """Find the feedback ``u = +K y`` that moves the rightmost roots furthest to the left.

    The search is local, from several starts. It always allows for an infinitesimal feedback
    delay, so a loop that any delay would destabilise does not count as stable.

    Parameters
    ----------
    plant : System or list of System
        A retarded, neutral or descriptor system with an input u and an output y. A list gets
        one controller for all its plants, and the objective is that of the worst.
    order : int, optional
        The number of controller states; 0 gives a static gain.
    initial : Controller, array_like or list of them, optional
        Where to start. Fixed entries take their value from `basis` instead.
    mask : Controller or array_like, optional
        1 for each entry that may change and 0 for each fixed one. By default all are free.
    basis : Controller or array_like, optional
        The values of the fixed entries; zeros by default.
    starts : int, optional
        A start from the model, then random ones, fill `initial` up to this number.
    method : {"auto", "strong", "barrier"}, optional
        For an essentially neutral loop. "strong" minimises the strong spectral abscissa.
        "barrier" minimises the spectral abscissa plus ``-w2 log(1 - w1 - gamma(0))``. "auto" is
        "strong" unless the difference equation has more than three delays.
    seed : int or None, optional
        The same seed gives the same controller, for any `n_jobs`. None takes a fresh one.
    n_jobs : int, optional
        The number of processes that share the starts, as in joblib; -1 uses all cores. By default
        a long design uses all cores, unless ``joblib.parallel_config`` says otherwise.
    progress : bool, optional
        Show a bar that counts the starts. By default it appears on a terminal, after a second.
    max_iterations : int, optional
        The most BFGS steps of each start, over all its phases and restarts. The default is 1000,
        plus 150 for each free entry up to the hundredth.
    max_time : float, optional
        Seconds after which all starts stop and give the best that they have.
    target : float, optional
        Stop at the first start that brings the objective down to this value.
    gradient_sampling : bool, optional
        Refine each start by gradient sampling after BFGS.
    w1 : float, optional
        A barrier keeps gamma(0) below ``1 - w1``.
    w2 : float, optional
        The weight of the barrier. With "barrier" it has the unit of the abscissa.

    Returns
    -------
    Design
        Its `objective` is the strong spectral abscissa, or with "barrier" the spectral abscissa.

    Warns
    -----
    TdsWarning
        If the best controller is not stabilising; it is returned with ``stable=False``. Also if
        a budget ended its search, or if it does not stabilise when rounded to four digits.
    UnconfirmedWarning
        If the objective of the controller could not be confirmed.

    Notes
    -----
    `max_time` includes compiling, and a search that it ends is not repeatable. A budget gives no
    warning if a restart had already failed to gain, or another start converged to within 0.1%. A
    start that raises an error gives a warning, and the others go on. A start stops as "unbounded"
    at 100 times the plant's rate or 10,000 times its gain scale; a short delay widens both.

    `method` applies whenever the structure allows a difference equation. "barrier" first brings
    gamma(0) below ``1 - w1``. The objective is inf if the undelayed gain at infinite frequency is 1
    or more; "strong" and `minimize_hinf` keep that below ``1 - w1`` by a weak barrier.

    A warning says if the abscissa may be off by over 0.01%. The controller's states are scaled
    alike, and `A` is in real Schur form if `A`, `B` and `C` are free.

    Examples
    --------
    >>> import tdsfast as tds
    >>> plant = tds.system(0.5, Bu=1, hBu=1, Cy=1)  # x' = 0.5 x + u(t - 1)
    >>> design = tds.stabilize(plant)
    >>> design.stable, round(design.objective, 3), design.controller.D.round(3).tolist()
    (True, -0.5, [[-0.607]])
    """
    plants = tuple(read_plants(plant).values())
    return design(plants, None, read_options(plants[0], locals()))


def minimize_hinf(
    plant: System | Sequence[System],
    order: int = 0,
    *,
    alpha: float = 0.0,
    initial: Any = None,
    mask: Any = None,
    basis: Any = None,
    starts: int = 5,
    method: str = "auto",
    seed: int | None = 0,
    n_jobs: int | None = None,
    progress: bool | None = None,
    max_iterations: int | None = None,
    max_time: float | None = None,
    target: float | None = None,
    gradient_sampling: bool = False,
    w1: float = 1e-3,
    w2: float = 1e-3,
) -> Design:
    """Find the stabilising feedback ``u = +K y`` with the least strong H-infinity norm from w to z.

    The search is local, from several starts. An unstable start is stabilised first, only as far
    as needed. An infinitesimal feedback delay is always allowed for.

    Parameters
    ----------
    plant : System or list of System
        A retarded, neutral or descriptor system with inputs u and w, and outputs y and z. A list
        gets one controller for all its plants, and the objective is that of the worst.
    order : int, optional
        The number of controller states; 0 gives a static gain.
    alpha : float, optional
        From 0 to 1. The objective is ``alpha * strong abscissa + (1 - alpha) * norm``.
    initial, mask, basis, starts, seed, n_jobs, progress
        As in `stabilize`.
    max_iterations, max_time, target, gradient_sampling, w1, w2
        As in `stabilize`.
    method : {"auto", "strong", "barrier"}, optional
        How `stabilize` treats an unstable start.

    Returns
    -------
    Design
        It is always stable.

    Raises
    ------
    RuntimeError
        If no start can be stabilised.

    Warns
    -----
    TdsWarning
        If a budget ended the search for the best controller, or if that does not stabilise when
        rounded to four digits.
    UnconfirmedWarning
        If the objective of the controller could not be confirmed.

    Examples
    --------
    >>> import tdsfast as tds
    >>> plant = tds.system(-1, Bu=1, hBu=0.2, Bw=1, Cy=1, Cz=[[1], [0]], Dzu=[[0], [1]])
    >>> round(tds.minimize_hinf(plant).objective, 4)
    0.7071
    """
    named, alpha = read_plants(plant), real_scalar(alpha, "alpha")
    if not 0 <= alpha <= 1:
        raise ValueError(f"alpha must be from 0 to 1, not {alpha:g}.")
    plants = tuple(named.values())
    for name, size in zip(named, map(sizes, plants), strict=True):
        if not (size["w"] and size["z"]):
            missing = "output z: give it Cz or Dzu" if size["w"] else "input w: give it Bw or Dyw"
            raise ValueError(f"{name} has no {missing}, so that there is a norm to minimise.")
    return design(plants, alpha, read_options(plants[0], locals()))

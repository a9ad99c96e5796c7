"""The four design functions."""

import math
from collections.abc import Callable
from typing import Any

from ..design.records import Design
from ..design.synthesis import minimize_hinf, stabilize
from ..model.checks import is_cell, require_point_delays
from ..model.records import System
from .conventions import cells, count_outputs, is_empty, read_pairs, require_known
from .create import tds_create_cl
from .fields import manual_names
from .options import HIOPT, METHODS, STABOPT, read_options, whole


def _report(design: Design, level: int) -> None:
    for number, run in enumerate(design.runs if level >= 2 else (), 1):
        for iteration, value in enumerate(run.history if level == 3 else ()):
            print(f"start {number}, iteration {iteration}: {value:.10g}")
        print(f"start {number}: {run.objective:.6g} after {run.iterations} iterations ({run.stop})")
    if level:
        print(design)


def _design(
    search: Callable[..., Design], tds: System, nc: Any, given: dict[str, Any], nargout: Any
) -> Any:
    """Run a design of order `nc`. With None for it, give the gain as a plain matrix."""
    tds, nargout = require_point_delays(tds, "tds"), count_outputs(nargout, 2)
    require_known(given, ("options", "initial", "mask", "basis"), "argument")
    options = read_options(given.pop("options", None), STABOPT if search is stabilize else HIOPT)
    given = {name: value for name, value in given.items() if not is_empty(value)}
    if is_cell(given.get("initial")):
        given["initial"] = cells(given["initial"], "initial")
    given |= {k: options[k] for k in ("gradient_sampling", "w1", "w2", "alpha") if k in options}
    with manual_names():
        design = search(
            tds,
            nc or 0,
            starts=options.nstart,
            method=METHODS[options.method],
            max_time=None if options.cpumax == math.inf else options.cpumax,
            target=None if options.fvalquit == -math.inf else options.fvalquit,
            **given,
        )
    _report(design, options.print_level)
    K = design.controller.D.copy() if nc is None else design.controller
    return K if nargout == 1 else (K, tds_create_cl(tds, design.controller))


def tds_stabopt_static(tds: System, *pairs: Any, nargout: int = 1, **arguments: Any) -> Any:
    """Design a static gain that minimises the (strong) spectral abscissa.

    Parameters
    ----------
    tds : System
        The plant, with an input u and an output y.
    *pairs, **arguments
        ``options`` from `tds_stabopt_options`; ``initial``, one start or a list of them; ``mask``,
        1 for each free entry; ``basis``, the values of the fixed ones. These are matrices.
    nargout : int, optional
        How many outputs to give, 1 or 2.

    Returns
    -------
    K : ndarray
        The feedback ``u = K y``. A warning says if it does not stabilise.
    CL : System
        ``tds_create_cl(tds, K)``.

    Examples
    --------
    >>> from tdsfast.matlab import tds_create, tds_stabopt_static
    >>> tds = tds_create([0.5], 0, [1], 1, [1], 0)
    >>> K, CL = tds_stabopt_static(tds, "options", {"print_level": 0}, nargout=2)
    >>> K.round(3), CL.hA
    (array([[-0.607]]), array([0., 1., 0.]))
    """
    return _design(stabilize, tds, None, read_pairs(pairs, arguments), nargout)


def tds_stabopt_dynamic(
    tds: System, nc: int, *pairs: Any, nargout: int = 1, **arguments: Any
) -> Any:
    """Design a controller of order `nc` that minimises the (strong) spectral abscissa.

    Parameters
    ----------
    tds : System
        The plant, with an input u and an output y.
    nc : int
        The number of controller states.
    *pairs, **arguments
        ``options`` from `tds_stabopt_options`; ``initial``, one start or a list of them; ``mask``,
        1 for each free entry; ``basis``, the values of the fixed ones. These come from `ss`.
    nargout : int, optional
        How many outputs to give, 1 or 2.

    Returns
    -------
    K : Controller
        The feedback ``u = K y``. A warning says if it does not stabilise.
    CL : System
        ``tds_create_cl(tds, K)``.

    Examples
    --------
    >>> from tdsfast.matlab import tds_create, tds_stabopt_dynamic
    >>> tds = tds_create([0.5], 0, [1], 1, [1], 0)
    >>> options = {"print_level": 0, "fvalquit": -0.6}
    >>> K, CL = tds_stabopt_dynamic(tds, 1, "options", options, nargout=2)
    >>> K.A.shape, CL.E.shape
    ((1, 1), (4, 4))
    """
    return _design(stabilize, tds, whole(nc, "nc", 0), read_pairs(pairs, arguments), nargout)


def tds_hiopt_static(tds: System, *pairs: Any, nargout: int = 1, **arguments: Any) -> Any:
    """Design a static gain that minimises the strong H-infinity norm.

    Parameters
    ----------
    tds : System
        The plant, with inputs u and w, and outputs y and z.
    *pairs, **arguments
        ``options`` from `tds_hiopt_options`; ``initial``, one start or a list of them; ``mask``,
        1 for each free entry; ``basis``, the values of the fixed ones. These are matrices.
    nargout : int, optional
        How many outputs to give, 1 or 2.

    Returns
    -------
    K : ndarray
        The feedback ``u = K y``. RuntimeError is raised if no start can be stabilised.
    CL : System
        ``tds_create_cl(tds, K)``.

    Examples
    --------
    >>> from tdsfast.matlab import tds_create, tds_hinfnorm, tds_hiopt_static
    >>> tds = tds_create([-1], 0, [1], 0.5, [1], 0, "B2", 1, "C2", 1)
    >>> K, CL = tds_hiopt_static(tds, "options", {"print_level": 0}, nargout=2)
    >>> tds_hinfnorm(CL) < 0.9
    True
    """
    return _design(minimize_hinf, tds, None, read_pairs(pairs, arguments), nargout)


def tds_hiopt_dynamic(tds: System, nc: int, *pairs: Any, nargout: int = 1, **arguments: Any) -> Any:
    """Design a controller of order `nc` that minimises the strong H-infinity norm.

    Parameters
    ----------
    tds : System
        The plant, with inputs u and w, and outputs y and z.
    nc : int
        The number of controller states.
    *pairs, **arguments
        ``options`` from `tds_hiopt_options`; ``initial``, one start or a list of them; ``mask``,
        1 for each free entry; ``basis``, the values of the fixed ones. These come from `ss`.
    nargout : int, optional
        How many outputs to give, 1 or 2.

    Returns
    -------
    K : Controller
        The feedback ``u = K y``. RuntimeError is raised if no start can be stabilised.
    CL : System
        ``tds_create_cl(tds, K)``.

    Examples
    --------
    >>> from tdsfast.matlab import tds_create, tds_hinfnorm, tds_hiopt_dynamic
    >>> tds = tds_create([-1], 0, [1], 0.5, [1], 0, "B2", 1, "C2", 1, "D12", 0.5, "D21", 0.5)
    >>> K, CL = tds_hiopt_dynamic(tds, 1, "options", {"print_level": 0}, nargout=2)
    >>> tds_hinfnorm(CL) < 0.9
    True
    """
    return _design(minimize_hinf, tds, whole(nc, "nc", 0), read_pairs(pairs, arguments), nargout)

"""Abscissae, zeros, frequency responses and the plot of roots."""

from typing import TYPE_CHECKING, Any

import tdsfast

from ..diagnostics import silence
from ..kernels.arrays import Complexes, Floats
from ..model.checks import real_scalar, require_system
from ..model.records import System
from ..response.zeros import zeros
from .conventions import Struct, count_outputs
from .fields import manual_names
from .lines import read_line_style
from .options import CD, GAMMA, HINFNORM, ROOTS, STRONG, read_options

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def _check_unused(r: Any) -> None:
    """RootStore options that were passed in the place of r."""
    if r is not None and not isinstance(r, float):
        real_scalar(r, "r")


def _points(options: Struct) -> int | None:
    """A grid coarser than the manual's default could miss the maximum without a sign."""
    return options.Ntheta if options.Ntheta > GAMMA["Ntheta"][0] else None


def tds_sa(tds: System, r: float | None = None, options: Any = None) -> float:
    """Compute the spectral abscissa, also if it lies to the left of `r`.

    Parameters
    ----------
    tds : System
        The system.
    r : float, optional
        Not needed.
    options : dict, optional
        From `tds_roots_options`. Only ``quiet`` has an effect.

    Returns
    -------
    float

    Examples
    --------
    >>> from tdsfast.matlab import tds_create, tds_sa
    >>> round(tds_sa(tds_create([-1], [1]), -2), 4)
    -0.3181
    """
    _check_unused(r)
    with silence(options is not None and read_options(options, ROOTS).quiet):
        return tdsfast.spectral_abscissa(require_system(tds, "tds"))


def tds_strong_sa(tds: System, r: float | None = None, options: Any = None) -> float:
    """Compute the strong spectral abscissa, also if it lies to the left of `r`.

    Parameters
    ----------
    tds : System
        The system.
    r : float, optional
        Not needed.
    options : dict, optional
        With ``roots`` from `tds_roots_options` and ``CD`` from `tds_CD_options`. Only their
        ``quiet`` has an effect.

    Returns
    -------
    float

    Examples
    --------
    >>> from tdsfast.matlab import tds_create_neutral, tds_strong_sa
    >>> ndde = tds_create_neutral([-3 / 4, 1 / 2], [1, 2], [1 / 4, -1 / 3], [0, 1])
    >>> round(tds_strong_sa(ndde, -0.2), 4)
    0.1616
    """
    _check_unused(r)
    parts = () if options is None else read_options(options, STRONG).values()
    with silence(any(part.quiet for part in parts)):
        return tdsfast.strong_spectral_abscissa(require_system(tds, "tds"))


def tds_gamma_r(tds: System, r: float, options: Any = None) -> float:
    """Compute gamma(r) of the delay difference equation.

    Parameters
    ----------
    tds : System
        The system. Terms with equal delays count as one.
    r : float
        The real part.
    options : dict, optional
        From `tds_gamma_r_options`.

    Returns
    -------
    float

    Examples
    --------
    >>> from tdsfast.matlab import tds_create_neutral, tds_gamma_r
    >>> round(tds_gamma_r(tds_create_neutral([-3 / 4, 1 / 2], [1, 2], [-1], [0]), 0), 4)
    1.25
    """
    options = read_options(options, GAMMA)
    with silence(options.quiet):
        return tdsfast.gamma(require_system(tds, "tds"), r, points=_points(options))


def tds_CD(tds: System, options: Any = None) -> float:
    """Compute the strong spectral abscissa of the delay difference equation.

    Parameters
    ----------
    tds : System
        The system.
    options : dict, optional
        From `tds_CD_options`.

    Returns
    -------
    float

    Examples
    --------
    >>> from tdsfast.matlab import tds_CD, tds_create_neutral
    >>> round(tds_CD(tds_create_neutral([0.5], [1], [-1], [0])), 4)
    -0.6931
    """
    options = read_options(options, CD)
    with silence(options.quiet):
        return tdsfast.difference_abscissa(require_system(tds, "tds"), points=_points(options))


def tds_tzeros(tds: System, rect: Any, options: Any = None) -> Complexes:
    """Compute the transmission zeros of a system with one input and one output.

    Parameters
    ----------
    tds : System
        Its channel from u to y is taken, or else that from w to z.
    rect : [re_min, re_max, im_min, im_max]
        Where to look.
    options : dict, optional
        From `tds_roots_options`. Only ``quiet`` has an effect.

    Returns
    -------
    ndarray

    Examples
    --------
    >>> from tdsfast.matlab import tds_create_tf, tds_tzeros
    >>> tds_tzeros(tds_create_tf([[1, 2]], [[1, 4, 3]], [0]), [-5, 5, -5, 5]).round(4)
    array([-2.+0.j])
    """
    channel = "yu" if all(require_system(tds, "tds").Dyu.shape[1:]) else None
    with silence(read_options(options, ROOTS).quiet), manual_names():
        return zeros(tds, rect, channel=channel)


def tds_sigma(tds: System, W: Any) -> Floats:
    """Compute the singular values of the frequency response.

    Parameters
    ----------
    tds : System
        Its channel from w to z is taken, or else that from u to y.
    W : array_like
        The angular frequencies.

    Returns
    -------
    ndarray
        A column for each frequency, in descending order.

    Examples
    --------
    >>> from tdsfast.matlab import tds_create, tds_sigma
    >>> tds_sigma(tds_create([-1], 0, "B2", 1, "C2", 1), [0, 1]).round(4)
    array([[1.    , 0.7071]])
    """
    with manual_names():
        return tdsfast.sigma(require_system(tds, "tds"), W).T


def tds_hinfnorm(tds: System, options: Any = None, *, nargout: int = 1) -> Any:
    """Compute the strong H-infinity norm.

    Parameters
    ----------
    tds : System
        Its channel from w to z is taken, or else that from u to y.
    options : dict, optional
        From `tds_hinfnorm_options`. They are checked, but none is needed.
    nargout : int, optional
        How many outputs to give, 1 or 2.

    Returns
    -------
    hinf : float
        The norm; inf if the system is not strongly stable.
    wPeak : float
        Its frequency; inf for that of the asymptotic transfer function, and NaN if not stable.

    Examples
    --------
    >>> from tdsfast.matlab import tds_create, tds_hinfnorm
    >>> tds_hinfnorm(tds_create([-2], 0, "B2", 1, "C2", 1), nargout=2)
    (0.5, 0.0)
    """
    read_options(options, HINFNORM)
    nargout = count_outputs(nargout, 2)
    with manual_names():
        peak = tdsfast.hinf_norm(require_system(tds, "tds"))
    return peak.value if nargout == 1 else (peak.value, peak.frequency)


def tds_eigenplot(L: Any, *pairs: Any, ax: "Axes | None" = None, **style: Any) -> "Axes":
    """Plot roots in the complex plane, on axes that become pyplot's current ones.

    Parameters
    ----------
    L : array_like
        The roots.
    *pairs, **style
        A line spec such as ``'r*'``, if any, and then MATLAB's line properties, in any case:
        ``Color``, ``LineStyle``, ``LineWidth``, ``Marker``, ``MarkerSize``, ``MarkerEdgeColor``,
        ``MarkerFaceColor`` and ``DisplayName``.
    ax : matplotlib.axes.Axes, optional
        Where to draw, in place of ``hold on``. By default a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> from tdsfast.matlab import tds_eigenplot
    >>> tds_eigenplot([-1 + 2j, -1 - 2j], "bo", "Markersize", 4).lines[0].get_markersize()
    4.0
    """
    return tdsfast.plot.roots(L, ax=ax, **read_line_style(pairs, style))

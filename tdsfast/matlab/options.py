"""The option structures of TDS-CONTROL: their names, defaults and checks."""

import functools
import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from ..model.checks import integer, real_scalar, real_vector
from .conventions import Struct, fields_of, is_empty, read_pairs, require_known, single

Check = Callable[[Any, str], Any]
Table = Mapping[str, tuple[Any, Check]]

METHODS = {"automatic": "auto", "CD": "strong", "barrier": "barrier"}


def whole(value: Any, name: str, minimum: int = 1, maximum: float = math.inf) -> int:
    """Give an int. In MATLAB a count is a float, so 2e3 is one too."""
    if isinstance(value := single(value), float) and value.is_integer():
        value = int(value)
    return integer(value, name, minimum=minimum, maximum=maximum)


def _flag(value: Any, name: str) -> bool:
    if not isinstance(value, int | float | np.bool_ | np.number) or value not in (0, 1):
        raise ValueError(f"{name} must be True or False, not {value!r}.")
    return bool(value)


def _method(value: Any, name: str) -> str:
    require_known([str(value)], METHODS, name)
    return str(value)


def _or_empty(check: Check) -> Check:
    return lambda value, name: None if is_empty(value) else check(value, name)


def _or_infinite(limit: float, check: Check) -> Check:
    def either(value: Any, name: str) -> Any:
        return limit if isinstance(value, float) and value == limit else check(value, name)

    return either


def _nested(table: Table) -> tuple[Any, Check]:
    return None, lambda value, name: read_options(value, table, name)


_positive = functools.partial(real_scalar, positive=True)
_non_negative = functools.partial(real_scalar, minimum=0.0)

ROOTS: Table = {
    "fix_N": (None, _or_empty(whole)),
    "max_size_evp": (600, _or_infinite(math.inf, whole)),
    "newton_tol": (1e-10, _positive),
    "newton_max_iter": (20, functools.partial(whole, minimum=0, maximum=10_000)),
    "commensurate_basic_delay": (None, _or_empty(_positive)),
    "quiet": (False, _flag),
}
GAMMA: Table = {"quiet": (False, _flag), "Ntheta": (10, whole)}
CD: Table = {"tol": (1e-10, _positive), **GAMMA, "CD0": (0.0, real_scalar)}
STRONG: Table = {"roots": _nested(ROOTS), "CD": _nested(CD)}
HINFNORM: Table = {
    "Ntheta": (20, whole),
    "fix_N": (20, whole),
    "omega_init": (0.0, real_vector),
    "pred_tol": (1e-3, _positive),
    "newton_tol": (1e-6, _positive),
}
STABOPT: Table = {
    "nstart": (5, whole),
    "roots": _nested(ROOTS),
    "Ntheta": (10, whole),
    "cpumax": (math.inf, _or_infinite(math.inf, _positive)),
    "fvalquit": (-math.inf, _or_infinite(-math.inf, real_scalar)),
    "gradient_sampling": (False, _flag),
    "method": ("automatic", _method),
    "w1": (1e-3, _non_negative),
    "w2": (1e-3, _positive),
    "print_level": (2, functools.partial(whole, minimum=0, maximum=3)),
}
HIOPT: Table = {**STABOPT, "alpha": (0.0, _non_negative)}


def read_options(options: Any, table: Table, name: str = "options") -> Struct:
    """Give every option of `table`, checked. A structure may have changed since it was made."""
    given = {} if is_empty(options) else fields_of(options)
    if not isinstance(given, Mapping):
        raise TypeError(
            f"{name} must be a dict, or come from a tds_..._options function, not "
            f"{type(options).__name__}."
        )
    given = {key: single(value) for key, value in given.items()}
    if table is HINFNORM and "fixN" in given:  # the manual has both spellings there
        degree, default = given.pop("fixN"), table["fix_N"][0]
        if given.get("fix_N", default) not in (default, degree):
            raise TypeError("fix_N is given twice, once as fixN.")
        given["fix_N"] = degree
    require_known(given, table, "option")
    checked = {key: check(given.get(key, default), key) for key, (default, check) in table.items()}
    return Struct(checked)


def tds_roots_options(*pairs: Any, **options: Any) -> Struct:
    """Make the options of `tds_roots`, `tds_sa` and `tds_tzeros`.

    Parameters
    ----------
    *pairs, **options
        ``fix_N`` makes `tds_roots` use the spectral discretisation of that degree. ``quiet`` hides
        warnings. ``max_size_evp`` (600), ``newton_tol`` (1e-10) and ``newton_max_iter`` (20) act on
        the outputs `LD` and `info` only. ``commensurate_basic_delay`` is not needed.

    Returns
    -------
    dict
        Its items are attributes too.

    Examples
    --------
    >>> from tdsfast.matlab import tds_roots_options
    >>> tds_roots_options("fix_N", 20, quiet=True).fix_N
    20
    """
    return read_options(read_pairs(pairs, options), ROOTS)


def tds_gamma_r_options(*pairs: Any, **options: Any) -> Struct:
    """Make the options of `tds_gamma_r`.

    Parameters
    ----------
    *pairs, **options
        ``Ntheta`` is the number of grid points for each phase; up to its default, 10, the choice
        is left to `tdsfast.gamma`. ``quiet`` hides warnings.

    Returns
    -------
    dict
        Its items are attributes too.

    Examples
    --------
    >>> from tdsfast.matlab import tds_gamma_r_options
    >>> tds_gamma_r_options("Ntheta", 30)
    {'quiet': False, 'Ntheta': 30}
    """
    return read_options(read_pairs(pairs, options), GAMMA)


def tds_CD_options(*pairs: Any, **options: Any) -> Struct:
    """Make the options of `tds_CD`.

    Parameters
    ----------
    *pairs, **options
        ``Ntheta`` and ``quiet`` as in `tds_gamma_r_options`. ``tol`` and ``CD0`` are not needed.

    Returns
    -------
    dict
        Its items are attributes too.

    Examples
    --------
    >>> from tdsfast.matlab import tds_CD_options
    >>> tds_CD_options(quiet=True).quiet
    True
    """
    return read_options(read_pairs(pairs, options), CD)


def tds_hinfnorm_options(*pairs: Any, **options: Any) -> Struct:
    """Make the options of `tds_hinfnorm`.

    Parameters
    ----------
    *pairs, **options
        ``Ntheta``, ``fix_N`` (or ``fixN``), ``omega_init``, ``pred_tol`` and ``newton_tol``. None
        is needed, as the peak is found without a discretisation or a prediction.

    Returns
    -------
    dict
        Its items are attributes too.

    Examples
    --------
    >>> from tdsfast.matlab import tds_hinfnorm_options
    >>> tds_hinfnorm_options("fix_N", 40).fix_N
    40
    """
    return read_options(read_pairs(pairs, options), HINFNORM)


def tds_stabopt_options(*pairs: Any, **options: Any) -> Struct:
    """Make the options of `tds_stabopt_static` and `tds_stabopt_dynamic`.

    Parameters
    ----------
    *pairs, **options
        ``nstart`` (5), ``cpumax`` and ``fvalquit`` are `starts`, `max_time` and `target` of
        `tdsfast.stabilize`; ``gradient_sampling``, ``w1`` and ``w2`` keep their names. ``method``
        is "automatic", "CD" or "barrier". ``print_level`` 1 prints the result, 2 (the default) each
        start too, and 3 each iteration. ``roots`` and ``Ntheta`` are not needed.

    Returns
    -------
    dict
        Its items are attributes too.

    Examples
    --------
    >>> from tdsfast.matlab import tds_stabopt_options
    >>> tds_stabopt_options("method", "CD", "nstart", 1).method
    'CD'
    """
    return read_options(read_pairs(pairs, options), STABOPT)


def tds_hiopt_options(*pairs: Any, **options: Any) -> Struct:
    """Make the options of `tds_hiopt_static` and `tds_hiopt_dynamic`.

    Parameters
    ----------
    *pairs, **options
        Those of `tds_stabopt_options`, and ``alpha`` (0), the weight of the strong spectral
        abscissa in the objective.

    Returns
    -------
    dict
        Its items are attributes too.

    Examples
    --------
    >>> from tdsfast.matlab import tds_hiopt_options
    >>> tds_hiopt_options("alpha", 0.5).alpha
    0.5
    """
    return read_options(read_pairs(pairs, options), HIOPT)

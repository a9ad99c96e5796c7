"""Make a validated `SparseSystem`."""

import numbers
from typing import Any

import numpy as np

from ...kernels.arrays import Floats, Ints
from ..checks import fit_size, is_cell, matrix, real_array, real_scalar
from ..records import is_complex
from .factorisation import LASTS_FROM, Factorisation, superlu
from .record import SPARSE_SUMS, SparseSystem, Terms, coo, entries, new_sparse_system, unit_mass

_SINGULAR = 1e-13  # the least pivot of E, whose rows and columns are scaled to 1


def _is_sparse(value: Any) -> bool:
    return hasattr(value, "tocoo")


def _keys(array: Any) -> Ints:
    """A number for the place of each entry, which rises along the rows."""
    return np.asarray(array.coords[0].astype(np.int64) * array.shape[1] + array.coords[1])


def _place(key: int, array: Any) -> str:
    return "row {}, column {}".format(*divmod(int(key), array.shape[1]))


def _term(value: Any, name: str, column: bool = False) -> Any:
    """One matrix, with its entries in the order of the rows and each place once."""
    if not _is_sparse(value):
        dense = matrix(value, name, column=column, real=False)
        return coo(dense[places := dense.nonzero()], (*places, dense.shape))
    if value.ndim > 2:
        raise ValueError(f"{name} must be one matrix, not an array of shape {value.shape}.")
    array = (value if value.ndim == 2 else value.reshape((-1, 1) if column else (1, -1))).tocoo()
    if (np.diff(_keys(array)) <= 0).any():
        array = array.astype(np.result_type(array.dtype, float)).tocsr().tocoo()
    if array.dtype.kind in "fc" and not (finite := np.isfinite(array.data)).all():
        where = _place(_keys(array)[finite.argmin()], array)
        raise ValueError(f"{name} must be finite, but it holds NaN or inf in {where}.")
    return coo(real_array(array.data, name, real=False), (*array.coords, array.shape))


def _stored_delays(given: Any, term: Any, name: str) -> Floats:
    """The entries of a sparse matrix of delays, which must have the term's pattern."""
    keys, wanted = _keys(given), _keys(term)
    order = keys.argsort(kind="stable")
    keys = keys[order]
    faults = {
        "has two delays": keys[1:][np.diff(keys) == 0],
        "has no delay": np.setdiff1d(wanted[term.data != 0], keys),
        "has a delay but no entry": np.setdiff1d(keys[given.data[order] != 0], wanted),
    }
    for fault, places in faults.items():
        if len(places) and term.data.any():  # a gain of 0 leaves no pattern to match
            raise ValueError(
                f"h{name} does not match the pattern of {name}: {_place(places[0], term)} {fault}. "
                "Store one delay for each entry, a 0 too, or give the delays as a dense array. "
                "Two edges between the same nodes go into two terms."
            )
    values = np.append(given.data[order], 0)[keys.searchsorted(wanted)]
    return np.asarray(np.where(term.data != 0, values, 0))


def _delay(value: Any, term: Any, name: str) -> Any:
    """A number, or an array with the places of `term`."""
    try:
        given = value.tocoo() if _is_sparse(value) else np.asarray(value)
    except ValueError:
        raise ValueError(f"h{name} is ragged: its rows differ in size.") from None
    if not _is_sparse(value) and (given.size == 1 or given.dtype.kind not in "fiu"):
        return real_scalar(value, f"h{name}", minimum=0.0)
    if given.ndim == 1 and 1 in term.shape and given.shape[0] == max(term.shape):
        given = given.reshape(term.shape)
    if given.shape != term.shape:
        raise ValueError(
            f"h{name} must be one delay, or one for each entry of {name}, of shape {term.shape}; "
            f"it has shape {given.shape}."
        )
    delays = _stored_delays(given, term, name) if _is_sparse(value) else given[term.coords]
    if (bad := ~((delays >= 0) & (delays < np.inf))).any():
        where, delay = _place(_keys(term)[bad.argmax()], term), delays[bad.argmax()]
        raise ValueError(f"h{name} must be finite and not negative, but has {delay:g} in {where}.")
    return coo(real_array(delays, f"h{name}"), (*term.coords, term.shape))


def _listed(value: Any) -> list[Any] | None:
    """The items of a list or of a cell array."""
    if is_cell(value):
        return list(value.flat)
    return list(value) if isinstance(value, list | tuple) else None


def _pairs(value: Any, delays: Any, name: str) -> list[tuple[Any, Any]]:
    """Each matrix of a sum with its delay, as they were given."""
    items, lags = _listed(value), _listed(delays)
    if isinstance(value, np.ndarray) and value.ndim == 3:
        items = list(value)
    is_row = isinstance(delays, np.ndarray) and delays.ndim and delays.size == max(delays.shape)
    if items is not None and is_row:
        lags = list(delays.flat)
    scalars = name == "A" and items and isinstance(items[0], numbers.Number)
    if items is None or (lags is None and items and not (scalars or _is_matrix(items[0]))):
        return [(value, lags[0] if lags and len(lags) == 1 else delays)]
    lags = [delays] if lags is None else lags
    if len(items) != len(lags) and (items or delays is not None):
        found = f"there is no h{name}" if delays is None else f"h{name} holds {len(lags)}"
        raise ValueError(
            f"{name} holds {len(items)} term(s), but {found}: give a list with a delay, or a "
            "matrix of delays, for each term."
        )
    return list(zip(items, lags, strict=False))


def _is_matrix(item: Any) -> bool:
    if isinstance(item, list | tuple):
        return not all(isinstance(part, numbers.Number) for part in item)
    return _is_sparse(item) or (isinstance(item, np.ndarray) and item.ndim == 2)


def _sum(value: Any, delays: Any, name: str, size: dict[str, Any]) -> tuple[Terms, Terms]:
    if value is None:
        raise ValueError(f"h{name} is given without {name}." if name != "A" else "A is missing.")
    terms, lags, signals = [], [], SPARSE_SUMS[name]
    column = name[0] == "B" or (name[0] == "D" and size.get(signals[1], (0,))[0] == 1)
    for k, (item, lag) in enumerate(pairs := _pairs(value, delays, name)):
        label = f"{name}[{k}]" if len(pairs) > 1 else name
        terms.append(_term(item, label, column))
        fit_size(size, label, signals, terms[-1].shape)
        lags.append(0.0 if delays is None else _delay(lag, terms[-1], label))
    return tuple(terms), tuple(lags)


def signal_states(E: Any) -> Any:
    """Mark the states without a derivative. Each is a signal that the others define."""
    return np.bincount(E.coords[0], E.data != 0, E.shape[0]) == 0


def _is_regular(E: Any) -> bool:
    from scipy.sparse.linalg import splu

    if not (abs(E).sum(axis=0) > 0).all():
        return False
    if E.nnz == E.shape[0]:
        return True
    for axis in (1, 0):
        E = E / np.expand_dims(abs(E).sum(axis=axis), axis)
    factors = Factorisation(lambda: superlu(splu, E.tocsc()), E.shape[0] >= LASTS_FROM)
    return factors.result is not None and bool(abs(factors.result.U.diagonal()).min() > _SINGULAR)


def _check_retarded(sys: SparseSystem) -> None:
    signals = signal_states(sys.E)
    E, defined = sys.E.tocsr(), True
    if signals.any():
        A = entries(sys, "A")
        A = A.where(signals[A.rows] & signals[A.columns])
        plain = (A.rows == A.columns).all() and not A.delays.any()
        defined = plain and A.matrix().diagonal()[signals].all() and not E[:, signals].sum()
        E = E[~signals][:, ~signals]
    if not (defined and E.shape[0] and _is_regular(E)):
        raise ValueError(
            "E is singular, but a SparseSystem is retarded. A zero row and column of E is allowed "
            "only for a signal that its row of A gives from the other states. Eliminate the other "
            "algebraic equations, or use tdsfast.system."
        )


def sparse_system(
    A: Any,
    hA: Any = None,
    *,
    E: Any = None,
    Bu: Any = None,
    hBu: Any = None,
    Bw: Any = None,
    hBw: Any = None,
    Cy: Any = None,
    hCy: Any = None,
    Cz: Any = None,
    hCz: Any = None,
    Dyu: Any = None,
    hDyu: Any = None,
    Dyw: Any = None,
    hDyw: Any = None,
    Dzu: Any = None,
    hDzu: Any = None,
    Dzw: Any = None,
    hDzw: Any = None,
) -> SparseSystem:
    """Make a retarded system of many states, such as a network or a discretised PDE.

    ::

        E x'(t) = sum A[k] x(t - hA[k]) + Bu u + Bw w
        y = Cy x + Dyu u + Dyw w          z = Cz x + Dzu u + Dzw w

    Every argument but `E` is one matrix or a list of them, each a SciPy sparse matrix or an array.
    A term has one delay, or a matrix of its own shape with the delay of each entry. A sparse matrix
    of delays must have the pattern of its term. Of a dense one, only that pattern is read.
    Entries may be complex.

    Parameters
    ----------
    A, hA : matrix or list
        The state matrices and their delays. Every delay is 0 by default.
    E : matrix, optional
        The mass matrix, by default the identity. It must be regular, apart from a zero row and
        column for each signal that its row of `A` gives from the other states.
    Bu, hBu, Bw, hBw : matrix or list, optional
        How the control input u and the disturbance w drive the state. A 1-D array is a column.
    Cy, hCy, Cz, hCz : matrix or list, optional
        How the state shows in the measurement y and the output z. A 1-D array is a row.
    Dyu, hDyu, Dyw, hDyw, Dzu, hDzu, Dzw, hDzw : matrix or list, optional
        The feedthrough from each input to each output.

    Returns
    -------
    SparseSystem

    Raises
    ------
    ValueError
        If an entry is not finite, a delay is negative, shapes or patterns do not match,
        or `E` is singular.

    Examples
    --------
    >>> import numpy as np, scipy.sparse as sp, tdsfast as tds
    >>> ring = sp.eye_array(100, k=1) + sp.eye_array(100, k=-99)
    >>> delays = ring * np.linspace(0.5, 1.5, 100)  # one for each edge
    >>> network = tds.sparse_system([-sp.eye_array(100), 0.5 * ring], [0, delays])
    >>> network
    <SparseSystem: x: 100, entries: 200, delays: 100>
    >>> round(tds.spectral_abscissa(network), 6)
    -0.314923
    """
    return _made(dict(locals()), {})


def _made(given: dict[str, Any], kept: dict[str, tuple[Terms, Terms]]) -> SparseSystem:
    """From the arguments of `sparse_system`; the `kept` sums are already checked."""
    sums, size = {}, dict[str, tuple[int, str]]()
    for name, signals in SPARSE_SUMS.items():
        if name in kept:
            sums[name] = kept[name]
            for term in kept[name][0][:1]:
                fit_size(size, name, signals, term.shape)
        elif name == "A" or given[name] is not None or given["h" + name] is not None:
            sums[name] = _sum(given[name], given["h" + name], name, size)
    if not (sums["A"][0] and (n := size["x"][0])):
        raise ValueError("A is empty: give at least one matrix.")
    if given["E"] is None:
        return new_sparse_system(unit_mass(n), sums)
    fit_size(size, "E", "xx", (mass := _term(given["E"], "E")).shape)
    _check_retarded(sys := new_sparse_system(mass, sums))
    return sys


def replace_sparse(sys: SparseSystem, fields: dict[str, Any]) -> SparseSystem:
    given, kept = vars(sys) | fields, {}
    for name in SPARSE_SUMS:  # complex sums are read again, since the result may be real
        if not (fields.keys() & {name, "h" + name} or (is_complex(sys) and given[name])):
            kept[name] = given[name], given["h" + name]
        elif "h" + name not in fields and not (given[name] is not None and given["h" + name]):
            given["h" + name] = None
    return _made(given, kept)

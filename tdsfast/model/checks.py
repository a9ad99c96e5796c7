"""Turn the caller's input into clean values, or raise an error that names the argument.

Every array that these functions return is a read-only, C-ordered copy, of floats unless they say
otherwise.
"""

import cmath
import datetime
import math
import mmap
import numbers
import reprlib
from collections.abc import Callable
from typing import Any

import numpy as np

from ..kernels.arrays import Floats
from .record import Record, frozen
from .records import PeriodicSystem, System, is_complex
from .sparse.record import AnyModel, AnySystem, DeflatedSystem, SparseSystem, densified

_PLAIN = frozenset({np.ndarray, list, tuple, float, int, complex, np.float64, np.complex128})
_SIGNALS = {"x": "states", "u": "inputs u", "w": "inputs w", "y": "outputs y", "z": "outputs z"}
_FLOAT = np.dtype(float)
_WORTH_MAPPING = 1_000_000  # numbers
_MOST_DENSE = 10_000**2  # entries of a sparse matrix that is made dense: 800 MB
_TIMES = np.timedelta64, np.datetime64, datetime.timedelta, datetime.date


def require_point_delays(sys: Any, name: str = "sys", real: bool = True) -> System:
    """Give `sys` back if it is a System whose matrices say all about it."""
    if len((sys := (require_system if real else require_dense)(sys, name)).distributed):
        raise TypeError(
            f"{name} has a distributed delay, which this function does not take. Roots, norms, "
            "responses and designs do; to vary a delay or a parameter, use stable_intervals."
        )
    return sys


def complex_refusal(name: str) -> TypeError:
    return TypeError(
        f"{name} has complex entries, which this function does not take. Roots, abscissae, "
        "eigenvectors, transfer, maps, parameter studies and tune do. For the rest, give the real "
        "and imaginary parts their own states: each matrix M becomes [[Re M, -Im M], [Im M, Re M]]."
    )


def require_system(sys: Any, name: str = "sys") -> System:
    """Give `sys` back if it is a real System, and a small SparseSystem as one."""
    if is_complex(sys := require_dense(sys, name)):
        raise complex_refusal(name)
    return sys


def require_dense(sys: Any, name: str = "sys") -> System:
    """The same, real or complex."""
    if isinstance(sys, System):
        return sys
    if isinstance(sys, SparseSystem):
        return densified(sys, name)
    if isinstance(sys, PeriodicSystem):
        raise TypeError(
            f"{name} is a PeriodicSystem, which this function does not take. The abscissae, "
            "is_stable, multipliers, rightmost_roots, count_roots, maps, studies, simulate, "
            "step_response and step_info do. For a margin, vary it in stable_intervals."
        )
    if isinstance(sys, DeflatedSystem):
        raise TypeError(
            f"{name} is a DeflatedSystem, which serves only the analyses of roots. Its attribute "
            "system has all the roots. To vary a delay, deflate in the build of stable_intervals."
        )
    if isinstance(sys, Record) and hasattr(sys, "fraction"):  # such as an ideal PID
        raise TypeError(f"{name} is improper: join it to a plant, or give its derivative a filter.")
    raise TypeError(
        f"{name} must be a System, not {type(sys).__name__}: make one with tdsfast.system, "
        "from_quasipolynomial, from_transfer_function or from_control."
    )


def named_plants(plant: Any) -> dict[str, Any]:
    """One plant or each of a list, by the name for messages. A list of numbers is one matrix."""
    if not isinstance(plant, list | tuple):
        return {"plant": plant}
    if not plant:
        raise ValueError("plant is an empty list: give at least one plant.")
    if all(np.isscalar(each) or isinstance(each, list | tuple | np.ndarray) for each in plant):
        return {"plant": plant}
    return {f"plant[{k}]": each for k, each in enumerate(plant)}


def require_any_system(sys: Any, name: str = "sys") -> AnySystem:
    """Give `sys` back if it is a real System or SparseSystem."""
    is_real = isinstance(sys, (System, SparseSystem)) and not is_complex(sys)
    if not is_real and isinstance(sys, SparseSystem):
        raise complex_refusal(name)
    return sys if is_real else require_system(sys, name)


def require_roots(sys: Any, name: str = "sys") -> AnySystem | DeflatedSystem:
    """Give `sys` back if it is a system of any kind: real, complex or deflated."""
    is_known = isinstance(sys, (System, SparseSystem, DeflatedSystem))
    return sys if is_known else require_dense(sys, name)


def require_model(sys: Any, name: str = "sys") -> AnyModel:
    """The same for a function that takes a PeriodicSystem too."""
    return sys if isinstance(sys, AnyModel) else require_dense(sys, name)


def require_function(function: Any, name: str, of: str) -> Callable[..., Any]:
    if not callable(function):
        raise TypeError(f"{name} must be a function of {of}, not {type(function).__name__}.")
    return function


def real_scalar(
    value: Any, name: str, *, minimum: float = -math.inf, positive: bool = False
) -> float:
    """Give one finite number that is at least `minimum`, and above 0 if `positive`."""
    if type(value) is np.float64 or (type(value) is int and abs(value) < 1e300):
        value = float(value)
    if type(value) is not float or not math.isfinite(value):
        if isinstance(value, bool | np.bool_):
            raise TypeError(f"{name} must be a real number, not a bool.")
        try:
            array = real_array(value, name)
        except TypeError:
            if isinstance(value, list | tuple) and len(value) > 1:
                raise TypeError(f"{name} must be one number, not {reprlib.repr(value)}.") from None
            raise
        if array.size != 1:
            raise ValueError(f"{name} must be one number, not an array of shape {array.shape}.")
        value = array.item()
    if value < minimum or (positive and value <= 0):
        bound = f"at least {minimum:g}" if value < minimum else "positive"
        raise ValueError(f"{name} must be {bound}, not {value:g}.")
    return value


def complex_scalar(value: Any, name: str) -> complex:
    """Give one finite number, real or complex."""
    if isinstance(value, complex) and cmath.isfinite(value):
        return complex(value)
    if isinstance(value, complex | np.complexfloating | np.ndarray) and np.iscomplexobj(value):
        return complex(real_scalar(value.real, name), real_scalar(value.imag, name))
    return complex(real_scalar(value, name))


def integer(value: Any, name: str, *, minimum: float = 0, maximum: float = math.inf) -> int:
    """Give an int from `minimum` to `maximum`."""
    if type(value) is int and minimum <= value <= maximum:
        return value
    if isinstance(value, bool | np.timedelta64) or not isinstance(value, numbers.Integral):
        raise TypeError(f"{name} must be an integer, not {type(value).__name__}.")
    number = int(value)
    if not minimum <= number <= maximum:
        bound = f"at least {minimum}" if number < minimum else f"at most {maximum}"
        raise ValueError(f"{name} must be {bound}, not {number}.")
    return number


def is_cell(value: Any) -> bool:
    """Tell whether `value` is an object array, which is how loadmat gives a cell array."""
    return isinstance(value, np.ndarray) and value.dtype.kind == "O"


def _no_number(item: Any, name: str) -> TypeError:
    """The error for an item that stands where a real number should."""
    found, remedy = "None" if item is None else type(item).__name__.rstrip("_"), ""
    if isinstance(item, _TIMES):
        remedy = ": divide a duration by the model's unit of time, as numpy.timedelta64(1, 's')"
    elif _has_unit(item):
        remedy = ": convert it to the model's units, and give its magnitude"
    elif callable(item):
        remedy = ": give a constant"
    elif hasattr(item, "__float__") and not isinstance(item, np.generic):
        remedy = f": convert {reprlib.repr(item)} with float()"
    return TypeError(f"{name} must hold real numbers, not {found}{remedy}.")


def _has_unit(value: Any) -> bool:
    """As the quantities of astropy and pint have. NumPy would drop it, and read 5 ms as 5."""
    return hasattr(type(value), "unit") or hasattr(type(value), "units")


def _require_room(sparse: Any, name: str) -> None:
    if math.prod(sparse.shape) > _MOST_DENSE:
        raise ValueError(
            f"{name} is sparse and of shape {sparse.shape}, but it would be stored dense, which is "
            f"limited to {_MOST_DENSE:,} entries. For a large system use tdsfast.sparse_system."
        )


def _unwrap(value: Any, name: str, depth: int = 0) -> Any:
    """Replace sparse, masked and object arrays by what `np.asarray` reads faithfully."""
    if depth > 32:
        raise ValueError(f"{name} is nested too deeply to be an array.")
    if type(value) is float:
        return value
    if hasattr(value, "toarray"):
        _require_room(value, name)
        return value.toarray()
    if isinstance(value, _TIMES) or _has_unit(value):  # a timedelta64 counts as an integer
        raise _no_number(value, name)
    if isinstance(value, np.ndarray) and value.dtype.kind in "mM" and value.size:
        raise _no_number(value.flat[0], name)
    if hasattr(value, "_mask") and np.ma.is_masked(value):
        raise ValueError(f"{name} has masked entries: fill them in first.")
    if is_cell(value):
        return _unwrap(value.tolist(), name, depth + 1)
    if isinstance(value, list | tuple):
        return [_unwrap(item, name, depth + 1) for item in value]
    if isinstance(value, numbers.Real) and not isinstance(value, float):
        try:
            return float(value)
        except OverflowError:
            return math.inf
    return value


def plain_floats(value: Any, real: bool = True) -> Floats | None:
    """The quick way to an array; None if a mask or another special type might be lost."""
    nested = type(value) is list or type(value) is tuple
    if not (_PLAIN.issuperset(map(type, value)) if nested else type(value) in _PLAIN):
        return None
    try:
        array = np.asarray(value)
    except ValueError:
        return None
    if nested and array.ndim > 2:
        for item in value:
            if type(item) is not np.ndarray and not _PLAIN.issuperset(map(type, item)):
                return None
    if array.dtype == _FLOAT:
        return array
    if not real and array.dtype == complex:
        return array if np.count_nonzero(array.imag) else array.real
    return array.astype(float) if array.dtype.kind == "i" else None


def _as_floats(value: Any, name: str, real: bool) -> Floats:
    """The careful way to an array, for all that is not plainly one."""
    unwrapped = _unwrap(value, name)
    try:
        array = np.asarray(unwrapped)
    except ValueError:
        raise ValueError(f"{name} is ragged: its rows or matrices differ in size.") from None
    if array.dtype.kind == "c":
        if array.imag.any() and not real:
            return array.astype(complex)
        if array.imag.any():
            raise ValueError(f"{name} must be real, but it has complex entries.")
        array = array.real
    if array.dtype.kind not in "fiub":
        others = (item for item in array.flat if not isinstance(item, float | int))
        raise _no_number(next(others, value), name)
    with np.errstate(over="ignore"):
        return array.astype(float)


def real_array(value: Any, name: str, real: bool = True) -> Floats:
    """Give an array of any shape with finite entries.

    Unless it must be `real`, it is complex if an entry has an imaginary part.
    """
    array = plain_floats(value, real)
    if array is None:
        array = _as_floats(value, name, real)
    if 0 in np.isfinite(array).tobytes():
        raise ValueError(f"{name} must be finite, but it holds NaN or inf.")
    return np.ndarray(array.shape, array.dtype, array.tobytes())


def real_vector(value: Any, name: str, real: bool = True) -> Floats:
    """Give a 1-D array from a number, a sequence, a row or a column."""
    return _flatten(real_array(value, name, real), name)


def _flatten(array: Floats, name: str) -> Floats:
    if array.ndim == 1:
        return array
    if array.size not in (0, max(array.shape, default=1)):
        raise ValueError(f"{name} must be 1-D, not of shape {array.shape}.")
    return array.reshape(-1)


def _non_negative(delays: Floats, name: str) -> Floats:
    if len(delays) and min(delays.tolist()) < 0:
        raise ValueError(f"{name} must not be negative, but it holds the delay {delays.min():g}.")
    return delays


def delay_vector(value: Any, name: str) -> Floats:
    """Give a 1-D array of delays, none of them negative."""
    return _non_negative(real_vector(value, name), name)


def matrix(value: Any, name: str, *, column: bool = False, real: bool = True) -> Floats:
    """Give a 2-D array. A number is 1x1, and a 1-D array is a row, or a column if `column`."""
    array = real_array(value, name, real)
    if array.ndim > 2:
        raise ValueError(f"{name} must be one matrix, not an array of shape {array.shape}.")
    if array.ndim == 2:
        return array
    return array.reshape((array.size, 1) if column else (1, array.size))


def _stack(items: Any, name: str, column: bool, real: bool) -> Floats:
    """Stack matrices that come in different forms."""
    matrices = [
        matrix(item, f"{name}[{k}]", column=column, real=real) for k, item in enumerate(items)
    ]
    shapes = sorted({item.shape for item in matrices})
    if len(shapes) > 1:
        raise ValueError(f"The matrices of {name} must have one shape, but they have {shapes}.")
    return frozen(matrices, complex if any(map(np.iscomplexobj, matrices)) else float)


def _sparse_stack(items: Any, name: str) -> Floats:
    """Stack sparse matrices in memory whose pages cost nothing while they hold only zeros."""
    shape = len(items), *items[0].shape
    _require_room(items[0], name)
    try:
        memory = mmap.mmap(-1, 8 * math.prod(shape), access=mmap.ACCESS_COPY)
    except OSError as error:
        raise MemoryError(f"{name} does not fit into memory with shape {shape}.") from error
    stack = np.frombuffer(memory).reshape(shape)
    for term, item in zip(stack, (item.tocoo() for item in items), strict=True):
        np.add.at(term, item.coords, real_array(item.data, name))
    return np.frombuffer(memoryview(memory).toreadonly()).reshape(shape)


def _are_large_and_sparse(items: Any) -> bool:
    if not (items and hasattr(items[0], "tocoo") and items[0].ndim == 2):
        return False
    alike = all(hasattr(item, "tocoo") and item.shape == items[0].shape for item in items)
    alike = alike and all(item.dtype.kind != "c" for item in items)
    return alike and len(items) * math.prod(items[0].shape) > _WORTH_MAPPING


def _read_terms(value: Any, name: str, column: bool, real: bool) -> Floats:
    """Give `value` as an array, which is 3-D if its form shows that it lists matrices."""
    if type(value) is list or type(value) is tuple:
        if len(value) == 1 and isinstance(value[0], np.ndarray):
            return _stack(value, name, column, real)
        if value and type(value[0]) not in _PLAIN and _are_large_and_sparse(value):
            return _sparse_stack(value, name)
        try:
            return real_array(value, name, real)
        except ValueError:
            return _stack(value, name, column, real)
    if is_cell(value) and not all(isinstance(item, numbers.Number) for item in value.flat):
        if value.size != max(value.shape, default=1):
            raise ValueError(f"{name} must be a row or column of cells, not {value.shape}.")
        if _are_large_and_sparse(cells := list(value.flat)):
            return _sparse_stack(cells, name)
        return _stack(cells, name, column, real)
    if type(value) not in _PLAIN and _are_large_and_sparse([value]):
        return _sparse_stack([value], name).reshape(value.shape)
    return real_array(value, name, real)


def terms(
    value: Any, delays: Any, name: str, *, column: bool = False, real: bool = True
) -> tuple[Floats, Floats]:
    """Give the 3-D stack of a sum of delayed terms, and its delays.

    With a sequence of delays `value` is that many matrices; with one number or None it is one
    matrix, or a list of one. A 1-D matrix is a row, or a column if `column`.
    """
    given = real_array(0.0 if delays is None else delays, "h" + name)
    h = _non_negative(_flatten(given, "h" + name), "h" + name)
    stack, count = _read_terms(value, name, column, real), len(h)
    if stack.ndim == 3 and len(stack) == count:
        return stack, h
    if stack.ndim > 3:
        raise ValueError(f"{name} must be a list of matrices, not of shape {stack.shape}.")
    if stack.size == 0 and (count == 0 or (delays is None and stack.ndim != 2 and not len(stack))):
        return frozen(np.zeros((0, 0, 0))), h[:0]
    # A .mat file holds a number as 1x1, and a list of numbers as a row.
    if count == 1 and given.ndim != 1 and stack.ndim < 3:
        only = stack if stack.ndim == 2 else matrix(stack, name, column=column, real=real)
        return only[None], h
    if stack.ndim == 0 or (given.ndim == 2 and stack.shape == (1, count)):
        stack = stack.reshape(-1)
    if len(stack) != count:
        found = f"there is no h{name}" if delays is None else f"h{name} holds {count} delay(s)"
        raise ValueError(
            f"{name} holds {len(stack)} item(s), but {found}: give a list of matrices with one "
            f"delay each, or one matrix with a plain number as h{name}."
        )
    length = stack.size // count
    return stack.reshape((count, length, 1) if column else (count, 1, length)), h


def fit_size(size: dict[str, tuple[int, str]], name: str, signals: Any, shape: Any) -> None:
    """Note the signal sizes that `name` implies, and check them against those seen before."""
    for signal, length, side in zip(signals, shape, ("row", "column"), strict=True):
        known, source = size.setdefault(signal, (length, name))
        if known != length:
            raise ValueError(
                f"{name} has shape {tuple(shape)}, but it needs {known} {side}(s): by {source}, "
                f"that is the number of {_SIGNALS[signal]}."
            )

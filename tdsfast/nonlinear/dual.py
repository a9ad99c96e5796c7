"""Exact derivatives of NumPy code, by dual numbers (forward mode; Wengert, 1964).

A dual number cannot be turned into a float, and has only the operations listed here. So code that
would lose a derivative raises instead. So does a branch that is taken at its very threshold.
"""

import functools
import math
import operator
import sys
from collections.abc import Callable
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.lib.array_utils import normalize_axis_tuple

from ..kernels.arrays import Floats
from ..kernels.rounding import CANCELLED

_NUMBERS = frozenset({float, int, np.float64})
_CACHED = 2**17  # numbers in the largest array of a pass, so that it stays in the cache
_FEWEST_COLUMNS = 16  # of a pass: NumPy is slow on shorter rows
_MOST_OBJECTS = 32  # in an array of single dual numbers: beyond, differences are faster


class NoDerivativeError(Exception):
    """The function did something that dual numbers cannot follow."""


@dataclass(slots=True)
class _Pass:
    """One call of the function, which gives the derivatives by some of its variables."""

    variables: Floats
    largest: int = 0  # the most numbers in one array
    failed: bool = False  # even if the function caught the error


_PASS = ContextVar[_Pass]("pass")


def _give_up(*_: Any) -> Any:
    _PASS.get().failed = True
    raise NoDerivativeError


# An array of dual numbers is one array of floats, whose last axis holds a value and then its
# derivatives. A linear operation is thus one call of NumPy, and a view stays a view.


def _wrap(data: Floats) -> "Dual":
    if data.ndim == 1:
        return Dual(data)
    if data.ndim > 2:
        current = _PASS.get()
        current.largest = max(current.largest, data.size // data.shape[-1])
    return DualArray(data)


def _read(item: Any) -> Any:
    """A dual number or array, or else a plain real array."""
    if isinstance(item, Dual):
        return item
    if type(item) in (list, tuple) and any(isinstance(part, Dual | list | tuple) for part in item):
        return DualArray(np.array([_data(part) for part in item]))
    if type(item) is not np.ndarray:
        item = np.asarray(item) if type(item) in (list, tuple) or np.isscalar(item) else _give_up()
    if item.dtype.kind == "O":
        return _read(item.tolist())
    return item if item.dtype.kind in "fiub" else _give_up()


def _data(item: Any) -> Floats:
    if isinstance(item := _read(item), Dual):
        return item.data
    data = np.zeros((*item.shape, 1 + len(_PASS.get().variables)))
    data[..., 0] = item
    return data


def _value(item: Any) -> Any:
    return item.data[..., 0] if isinstance(item, Dual) else item


def _chain(x: "Dual", value: Any, slope: Any) -> "Dual":
    """A function of x, from its value and its slope."""
    data = x.data * (slope[..., None] if slope.ndim else slope)
    data[..., 0] = value
    return _wrap(data)


def _chain_both(a: Any, b: Any, value: Any, by_a: Any, by_b: Any) -> "Dual":
    data = _data(a) * by_a[..., None] + _data(b) * by_b[..., None]
    data[..., 0] = value
    return _wrap(data)


def _add(a: Any, b: Any) -> "Dual":
    if type(b) in _NUMBERS:
        data = a.data.copy()
        data[..., 0] = a.data[..., 0] + b
        return type(a)(data)
    return _add(b, a) if type(a) in _NUMBERS else _wrap(_data(a) + _data(b))


def _subtract(a: Any, b: Any) -> "Dual":
    if type(a) in _NUMBERS:
        data = -b.data
        data[..., 0] = a + data[..., 0]
        return type(b)(data)
    return _add(a, -b) if type(b) in _NUMBERS else _wrap(_data(a) - _data(b))


def _multiply(a: Any, b: Any) -> "Dual":
    if not isinstance(a, Dual):
        a, b = b, a
    if type(b) in _NUMBERS:
        return type(a)(a.data * b)
    if not isinstance(b := _read(b), Dual):
        return _wrap(a.data * b[..., None])
    data = a.data * b.data[..., :1]
    value = data[..., 0].copy()
    data += b.data * a.data[..., :1]
    data[..., 0] = value
    return _wrap(data)


def _divide(a: Any, b: Any) -> "Dual":
    if type(b) in _NUMBERS:
        return type(a)(a.data / b)
    a, b = a if type(a) in _NUMBERS else _read(a), _read(b)
    if not isinstance(b, Dual):
        return _wrap(a.data / b[..., None])
    below = b.data[..., :1]
    if isinstance(a, Dual):
        value = a.data[..., :1] / below
        data = (a.data - value * b.data) / below
        data[..., :1] = value
        return _wrap(data)
    value = a / below[..., 0]
    return _chain(b, value, -value / below[..., 0])


def _power(a: Any, b: Any) -> "Dual":
    if type(b) not in _NUMBERS:
        a, b = _read(a), _read(b)
    base, exponent = _value(a), _value(b)
    value = base**exponent
    if not isinstance(a, Dual):
        return _chain(b, value, value * np.log(base, dtype=float))
    slope = exponent * base ** (exponent - 1.0)
    if isinstance(b, Dual):
        return _chain_both(a, b, value, slope, value * np.log(base))
    return _chain(a, value, slope)


def _matmul(a: Any, b: Any) -> "Dual":
    a, b = _read(a), _read(b)
    if not (0 < a.ndim < 3 and 0 < b.ndim < 3):
        _give_up()
    if not isinstance(b, Dual):
        return _wrap(b.T @ a.data)
    if not isinstance(a, Dual):
        return _wrap(a @ b.data if b.ndim == 1 else np.tensordot(a, b.data, 1))
    product = _matmul(_value(a), b)
    product.data[..., 1:] += _value(b).T @ a.data[..., 1:]
    return product


def _lead(a: Any, b: Any = 0.0) -> Any:
    """The value of a - b, on whose sign a branch depends. It must not be 0 within rounding."""
    gap = _data(a) - _data(b)
    lead, slopes = gap[..., 0], abs(gap[..., 1:])
    tied = abs(lead) <= CANCELLED * (slopes @ abs(_PASS.get().variables))
    return _give_up() if tied.any() and slopes[tied].any() else lead[()]


def _where(condition: Any, a: Any, b: Any) -> "Dual":
    return _wrap(np.where(np.asarray(condition, bool)[..., None], _data(a), _data(b)))


def _extreme(sign: int, a: Any, b: Any) -> "Dual":
    lead = sign * _lead(a, b)
    return _give_up() if np.isnan(lead).any() else _where(lead > 0, a, b)


def _clip(x: Any, min: Any = None, max: Any = None) -> Any:
    x = x if min is None else _extreme(1, x, min)
    return +x if max is None else _extreme(-1, x, max)


def _stepped(function: Any, x: "Dual", *rest: Any) -> Any:
    """A function such as `floor`, which is constant unless x is on a step within rounding."""
    value, blur = _value(x), CANCELLED * (abs(x.data[..., 1:]) @ abs(_PASS.get().variables))
    blur = blur + CANCELLED * (abs(value) + 1) * x.data[..., 1:].any(axis=-1)
    level = function(value - blur, *rest)
    return level if np.all(level == function(value + blur, *rest)) else _give_up()


def _floor_divide(a: Any, b: Any) -> Any:
    return _stepped(np.floor, _divide(a, b))


def _remainder(a: Any, b: Any) -> "Dual":
    return _subtract(a, _read(b) * _floor_divide(a, b))


def _arctan2(a: Any, b: Any) -> "Dual":
    y, x = _value(_read(a)), _value(_read(b))
    return _chain_both(a, b, np.arctan2(y, x), x / (x * x + y * y), -y / (x * x + y * y))


def _interp(x: "Dual", knots: Any, values: Any) -> "Dual":
    knots, values = np.asarray(knots, float), np.asarray(values, float)
    slopes = np.concatenate([[0.0], np.diff(values) / np.diff(knots), [0.0]])
    piece = knots.searchsorted(_value(x))
    for knot in (piece - 1, piece):
        _lead(x, knots.take(knot, mode="clip"))
    return _chain(x, np.interp(_value(x), knots, values), slopes[piece])


def _along(function: Any, x: Any, axis: Any = None, *, keepdims: bool = False) -> "Dual":
    """A sum or a mean."""
    data = _data(x)
    axes = normalize_axis_tuple(range(data.ndim - 1) if axis is None else axis, data.ndim - 1)
    return _wrap(function(data, axis=axes, keepdims=keepdims))


def _fold(function: Any, x: "DualArray") -> Any:
    return functools.reduce(function, x.ravel())


def _rearranged(function: Any, x: Any, *rest: Any, **options: Any) -> "Dual":
    """Apply a function that only moves entries, by applying it to their numbers."""
    data = _data(x)
    flat = data.reshape(-1, data.shape[-1])
    numbers = function(np.arange(len(flat)).reshape(data.shape[:-1]), *rest, **options)
    moved = flat.take(numbers, axis=0)
    moved.flags.writeable = function not in (np.flip, np.transpose)  # theirs would be a view
    return _wrap(moved)


def _joined(function: Any, parts: Any, *rest: Any, **options: Any) -> "Dual":
    """The same for a function that joins arrays."""
    flats, numbers, count = [], [], 0
    for data in map(_data, parts):
        flats.append(data.reshape(-1, data.shape[-1]))
        numbers.append(np.arange(count, count := count + len(flats[-1])).reshape(data.shape[:-1]))
    return _wrap(np.concatenate(flats).take(function(numbers, *rest, **options), axis=0))


def _filled(value: Any, x: "Dual") -> "Dual":
    return _wrap(np.zeros(x.data.shape) + _data(value))


def _smooth(function: Any, slope: Callable[[Any, Any], Any]) -> Callable[..., Any]:
    """The rule of a function of one variable, whose `slope` is one of x and of the value y."""

    def rule(x: "Dual") -> "Dual":
        at = x.data[..., 0]
        return _chain(x, value := function(at), slope(at, value))

    return rule


def _special(function: Any) -> Any:
    """The rule of a function of scipy.special, which is too slow to import for everyone."""
    slope = _SPECIAL_SLOPES.get(name := function.__name__)
    known = slope and getattr(sys.modules.get("scipy.special"), name, None) is function
    return _smooth(function, slope) if slope and known else _give_up()


class Dual:
    """A number with its derivatives."""

    __slots__ = ("data",)
    __hash__ = None  # type: ignore[assignment]

    def __init__(self, data: Floats) -> None:
        self.data = data

    def __array_ufunc__(self, function: Any, method: str, *inputs: Any, **options: Any) -> Any:
        if options or (method != "__call__" and (method != "outer" or function.nin != 2)):
            _give_up()
        if method == "outer":
            a, b = map(_read, inputs)
            inputs = a.reshape(a.shape + (1,) * b.ndim), b
        return (_RULES.get(function) or _special(function))(*inputs)

    def __array_function__(self, function: Any, _: Any, inputs: Any, options: Any) -> Any:
        return (_RULES.get(function) or _give_up())(*inputs, **options)

    def __getattr__(self, name: str) -> Any:
        """Methods such as `sum`, and those such as `exp` that NumPy calls on arrays of objects."""
        if name.startswith("__"):
            raise AttributeError(name)
        return functools.partial(_RULES.get(vars(np).get(name)) or _give_up(), self)

    @property
    def shape(self) -> tuple[int, ...]:
        return self.data.shape[:-1]

    @property
    def ndim(self) -> int:
        return self.data.ndim - 1

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def real(self) -> "Dual":
        return self

    @property
    def T(self) -> "Dual":
        return _wrap(self.data.transpose(*reversed(range(self.ndim)), -1))

    def reshape(self, *shape: Any) -> Any:
        return _wrap(self.data.reshape(*np.ravel(shape).astype(int), self.data.shape[-1]))

    def ravel(self) -> Any:
        return self.reshape(-1)

    def item(self) -> "Dual":
        return Dual(self.data.reshape(self.data.shape[-1]).copy())

    def __bool__(self) -> bool:
        return bool(_lead(self))

    def __neg__(self) -> "Dual":
        return type(self)(-self.data)

    def __pos__(self) -> "Dual":
        return type(self)(self.data.copy())

    def __abs__(self) -> "Dual":
        return _multiply(self, np.sign(_lead(self)))

    dtype = np.dtype(float)
    __add__, __sub__, __mul__, __truediv__ = _add, _subtract, _multiply, _divide
    __pow__, __matmul__, __mod__, __floordiv__ = _power, _matmul, _remainder, _floor_divide
    __float__ = __int__ = __complex__ = _give_up


class DualArray(Dual):
    """An array of numbers with their derivatives."""

    __slots__ = ()

    def __len__(self) -> int:
        return len(self.data)

    def __iter__(self) -> Any:
        return map(Dual, self.data.copy()) if self.data.ndim == 2 else map(DualArray, self.data)

    def __getitem__(self, key: Any) -> Any:
        data = self.data[(*key, slice(None)) if type(key) is tuple else key]
        return Dual(data.copy()) if data.ndim == 1 else DualArray(data)

    def __setitem__(self, key: Any, item: Any) -> None:
        self.data[(*key, slice(None)) if type(key) is tuple else key] = _data(item)

    def __array__(self, dtype: Any = None, copy: Any = None) -> Any:
        if dtype not in (None, object) or self.size > _MOST_OBJECTS:
            _give_up()
        return np.fromiter(self.ravel(), object).reshape(self.shape)


def _compared(relation: Any, a: Any, b: Any) -> Any:
    return relation(_lead(a, b), 0)


def _in_place(rule: Any, x: DualArray, other: Any) -> DualArray:
    x.data[...] = rule(x, other).data
    return x


_RELATIONS = {
    "lt": np.less,
    "le": np.less_equal,
    "gt": np.greater,
    "ge": np.greater_equal,
    "eq": np.equal,
    "ne": np.not_equal,
}
for _name, _relation in _RELATIONS.items():
    setattr(Dual, f"__{_name}__", lambda a, b, r=_relation: _compared(r, a, b))
for _name in ("add", "sub", "mul", "truediv", "pow", "matmul", "mod"):
    _rule = getattr(Dual, f"__{_name}__")
    setattr(Dual, f"__r{_name}__", lambda a, b, r=_rule: r(b, a))
    setattr(DualArray, f"__i{_name}__", lambda a, b, r=_rule: _in_place(r, a, b))

_SLOPES: dict[Any, Callable[[Any, Any], Any]] = {
    np.exp: lambda x, y: y,
    np.exp2: lambda x, y: math.log(2) * y,
    np.expm1: lambda x, y: np.exp(x),
    np.log: lambda x, y: 1 / x,
    np.log2: lambda x, y: 1 / (math.log(2) * x),
    np.log10: lambda x, y: 1 / (math.log(10) * x),
    np.log1p: lambda x, y: 1 / (1 + x),
    np.sqrt: lambda x, y: 0.5 / y,
    np.cbrt: lambda x, y: y / (3 * x),
    np.square: lambda x, y: 2 * x,
    np.reciprocal: lambda x, y: -y * y,
    np.sin: lambda x, y: np.cos(x),
    np.cos: lambda x, y: -np.sin(x),
    np.tan: lambda x, y: 1 + y * y,
    np.sinh: lambda x, y: np.cosh(x),
    np.cosh: lambda x, y: np.sinh(x),
    np.tanh: lambda x, y: np.cosh(x) ** -2.0,  # 1 - y**2 would cancel
    np.arcsin: lambda x, y: ((1 - x) * (1 + x)) ** -0.5,
    np.arccos: lambda x, y: -(((1 - x) * (1 + x)) ** -0.5),
    np.arctan: lambda x, y: 1 / (1 + x * x),
    np.arcsinh: lambda x, y: 1 / np.hypot(1, x),
    np.arccosh: lambda x, y: ((x - 1) * (x + 1)) ** -0.5,
    np.arctanh: lambda x, y: 1 / ((1 - x) * (1 + x)),
}
_SPECIAL_SLOPES: dict[str, Callable[[Any, Any], Any]] = {
    "expit": lambda x, y: (2 * np.cosh(x / 2)) ** -2.0,
    "erf": lambda x, y: np.exp(-x * x) * (2 / math.sqrt(math.pi)),
    "erfc": lambda x, y: np.exp(-x * x) * (-2 / math.sqrt(math.pi)),
}
_RULES: dict[Any, Callable[..., Any]] = {
    **{function: _smooth(function, slope) for function, slope in _SLOPES.items()},
    **{relation: functools.partial(_compared, relation) for relation in _RELATIONS.values()},
    **{f: functools.partial(_stepped, f) for f in (np.floor, np.ceil, np.rint, np.round)},
    **{f: functools.partial(_along, f) for f in (np.sum, np.mean)},
    **{
        f: functools.partial(_rearranged, f)
        for f in (np.roll, np.flip, np.transpose, np.tile, np.repeat, np.take, np.delete)
    },
    **{
        f: functools.partial(_joined, f)
        for f in (np.concatenate, np.stack, np.hstack, np.vstack, np.column_stack)
    },
    np.add: _add,
    np.subtract: _subtract,
    np.multiply: _multiply,
    np.divide: _divide,
    np.power: _power,
    np.matmul: _matmul,
    np.dot: _matmul,
    np.remainder: _remainder,
    np.floor_divide: _floor_divide,
    np.arctan2: _arctan2,
    np.hypot: lambda a, b: np.sqrt(_read(a) ** 2.0 + _read(b) ** 2.0),
    np.negative: operator.neg,
    np.positive: operator.pos,
    np.conjugate: operator.pos,
    np.copy: operator.pos,
    np.real: lambda x: x,
    np.absolute: abs,
    np.fabs: abs,
    np.sign: lambda x: np.sign(_lead(x)),
    np.maximum: functools.partial(_extreme, 1),
    np.minimum: functools.partial(_extreme, -1),
    np.max: functools.partial(_fold, np.maximum),
    np.min: functools.partial(_fold, np.minimum),
    np.prod: functools.partial(_fold, _multiply),
    np.clip: _clip,
    np.where: _where,
    np.interp: _interp,
    np.polyval: lambda p, x: functools.reduce(lambda y, c: y * x + c, p, 0 * x),
    np.linalg.norm: lambda x: np.sqrt(np.sum(x * x)),
    np.outer: lambda a, b: _multiply(_read(a).reshape(-1, 1), _read(b).ravel()),
    np.append: lambda a, b: _joined(np.hstack, [_read(a).ravel(), _read(b).ravel()]),
    np.cumsum: lambda x: DualArray(x.ravel().data.cumsum(axis=0)),
    np.diff: lambda x: x[..., 1:] - x[..., :-1],
    np.zeros_like: functools.partial(_filled, 0.0),
    np.empty_like: functools.partial(_filled, 0.0),
    np.ones_like: functools.partial(_filled, 1.0),
    np.atleast_1d: lambda x: x if x.ndim else x.ravel(),
    np.reshape: Dual.reshape,
    np.ravel: Dual.ravel,
    np.shape: lambda x: x.shape,
    np.ndim: lambda x: x.ndim,
    np.size: lambda x: x.size,
}


def exact_jacobian(
    function: Callable[[Any], Any], point: Floats, values: Floats, seed: float = 1.0
) -> Floats | None:
    """The Jacobian of a function that has these `values` at `point`, or None if it resists.

    Each variable starts with the derivative `seed`, which changes only the rounding.
    """
    count, blocks, start = len(point), [], 0
    width = max(_FEWEST_COLUMNS, _CACHED // count**2)  # the function may take all pairs
    while start < count:
        current = _Pass(point[start : start + width], count)
        width = len(current.variables)
        data = np.zeros((count, 1 + width))
        data[:, 0] = point
        data.ravel()[start * (1 + width) + 1 :: 2 + width][:width] = seed
        token = _PASS.set(current)
        try:
            result = _data(function(DualArray(data))).reshape(len(values), 1 + width)
        except Exception:  # the function works on floats, so the cause is the dual numbers
            return None
        finally:
            _PASS.reset(token)
        if current.failed or 0 in np.isfinite(result).tobytes():
            return None
        blocks.append(result[:, 1:])
        start, width = start + width, max(_FEWEST_COLUMNS, _CACHED // current.largest)
    slopes = blocks[0] if len(blocks) == 1 else np.hstack(blocks)
    if result[:, 0].tobytes() != values.tobytes():  # it may treat other types in another way
        if (
            abs(result[:, 0] - values) > CANCELLED * (abs(slopes) @ abs(point) + abs(values))
        ).any():
            return None
    return slopes if seed == 1 else slopes / seed

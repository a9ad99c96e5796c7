"""An equilibrium as one parameter varies: its stability, its Hopf points and its folds."""

import functools
import inspect
import math
from collections.abc import Callable, Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..diagnostics import warn
from ..kernels.arrays import Floats, Ints
from ..model.checks import delay_vector, real_vector, require_function
from ..model.record import Record
from ..nonlinear.continuation import Walk, first_point
from ..nonlinear.curve import Curve, Point
from ..nonlinear.hopf import RootWatch, Station
from ..nonlinear.linearisation import equilibrium
from ..nonlinear.vector_field import ARGUMENTS, ComplexError, VectorField
from ..sweep.maps import read_grids
from ..workers import one_core
from .family import name_point, rising_grids

_COMPLEX = (
    "f and guess must be real to be followed. Make the real and the imaginary part of each complex "
    "state two states, or give stable_intervals the system from linearize."
)
_INSIDE = 1e-3  # of the parameter's unit: how far a start moves off a singular first value


class Bifurcation(Record):
    """A Hopf point, a fold or a branch point of a `Branch`.

    Attributes
    ----------
    parameter : float
    state : ndarray
    frequency : float
        Of the oscillation that starts or ends at a Hopf point, in radians per unit of time; else 0.
    index : int
        Its place in the arrays of the branch.
    """

    parameter: float
    state: Floats
    frequency: float
    index: int


class Branch(Record):
    """The result of `follow_equilibrium`. Its arrays have a row for each point, in their order.

    Attributes
    ----------
    axes : dict
        The name of the parameter, and its values as given.
    parameter : ndarray
        It turns back at a fold.
    states : ndarray
        The equilibria, of shape ``(points, states)``.
    abscissa : ndarray
        The real part of the rightmost root.
    unstable : ndarray
        The number of roots with ``Re s >= 0``. It is 0 where the equilibrium is stable.
    hopf, folds, branch_points : tuple of Bifurcation
        Where a pair of roots crosses the axis, where the branch turns back, and where another
        branch crosses it. Each has its `parameter`, `state` and `frequency`.
    closed : bool
        Whether the branch is a loop, whose last point is its first.
    stopped : str
        Why it ends inside the axis; else empty.
    """

    axes: dict[str, Floats]
    parameter: Floats
    states: Floats
    abscissa: Floats
    unstable: Ints
    hopf: tuple[Bifurcation, ...]
    folds: tuple[Bifurcation, ...]
    branch_points: tuple[Bifurcation, ...]
    closed: bool
    stopped: str

    def __repr__(self) -> str:
        kinds = {"Hopf point": self.hopf, "fold": self.folds, "branch point": self.branch_points}
        parts = [f"{len(self.parameter)} points"]
        parts += [f"{len(v)} {k}{'s' * (len(v) > 1)}" for k, v in kinds.items() if v]
        parts += ["closed"] * self.closed + ["stopped early"] * bool(self.stopped)
        return f"<Branch over {next(iter(self.axes))}: {', '.join(parts)}>"


class _Row(NamedTuple):
    """What is kept of a station: its matrices would fill the memory."""

    y: Floats
    abscissa: float
    unstable: int
    kind: str
    frequencies: tuple[float, ...]


def _rows(stations: Iterable[Station]) -> list[_Row]:
    return [_Row(s.point.y, s.abscissa, s.count(), s.point.kind, s.frequencies) for s in stations]


def _branch(axes: dict[str, Floats], rows: list[_Row], closed: bool, stopped: str) -> Branch:
    """A Hopf point that falls on another point has come as a row of its own, from either side."""
    kept, hopf = list[_Row](), list[tuple[int, float]]()
    for row in rows:
        if kept and (row.y == kept[-1].y).all():
            kept[-1] = kept[-1]._replace(
                unstable=max(row.unstable, kept[-1].unstable), kind=kept[-1].kind or row.kind
            )
        else:
            kept.append(row)
        hopf += [(len(kept) - 1, w) for w in row.frequencies if (len(kept) - 1, w) not in hopf[-2:]]
    table = np.array([row.y for row in kept])

    def points(places: Iterable[tuple[int, float]]) -> tuple[Bifurcation, ...]:
        own = ((k, w) for k, w in places if k < len(kept) - closed)
        return tuple(Bifurcation(table.item(k, -1), table[k, :-1], w, k) for k, w in own)

    def of_kind(*kinds: str) -> tuple[Bifurcation, ...]:
        return points((k, 0.0) for k, row in enumerate(kept) if row.kind in kinds)

    arrays = (np.array(part) for part in zip(*(row[1:3] for row in kept), strict=True))
    special = points(hopf), of_kind("fold", "corner"), of_kind("branch point")
    abscissa, unstable = arrays
    return Branch(axes, table[:, -1], table[:, :-1], abscissa, unstable, *special, closed, stopped)


def _takes(function: Any, name: str) -> bool:
    try:
        inspect.signature(function).bind_partial(**{name: 0.0})
    except TypeError:
        return False
    except ValueError:  # it has no signature, so the first call decides
        pass
    return True


class _Model:
    """The user's functions, at a value of the parameter."""

    def __init__(self, f: Any, jacobian: Any, delays: Any, name: str, first: float) -> None:
        self.name, self.delays = name, delays
        self.by_name = callable(delays) and _takes(delays, name)
        self.functions = {"f": f} | ({} if jacobian is None else {"jacobian": jacobian})
        self.passed = {
            label: _takes(require_function(function, label, ARGUMENTS), name)
            for label, function in self.functions.items()
        }
        if not (self.passed["f"] or self.by_name):
            raise TypeError(f"f must take the parameter of axes, as in f(x, past, {name}).")
        if self.passed["f"] and not self.passed.get("jacobian", True):
            raise TypeError(f"jacobian must take the arguments of f, and so {name} too.")
        self.arguments = 0
        self.arguments = len(self.delays_at(first))

    def bound(self, label: str, value: Any) -> Any:
        function: Any = self.functions.get(label)
        return (
            functools.partial(function, **{self.name: value})
            if self.passed.get(label)
            else function
        )

    def delays_at(self, value: float) -> list[float]:
        """With a 0 for the present."""
        if not callable(self.delays):
            return [0.0, *delay_vector(self.delays, "delays").tolist()]
        try:
            given = self.delays(**{self.name: value}) if self.by_name else self.delays(value)
            delays = [0.0, *delay_vector(given, "delays").tolist()]
            if self.arguments not in (0, len(delays)):
                raise ValueError("delays must give the same number of delays at every value.")
        except Exception as error:
            name_point(error, {self.name: value})
            raise
        return delays

    def field_at(self, states: int, value: Any) -> VectorField:
        return VectorField(
            self.bound("f", value), self.bound("jacobian", value), states, self.arguments
        )

    def at_rest(self, guess: Floats, value: float) -> Floats:
        f, jacobian = self.bound("f", value), self.bound("jacobian", value)
        try:
            state = equilibrium(f, guess, self.delays_at(value)[1:], jacobian=jacobian)
        except Exception as error:
            error.add_note(
                f"The branch starts at the first value of axes, {self.name}={value!r}. To start "
                "inside the range, put that value first, as in [start, low, high]."
            )
            raise
        if np.iscomplexobj(state):
            raise ValueError(_COMPLEX)
        return np.append(state, value)


def _start(model: _Model, curve: Curve, guess: Floats, first: float, way: float) -> Point:
    """At a special first value, such as a gain of 0, it is the branch just beside that."""
    y = model.at_rest(guess, first)
    beside = min(max(first + way * _INSIDE * curve.unit(first), curve.low), curve.high)
    try:
        curve.field_at(beside).first_rates(y[:-1], "guess")
    except ComplexError:  # it was real at the first value alone
        raise ValueError(_COMPLEX) from None
    except Exception:  # the walk will tell where f ends
        pass
    if point := first_point(curve, y, guess):
        return point
    if point := first_point(curve, model.at_rest(guess, beside), guess):
        return point
    raise ValueError(
        f"The equilibria near guess are not isolated at {model.name}={first!r}, so they form no "
        "single branch. If a total is conserved, use it to remove one state. For a symmetry, give "
        "stable_intervals the system deflate(linearize(...))."
    )


def follow_equilibrium(
    f: Callable[..., Any],
    guess: ArrayLike,
    delays: ArrayLike | Callable[..., ArrayLike],
    axes: Mapping[str, ArrayLike],
    *,
    jacobian: Callable[..., Any] | None = None,
) -> Branch:
    """Follow an equilibrium of ``x'(t) = f(x(t), x(t - delays[0]), ..., name=value)``.

    The branch is followed round its folds, and straight on where another one crosses it, until it
    leaves the axis or closes.

    Parameters
    ----------
    f : callable
        As for `linearize`, but real, and with the parameter as a keyword. If only `delays` takes
        that, `f` need not.
    guess : array_like
        Of the equilibrium at the first value of the axis.
    delays : array_like or callable
        The delays, or a function of the parameter that gives them.
    axes : dict
        The values of one parameter. Two are enough. The branch starts at the first, stays between
        the least and the largest, and has a point wherever it passes one.
    jacobian : callable, optional
        As for `linearize`, with the arguments of `f`.

    Returns
    -------
    Branch

    Raises
    ------
    ValueError
        If no equilibrium is found from `guess`, or it is not isolated, as under a symmetry; or if
        it gets more than 2,000 unstable roots.

    Warns
    -----
    UnconfirmedWarning
        If the branch must stop inside the axis, or its roots are not confirmed at some point.

    Examples
    --------
    >>> import tdsfast as tds
    >>> def fishery(x, past, q):
    ...     return x * (1 - past) - q
    >>> branch = tds.follow_equilibrium(fishery, 1, [1.8], {"q": [0, 1]})
    >>> round(branch.hopf[0].parameter, 8), round(branch.folds[0].parameter, 8)
    (0.21704911, 0.25)
    """
    if isinstance(guess, complex | np.ndarray) and np.iscomplexobj(guess):
        raise ValueError(_COMPLEX)
    ((name, values),) = rising_grids(axes, 1).items()
    given, guess = read_grids(axes)[name].astype(float), real_vector(guess, "guess")
    first, low, high = given.item(0), values.item(0), values.item(-1)
    if not high - low < math.inf:
        raise ValueError("axes span more than a float can hold.")
    way = math.copysign(1.0, given[given != first][0] - first)
    model = _Model(f, jacobian, delays, name, first)
    curve = Curve(functools.partial(model.field_at, len(guess)), low, high)
    watch, stops = RootWatch(model.delays_at), []
    with np.errstate(all="ignore"), one_core():
        start = _start(model, curve, guess, first, way)
        rows = _rows([watch.station(start)])
        for sign in (way, -way):
            walk = Walk(curve, start._replace(tangent=sign * start.tangent), values)
            rows = (rows + _rows(watch.stations(iter(walk))))[::-1]
            if walk.stopped:
                stops.append(f"At {name}={rows[0].y[-1]:.10g}, {walk.stopped}.")
            if walk.closed:
                rows.reverse()
                break
    stopped = " ".join(stops)
    if stopped:
        warn(f"The branch ends inside the axis. {stopped}")
    if watch.doubts:
        value, why = watch.doubts[0]
        warn(f"At {name}={value:.10g}, {why}. Counts may be wrong, and Hopf points missing.")
    return _branch({name: given}, rows, walk.closed, stopped)

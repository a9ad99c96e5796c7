"""The options that `stabilize` and `minimize_hinf` share, and their checks."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ..model.blocks.closed_loop import matching_controller
from ..model.checks import integer, named_plants, real_scalar, require_system
from ..model.records import System
from ..workers import check_n_jobs, check_progress

MOST_ENTRIES = 2500  # of the controller's matrices: BFGS keeps a square matrix of this size
MOST_STARTS = 100_000
_METHODS = ("auto", "strong", "barrier")


class Options(NamedTuple):
    """As `stabilize` describes them. `tdsfast.design.structure` checks the controllers."""

    order: int = 0
    initial: Any = None
    mask: Any = None
    basis: Any = None
    starts: int = 5
    method: str = "auto"
    seed: int | None = 0
    n_jobs: int | None = None
    progress: bool | None = None
    max_iterations: int | None = None
    max_time: float | None = None
    target: float | None = None
    gradient_sampling: bool = False
    w1: float = 1e-3
    w2: float = 1e-3


def read_plants(plant: Any) -> dict[str, System]:
    """One plant or a list of them, by the names that messages give them."""
    plants = {name: require_system(each, name) for name, each in named_plants(plant).items()}
    (_, y, u), *_ = (each.Dyu.shape for each in plants.values())
    for name, each in plants.items():
        if each.Dyu.shape[1:] != (y, u):
            raise ValueError(
                f"{name} has {each.Dyu.shape[2]} input(s) u and {each.Dyu.shape[1]} output(s) y, "
                f"but plant[0] has {u} and {y}. One controller needs the same numbers in all."
            )
    return plants


def _checked_order(plant: System, order: Any) -> int:
    _, y, u = plant.Dyu.shape
    matching_controller(plant, np.zeros((max(u, 1), max(y, 1))))
    order = integer(order, "order")
    if (order + u) * (order + y) > MOST_ENTRIES:
        raise ValueError(
            f"A controller of order {order} from {y} output(s) to {u} input(s) has more than "
            f"{MOST_ENTRIES} entries, which is the limit. Lower order, or use fewer signals."
        )
    return order


def _checked_method(method: Any) -> str:
    if not (isinstance(method, str) and method in _METHODS):
        raise ValueError(f"method must be 'auto', 'strong' or 'barrier', not {method!r}.")
    return method


def _checked_margin(value: Any) -> float:
    w1 = real_scalar(value, "w1", minimum=0.0)
    if w1 >= 1:
        raise ValueError(f"w1 must be below 1, as gamma(0) stays below 1 - w1, but it is {w1:g}.")
    return w1


def _flag(value: Any, name: str) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} must be True or False, not {value!r}.")
    return bool(value)


def read_options(plant: System, arguments: Mapping[str, Any]) -> Options:
    """Pick the options from the arguments of a design function, and check them."""
    given = Options(*(arguments[name] for name in Options._fields))

    def optional(check: Any, name: str, **limits: Any) -> Any:
        return None if arguments[name] is None else check(arguments[name], name, **limits)

    return given._replace(
        order=_checked_order(plant, given.order),
        starts=integer(given.starts, "starts", minimum=1, maximum=MOST_STARTS),
        method=_checked_method(given.method),
        seed=optional(integer, "seed"),
        n_jobs=check_n_jobs(given.n_jobs),
        progress=check_progress(given.progress),
        max_iterations=optional(integer, "max_iterations"),
        max_time=optional(real_scalar, "max_time", positive=True),
        target=optional(real_scalar, "target"),
        gradient_sampling=_flag(given.gradient_sampling, "gradient_sampling"),
        w1=_checked_margin(given.w1),
        w2=real_scalar(given.w2, "w2", positive=True),
    )

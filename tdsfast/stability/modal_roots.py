"""Roots in the modal form, for many states with few channels. None leaves a case to `fallbacks`."""

import math

import numpy as np

from ..kernels.arrays import Complexes, Floats
from ..kernels.roots.contour import MOST_ROOTS
from ..kernels.roots.leading import OFF_ROUND, SURPLUS
from ..kernels.roots.modal_loop import Fields
from ..kernels.roots.modal_search import modal_abscissa, modal_search
from ..kernels.roots.root_store import Box
from ..kernels.roots.status import DONE
from ..kernels.roots.system_roots import ONLY_COUNT, UNCOUNTED
from ..model.modal import Modal, modal_form
from ..model.records import System
from ..model.sparse.record import AnySystem, as_sparse
from .abscissa.finite import Rightmost
from .blocks import NO_GUESSES
from .roots.regions import right_of, upper_box
from .roots.results import Found, first_of, in_order

FEWEST_MODAL = 17  # states: a smaller determinant is often expanded in less than an eigenproblem
_MOST_DENSE = 600  # states: the sparse methods may beat the eigenproblem of a larger plant
_MOST_LINES = 40


def fields_of(modal: Modal, delays: Floats) -> Fields:
    """What the kernels need of a modal form, for these delays of its channels."""
    loop = modal.rest.core, delays
    return modal.poles, modal.B, modal.C, *loop, modal.errors, modal.condition, modal.dropped_delay


def is_mirrored(fields: Fields) -> bool:
    return fields[3].dtype.kind == "f"


def modal_fields(sys: AnySystem, fewest: int = FEWEST_MODAL) -> Fields | None:
    """Those of the system's modal form, if it has one."""
    if not isinstance(sys, System):
        return None
    n, signals = sys.lft.sizes[:2] if sys.lft else (len(sys.E), 0)
    if n < fewest or (n > _MOST_DENSE + 4 * signals and as_sparse(sys) is not sys):
        return None
    modal = modal_form(sys)
    return fields_of(modal, modal.delays.copy()) if modal else None


def modal_leading_root(fields: Fields, guesses: Complexes = NO_GUESSES) -> Rightmost | None:
    status, root, error = modal_abscissa(fields, guesses, math.inf)
    return Rightmost(root, error) if status == DONE else None


def modal_sign(fields: Fields) -> Rightmost | None:
    """As `deciding_root`."""
    count, _, spent = modal_search(fields, right_of(0.0, is_mirrored(fields)), ONLY_COUNT)
    if spent >= 0 == count:
        return Rightmost(complex(-math.inf))
    return modal_leading_root(fields) or (
        Rightmost(complex(math.inf)) if min(spent, count) > 0 else None
    )


def modal_roots(fields: Fields, region: Box) -> Found | None:
    if not (region[0] < region[1] and region[2] < region[3]):
        return None
    mirrored = is_mirrored(fields)
    _, table, spent = modal_search(fields, upper_box(region, 1.0, mirrored), UNCOUNTED)
    return Found(*in_order(table, region, mirrored), (), spent) if spent >= 0 else None


def modal_count(fields: Fields, region: Box) -> int | None:
    """A real system's region must be symmetric about the real axis, or not touch it."""
    mirrored = is_mirrored(fields)
    count, table, spent = modal_search(fields, upper_box(region, 1.0, mirrored), ONLY_COUNT)
    if spent < 0 or count > MOST_ROOTS or (count < 0 and not len(table)):
        return None
    return int(in_order(table, region, mirrored)[1].sum()) if len(table) else count


def modal_rightmost(fields: Fields, count: int) -> Complexes | None:
    """So many of the rightmost roots, and any mirror image of the last.

    With a long delay they are neighbours on a chain, which a line would take many trials to part.
    So the roots around the rightmost give the first line.
    """
    if not (rightmost := modal_leading_root(fields)) or not (
        longest := float(fields[4].max(initial=0.0))
    ):
        return None
    (x, y), most = (rightmost.root.real, rightmost.root.imag), count + SURPLUS + count // 2
    step = OFF_ROUND * min(abs(rightmost.root) or math.inf, 1 / longest)
    few, many, line = x, -math.inf, x - step
    half, mirrored = (count + 2.3) * math.pi / longest, is_mirrored(fields)
    if half < abs(fields[0] - rightmost.root).min():
        box = line, x + step, y - half, y + half
        if (near := modal_roots(fields, box)) and len(near.values) > count:
            parts = np.unique(near.values.real[count - 1 :])
            line = parts[-2:].mean() if len(parts) > 1 else line
            if modal_count(fields, (line, math.inf, -math.inf, math.inf)) == np.count_nonzero(
                near.values.real > line
            ):
                return first_of(near, count, mirrored)
    for _ in range(_MOST_LINES):
        region = line, math.inf, -math.inf, math.inf
        if (total := modal_count(fields, region)) is None:
            return None
        if count <= total <= most:
            found = modal_roots(fields, region)
            simple = found and len(found.values) == total
            return first_of(found, count, mirrored) if found and simple else None
        few, many = (line, many) if total < count else (few, line)
        step = min(2 * step, 2 / longest)
        line = (few + many) / 2 if many > -math.inf else few - step
    return None

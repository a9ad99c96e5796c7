"""The closed loop as an affine function of the parameters, with as few variables as possible."""

import itertools
from typing import NamedTuple

import numpy as np

from ..kernels.arrays import Floats, Ints
from ..kernels.design.affine_loop import COLUMN, ROW
from ..kernels.rounding import SAME_DELAY
from ..model.lowering import lower
from ..model.record import frozen
from ..model.records import System, has_identity, sizes
from ..model.terms import SUMS
from .structure import Structure

Terms = dict[float, Floats]


class AffineLoop(NamedTuple):
    """``[[A, Bw], [Cz, Dzw]] = sum_k (base[k] + changes) exp(-s h[k])``, with h[0] = 0.

    The changes are listed as in `tdsfast.kernels.design.affine_loop`.
    """

    E: Floats
    H: Floats
    hH: Floats
    base: Floats
    h: Floats
    where: Ints
    values: Floats
    distributed: Floats

    def dynamics(self) -> "AffineLoop":
        """The same loop without w and z."""
        n = len(self.E)
        inside = (self.where[:, ROW] < n) & (self.where[:, COLUMN] < n)
        return self._replace(
            base=self.base[:, :n, :n].copy(), where=self.where[inside], values=self.values[inside]
        )


def _spans(lengths: dict[str, int]) -> dict[str, slice]:
    """Consecutive slices of these lengths."""
    ends = list(itertools.accumulate([0, *lengths.values()]))
    return dict(zip(lengths, map(slice, ends, ends[1:]), strict=True))


def _term(terms: Terms, delay: float, shape: tuple[int, int]) -> Floats:
    for known, values in terms.items():
        if abs(known - delay) <= SAME_DELAY * delay:
            return values
    return terms.setdefault(delay, np.zeros(shape))


def _slack_signals(plant: System) -> str:
    """The signals that must stay variables for the loop to be affine and its chains the same."""
    _, y, u = plant.Dyu.shape
    descriptor = not has_identity(plant) and not lower(plant).order.all()
    # Between algebraic variables, a sum of two delays would count as a new, independent one.
    if plant.Dyu.any() or (descriptor and plant.hBu.any() and plant.hCy.any()):
        return "u" if u <= y else "y"
    return ""


def affine_loop(plant: System, structure: Structure, delay: float = 0.0) -> AffineLoop:
    """Close the loop. With a feedback `delay`, the controller is a term of its own.

    Without one, the difference equation is that of the exact loop, but the gain at infinite
    frequency is right only if no path leads from w to z through the controller's D.
    """
    size, order = sizes(plant), structure.order
    slack = "yu" if delay else _slack_signals(plant)
    at = _spans({"x": size["x"], "xc": order} | {name: size[name] for name in slack})
    n = max(span.stop for span in at.values())
    at |= {"z": slice(n, n + size["z"]), "w": slice(n, n + size["w"])}
    shape, (outputs, inputs) = (at["z"].stop, at["w"].stop), structure.free.shape
    # The loop is base + acts @ K @ reads.
    base: Terms = {0.0: np.zeros(shape)}
    acts: Terms = {0.0: np.zeros((shape[0], outputs))}
    reads: Terms = {0.0: np.zeros((inputs, shape[1]))}
    acts[0.0][at["xc"], :order] = reads[0.0][:order, at["xc"]] = np.eye(order)
    for name in slack:
        base[0.0][at[name], at[name]] = -np.eye(size[name])
    if "u" in slack:
        acts[0.0][at["u"], order:] = np.eye(size["u"])
    if "y" in slack:
        reads[0.0][order:, at["y"]] = np.eye(size["y"])
    for name, (rows, columns) in SUMS.items():
        for values, h in zip(
            getattr(plant, name), getattr(plant, "h" + name).tolist(), strict=True
        ):
            if name == "H" or not values.any():
                continue
            if rows not in at:
                _term(reads, h, reads[0.0].shape)[order:, at[columns]] += values
            elif columns not in at:
                _term(acts, h, acts[0.0].shape)[at[rows], order:] += values
            else:
                _term(base, h, shape)[at[rows], at[columns]] += values
    where, weights = [np.zeros((0, 4), np.int64)], [np.zeros(0)]
    free_rows, free_columns = np.nonzero(structure.free)
    for first, act in acts.items():
        for second, read in reads.items():
            if not (act.any() and read.any()):
                continue
            term = _term(base, first + delay + second, shape)
            term += act @ structure.fixed @ read
            k = next(k for k, known in enumerate(base.values()) if known is term)
            for p, (i, j) in enumerate(zip(free_rows, free_columns, strict=True)):
                change = np.outer(act[:, i] * structure.scale[i, j], read[j])
                r, c = np.nonzero(change)
                where.append(np.stack([np.full_like(r, k), r, c, np.full_like(r, p)], axis=1))
                weights.append(change[r, c])
    E, H = np.zeros((n, n)), np.zeros((len(plant.hH), n, n))
    E[at["x"], at["x"]], H[:, at["x"], at["x"]] = plant.E, plant.H
    E[at["xc"], at["xc"]] = np.eye(order)
    terms = np.array(list(base.values())), frozen(list(base))
    changes = np.concatenate(where).astype(np.int64), np.concatenate(weights)
    distributed = plant.distributed
    distributed = frozen(
        np.pad(distributed, ((0, n - size["x"] if len(distributed) else 0), (0, 0)))
    )
    return AffineLoop(frozen(E), frozen(H), frozen(plant.hH), *terms, *changes, distributed)

"""Join systems through slack variables, then eliminate those that are not needed.

A slack variable has an algebraic equation of its own. Eliminating it multiplies the terms that
define it with those that use it, which adds their delays. That is harmless where a state is
integrated on the way. From an algebraic variable or input to an algebraic equation or output,
the sum would count as a new independent delay and change the strong quantities, so there the
variable stays.
"""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from ..kernels.arrays import Floats
from ..kernels.rounding import CANCELLED, SAME_DELAY
from .lowering import lower
from .records import SUMS, System, frozen, has_identity, new_system, nonzero_terms, sizes

Key = tuple[float, int]  # a delay, and a label that keeps terms of equal delay apart
UNDELAYED: Key = (0.0, 0)
_SMALLEST_PIVOT = 1e-3  # against the 1 that a slack variable has before any loop is closed
_MOST_PRODUCTS = 500  # so many new terms cost more than the variable that they would replace


def spans(lengths: Mapping[str, int], start: int = 0) -> dict[str, slice]:
    """Give consecutive slices of these lengths."""
    result = {}
    for name, length in lengths.items():
        result[name] = slice(start, start + length)
        start += length
    return result


class Network:
    """A square array of delayed terms: row i is the equation or output of signal i.

    The `n` variables come first, then the inputs and outputs, at `ports`.
    """

    def __init__(self, n: int, **ports: int) -> None:
        self.n, self.ports = n, spans(ports, n)
        self.size = n + sum(ports.values())
        self.E = np.zeros((n, n))
        self.H: dict[float, Floats] = {}
        self.terms: dict[Key, Floats] = {}
        self.pinned: list[Key] = []  # the first terms of A, in order, even if they are zero
        # The rows and columns that may take part in the behaviour at high frequency.
        self.fast_rows, self.fast_columns = np.ones((2, self.size), bool)
        self.alive = np.ones(n, bool)

    def term(self, delay: float = 0.0, label: int = 0) -> Floats:
        """Give the matrix of a term, to add to."""
        if (delay, label) in self.terms:
            return self.terms[delay, label]
        for (known, known_label), values in self.terms.items():
            if known_label == label and abs(known - delay) <= SAME_DELAY * delay:
                return values
        return self.terms.setdefault((delay, label), np.zeros((self.size, self.size)))

    def connect(self, rows: slice, columns: slice, gain: float = 1.0) -> None:
        """Add `gain` times the signal `columns` to the equations `rows`."""
        block = self.term()[rows, columns]
        block += gain * np.eye(len(block))

    def place(self, sys: System, at: Mapping[str, slice], *, pin: bool = False) -> None:
        """Add the equations of `sys` for the signals in `at`; `pin` keeps its A terms apart."""
        x = at["x"]
        self.E[x, x] = sys.E
        self.fast_rows[x], self.fast_columns[x] = _algebraic_part(sys)
        for name, (rows, columns) in SUMS.items():
            if rows not in at or columns not in at:
                continue
            for values, h in zip(getattr(sys, name), vars(sys)["h" + name].tolist(), strict=True):
                if name == "H":
                    self.H.setdefault(h, np.zeros((self.n, self.n)))[x, x] += values
                    continue
                label = 0
                if pin and name == "A":
                    label = -1 - len(self.pinned) if h or UNDELAYED in self.pinned else 0
                    self.pinned.append((h, label))
                self.term(h, label)[at[rows], at[columns]] += values

    def slack(self, start: int) -> list[int]:
        """List the variables from `start` on, last first, then the earlier ones that are explicit.

        An explicit variable has no derivative in its row or column and is on no algebraic loop,
        so substituting it needs no choice of pivots and loses no digits.
        """
        new = list(range(self.n - 1, start - 1, -1))
        if self.E.diagonal()[:start].all():
            return new
        used = sum((abs(values) for values in self.H.values()), abs(self.E))
        old = np.flatnonzero((used.sum(axis=0) + used.sum(axis=1))[:start] == 0)
        reach = (self.term()[old[:, None], old] != 0) & ~np.eye(len(old), dtype=bool)
        for _ in range(len(old).bit_length()):
            reach |= reach @ reach
        return new + old[~reach.diagonal()].tolist()

    def eliminate(self, variables: Iterable[int], *, one_pass: bool = False) -> None:
        """Remove as many of these slack variables as can go, trying them in this order.

        With `one_pass`, keep those through which a delayed feedthrough meets its own delay again,
        so that a loop with one dead time h has one delayed term, and none with the delay 2 h.
        """
        left, count = list(variables), -1
        with np.errstate(over="ignore", invalid="ignore"):
            while len(left) != count:
                count, left = len(left), [i for i in left if not self._eliminate(i, one_pass)]

    def _eliminate(self, i: int, one_pass: bool) -> bool:
        pivot = self.term()[i, i]
        if abs(pivot) < _SMALLEST_PIVOT:
            return False
        users, sources = [], []
        for key, values in self.terms.items():
            if key != UNDELAYED and values[i, i]:
                return False
            column, row = values[:, i].copy(), values[i] / -pivot
            column[i] = row[i] = 0.0
            users += [(key, column)] if np.count_nonzero(column) else []
            sources += [(key, row)] if np.count_nonzero(row) else []
        if (len(users) - 1) * (len(sources) - 1) > _MOST_PRODUCTS:
            return False
        fast_users = {key for key, column in users if key[0] and column[self.fast_rows].any()}
        fast_sources = {key for key, row in sources if key[0] and row[self.fast_columns].any()}
        if fast_users and fast_sources:
            return False
        if one_pass and (fast_users & dict(sources).keys() or fast_sources & dict(users).keys()):
            return False
        for values in self.terms.values():
            values[i] = values[:, i] = 0.0
        for (first, first_label), column in users:
            for (second, second_label), row in sources:
                total = self.term(first + second, max(first_label, second_label))
                change = column[:, None] * row
                total += change
                total[abs(total) < CANCELLED * abs(change)] = 0.0
        self.alive[i] = False
        return True

    def system(self) -> System:
        """Give the system of the variables that are left. It may be ill-posed."""
        self.term()
        x = np.flatnonzero(self.alive)
        at = {"x": x} | {name: np.arange(s.start, s.stop) for name, s in self.ports.items()}
        others = sorted(self.terms.keys() - self.pinned, key=lambda key: key[::-1])
        keys = self.pinned + others
        stack, delays = np.array([self.terms[key] for key in keys]), np.array(keys)[:, 0]
        if not (np.isfinite(stack).all() and np.isfinite(delays).all()):
            raise ValueError("The products of the connected matrices overflow: rescale them.")
        fields = {"E": frozen(self.E[x[:, None], x])}
        if self.H:
            fields["H"] = frozen([values[x[:, None], x] for values in self.H.values()])
            fields["hH"] = frozen(list(self.H))
        for name, (rows, columns) in SUMS.items():
            if name == "H" or not all(s == "x" or len(at.get(s, ())) for s in (rows, columns)):
                continue
            block = stack[:, at[rows][:, None], at[columns]]
            keep = nonzero_terms(block)
            if name == "A":
                keep[: len(self.pinned)] = True
            # One term stays to show the shape, and A always has an undelayed term to count from.
            if name[0] != "D" and (not keep.any() or (name == "A" and not self.pinned)):
                keep[keys.index(UNDELAYED)] = True
            fields[name], fields["h" + name] = frozen(block[keep]), frozen(delays[keep])
        return new_system(fields, **{name: len(index) for name, index in at.items()})


def _algebraic_part(sys: System) -> tuple[Any, Any]:
    """Mark the rows and the columns that the null spaces of E may touch."""
    if has_identity(sys):
        return False, False
    rank = lower(sys).order.sum()
    if rank == len(sys.E):
        return False, False
    used = (sys.E != 0) | sys.H.any(axis=0)
    rows, columns = used.any(axis=1), used.any(axis=0)
    more_rows, more_columns = rows.sum() > rank, columns.sum() > rank
    if len(sys.hH) and (more_rows or more_columns):  # a delayed derivative may pass on a jump
        return True, True
    return ~rows | more_rows, ~columns | more_columns


def network_of(sys: System, extra: int = 0) -> Network:
    """Give the network of `sys` with all its channels, and room for `extra` variables."""
    ports = sizes(sys)
    n = ports.pop("x")
    network = Network(n + extra, **ports)
    network.place(sys, network.ports | {"x": slice(0, n)})
    return network


def closed(network: Network) -> System:
    """Give the system of a network with feedback, or raise ValueError if it is ill-posed."""
    sys = network.system()
    try:
        if not has_identity(sys):
            lower(sys)
    except ValueError:
        raise ValueError(
            "The loop is ill-posed: its undelayed gain at infinite frequency has the eigenvalue "
            "1, so the signals in it are not determined. Change the feedthrough of the "
            "controller, or put a delay or a filter in the loop."
        ) from None
    return sys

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

from ..kernels.arrays import Floats, Ints
from ..kernels.form.network import FIRST, NOTHING, SHAPE, STATE, Terms, eliminate, pack
from ..kernels.rounding import SAME_DELAY
from .lowering import lower
from .records import (
    SUMS,
    System,
    added_delays,
    frozen,
    has_identity,
    inheriting,
    memories_of,
    new_system,
    nonzero_terms,
    sizes,
)

Key = tuple[float, int]  # a delay, and a label that keeps terms of equal delay apart
UNDELAYED: Key = (0.0, 0)
_FLOAT = np.dtype(float)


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
        self.signals = np.repeat(np.arange(len(ports) + 1, dtype=np.int64), [n, *ports.values()])
        self.parts: list[System] = []
        self.memories: dict[int, Floats] = {}
        self.sums: list[list[float]] = []  # the pairs of delays that have been added up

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
        self.parts.append(sys)
        self.memories |= memories_of(sys, x.start)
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
        return new + old[~self.on_direct_loop(old)].tolist()

    def on_direct_loop(self, variables: Ints) -> Any:
        """Mark those of these variables that feed themselves through the others, undelayed."""
        reach = self.term()[variables[:, None], variables] != 0
        np.fill_diagonal(reach, False)
        for _ in range(len(variables).bit_length()):
            reach |= reach @ reach
        return reach.diagonal()

    def eliminate(self, variables: Iterable[int], *, one_pass: bool = False) -> None:
        """Remove as many of these slack variables as can go, trying them in this order.

        With `one_pass`, keep those through which a delayed feedthrough meets its own delay again,
        so that a loop with one dead time h has one delayed term, and none with the delay 2 h.
        """
        fast = np.array([self.fast_rows, self.fast_columns], np.int64)
        listed = np.array(list(variables), np.int64)
        values, keys, used, sums = eliminate(
            self._stacked()[0], listed, fast, one_pass, self.signals
        )
        self.terms = {
            (h, int(label)): values[k] for k, (h, label) in enumerate(keys[:used].tolist())
        }
        self.sums += sums.tolist()

    def _stacked(self) -> tuple[Terms, list[Key]]:
        self.term()
        keys = sorted(self.terms, key=lambda key: key != UNDELAYED)
        values = np.array([self.terms[key] for key in keys])
        return Terms(values, np.array(keys, float), len(keys), np.zeros((0, 2))), keys

    def system(self) -> System:
        """Give the system of the variables that are left. It may be ill-posed."""
        (terms, keys), x = self._stacked(), np.flatnonzero(self.signals == STATE)
        size = {"x": len(x)} | {name: part.stop - part.start for name, part in self.ports.items()}
        others = sorted(self.terms.keys() - self.pinned, key=lambda key: key[::-1])
        places = {key: k for k, key in enumerate(keys)}
        order = np.array([places[key] for key in self.pinned + others], np.int64)
        shapes, sums = [], []
        for name, signals in SUMS.items():
            if name != "H" and all(signal == "x" or size.get(signal) for signal in signals):
                pinned = len(self.pinned) if name == "A" else 0
                least = NOTHING if name[0] == "D" or pinned else FIRST if name == "A" else SHAPE
                sums.append([*map(list(size).index, signals), pinned, least])
                shapes.append((name, size[signals[0]], size[signals[1]]))
        numbers, counts = pack(terms, order, self.signals, np.array(sums, np.int64))
        fields = _unpacked(numbers, counts.tolist(), shapes)
        fields["E"] = frozen(self.E[x[:, None], x])
        if self.H:
            fields["H"] = frozen([values[x[:, None], x] for values in self.H.values()])
            fields["hH"] = frozen(list(self.H))
        memories = {int(x.searchsorted(i)): row for i, row in self.memories.items()}
        return inheriting(
            new_system(fields, **size), *self.parts, sums=self.sums, memories=memories
        )


def overflow() -> ValueError:
    return ValueError("The products of the connected matrices overflow: rescale them.")


def _unpacked(packed: Floats, counts: Iterable[int], shapes: Iterable[tuple[str, int, int]]) -> Any:
    """The fields in a result of `pack`, for the name, the rows and the columns of each sum."""
    data, at, fields = packed.tobytes(), 0, {}
    for (name, rows, columns), count in zip(shapes, counts, strict=False):
        if count < 0:
            raise overflow()
        if count:
            delays = at + 8 * count * rows * columns
            fields[name] = np.ndarray((count, rows, columns), _FLOAT, data, at)
            fields["h" + name], at = np.ndarray(count, _FLOAT, data, delays), delays + 8 * count
    return fields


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


def closed(sys: System, loop: str = "The loop") -> System:
    """Give a system with feedback back, or raise ValueError if it is ill-posed."""
    try:
        if not has_identity(sys):
            lower(sys)
    except ValueError:
        raise ValueError(
            f"{loop} is ill-posed: its undelayed gain at infinite frequency has the eigenvalue "
            "1, so the signals in it are not determined. Change the feedthrough of the "
            "controller, or put a delay or a filter in the loop."
        ) from None
    return sys


def terms_sharing(sys: System, term: int) -> list[float]:
    """The delays of the other terms of A and H that share a block's delay with this one."""
    pairs = added_delays(sys)

    def parts(delay: float) -> set[float]:
        found, count = {delay}, 0
        while len(found) > count:
            count, known = len(found), np.array(list(found))
            for pair in pairs:
                found |= (
                    set(pair) if (abs(known - sum(pair)) <= SAME_DELAY * known).any() else set()
                )
        return found

    present = nonzero_terms(np.concatenate([sys.A, sys.H]))
    present[term], own = False, parts(float(sys.hA[term]))
    others = {h: parts(h) for h in np.append(sys.hA, sys.hH)[present].tolist()} if pairs else {}
    return sorted(h for h, its in others.items() if its & own and len(its | own) > 1)

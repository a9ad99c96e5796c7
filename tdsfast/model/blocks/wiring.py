"""The ways to join two blocks: in a chain, side by side, or in a loop."""

import functools
import operator
from typing import Any, NamedTuple

import numpy as np

from ...kernels.arrays import Floats, Ints
from ...kernels.form.network import join
from ..forms import has_delays
from ..network import Network, overflow, spans
from ..records import (
    System,
    added_delays,
    frozen,
    has_identity,
    inheriting,
    memories_of,
    new_system,
)
from .operands import negated

CHAIN, SUM, DIAGONAL, POSITIVE_LOOP, NEGATIVE_LOOP = range(5)
_channel = operator.attrgetter("A", "hA", "Bu", "hBu", "Cy", "hCy", "Dyu", "hDyu")


class Wiring(NamedTuple):
    """Where the signals of two blocks lie among the states, slack variables, inputs and outputs."""

    places: tuple[dict[str, slice], dict[str, slice]]
    links: list[tuple[slice, slice, int]]  # (equations, signal, gain)
    table: Ints  # the same, for `join`
    sizes: tuple[int, int, int, int]  # states, all variables, inputs, outputs


@functools.lru_cache(maxsize=256)
def _wiring(kind: int, first: tuple[int, ...], second: tuple[int, ...]) -> Wiring:
    (n_a, y_a, u_a), (n_b, y_b, u_b), loop = first, second, kind >= POSITIVE_LOOP
    slack = {"output": y_a} if kind == CHAIN else {}
    if loop:  # the wider signal is eliminated first
        slack = {"error": u_a, "output": y_a} if y_a >= u_a else {"output": y_a, "error": u_a}
    u, y = (u_a + u_b, y_a + y_b) if kind == DIAGONAL else (u_a, y_b if kind == CHAIN else y_a)
    at = spans({"a": n_a, "b": n_b} | slack | {"u": u, "y": y})
    links = [(at[name], at[name], -1) for name in slack]
    if loop:
        ports = (at["error"], at["output"]), (at["output"], at["error"])
        links += [(at["error"], at["u"], 1), (at["y"], at["output"], 1)]
    elif kind == DIAGONAL:
        own = spans({"u_a": u_a, "u_b": u_b, "y_a": y_a, "y_b": y_b}, at["u"].start)
        ports = (own["u_a"], own["y_a"]), (own["u_b"], own["y_b"])
    else:
        ports = (at["u"], at.get("output", at["y"])), (at.get("output", at["u"]), at["y"])
    a, b = ({"x": at[x], "u": own[0], "y": own[1]} for x, own in zip("ab", ports, strict=True))
    sizes, sign = (n_a + n_b, at["u"].start, u, y), -1 if kind == NEGATIVE_LOOP else 1
    rows = [[*(part.start for part in own.values()), gain] for own, gain in ((a, 1), (b, sign))]
    rows += [[to.start, of.start, to.stop - to.start, gain] for to, of, gain in links]
    return Wiring((a, b), links, np.array([sizes, *rows], np.int64), sizes)


def removable(network: Network, variables: list[int]) -> list[int]:
    """Leave out those at which a signal branches off the direct loop round a distributed delay.

    A predictor's gain g grows exponentially with its window. Substituted into both branches, it
    gives the determinant terms in g**2 that cancel, which costs twice the digits.
    """
    if not network.memories:
        return variables
    uses = np.any(list(network.terms.values()), axis=0) & ~np.eye(network.size, dtype=bool)
    forks: set[int] = set()
    for memory in network.memories:
        nodes = np.array([memory, *variables])
        reach = uses[nodes[:, None], nodes]
        for _ in range(len(nodes).bit_length()):
            reach |= reach @ reach
        forks.update(nodes[reach[0] & reach[:, 0] & (uses[:, nodes].sum(axis=0) > 1)].tolist())
    return [i for i in variables if i not in forks]


class Flat(NamedTuple):
    """A block with E = I and no H, as `join` takes it. One array passes to a kernel much faster."""

    numbers: Floats
    sizes: tuple[int, int, int]  # states, outputs, inputs
    plain: bool  # it has neither distributed nor added delays to hand on
    joined: bool  # and not typed, so that its first term is the sum of all undelayed parts


def remember(
    block: System, numbers: Floats, sizes: Any, plain: bool = True, joined: bool = True
) -> System:
    """Keep the flat form with its block, for the next join."""
    object.__setattr__(block, "_flat", tuple.__new__(Flat, (numbers, sizes, plain, joined)))
    return block


def flat_of(block: System) -> Flat | None:
    if flat := getattr(block, "_flat", None):
        return flat
    if len(block.hH) or not has_identity(block):
        return None
    arrays, (y, u) = _channel(block), block.Dyu.shape[1:]
    head = np.array([*map(len, arrays[1::2]), len(block.E), u, y, 0], float)
    numbers = np.frombuffer(bytearray().join(map(np.ndarray.tobytes, (head, *arrays))))
    plain = not (len(block._memories) or added_delays(block))
    return flat_of(remember(block, numbers, (len(block.E), y, u), plain, False))


def is_joined(sys: System) -> bool:
    flat = getattr(sys, "_flat", None)
    return bool(flat and flat.joined)


def _joined(kind: int, a: System, b: System, first: Flat, second: Flat) -> System | None:
    """The compiled way. It is None where `removable` has to choose."""
    wiring = _wiring(kind, first.sizes, second.sizes)
    numbers, added, (A, hA, B, hB, C, hC, D, hD) = join(first.numbers, second.numbers, wiring.table)
    if added < 0:
        raise overflow()
    fields = {"A": A, "hA": hA, "Bu": B, "hBu": hB, "Cy": C, "hCy": hC, "Dyu": D, "hDyu": hD}
    n, (_, y, u) = A.shape[1], D.shape
    if algebraic := n > wiring.sizes[0]:
        fields["E"] = frozen(np.diag(np.arange(n) < wiring.sizes[0]))
    joined, plain = new_system(fields, n, u, 0, y), first.plain and second.plain and not added
    if not plain:
        memories = memories_of(a) | memories_of(b, len(a.E))
        if any(A[:, i, i].any() for i in memories):
            return None
        sums = numbers[len(numbers) - added :].reshape(-1, 2).tolist()
        inheriting(joined, a, b, sums=sums, memories=memories)
    return joined if algebraic else remember(joined, numbers, (n, y, u), plain)


def wired(kind: int, a: System, b: System) -> System:
    """Join blocks whose shapes fit; the signal passes `a` first. A loop may be ill-posed."""
    if (first := flat_of(a)) and (second := flat_of(b)):
        if (joined := _joined(kind, a, b, first, second)) is not None:
            return joined
    wiring = _wiring(kind, (len(a.E), *a.Dyu.shape[1:]), (len(b.E), *b.Dyu.shape[1:]))
    states, _, u, y = wiring.sizes
    network = Network(wiring.sizes[1], u=u, y=y)
    network.place(a, wiring.places[0])
    network.place(negated(b) if kind == NEGATIVE_LOOP else b, wiring.places[1])
    for link in wiring.links:
        network.connect(*link)
    if wiring.links:
        one_pass = kind != CHAIN and not (has_delays(a) and has_delays(b))
        network.eliminate(removable(network, network.slack(states)), one_pass=one_pass)
    return network.system()

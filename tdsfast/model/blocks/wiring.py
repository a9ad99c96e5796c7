"""The ways to join two blocks: in a chain, side by side, or in a loop."""

import functools
import operator
from typing import NamedTuple

import numpy as np

from ...kernels.arrays import Ints
from ...kernels.form.network import join
from ..forms import has_delays
from ..network import Network, spans, unpacked
from ..records import System, frozen, has_identity, inheriting, memories_of, new_system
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
def _wiring(kind: int, n_a: int, n_b: int, y_a: int, u_a: int, y_b: int, u_b: int) -> Wiring:
    loop = kind >= POSITIVE_LOOP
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


def wired(kind: int, a: System, b: System) -> System:
    """Join blocks whose shapes fit; the signal passes `a` first. A loop may be ill-posed."""
    wiring = _wiring(kind, len(a.E), len(b.E), *a.Dyu.shape[1:], *b.Dyu.shape[1:])
    states, n, u, y = wiring.sizes
    if not (len(a.hH) or len(b.hH)) and has_identity(a) and has_identity(b):
        packed, counts, n, sums = join(_channel(a), _channel(b), wiring.table)
        shapes = ("A", n, n), ("Bu", n, u), ("Cy", y, n), ("Dyu", y, u)
        fields = unpacked(packed, counts, shapes)
        if n > states:
            fields["E"] = frozen(np.diag(np.arange(n) < states))
        plain = not (len(a._memories) or len(b._memories))
        memories = None if plain else memories_of(a) | memories_of(b, len(a.E))
        if not (memories and any(fields["A"][:, i, i].any() for i in memories)):  # see `removable`
            joined = new_system(fields, n, u, 0, y)
            return inheriting(joined, a, b, sums=sums.tolist(), memories=memories)
    network = Network(wiring.sizes[1], u=u, y=y)
    network.place(a, wiring.places[0])
    network.place(negated(b) if kind == NEGATIVE_LOOP else b, wiring.places[1])
    for link in wiring.links:
        network.connect(*link)
    if wiring.links:
        one_pass = kind != CHAIN and not (has_delays(a) and has_delays(b))
        network.eliminate(removable(network, network.slack(states)), one_pass=one_pass)
    return network.system()

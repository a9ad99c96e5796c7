"""The record `SparseSystem`, its entries, and the way to and from a `System`."""

from typing import Any, NamedTuple, TypeVar

import numpy as np

from ...kernels.arrays import Complexes, Floats, Ints
from ..record import Record, copied_field, frozen, identity, new_record, read_only
from ..records import (
    PeriodicSystem,
    System,
    has_identity,
    is_complex,
    new_complex_system,
    new_system,
)
from ..terms import SUMS

SPARSE_SUMS = {name: signals for name, signals in SUMS.items() if name != "H"}
# A system within both limits is converted for the functions that need dense matrices: 160 MB.
MOST_DENSE_STATES, MOST_DENSE_NUMBERS = 500, 20_000_000
# A System is treated as sparse from so many terms or states on, up to this share of nonzeros.
_MANY_TERMS, _MANY_STATES, _MOSTLY_ZEROS = 16, 200, 0.03
FEWEST_SPARSE = 40  # below this, compiled dense code is faster for any number of terms

Kind = TypeVar("Kind", bound=Record)
Terms = tuple[Any, ...]  # of `scipy.sparse.coo_array`; for delays, of those and of floats


class SparseSystem(Record, maker="sparse_system"):
    """A retarded system of many states, whose memory grows with its nonzero entries.

    Make one with `sparse_system`. All arrays are read-only.

    Attributes
    ----------
    E : scipy.sparse.coo_array
        The mass matrix.
    A, Bu, Bw, Cy, Cz, Dyu, Dyw, Dzu, Dzw : tuple of scipy.sparse.coo_array
        Sums of delayed terms. An absent sum has no terms.
    hA, hBu, hBw, hCy, hCz, hDyu, hDyw, hDzu, hDzw : tuple
        For each term its delay, or an array like the term with the delay of each entry.

    Examples
    --------
    >>> import tdsfast as tds
    >>> sys = tds.sparse_system([[[-1, 0], [0, -1]], [[0, 2], [1, 0]]], [0, [[0, 1], [3, 0]]])
    >>> sys.A[1].nnz, sys.hA[0], sys.hA[1].data.tolist()
    (2, 0.0, [1.0, 3.0])
    """

    E: Any
    A: Terms
    hA: Terms
    Bu: Terms
    hBu: Terms
    Bw: Terms
    hBw: Terms
    Cy: Terms
    hCy: Terms
    Cz: Terms
    hCz: Terms
    Dyu: Terms
    hDyu: Terms
    Dyw: Terms
    hDyw: Terms
    Dzu: Terms
    hDzu: Terms
    Dzw: Terms
    hDzw: Terms

    def __repr__(self) -> str:
        delays = entries(self, "A").delays
        parts = [f"{signal}: {size}" for signal, size in sparse_sizes(self).items() if size]
        parts += [f"entries: {len(delays)}", f"delays: {np.count_nonzero(np.unique(delays))}"]
        parts = ["complex"] * is_complex(self) + parts
        return f"<SparseSystem: {', '.join(parts)}>"


AnySystem = System | SparseSystem


class DeflatedSystem(Record, maker="deflate"):
    """A system without some of its roots, for the analyses of roots. Make one with `deflate`.

    Attributes
    ----------
    system : System or SparseSystem
        The system with all its roots. `eigenvectors` gives vectors of its states.
    removed : ndarray
        The roots that it lacks, each as often as it was removed.
    radius : float
        Roots within this distance of a removed one are computed together with it.

    Examples
    --------
    >>> import tdsfast as tds
    >>> tds.deflate(tds.system([1, -1], [0, 2]))
    <DeflatedSystem: <System: retarded, x: 1, hA=[0, 2]> without 0>
    """

    system: AnySystem
    removed: Complexes
    radius: float

    def __repr__(self) -> str:
        roots = (f"{s if s.imag else s.real:.6g}" for s in self.removed.tolist())
        return f"<DeflatedSystem: {self.system!r} without {', '.join(roots)}>"


AnyModel = System | SparseSystem | PeriodicSystem | DeflatedSystem


def whole_of(sys: Kind | DeflatedSystem) -> Kind | AnySystem:
    return sys.system if isinstance(sys, DeflatedSystem) else sys


for _name in ("E", *SPARSE_SUMS, *("h" + name for name in SPARSE_SUMS)):
    setattr(SparseSystem, _name, copied_field(_name))


class Entries(NamedTuple):
    """A sum of delayed terms, entry by entry. Several entries may share a place."""

    rows: Ints
    columns: Ints
    values: Floats
    delays: Floats
    shape: tuple[int, int]

    def where(self, chosen: Any) -> "Entries":
        rows, columns, values, delays = (part[chosen] for part in self[:4])
        return Entries(rows, columns, values, delays, self.shape)

    def matrix(self, values: Any = None) -> Any:
        """The sum as a CSR array, with these values in place of its own."""
        from scipy.sparse import csr_array

        places = self.rows.astype(np.int32), self.columns.astype(np.int32)  # for SciPy's graphs
        return csr_array((self.values if values is None else values, places), self.shape)

    def at(self, s: complex) -> Any:
        return self.matrix(self.values * np.exp(-s * self.delays))

    def stack(self) -> tuple[Floats, Floats]:
        """A dense matrix for each distinct delay, and these delays."""
        delays, which = np.unique(self.delays, return_inverse=True)
        stack = np.zeros((len(delays), *self.shape), self.values.dtype)
        np.add.at(stack, (which, self.rows, self.columns), self.values)
        return stack, delays

    def terms(self) -> tuple[Terms, Terms]:
        """The fields of a record: one term, with a delay for each entry."""
        return (coo(self.values, self),), (coo(self.delays, self),)


def coo(values: Floats, places: Any) -> Any:
    """A read-only array with these values at the rows and columns of `places`."""
    from scipy.sparse import coo_array

    return read_only(coo_array((values, tuple(places[:2])), shape=places[-1]))


def unit_mass(n: int) -> Any:
    return coo(np.ones(n), (np.arange(n), np.arange(n), (n, n)))


def joined(parts: list[Entries], shape: tuple[int, int]) -> Entries:
    empty = np.zeros(0, int), np.zeros(0, int), np.zeros(0), np.zeros(0)
    fields = zip(empty, *(part[:4] for part in parts), strict=True)
    rows, columns, values, delays = map(np.concatenate, fields)
    return Entries(rows, columns, values, delays, shape)


def term_entries(term: Any, delay: Any = 0.0) -> Entries:
    delays = np.full(term.nnz, delay) if isinstance(delay, float) else delay.data
    return Entries(term.coords[0], term.coords[1], term.data, delays, term.shape)


def sparse_sizes(sys: SparseSystem) -> dict[str, int]:
    """Give the number of states x, of inputs u and w, and of outputs y and z."""
    size = {"x": sys.E.shape[0], "u": 0, "w": 0, "y": 0, "z": 0}
    for name, signals in SPARSE_SUMS.items():
        for term in vars(sys)[name][:1]:
            size.update(zip(signals, term.shape, strict=True))
    return size


def entries(sys: SparseSystem, name: str) -> Entries:
    """The nonzero entries of one sum."""
    rows, columns = map(sparse_sizes(sys).__getitem__, SUMS[name])
    parts = list(map(term_entries, vars(sys)[name], vars(sys)["h" + name]))
    whole = joined(parts, (rows, columns))
    return whole if whole.values.all() else whole.where(whole.values != 0)


def channel_entries(sys: SparseSystem, channel: str) -> tuple[Entries, ...]:
    """B, C and D of one channel."""
    return tuple(entries(sys, name) for name in ("B" + channel[1], "C" + channel[0], "D" + channel))


def ports(sys: SparseSystem) -> System:
    """A system without states and terms that has the same inputs and outputs."""
    return new_system({}, **sparse_sizes(sys) | {"x": 0})


def _as_complex(term: Any) -> Any:
    return coo(term.data.astype(complex), (*term.coords, term.shape))


def new_sparse_system(E: Any, sums: dict[str, tuple[Terms, Terms]]) -> SparseSystem:
    """Wrap read-only terms and their delays without any check. If one is complex, all become so."""
    if any(term.dtype == complex for terms, _ in [([E], ()), *sums.values()] for term in terms):
        sums = {k: (tuple(map(_as_complex, terms)), h) for k, (terms, h) in sums.items()}
        E = _as_complex(E)
    fields = {"E": E}
    for name in SPARSE_SUMS:
        fields[name], fields["h" + name] = sums.get(name, ((), ()))
    return new_record(SparseSystem, fields)


def is_small(states: int, terms: int) -> bool:
    return states <= MOST_DENSE_STATES and terms * states**2 <= MOST_DENSE_NUMBERS


def _dense_terms(term: Any, delay: Any) -> tuple[Floats, Any]:
    if isinstance(delay, float):
        return term.toarray()[None], [delay]
    return term_entries(term, delay).stack() if term.nnz else (np.zeros((1, *term.shape)), [0.0])


def densified(sys: SparseSystem, name: str) -> System:
    """The same system with dense terms, if it is small. Terms with one delay keep their order."""
    size = sparse_sizes(sys)
    terms = sum(1 if isinstance(h, float) else len(np.unique(h.data)) for h in sys.hA)
    if not is_small(size["x"], terms):
        raise TypeError(
            f"{name} is a SparseSystem of {size['x']:,} states and {terms:,} term(s), and this "
            f"function needs dense matrices: {MOST_DENSE_STATES} states and {MOST_DENSE_NUMBERS:,} "
            "numbers at most. Reduce the model, or use roots, the abscissae, transfer, sigma, "
            "h2_norm, step_response, simulate, closed_loop, maps and parameter studies, which take "
            "any size."
        )
    E = sys.E.toarray()
    fields = {} if np.array_equal(E, identity(len(E))) else {"E": frozen(E, E.dtype)}
    for field in SPARSE_SUMS:
        if parts := list(map(_dense_terms, vars(sys)[field], vars(sys)["h" + field])):
            stacks, delays = zip(*parts, strict=True)
            fields[field] = frozen(np.concatenate(stacks), E.dtype)
            fields["h" + field] = frozen(np.concatenate(delays))
    return (new_complex_system if is_complex(sys) else new_system)(fields, **size)


def small_as_dense(sys: AnySystem) -> AnySystem:
    """On few states, the dense kernels are quicker than a sparse factorisation."""
    if isinstance(sys, SparseSystem) and sys.E.shape[0] < FEWEST_SPARSE:
        return densified(sys, "sys")
    return sys


def _nonzero_places(stack: Floats, most: float) -> Ints | None:
    """In the flat stack; None if they are more than `most`. No mask is as long as the stack."""
    flat, step, found = stack.reshape(-1), 1 << 16, [np.zeros(0, int)]
    for k in range(0, len(flat), step):
        found.append(k + np.flatnonzero(flat[k : k + step] != 0))
        if (most := most - len(found[-1])) < 0:
            return None
    return np.concatenate(found)


def stack_entries(stack: Floats, delays: Floats, places: Any = None) -> Entries:
    """The nonzero entries of dense terms."""
    places = _nonzero_places(stack, np.inf) if places is None else places
    terms, rows, columns = np.unravel_index(places, np.maximum(stack.shape, 1))
    return Entries(rows, columns, stack.reshape(-1)[places], delays[terms], stack.shape[1:])


def as_sparse(sys: AnySystem) -> AnySystem:
    """A large retarded System that is mostly zeros as a SparseSystem; any other as it is."""
    if isinstance(sys, SparseSystem) or (n := len(sys.E)) < FEWEST_SPARSE:
        return sys
    if len(sys.hH) or len(sys.distributed) or (len(sys.hA) < _MANY_TERMS and n < _MANY_STATES):
        return sys
    places = _nonzero_places(sys.A, _MOSTLY_ZEROS * sys.A.size) if has_identity(sys) else None
    if places is None or not len(sys.hA):
        return sys
    sums = {}
    for name in SPARSE_SUMS:
        if len(h := getattr(sys, "h" + name)):
            known = places if name == "A" else None
            sums[name] = stack_entries(getattr(sys, name), h, known).terms()
    return new_sparse_system(unit_mass(n), sums)

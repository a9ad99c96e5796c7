"""A small dense system with the frequency response of a large sparse one, for its H2 norm.

Each term is projected on the solutions and their adjoints at some frequencies. The delays stay
exact, and T and its slope are matched there (Beattie and Gugercin, 2009). The small system is then
checked at other frequencies, which lie closer to each other than to any pole.
"""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import block_diag, schur

from ..diagnostics import Doubts
from ..kernels.arrays import Complexes, Floats
from ..model.record import frozen
from ..model.records import System, new_system
from ..model.sparse.record import Entries, SparseSystem, channel_entries
from ..stability.fallbacks import find_in_system
from ..stability.sparse.matrix import SparseDelta
from ..stability.sparse.parts import Part, mass_and_terms
from ..workers import progress_bar
from .frequency import responder

MOST_DELAYS, MOST_PORTS, MOST_STATES, MOST_POINTS = 8, 12, 160, 2500
LIMITS = (
    f"at most {MOST_DELAYS} distinct delays, {MOST_PORTS} inputs and outputs in all, few "
    "lightly damped modes, and no loop whose gains are huge against the plant's slow rates"
)
_MOST_NUMBERS = 50_000_000  # in the solutions that are kept: 800 MB
_STEP = 0.8  # of the distance to the poles; the checks lie in between
_ANGLES = 0.0, math.pi / 12, math.pi / 4, math.pi / 2  # of half-planes that hold the poles
_MANY_TURNS = 100  # radians of the longest delay, each of which costs a frequency or two
_BEYOND = 1e3  # times the fastest rate: there T is its first term in 1 / s
_DEPENDENT = 1e-11  # of a solution: a smaller part outside the basis is rounding
_FITTED, _CHECKED = 0.02, 0.25  # of the tolerance: the errors allowed at the two kinds of frequency


class _Solution(NamedTuple):
    frequency: float
    T: Complexes
    vectors: Complexes  # of Delta^-1 B and of (C Delta^-1)^H


def _frequencies(sys: SparseSystem) -> tuple[Floats, Doubts] | None:
    """From 0 to beyond all poles, in steps that no resonance fits into; None if too many."""
    E, A = mass_and_terms(sys)
    with Part(E, A, 1).bounds() as bounds:
        sides = [(math.sin(angle), bounds.support(0.0, angle)) for angle in _ANGLES]
        (height, angle), longest = bounds.height(0.0), bounds.delta.longest
        # The bound rests on norms, which far exceed the gain from one point of a grid to another.
        if _MANY_TURNS < height * longest < math.inf:
            height, angle = min(
                (height, angle), (bounds.sampled_height(height), 0.0), key=lambda x: x[0]
            )
    if not angle:  # it rests on a small loop gain round a part whose poles are below the diagonal
        sides.append((math.sqrt(0.5), math.sqrt(0.5) * height))
    strip = min(height / 8, 0.7 / longest if longest else math.inf)  # whose roots are few
    if not height < strip * MOST_POINTS:
        return None
    found = find_in_system(sys, (-strip, math.inf, -math.inf, math.inf))
    masses, rates = (np.bincount(M.rows, abs(M.values), A.shape[0]) for M in (E, A))
    top, omega = _BEYOND * (rates[masses > 0] / masses[masses > 0]).max(), [0.0]
    while omega[-1] < top and len(omega) <= MOST_POINTS:
        near = abs(found.values - 1j * omega[-1]).min(initial=strip)
        omega.append(omega[-1] + _STEP * max(near, *(omega[-1] * sin - x for sin, x in sides)))
    return (np.array(omega), found.doubts) if omega[-1] >= top else None


def _solutions(sys: SparseSystem, channel: str, omega: Floats) -> Iterator[_Solution]:
    (B, C, D), delta = channel_entries(sys, channel), SparseDelta(*mass_and_terms(sys))
    with progress_bar(None, len(omega), "point") as delta.tick:
        for s in (1j * omega).tolist():
            if factors := delta.factor(delta.data(s)):
                X, output = factors.solve(B.at(s).toarray()), C.at(s)
                Y = factors.solve(output.toarray().conj().T, "H")
                yield _Solution(s.imag, output @ X + D.at(s), np.hstack([X, Y]))


def _extended(basis: Floats, vectors: Complexes) -> Floats:
    """An orthonormal basis, in rows, that spans these vectors too."""
    for vector in (*vectors.real.T, *vectors.imag.T):
        if size := np.linalg.norm(vector):
            for _ in range(2):  # twice is enough (Kahan, in Parlett, 1980)
                vector = vector - (basis @ vector) @ basis
            if (rest := np.linalg.norm(vector)) > _DEPENDENT * size:
                basis = np.vstack([basis, vector / rest])
    return basis


class _Projector:
    """The variables without a derivative, such as a loop's u, are kept as they are."""

    def __init__(self, sys: SparseSystem, channel: str) -> None:
        self.E, A = mass_and_terms(sys)
        self.states = np.bincount(self.E.rows, minlength=A.shape[0]) > 0
        self.signals = np.zeros((np.count_nonzero(~self.states), A.shape[0]))
        self.signals[:, ~self.states] = np.eye(len(self.signals))
        B, C, D = channel_entries(sys, channel)
        self.sums = {"A": _terms(A), "Bu": _terms(B), "Cy": _terms(C), "Dyu": _terms(D)}
        self.ports = D.shape

    def on(self, basis: Floats) -> System:
        """In Schur's coordinates, in which the bounds of the dense kernels are sharp."""
        V, k = np.vstack([basis, self.signals]), len(basis)
        A = np.array([V @ (term @ V.T) for term in self.sums["A"].values()])
        inverse, one = np.linalg.inv(basis @ (self.E.matrix() @ basis.T)), np.eye(len(self.signals))
        Q = schur(inverse @ A[0, :k, :k])[1]
        left, right = block_diag(Q.T @ inverse, one), block_diag(Q, one)
        stacks: dict[str, Any] = {
            "A": left @ A @ right,
            "Bu": [left @ (term.T @ V.T).T for term in self.sums["Bu"].values()],
            "Cy": [term @ V.T @ right for term in self.sums["Cy"].values()],
            "Dyu": [term.toarray() for term in self.sums["Dyu"].values()],
        }
        fields = {name: frozen(stack) for name, stack in stacks.items()}
        fields |= {"h" + name: frozen(list(terms)) for name, terms in self.sums.items()}
        fields["E"] = frozen(np.diag(np.arange(len(V)) < k))
        return new_system(fields, len(V), y=self.ports[0], u=self.ports[1])


def _terms(whole: Entries) -> dict[float, Any]:
    """A sparse matrix for each delay, from 0 on."""
    return {
        h: whole.where(whole.delays == h).matrix() for h in np.union1d(whole.delays, 0).tolist()
    }


@np.errstate(all="ignore")  # an early projection may have a pole at 0
def _errors(small: System, solutions: list[_Solution]) -> Floats:
    """What the misfit round each of the rising frequencies adds to the norm's relative error."""
    omega, T = np.array([x.frequency for x in solutions]), np.array([x.T for x in solutions])
    misfit, gain = (
        np.linalg.norm(M, axis=(1, 2)) for M in (responder(small, "yu")(1j * omega) - T, T)
    )
    lengths = np.gradient(omega)
    return np.asarray(lengths * misfit * (gain + misfit) / (lengths @ gain**2 + 1e-300))


def projections(sys: SparseSystem, channel: str, tolerance: float) -> tuple[list[System], Doubts]:
    """Two small systems whose H2 norms should be that of the stable `sys`; none past a limit."""
    sums = mass_and_terms(sys)[1], *channel_entries(sys, channel)
    n, ports = sums[0].shape[0], sum(sums[-1].shape)
    delays = np.unique(np.concatenate([whole.delays for whole in sums]))
    signals = n - len(np.unique(mass_and_terms(sys)[0].rows))
    if np.count_nonzero(delays) > MOST_DELAYS or max(ports, signals) > MOST_PORTS:
        return [], ()
    if (found := _frequencies(sys)) is None:
        return [], ()
    return _fitted(sys, channel, found[0], tolerance), found[1]


def _fitted(sys: SparseSystem, channel: str, omega: Floats, tolerance: float) -> list[System]:
    """The last two projections, once the response between the frequencies agrees as well."""
    n, ports = sys.E.shape[0], sum(channel_entries(sys, channel)[-1].shape)
    projector, basis, used = _Projector(sys, channel), np.zeros((0, n)), set[float]()
    known, fitted, new = list[_Solution](), list[System](), omega
    while len(omega) * n * ports <= _MOST_NUMBERS and len(omega) <= 2 * MOST_POINTS:
        known = sorted([*known, *_solutions(sys, channel, new)], key=lambda x: x.frequency)
        errors = _errors(fitted[-1], known) if fitted else np.ones(len(known))
        checked = bool(fitted) and errors.sum() <= _CHECKED * tolerance
        while True:  # once more after the check, so that the two norms can be compared
            worst = known[np.where([x.frequency in used for x in known], -1, errors).argmax()]
            used.add(worst.frequency)
            wider = _extended(basis, worst.vectors * projector.states[:, None])
            if len(wider) == len(basis):  # what is left is rounding
                break
            if len(basis := wider) > MOST_STATES:
                return []
            fitted = [*fitted[-1:], projector.on(basis)]
            errors = _errors(fitted[-1], known)
            if errors.sum() <= _FITTED * tolerance:
                break
        if not errors.sum() <= _CHECKED * tolerance:
            return []
        if checked:
            return fitted
        new = (omega[1:] + omega[:-1]) / 2
        omega = np.union1d(omega, new)
    return []

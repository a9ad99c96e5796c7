"""An improper model, such as an ideal PID."""

import numpy as np

from ...kernels.arrays import Floats
from ...kernels.rounding import CANCELLED
from ..forms import exact_product
from ..record import Record, new_record
from ..records import Controller, frozen


class Improper(Record):
    """The transfer function ``proper(s) + sum_k powers[k] s**(k + 1)``.

    Its operators are set by `tdsfast.model.blocks.operators`.
    """

    proper: Controller
    powers: Floats
    name: str

    __array_ufunc__ = None

    @staticmethod
    def of(gains: Controller) -> "Improper":
        return Improper(gains, np.zeros((0, *gains.D.shape)), "The model")

    def __repr__(self) -> str:
        (y, u), x = self.proper.D.shape, len(self.proper.A)
        return f"<Improper block: x: {x}, u: {u}, y: {y}, up to s**{len(self.powers)}>"

    def named(self, name: str) -> "Improper":
        return Improper(self.proper, self.powers, name)

    def polynomial(self) -> Floats:
        """The coefficients of 1, s, s**2, ..."""
        return np.concatenate([self.proper.D[None], self.powers])

    def transposed(self) -> "Improper":
        A, B, C, D = (frozen(getattr(self.proper, field).T) for field in "ACBD")
        gains = new_record(Controller, {"A": A, "B": B, "C": C, "D": D})
        return Improper(gains, self.powers.transpose(0, 2, 1), self.name)

    def widened(self, count: int) -> "Improper":
        """Apply a model with one input and output to each of `count` signals."""
        if self.proper.D.size > 1:
            return self
        unit = np.eye(count)
        fields = {name: frozen(np.kron(unit, part)) for name, part in vars(self.proper).items()}
        return Improper(new_record(Controller, fields), unit * self.powers, self.name)

    def reader(self) -> Controller:
        """The proper model that makes the whole output from the y of `with_derivatives`."""
        B, D = self.proper.B, self.proper.D
        fields = {"B": np.hstack([B, np.zeros((len(B), len(D)))])}
        fields["D"] = np.hstack([D, np.eye(len(D))])
        return new_record(Controller, vars(self.proper) | {k: frozen(v) for k, v in fields.items()})

    def refusal(self) -> ValueError:
        return ValueError(
            f"{self.name} is improper, and what it is joined to has no lag that makes up for it. "
            "Multiply it by a strictly proper plant first, as in pid * (plant * delay(h)) or "
            "series(pid, delay(h), plant), or give the derivative a filter."
        )


def _improper(A: Floats, B: Floats, C: Floats, D: Floats) -> Improper:
    """D holds the coefficients of 1, s, s**2, ..."""
    if not all(np.isfinite(part).all() for part in (A, B, C, D)):
        raise ValueError("The products of the connected matrices overflow: rescale them.")
    fields = {name: frozen(part) for name, part in zip("ABCD", (A, B, C, D[0]), strict=True)}
    degree = np.flatnonzero(D.any(axis=(1, 2))).max(initial=0)
    return Improper(new_record(Controller, fields), D[1 : degree + 1], "The model")


def _accumulate(total: Floats, change: Floats) -> None:
    total += change
    total[abs(total) <= CANCELLED * abs(change)] = 0.0


def improper_sum(a: Improper, b: Improper) -> Improper:
    from scipy.linalg import block_diag

    P, Q = a.proper, b.proper
    if P.D.shape != Q.D.shape:
        raise ValueError(f"Blocks of shape {P.D.shape} and {Q.D.shape} cannot be added.")
    D = np.zeros((1 + max(len(a.powers), len(b.powers)), *P.D.shape))
    for part in (a.polynomial(), b.polynomial()):
        _accumulate(D[: len(part)], part)
    return _improper(block_diag(P.A, Q.A), np.vstack([P.B, Q.B]), np.hstack([P.C, Q.C]), D)


@np.errstate(all="ignore")
def improper_product(a: Improper, b: Improper) -> Improper:
    """``a(s) @ b(s)``. B and C become polynomials, whose powers go by ``s x = A x + B u``."""
    a, b = a.widened(len(b.proper.D)), b.widened(a.proper.D.shape[1])
    (P, left), (Q, right) = ((each.proper, each.polynomial()) for each in (a, b))
    if P.D.shape[1] != len(Q.D):
        raise ValueError(f"A block with {len(Q.D)} output(s) cannot feed one of shape {P.D.shape}.")
    m = len(Q.A)
    A = np.block([[Q.A, np.zeros((m, len(P.A)))], [P.B @ Q.C, P.A]])
    B = np.pad(P.B @ right, ((0, 0), (m, 0), (0, 0)))
    C = np.pad(left @ Q.C, ((0, 0), (0, 0), (0, len(P.A))))
    B[0, :m], C[0, :, m:] = Q.B, P.C
    D = np.zeros((len(left) + len(right) - 1, len(P.D), Q.D.shape[1]))
    for k, coefficient in enumerate(right):
        _accumulate(D[k : k + len(left)], exact_product(left, coefficient))
    for k in range(len(B) - 1, 0, -1):
        _accumulate(D[k - 1 : k - 1 + len(C)], exact_product(C, B[k]))
        _accumulate(B[k - 1], exact_product(A, B[k]))
    for k in range(len(C) - 1, 0, -1):
        _accumulate(D[k - 1], exact_product(C[k], B[0]))
        _accumulate(C[k - 1], exact_product(C[k], A))
    return _improper(A, B[0], C[0], D)

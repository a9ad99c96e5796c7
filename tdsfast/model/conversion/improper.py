"""An improper model, such as an ideal PID."""

from typing import Any

import numpy as np

from ...kernels.arrays import Floats
from ..record import Record, new_record
from ..records import Controller, frozen


class Improper(Record):
    """The transfer function ``proper(s) + sum_k powers[k] s**(k + 1)``.

    Its operators are set by `tdsfast.model.blocks.operators`.
    """

    proper: Controller
    powers: Floats
    name: str
    fraction: Any = None  # (numerator, denominator), if it was typed as one

    __array_ufunc__ = None

    def __repr__(self) -> str:
        (y, u), x = self.proper.D.shape, len(self.proper.A)
        return f"<Improper block: x: {x}, u: {u}, y: {y}, up to s**{len(self.powers)}>"

    def named(self, name: str) -> "Improper":
        return Improper(self.proper, self.powers, name, self.fraction)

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
            "Multiply it by a strictly proper plant first and by a delay last, as in "
            "pid * plant * delay(h), or give the derivative a filter. It can be no block of "
            "connect, stack or append. For s plus a delay, use from_transfer_function."
        )

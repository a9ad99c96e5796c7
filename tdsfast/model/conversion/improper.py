"""An improper model, such as s or an ideal PID."""

from typing import Any

import numpy as np

from ...diagnostics import IllPosedError
from ...kernels.arrays import Floats
from ...kernels.form.channels import COLUMNS, DERIVATIVE
from ..lft import LFT, channel_row, state_space
from ..printing import fraction_text
from ..record import Record, frozen, identity, packed
from ..records import Joinable

Fraction = tuple[tuple[float, ...], tuple[float, ...]]  # numerator and denominator, highest first


class Improper(Record, Joinable):
    """A block whose gain grows with the frequency, so that it has no state-space form.

    It has a `fraction`, or an `lft` with derivatives among its channels, or both.
    """

    fraction: Fraction | None
    lft: LFT | None

    def __repr__(self) -> str:
        if self.fraction:
            above, below = ({(0.0, k): x for k, x in enumerate(p[::-1])} for p in self.fraction)
            return f"<Improper block: {fraction_text(above, below)}>"
        assert self.lft
        return "<Improper block: x: {0}, u: {3}, y: {2}>".format(*self.lft.sizes)

    @staticmethod
    def _migrated(fields: dict[str, Any]) -> dict[str, Any]:
        """Version 0.1.0 kept a proper part and the coefficients of the powers of s."""
        if "powers" not in fields:
            return fields
        gains, fraction = fields["proper"], fields.get("fraction")
        lft = with_powers(state_space(gains.A, gains.B, gains.C, gains.D), fields["powers"])
        return {"fraction": fraction and tuple(tuple(map(float, p)) for p in fraction), "lft": lft}


def with_powers(proper: LFT, powers: Floats) -> LFT:
    """Add ``sum_k powers[k] s**(k + 1)`` to a block without channels, by Horner's rule."""
    (n, _, y, u), r = proper.sizes, len(powers) * proper.sizes[2]
    core = np.zeros((n + r + y, n + r + u))
    core[:n, :n], core[:n, -u:] = proper.core[:n, :n], proper.core[:n, n:]
    core[-y:, :n], core[-y:, -u:] = proper.core[n:, :n], proper.core[n:, n:]
    core[n:-y, -u:], core[n + y :, n:-u] = powers[::-1].reshape(r, u), identity(r)
    channels = packed(channel_row(DERIVATIVE) * r, r, COLUMNS)
    return LFT(frozen(core), channels, (n, r, y, u), improper=True)


def refusal(name: str) -> ValueError:
    return IllPosedError(
        f"{name} is improper: it differentiates a signal, and no lag before or behind makes up "
        "for that. Join it to a strictly proper plant, or give the derivative a filter."
    )

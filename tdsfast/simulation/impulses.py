"""The system whose step response is the impulse response of another, without its Dirac pulses.

In standard form, with the leading part F = E + H, the impulse response is x = J' + r. The staircase
J holds the pulses, and r is the rest:

    algebraic rows:       0 = A J + B step,      0 = A r
    differential rows:    0 = F J,               F r = A J + B step + v,     v' = A r
"""

import numpy as np

from ..kernels.arrays import Floats
from ..model.distributed import as_point_delays
from ..model.forms import as_block, in_standard_form
from ..model.lowering import lower
from ..model.record import frozen
from ..model.records import System, has_identity, new_system
from ..response.channel import channel_terms
from .schur import in_schur_basis

_DYNAMICS = "E", "A", "hA", "H", "hH"


def _products(terms: Floats, delays: Floats, B: Floats, hB: Floats) -> tuple[Floats, Floats]:
    """The product of two sums of delayed terms, without those that are zero."""
    every = terms[:, None] @ B
    kept = every.any(axis=(2, 3))
    return frozen(every[kept]), frozen(np.add.outer(delays, hB)[kept])


def impulse_system(sys: System, channel: str, step: Floats, end: float, tolerance: float) -> System:
    """Its one input stands for `step`. Its outputs are the states of `sys`, then the outputs."""
    block, n = as_block(as_point_delays(sys), channel), len(sys.E)
    size, outputs = len(block.E), block.Dyu.shape[1]
    C = np.zeros((1 + len(block.hCy), n + outputs, size))
    C[0, :n], C[1:, n:] = np.eye(n, size), block.Cy
    fields = {name: getattr(block, name) for name in _DYNAMICS} | {"hBu": block.hBu}
    fields |= {
        "Bu": frozen(block.Bu @ step[:, None]),
        "Cy": frozen(C),
        "hCy": frozen([0, *block.hCy]),
    }
    # The products below are rounded, which a stiff model in a skew basis would magnify.
    retarded, whole = (
        has_identity(block) and not block.H.any(),
        new_system(dict(fields), size, u=1, y=n + outputs),
    )
    if better := in_schur_basis(
        whole, channel_terms(whole, "yu"), None if retarded else lower(whole), end, tolerance
    ):
        fields |= {name: getattr(better[0], name) for name in _DYNAMICS}
        fields["Bu"], fields["hBu"], fields["Cy"], fields["hCy"] = better[1][:4]
    if retarded:  # then J = 0, and v is all the state
        pushes = fields["Bu"], fields["hBu"]
        fields["Dyu"], fields["hDyu"] = _products(fields["Cy"], fields["hCy"], *pushes)
        fields["Bu"], fields["hBu"] = _products(fields["A"], fields["hA"], *pushes)
        return new_system(fields, size, u=1, y=n + outputs)
    form = in_standard_form(new_system(fields, size, u=1, y=n + outputs))
    size, moving = len(form.E), form.E.diagonal() != 0
    pulses = size if form.Bu[:, ~moving].any() else 0
    r, v = np.arange(size), size + np.arange(moving.sum())
    J, total = size + len(v) + np.arange(pulses), size + len(v) + pulses
    leading = np.concatenate([form.E[None], form.H])
    A = np.zeros((len(form.hA) + len(leading), total, total))
    own, lead = A[: len(form.hA)], A[len(form.hA) :]
    own[:, r[~moving], :size], own[:, v, :size] = form.A[:, ~moving], form.A[:, moving]
    lead[:, :size, :size], lead[0, r[moving], v] = -leading, 1.0
    B = np.zeros((len(form.hBu), total, 1))
    B[:, r[moving]] = form.Bu[:, moving]
    if pulses:
        own[:, J[~moving], J[0] :], own[:, r[moving], J[0] :] = (
            form.A[:, ~moving],
            form.A[:, moving],
        )
        lead[:, J[0] :, J[0] :], B[:, J[~moving]] = -leading, form.Bu[:, ~moving]
    fields = {"E": np.diag(np.isin(np.arange(total), v)), "A": A, "hA": [*form.hA, 0, *form.hH]}
    fields |= {"Bu": B, "hBu": form.hBu, "hCy": form.hCy}
    fields["Cy"] = np.pad(form.Cy, ((0, 0), (0, 0), (0, total - size)))
    return new_system(
        {name: frozen(value) for name, value in fields.items()}, total, u=1, y=n + outputs
    )

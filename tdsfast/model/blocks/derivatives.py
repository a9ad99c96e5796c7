"""Join an improper model, such as an ideal PID, to a system that is smooth enough for it.

The derivatives are read off the system's own equations, so they add no state and no root.
"""

from typing import Any

import numpy as np

from ...kernels.arrays import Floats
from ..forms import exact_product
from ..network import Network
from ..records import System, frozen, inheriting, memories_of, new_system, sizes

_NO_FEEDTHROUGH = 1e-12  # of the terms that sum to it


def with_output(sys: System, gain: Floats) -> System:
    """Replace the output y by gain @ y."""
    fields = {name: frozen(exact_product(gain, vars(sys)[name])) for name in ("Cy", "Dyu", "Dyw")}
    return inheriting(new_system(vars(sys) | fields, len(sys.E)), sys)


def _differentiated(sys: System, first: int, pin: bool) -> System | None:
    """Differentiate y from entry `first` on; None if such an entry is not a sum of true states."""
    if sys.Dyu[:, first:].any() or sys.Dyw[:, first:].any():
        return None
    # The states that y reads, and those whose derivatives are tied to theirs.
    tied = (sys.E != 0) | sys.H.any(axis=0)
    needed: Any = sys.Cy[:, first:].any(axis=(0, 1))
    while (more := (tied | tied.T)[needed].any(axis=0) & ~needed).any():
        needed |= more
    states, ports = np.flatnonzero(needed), sizes(sys)
    if needed[list(memories_of(sys))].any():
        return None
    n, block = ports.pop("x"), np.ix_(states, states)
    mass = (sys.E + sys.H[sys.hH == 0].sum(axis=0))[block]
    scaled = mass / (abs(mass).max(axis=1, keepdims=True, initial=0.0) + 1e-300)
    if len(mass) and np.linalg.cond(scaled / (abs(scaled).max(axis=0) + 1e-300)) > 1e12:
        return None
    inverse, rates = np.linalg.inv(mass), n + np.arange(len(states))
    network = Network(n + len(states), **ports)
    network.place(sys, network.ports | {"x": slice(0, n)}, pin=pin)
    outputs = np.arange(network.size)[network.ports["y"]][first:, None]
    # The equations of these states now define their rates, as slack variables.
    for values in network.terms.values():
        values[rates], values[states] = exact_product(inverse, values[states]), 0.0
        values[outputs, rates], values[outputs, states] = values[outputs, states], 0.0
    for h, values in network.H.items():
        if h:
            network.term(h)[np.ix_(rates, rates)] -= inverse @ values[block]
        values[block] = 0.0
    network.H = {h: values for h, values in network.H.items() if values.any()}
    network.E[block] = np.eye(len(states))
    network.fast_rows[states] = network.fast_columns[states] = False
    network.term()[states, rates], network.term()[rates, rates] = 1.0, -1.0
    # Substituting a rate would copy a pinned term, and the copy would not follow its delay.
    held = [values for (_, label), values in network.terms.items() if label]
    network.eliminate(i for i in rates.tolist() if not any(values[i].any() for values in held))
    result = network.system()
    # A realisation leaves rounding in C B where the relative degree makes it zero.
    seen, fields = abs(sys.Cy[:, :, states]).sum(axis=0) @ abs(inverse), {}
    for name in ("Dyu", "Dyw"):
        noise = _NO_FEEDTHROUGH * seen @ abs(vars(sys)["B" + name[2]][:, states]).sum(axis=0)
        noise[:first] = 0.0
        fields[name] = frozen(np.where(abs(vars(result)[name]) > noise, vars(result)[name], 0.0))
    return inheriting(new_system(vars(result) | fields, len(result.E)), result)


def with_derivatives(sys: System, powers: Floats, *, pin: bool = False) -> System | None:
    """Append ``sum_k powers[k] s**(k + 1) y`` to the output y; None if that is improper.

    With `pin`, the terms of A keep their indices.
    """
    _, count, y = powers.shape
    both = with_output(sys, np.eye(y + count, y))
    for power in powers[::-1]:  # Horner's rule
        gain = np.eye(y + count)
        gain[y:, :y] = power
        step = _differentiated(with_output(both, gain), y, pin)
        if step is None:
            return None
        both = step
    return both

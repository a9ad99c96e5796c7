"""The transfer function of a small block, as a formula in s."""

import collections
import itertools
import math
from collections.abc import Mapping

import numpy as np

from ..kernels.form.channels import DELAY, OPERATOR, POINT
from ..kernels.rounding import CANCELLED
from .lft import LFT

Quasipolynomial = Mapping[tuple[float, int], float]  # the coefficient for each delay and power
_MOST_VARIABLES, _LONGEST = 8, 110  # the work doubles with each variable; characters


def _determinants(lft: LFT) -> list[Quasipolynomial]:
    """That of the system matrix (Rosenbrock, 1970), and that without its input and output."""
    n, r, _, _ = lft.sizes
    E, delays = np.eye(n) if lft.E is None else lft.E, [0.0] * n + lft.channels[:, DELAY].tolist()
    rows = [[(j, h, 0, -x) for j, x in enumerate(lft.core[i]) if x] for i, h in enumerate(delays)]
    for i, row in enumerate(rows):
        row += [(j, 0.0, 1, x) for j, x in enumerate(E[i]) if x] if i < n else [(i, 0.0, 0, 1.0)]
    rows.append([(j, 0.0, 0, x) for j, x in enumerate(lft.core[-1]) if x])
    # Laplace's expansion: the value and the size of each term, by the set of columns that it took.
    minors, found = {(0, 0.0, 0): np.ones(2)}, list[Quasipolynomial]([{(0.0, 0): 1.0}])
    for count, row in enumerate(rows, 1):
        before, minors = minors, collections.defaultdict(lambda: np.zeros(2))
        for ((taken, delay, power), term), (j, h, k, x) in itertools.product(before.items(), row):
            if not taken >> j & 1:
                key = taken | 1 << j, float(f"{delay + h:.12g}"), power + k
                minors[key] += term * ((-1) ** (taken >> j).bit_count() * x, abs(x))
        own = {key[1:]: term for key, term in minors.items() if key[0] == 2**count - 1}
        found.append({key: x for key, (x, size) in own.items() if not abs(x) < CANCELLED * size})
    return [found[n + r + 1], found[n + r]]


def _product(*factors: str) -> str:
    text = " ".join(factor for factor in factors if factor)
    return text.removeprefix("1 ") if text[0] != "-" else "-" + text[1:].removeprefix("1 ")


def _sum(terms: list[str], enclosed: bool) -> str:
    text = " + ".join(terms).replace("+ -", "- ") or "0"
    return f"({text})" if enclosed and len(terms) > 1 else text


def _terms(polynomial: Quasipolynomial) -> list[str]:
    terms = []
    for h in sorted({h for h, _ in polynomial}):
        powers = sorted((k for (own, k), x in polynomial.items() if own == h and x), reverse=True)
        parts = [_product(f"{polynomial[h, k]:g}", f"s^{k}" if k > 1 else "s" * k) for k in powers]
        terms += [_product(_sum(parts, True), f"exp(-{_product(f'{h:g}', 's')})")] if h else parts
    return terms


def fraction_text(above: Quasipolynomial, below: Quasipolynomial) -> str:
    """The leading coefficient of the denominator is made 1."""
    lead = below[min(below, key=lambda key: (key[0], -key[1]))]
    top, bottom = (_terms({key: x / lead for key, x in p.items()}) for p in (above, below))
    return _sum(top, False) if bottom == ["1"] else f"{_sum(top, True)} / {_sum(bottom, True)}"


@np.errstate(all="ignore")
def formula(lft: LFT) -> str:
    """Of a small block with one input, one output and point delays; else "". Nothing cancels."""
    small = lft.sizes[2:] == (1, 1) and sum(lft.sizes[:2]) <= _MOST_VARIABLES
    if not small or any(lft.performance) or (lft.channels[:, OPERATOR] != POINT).any():
        return ""
    above, below = _determinants(lft)
    in_range = below and all(0 < abs(x) < math.inf for x in (*above.values(), *below.values()))
    return text if in_range and len(text := fraction_text(above, below)) <= _LONGEST else ""

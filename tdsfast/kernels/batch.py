"""The strong spectral abscissae of a stack of systems."""

import math

from .abscissa import strong_abscissa
from .jit import Complexes, Floats, kernel
from .node import DONE


@kernel
def abscissae(
    E: Floats, H: Floats, hH: Floats, A: Floats, hA: Floats, start: int, stop: int,
    values: Floats, guess: Complexes, form: bool | None,
) -> tuple[int, int]:  # fmt: skip
    """Fill values[start:stop] up to the first system that is not DONE; give its index and status.

    A stack of length 1 serves every system. guess[0] carries each root on to the next system.
    """
    for i in range(start, stop):
        status, root, _ = strong_abscissa(
            E[min(i, len(E) - 1)], H[min(i, len(H) - 1)], hH[min(i, len(hH) - 1)],
            A[min(i, len(A) - 1)], hA[min(i, len(hA) - 1)], guess, form,
        )  # fmt: skip
        if status != DONE:
            return i, status
        values[i], guess[0] = root.real, root if root.imag < math.inf else complex(math.nan, 0.0)
    return stop, DONE

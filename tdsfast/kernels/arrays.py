"""The types of the arrays that pass through the package."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Complexes = NDArray[np.complex128]
Ints = NDArray[np.int64]
Dynamics = tuple[Floats, Floats, Floats, Floats, Floats, Floats]  # E, H, hH, A, hA, memories

"""A complex equation as a real one of twice its size, and the way back.

Each real part is followed by its imaginary part, as NumPy stores them.
"""

from typing import Any

import numpy as np

from ..kernels.arrays import Floats
from .differences import ACCURATE, Estimate, difference_jacobian, irregular
from .vector_field import Slopes, VectorField

_TURN = np.array([[0.0, -1.0], [1.0, 0.0]])  # the product with i
_PROBE = 1e-6  # of a state: the step that checks a given Jacobian
_MISFIT = 1e-4  # of the terms: more than rounding and bending leave after such a step
_NO_JACOBIAN = (
    "f has no complex derivative at state, as with abs(z)**2 * z or conj(z): a push along the real "
    "axis and one along the imaginary axis act differently. Make the real and the imaginary part "
    "of each complex state two real states. If the model is real, give a real state."
)


def as_parts(values: Any) -> Floats:
    return np.array(values, complex).ravel().view(float)


def _doubled(matrix: Any) -> Any:
    from scipy.sparse import csr_array, kron

    product: Any = np.kron if isinstance(matrix, np.ndarray) else lambda a, b: csr_array(kron(a, b))
    return product(matrix.real, np.eye(2)) + product(matrix.imag, _TURN)


class ComplexField(VectorField):
    """Its states and rates are `as_parts` gives them. Dual numbers are real, so it takes none."""

    real = False

    def __init__(self, f: Any, jacobian: Any, states: int, arguments: int) -> None:
        super().__init__(f, jacobian, states, arguments)
        self.shape = arguments, 2 * states

    def typed(self, x: Floats) -> Any:
        return np.ascontiguousarray(x).view(complex)

    def _real(self, result: Any) -> Floats:
        return as_parts(self._numbers(result))

    def _differences(self, point: Floats, rates: Floats) -> Estimate:
        """Both parts take steps that suit the modulus, however small one of them is."""
        moduli = abs(self.typed(point)).repeat(2)
        return difference_jacobian(
            lambda moved: self._call(point + (moved - moduli)), moduli, rates
        )

    def _given(self, x: Floats) -> Any:
        given = super()._given(x)
        doubled = list(map(_doubled, given))
        return np.array(doubled) if isinstance(given, np.ndarray) else doubled

    def _fits_across(self, x: Floats, slopes: Slopes) -> bool:
        """Whether f changes i times as much for i times the step, in each argument."""
        here, move = self._spread(x), _PROBE * self.typed(x) * irregular(len(x) // 2)
        allowed = np.abs(self.typed(_MISFIT * (slopes.sizes @ abs(as_parts(move)))))
        for row in np.eye(len(here))[:, :, None]:
            ahead, up, behind, down = (
                self.typed(self._call(here + row * as_parts(move * 1j**k))) for k in range(4)
            )
            if (abs(ahead - behind + 1j * (up - down)) > allowed).any():
                return False
        return True

    def terms(self, x: Floats, slopes: Slopes) -> Any:
        """The complex matrices, if the real ones obey the equations of Cauchy and Riemann."""
        if self.jacobian is not None and not self._fits_across(x, slopes):
            raise ValueError(_NO_JACOBIAN)
        terms = []
        for k, M in enumerate(slopes.matrices):
            if slopes.errors is not None:  # or a cube would damp an oscillator at its onset
                M = np.where(abs(M) > slopes.errors[k], M, 0.0)
            along, across = M[::2, ::2] + 1j * M[1::2, ::2], M[1::2, 1::2] - 1j * M[::2, 1::2]
            if slopes.errors is not None:
                errors = slopes.errors[k].reshape(len(along), 2, -1, 2).sum(axis=(1, 3))
                if (abs(along - across) > 4 * errors + ACCURATE * abs(along)).any():
                    raise ValueError(_NO_JACOBIAN)
            terms.append((along + across) / 2)
        return np.array(terms) if isinstance(slopes.matrices, np.ndarray) else terms

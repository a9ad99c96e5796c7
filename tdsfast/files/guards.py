"""Guards against damaged files."""

import contextlib
from collections.abc import Iterator
from typing import Any

from ..archive import Refusal


def sound_sparse(matrix: Any) -> Any:
    """Give a sparse matrix back, unless its indices would crash SciPy."""
    if matrix.format == "coo":  # its constructor has checked them
        return matrix
    matrix.check_format(full_check=True)
    if (matrix.indptr[1:] < matrix.indptr[:-1]).any():  # that skips this if the last one is 0
        raise ValueError("the indices of a sparse matrix are out of order")
    return matrix


@contextlib.contextmanager
def damage_named() -> Iterator[None]:
    """Damage shows as any of a dozen errors of zipfile, zlib, NumPy, SciPy and h5py."""
    try:
        yield
    except (Refusal, MemoryError):
        raise
    except Exception as error:
        raise Refusal(
            f"it is damaged ({type(error).__name__}: {str(error)[:200]}). Copy or save it again."
        ) from None

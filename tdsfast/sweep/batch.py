"""The strong spectral abscissae, rightmost roots and unstable counts of arrays of systems."""

import functools
import math
import time
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..diagnostics import UnconfirmedWarning, unconfirmed_raises, warn
from ..kernels.arrays import Complexes, Floats
from ..kernels.roots.stacks import rightmost_of_stack, unstable_of_stack
from ..model.checks import real_array
from ..model.lowering import lower
from ..model.record import Record
from ..model.records import System, new_complex_system, new_system
from ..pacing import LONGEST_CHUNK, Job
from ..stability.characteristic_roots import count_roots
from ..stability.difference.gamma import difference_abscissa
from ..workers import check_n_jobs
from .points import WarmAbscissa, cause_of
from .schedule import Causes, check_size, run_chunks, sample_order

# The axes of one system's part of each argument, in the order that the kernel takes them.
_CORES = {"E": "nn", "H": "knn", "hH": "k", "A": "mnn", "hA": "m"}
_CHUNK_ENTRIES = 2**19  # 4 MB
_SLICE_SECONDS, _LONGEST_SLICE = 0.01, 512  # a deadline waits for a slice

Stacks = dict[str, Floats]


class BatchRoots(Record):
    """What `batch_roots` found, in the shape of the leading axes. Both are NaN where it failed.

    Attributes
    ----------
    rightmost : ndarray
        The rightmost root; of a real system, the one with ``Im s >= 0``. Its real part is the
        strong spectral abscissa. Its imaginary part is inf where a neutral chain sets that.
    unstable : ndarray
        The number of roots with ``Re s >= 0``, with multiplicity, as floats. A pair counts as two.
        It is inf where `difference_abscissa` is not negative.
    """

    rightmost: Complexes
    unstable: Floats

    def __repr__(self) -> str:
        stable = np.count_nonzero(self.unstable == 0)
        return f"<BatchRoots: shape {self.unstable.shape}, {stable:,} stable>"


def _checked(value: Any, name: str) -> NDArray[Any]:
    """Like `real_array`, but an array is neither copied nor read along axes that repeat."""
    plain = isinstance(value, np.ndarray) and not hasattr(value, "_mask")
    plain = plain and value.dtype.kind in ("fiub" if name[0] == "h" else "fiubc")
    array = np.asarray(value) if plain else real_array(value, name, real=name[0] == "h")
    core = _CORES[name]
    if array.ndim < len(core):
        raise ValueError(f"{name} must have shape (..., {', '.join(core)}), not {array.shape}.")
    if array.size:
        distinct = array[tuple(slice(None if step else 1) for step in array.strides)]
        parts = (distinct.real, distinct.imag) if array.dtype.kind == "c" else (distinct,)
        least, *ends = (float(end) for part in parts for end in (part.min(), part.max()))
        if not all(map(math.isfinite, (least, *ends))):
            raise ValueError(f"{name} must be finite, but it holds NaN or inf.")
        if name[0] == "h" and least < 0:
            raise ValueError(f"{name} must not be negative, but it holds the delay {least:g}.")
        return array if any(ends[1:]) else array.real
    return array.real


def _arguments(A: Any, hA: Any, E: Any, H: Any, hH: Any) -> dict[str, NDArray[Any]]:
    """All five arrays, with the trailing axes checked against each other."""
    if (H is None) != (hH is None):
        raise ValueError("hH is given without H." if H is None else "H is given without hH.")
    A = _checked(A, "A")
    m, n = A.shape[-3], A.shape[-1]
    H = np.zeros((0, n, n)) if H is None else _checked(H, "H")
    arrays = {
        "A": A,
        "hA": _checked(hA, "hA"),
        "E": np.eye(n) if E is None else _checked(E, "E"),
        "H": H,
        "hH": np.zeros(0) if hH is None else _checked(hH, "hH"),
    }
    lengths = {"n": n, "m": m, "k": H.shape[-3]}
    for name, array in arrays.items():
        core = tuple(lengths[letter] for letter in _CORES[name])
        if array.shape[-len(core) :] != core:
            raise ValueError(
                f"{name} must have shape (..., {', '.join(map(str, core))}), not {array.shape}: "
                "matrices are square and of one size, and each term has one delay."
            )
    return {name: arrays[name] for name in _CORES}


def _leading(name: str, array: NDArray[Any]) -> tuple[int, ...]:
    return array.shape[: -len(_CORES[name])]


def _common_shape(arrays: dict[str, NDArray[Any]]) -> tuple[int, ...]:
    shapes = {name: _leading(name, array) for name, array in arrays.items()}
    try:
        return np.broadcast_shapes(*shapes.values())
    except ValueError:
        listed = ", ".join(f"{name} {shape}" for name, shape in shapes.items() if shape)
        raise ValueError(f"The leading axes do not broadcast: {listed}.") from None


def _varies(name: str, array: NDArray[Any]) -> bool:
    axes = zip(_leading(name, array), array.strides, strict=False)
    return any(length > 1 and step for length, step in axes)


def _gather(
    arrays: dict[str, NDArray[Any]], shape: tuple[int, ...], start: int, stop: int
) -> tuple[int, Stacks]:
    """The number of systems and their arrays; one that they all share has length 1."""
    places = np.unravel_index(np.arange(start, stop), shape) if shape else ()
    stacks = {}
    for name, array in arrays.items():
        lead = _leading(name, array)
        if _varies(name, array):
            stacks[name] = np.broadcast_to(array, shape + array.shape[len(lead) :])[places]
        else:
            stacks[name] = array[(0,) * len(lead)][None]
    return stop - start, stacks


def _for_kernels(stacks: Stacks) -> Stacks:
    """Read-only C arrays, whatever they were before or became on the way to a worker."""
    kind = complex if any(map(np.iscomplexobj, stacks.values())) else float
    views = {
        name: np.require(stack, float if name[0] == "h" else kind, ["C", "A"]).view()
        for name, stack in stacks.items()
    }
    for view in views.values():
        view.flags.writeable = False
    return views


def _system(stacks: Stacks, i: int) -> System:
    fields = {name: stack[min(i, len(stack) - 1)] for name, stack in stacks.items()}
    return (new_complex_system if fields["E"].dtype == complex else new_system)(
        fields, len(fields["E"])
    )


def _unstable(sys: System) -> float:
    with unconfirmed_raises():
        return math.inf if difference_abscissa(sys) >= 0 else count_roots(sys, 0.0)


def _work(counting: bool, data: tuple[int, Stacks], deadline: float) -> tuple[Floats, Causes]:
    """Give the abscissae, or if `counting` rows of each root's two parts and the count."""
    count, stacks = data[0], _for_kernels(data[1])
    terms: Any = tuple(stacks.values())
    roots, counts, causes = np.empty(count, complex), np.empty(count), {}
    guess, failure = np.full(1, math.nan, complex), complex(math.nan, math.nan)
    done, length, now = 0, 1, time.perf_counter()
    while done < count and (not done or now < deadline):
        start, stop, began = done, min(count, done + length), now
        done = rightmost_of_stack(terms, start, roots[:stop], guess)
        if done < stop:
            try:
                roots[done] = WarmAbscissa().root(_system(stacks, done))
            except (UnconfirmedWarning, ValueError) as error:
                roots[done], causes[done] = failure, cause_of(error)
            done += 1
        while counting and (start := unstable_of_stack(terms, start, roots[:done], counts)) < done:
            try:
                counts[start] = _unstable(_system(stacks, start))
            except (UnconfirmedWarning, ValueError) as error:
                roots[start], counts[start], causes[start] = failure, math.nan, cause_of(error)
            start += 1
        now = time.perf_counter()
        length = min(4 * length, _LONGEST_SLICE) if now - began < _SLICE_SECONDS else length // 2
        length = max(length, 1)
    if not counting:
        return roots.real[:done], causes
    real = np.ones(count, bool)
    for name in "EHA" if stacks["A"].dtype == complex else "":
        real &= ~stacks[name].imag.reshape(len(stacks[name]), -1).any(axis=1)
    heights = np.where(real, abs(roots.imag), roots.imag)
    return np.stack([roots.real, heights, counts], axis=1)[:done], causes


def _require_one_well_posed(job: Job, size: int) -> None:
    errors = []
    for index in sample_order(size):
        try:
            lower(_system(_for_kernels(job.gather(index, index + 1)[1]), 0))
        except ValueError as error:
            errors.append(error)
        else:
            return
    raise errors[0]


def _batch(given: tuple[Any, ...], n_jobs: int | None, counting: bool) -> Floats:
    """What `_work` gives for each system of (A, hA, E, H, hH), and one warning for all failures."""
    n_jobs, arrays = check_n_jobs(n_jobs), _arguments(*given)
    shape, row = _common_shape(arrays), (3,) if counting else ()
    size = check_size(shape, "The leading axes of A, hA, E, H and hH")
    values = np.empty((size, *row))
    varying = [name for name, array in arrays.items() if _varies(name, array)]
    entries = sum(math.prod(arrays[name].shape[-len(_CORES[name]) :]) for name in varying)
    longest = min(LONGEST_CHUNK, _CHUNK_ENTRIES // max(entries, 1))
    gather, work = functools.partial(_gather, arrays, shape), functools.partial(_work, counting)
    job = Job(gather, work, threads=True, longest=longest)
    if size and any(array is not None for array in given[2:]):
        _require_one_well_posed(job, size)
    failed, first = 0, (size, "")
    for chunk in run_chunks(job, [(0, size)], n_jobs, compiled=False):
        values[chunk.start : chunk.stop] = chunk.values
        failed, first = failed + len(chunk.causes), min([first, *chunk.causes.items()])
    if failed:
        place = tuple(map(int, np.unravel_index(first[0], shape)))
        warn(
            f"{failed:,} of {size:,} systems failed and are NaN. The first is at {place}: "
            f"{first[1]} Find the others with numpy.isnan, and examine them one by one with "
            f"strong_spectral_abscissa{' and count_roots' * counting}."
        )
    return values.reshape(shape + row)


def batch_abscissa(
    A: ArrayLike,
    hA: ArrayLike,
    *,
    E: ArrayLike | None = None,
    H: ArrayLike | None = None,
    hH: ArrayLike | None = None,
    n_jobs: int | None = None,
) -> Floats:
    """Compute the strong spectral abscissa of every system in an array of systems.

    Each is ``E x'(t) + sum H[k] x'(t - hH[k]) = sum A[k] x(t - hA[k])``. The leading axes of the
    arguments broadcast against each other, without being expanded in memory. The matrices may be
    complex.

    Parameters
    ----------
    A, hA : array_like
        The state matrices, of shape ``(..., m, n, n)``, and their delays, ``(..., m)``.
    E : array_like, optional
        Shape ``(..., n, n)``; it may be singular. The default is the identity.
    H, hH : array_like, optional
        The matrices of the delayed derivatives, ``(..., k, n, n)``, and their delays, ``(..., k)``.
    n_jobs : int, optional
        The number of workers; -1 is all cores. By default an enclosing
        ``joblib.parallel_config`` decides, or else a large batch uses all cores.

    Returns
    -------
    ndarray
        What `strong_spectral_abscissa` gives, in the shape of the leading axes. It is NaN for a
        system that is advanced or singular, or whose abscissa cannot be confirmed.

    Raises
    ------
    ValueError
        If an entry is not finite, a delay is negative, shapes do not match, there are more than
        ``2**31`` systems, or all are advanced or singular.

    Warns
    -----
    UnconfirmedWarning
        Once, if any value is NaN.

    Examples
    --------
    >>> import tdsfast as tds
    >>> tds.batch_abscissa([[[-1.0]]], [[0.5], [1.0], [2.0]]).round(4)  # x' = -x(t - h)
    array([-1.588 , -0.3181,  0.0864])
    """
    return _batch((A, hA, E, H, hH), n_jobs, counting=False)


def batch_roots(
    A: ArrayLike,
    hA: ArrayLike,
    *,
    E: ArrayLike | None = None,
    H: ArrayLike | None = None,
    hH: ArrayLike | None = None,
    n_jobs: int | None = None,
) -> BatchRoots:
    """Compute the rightmost root and the number of unstable roots of every system in an array.

    Parameters
    ----------
    A, hA, E, H, hH, n_jobs
        As in `batch_abscissa`, which also lists the errors.

    Returns
    -------
    BatchRoots
        The arrays `rightmost` and `unstable`. Both are NaN for a system that is advanced or
        singular, or for which either cannot be confirmed.

    Warns
    -----
    UnconfirmedWarning
        Once, if any value is NaN.

    Examples
    --------
    >>> import tdsfast as tds
    >>> found = tds.batch_roots([[[-1.0]]], [[1.0], [2.0], [9.0]])  # x' = -x(t - h)
    >>> found.rightmost.round(3), found.unstable
    (array([-0.318+1.337j,  0.086+0.837j,  0.143+0.235j]), array([0., 2., 4.]))
    """
    rows = _batch((A, hA, E, H, hH), n_jobs, counting=True)
    return BatchRoots(rows[..., :2].view(complex)[..., 0], rows[..., 2])

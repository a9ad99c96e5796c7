"""The contents of a MATLAB v7.3 file, which is HDF5 with its arrays transposed."""

import contextlib
import functools
from collections.abc import Iterator
from typing import IO, Any

import numpy as np

from ..archive import Budget, Refusal
from .contents import Entry, Kind
from .guards import sound_sparse

MARKS = b"\0\2IM", b"\2\0MI"  # the version and byte order that end its header
_NUMBERS = {"double", "single", "logical", "canonical empty"}
_NUMBERS |= {f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)}


def _class_of(item: Any) -> str:
    name = item.attrs.get("MATLAB_class", "")
    return name.decode("latin-1") if isinstance(name, bytes) else name


class _Reader:
    """Entries hold references, since an open object of HDF5 costs kilobytes."""

    def __init__(self, h5py: Any, root: Any, budget: Budget) -> None:
        self._h5py, self._root, self._budget = h5py, root, budget

    def _members(self, group: Any) -> dict[str, Any]:
        """MATLAB writes no links, and they can lead to other files."""
        if not all(isinstance(group.get(k, getlink=True), self._h5py.HardLink) for k in group):
            raise ValueError("it holds a link")
        return {name: group[name] for name in group if not name.startswith("#")}

    def _array(self, dataset: Any) -> Any:
        if dataset.is_virtual or dataset.external:
            raise ValueError("it refers to other files")
        self._budget.spend(dataset.nbytes)
        array = np.asarray(dataset[()]).T
        return array["real"] + 1j * array["imag"] if array.dtype.names else array

    def _numbers(self, reference: Any, shape: tuple[int, ...]) -> Any:
        import scipy.sparse

        if isinstance(item := self._root[reference], self._h5py.Dataset):
            return self._array(item)
        empty = {"data": np.zeros(0), "ir": np.zeros(0)}  # a zero matrix has neither
        parts = empty | {k: self._array(v).ravel() for k, v in self._members(item).items()}
        rows, starts = parts["ir"].astype(np.int64), parts["jc"].astype(np.int64)
        return sound_sparse(scipy.sparse.csc_array((parts["data"], rows, starts), shape))

    def _cells(self, reference: Any) -> Iterator[tuple[str, Entry]]:
        for link in self._array(self._root[reference]).ravel("F"):
            yield "", self.entry(self._root[link])

    def _struct(self, links: dict[str, Any]) -> Entry:
        return Entry(
            Kind.STRUCT, (), lambda: ((k, self.entry(self._root[v])) for k, v in links.items())
        )

    def struct(self, group: Any) -> Entry:
        """In an array of structs, each field is an array of references without a class."""
        members = self._members(group)
        first = next(iter(members.values()), group)
        if _class_of(first) or getattr(first, "dtype", None) != self._h5py.ref_dtype:
            return self._struct({name: member.ref for name, member in members.items()})
        columns = [self._array(member).ravel("F") for member in members.values()]
        names = list(members)

        def structs() -> Iterator[tuple[str, Entry]]:
            for row in zip(*columns, strict=True):
                yield "", self._struct(dict(zip(names, row, strict=True)))

        return Entry(Kind.CELLS, (first.size,), structs)

    def entry(self, item: Any) -> Entry:
        kind, is_group = _class_of(item), isinstance(item, self._h5py.Group)
        if item.attrs.get("MATLAB_empty"):
            return Entry(Kind.NUMBERS, (0, 0), lambda: np.zeros((0, 0)))
        if kind == "char":
            return Entry(Kind.TEXT)
        if kind == "struct" and is_group:
            return self.struct(item)
        if kind == "cell":
            return Entry(Kind.CELLS, item.shape[::-1], functools.partial(self._cells, item.ref))
        if kind not in _NUMBERS:
            return Entry(Kind.OTHER)
        shape = (
            (int(item.attrs["MATLAB_sparse"]), item["jc"].size - 1)
            if is_group
            else item.shape[::-1]
        )
        return Entry(Kind.NUMBERS, shape, functools.partial(self._numbers, item.ref, shape))


@contextlib.contextmanager
def opened_hdf5(file: IO[bytes], budget: Budget) -> Iterator[Entry]:
    try:
        import h5py
    except ImportError:
        raise Refusal(
            "it is a MATLAB v7.3 file, which needs h5py: pip install h5py. Or write it again in "
            "MATLAB with save('-v7', ...)."
        ) from None
    with h5py.File(file, "r") as root:
        yield _Reader(h5py, root, budget).struct(root)

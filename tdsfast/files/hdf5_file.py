"""The variables in a MATLAB v7.3 file, which is HDF5 with its arrays transposed."""

from collections.abc import Container
from typing import IO, Any

import numpy as np

from .guards import DEEPEST, UNREAD, Budget, Refusal

MARKS = b"\0\2IM", b"\2\0MI"  # the version and byte order that end its header
_NUMBERS = {"double", "single", "logical", "canonical empty"}
_NUMBERS |= {f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)}
_PER_OBJECT = 1024  # bytes that each counts for, so that a cycle of references ends


def _class_of(item: Any) -> str:
    name = item.attrs.get("MATLAB_class", "")
    return name.decode("latin-1") if isinstance(name, bytes) else name


class _Reader:
    def __init__(self, h5py: Any, wanted: Container[str], budget: Budget) -> None:
        self._h5py, self._wanted, self._budget = h5py, wanted, budget

    def _members(self, group: Any) -> dict[str, Any]:
        """MATLAB writes no links, and they can lead to other files."""
        hard = [k for k in group if isinstance(group.get(k, getlink=True), self._h5py.HardLink)]
        self._budget.spend(_PER_OBJECT * len(hard))
        if len(hard) < len(group):
            raise ValueError("it holds a link")
        return {name: group[name] for name in hard if not name.startswith("#")}

    def _array(self, dataset: Any) -> Any:
        if dataset.is_virtual or dataset.external:
            raise ValueError("it refers to other files")
        self._budget.spend(_PER_OBJECT + dataset.nbytes)
        array = np.asarray(dataset[()]).T
        return array["real"] + 1j * array["imag"] if array.dtype.names else array

    def _sparse(self, group: Any) -> Any:
        import scipy.sparse

        empty = {"data": np.zeros(0), "ir": np.zeros(0)}  # a zero matrix has neither
        parts = empty | {k: self._array(v).ravel() for k, v in self._members(group).items()}
        rows, starts = parts["ir"].astype(np.int64), parts["jc"].astype(np.int64)
        shape = int(group.attrs["MATLAB_sparse"]), len(starts) - 1
        return scipy.sparse.csc_array((parts["data"], rows, starts), shape)

    def _value(self, item: Any, depth: int) -> Any:
        if "MATLAB_sparse" in item.attrs:
            return self._sparse(item)
        if _class_of(item) not in _NUMBERS | {"cell"} or depth > DEEPEST:
            return UNREAD
        array = self._array(item)
        if item.attrs.get("MATLAB_empty"):  # then the data are the shape
            return np.zeros(array.ravel().tolist() if 0 in array else (0, 0))
        if _class_of(item) != "cell":
            return array
        cells = np.empty(array.shape, object)
        for place in np.ndindex(array.shape):
            cells[place] = self._value(item.file[array[place]], depth + 1)
        return cells

    def struct(self, members: dict[str, Any], depth: int = 0) -> Any:
        """The `wanted` fields are read only beside an A. An array of structs is a list."""
        if "A" in members and depth and not _class_of(members["A"]):
            fields = {k: self._array(v).ravel("F") for k, v in members.items()}
            file, count = members["A"].file, len(fields["A"])
            items = ({k: file[v[j]] for k, v in fields.items()} for j in range(count))
            return [self.struct(item) for item in items]
        variables: dict[str, Any] = dict.fromkeys(members, UNREAD)
        for name, item in members.items():
            if _class_of(item) == "struct" and isinstance(item, self._h5py.Group):
                if depth < DEEPEST:
                    variables[name] = self.struct(self._members(item), depth + 1)
            elif name in self._wanted and "A" in members:
                variables[name] = self._value(item, depth)
        return variables

    def workspace(self, file: IO[bytes]) -> dict[str, Any]:
        with self._h5py.File(file, "r") as root:
            return dict(self.struct(self._members(root)))


def read_hdf5(file: IO[bytes], wanted: Container[str], budget: Budget) -> dict[str, Any]:
    try:
        import h5py
    except ImportError:
        raise Refusal(
            "it is a MATLAB v7.3 file, which needs h5py: pip install h5py. Or write it again in "
            "MATLAB with save('-v7', ...)."
        ) from None
    return _Reader(h5py, wanted, budget).workspace(file)

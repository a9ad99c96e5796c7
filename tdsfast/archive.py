"""Write and read NumPy's .npz archives, without pickles and within a budget of memory."""

import math
import zipfile
from collections.abc import Mapping
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray

MAGIC = b"PK"
EXPANSION = 2**28  # bytes past a file's own size: several dense terms of 2,000 states
_LONGEST_HEADER = 2**24  # bytes; that of a table's chunk names all its columns
_HEADERS = {1: npy.read_array_header_1_0} | dict.fromkeys((2, 3), npy.read_array_header_2_0)


class Refusal(ValueError):
    """A reader's own account of why a file cannot be taken."""


class Budget:
    """Bytes that may still be unpacked. Readers ask before they allocate."""

    def __init__(self, limit: int) -> None:
        self._limit, self._spent = limit, 0

    def spend(self, count: int) -> None:
        self._spent += max(count, 0)
        if self._spent > self._limit:
            raise Refusal(
                f"it would unpack to {self._spent:,} bytes or more, and the limit is "
                f"{self._limit:,}. If you trust the file, raise max_bytes (--max-bytes in a shell)."
            )


class _Zip(zipfile.ZipFile):
    """An archive in a file that its caller closes."""

    __del__: Any = object  # runs no Python code, in which Ctrl-C would be lost


def write_archive(file: IO[bytes], arrays: Mapping[str, Any]) -> None:
    """Like ``np.savez``, which reserves some names and can turn Ctrl-C into a ValueError."""
    archive = _Zip(file, "w")
    for name, array in arrays.items():
        array = np.asarray(array)
        version = (3, 0) if array.dtype.names else None  # NumPy warns if it must choose that itself
        with archive.open(name + ".npy", "w", force_zip64=True) as member:
            npy.write_array(member, array, version, allow_pickle=False)
    archive.close()


def _header(member: IO[bytes]) -> tuple[tuple[int, ...], bool, np.dtype[Any]]:
    version, _ = npy.read_magic(member)
    shape, fortran, dtype = _HEADERS[version](member, max_header_size=_LONGEST_HEADER)
    if version == 3 and dtype.names:  # it is version 2 in UTF-8, and has no public reader
        dtype.names = tuple(name.encode("latin-1").decode() for name in dtype.names)
    return shape, fortran, dtype


class Archive:
    """The arrays of a file by name. ``np.load`` would allocate whatever a header claims."""

    def __init__(self, file: IO[bytes], budget: Budget) -> None:
        self._zip, self._budget = _Zip(file), budget
        members = self._zip.namelist()
        self.names = [name.removesuffix(".npy") for name in members if name.endswith(".npy")]
        if len(set(members)) < len(members):
            raise ValueError("two arrays have one name")
        for entry in self._zip.infolist():  # this checks each name against its second copy
            self._zip.open(entry).close()

    def layout(self, name: str) -> tuple[tuple[int, ...], np.dtype[Any]]:
        """The shape and type of an array, which stays unread."""
        with self._zip.open(name + ".npy") as member:
            shape, _, dtype = _header(member)
        return shape, dtype

    def read(self, name: str) -> NDArray[Any]:
        """A read-only array in C order, whose checksum was right."""
        entry = self._zip.getinfo(name + ".npy")
        if entry.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise ValueError(f"{name} has a compression that NumPy does not write")
        self._budget.spend(entry.file_size)
        with self._zip.open(entry) as member:
            shape, fortran, dtype = _header(member)
            if dtype.hasobject:
                raise Refusal(
                    f"{name} is stored as a pickle, which could run code and is not read. Save it "
                    "as one array of numbers, dense, and leave out what is None."
                )
            size = math.prod(shape) * dtype.itemsize
            if size != entry.file_size - member.tell():
                raise ValueError(f"{name} is not as long as its shape says")
            array = np.ndarray(shape, dtype, member.read(size), order="F" if fortran else "C")
        if fortran or not dtype.isnative:
            native = array.astype(dtype.newbyteorder("="))
            array = np.ndarray(shape, native.dtype, native.tobytes())
        return array

"""The contents of a MATLAB file up to v7, as in "MAT-File Format" of MathWorks.

SciPy reads a variable only whole, and trusts its types and sizes: a wrong one crashes it.
"""

import collections
import functools
import io
import math
import struct
import zlib
from collections.abc import Callable, Iterator
from typing import IO, Any

import numpy as np

from ..archive import Budget, Refusal
from .contents import Entry, Kind, Shape
from .guards import sound_sparse

HEADER_BYTES = 128
_MATRIX, _COMPRESSED = 14, 15  # types of data elements
_TYPES = {
    1: "i1",
    2: "u1",
    3: "i2",
    4: "u2",
    5: "i4",
    6: "u4",
    7: "f4",
    9: "f8",
    12: "i8",
    13: "u8",
}
_CELL, _STRUCT, _OBJECT, _CHAR, _SPARSE, _FUNCTION, _OPAQUE = 1, 2, 3, 4, 5, 16, 17  # classes
_LOGICAL, _COMPLEX = 0x200, 0x800  # flags
_LONGEST_LABEL = 2**26  # bytes of a name, a shape, or the names of all fields
_PACKED_STEP, _UNPACKED_STEP = 2**13, 2**20  # bytes at a time
_EMPTY = Entry(Kind.NUMBERS, (0, 0), lambda: np.zeros((0, 0)))

_End = Callable[[], int]


class _Stored:
    """The bytes of one variable, from its tag on."""

    def __init__(self, file: IO[bytes], start: int, stop: int) -> None:
        self._file, self._start, self._stop = file, start, stop

    def _fetch(self, at: int, count: int) -> bytes:
        self._file.seek(self._start + at)
        return self._file.read(max(min(count, self._stop - self._start - at), 0))

    def read(self, at: int, count: int) -> bytes:
        if len(data := self._fetch(at, count)) < count:
            raise ValueError("it ends inside a variable")
        return data

    def verify(self) -> None:
        """There is no checksum."""

    def release(self) -> None:
        """It holds no memory."""


class _Packed(_Stored):
    """Unpacks only as far as it is read, and keeps nothing. A step back starts it again."""

    _unpacker: Any = None
    _verified, _taken, _given = False, 0, 0

    def _unpack(self, most: int) -> bytes:
        if not (packed := self._unpacker.unconsumed_tail):
            packed = super()._fetch(self._taken, _PACKED_STEP)
            self._taken += len(packed)
        data = self._unpacker.decompress(packed, min(most, _UNPACKED_STEP))
        if not (data or packed or self._unpacker.eof):
            raise ValueError("it ends inside a variable")
        self._given += len(data)
        return bytes(data)

    def _fetch(self, at: int, count: int) -> bytes:
        if self._unpacker is None or at < self._given:
            self._unpacker, self._taken, self._given = zlib.decompressobj(), 0, 0
        while self._given < at and not self._unpacker.eof:
            self._unpack(at - self._given)
        parts = []
        while self._given < at + count and not self._unpacker.eof:
            parts.append(self._unpack(at + count - self._given))
        return b"".join(parts)

    def verify(self) -> None:
        while not (self._verified or self._unpacker.eof):  # zlib checks its sum at the end
            self._unpack(_UNPACKED_STEP)
        self._verified = True

    def release(self) -> None:
        self._unpacker = None


class _Reader:
    """Walks through one variable. A place is a count of bytes from its tag."""

    def __init__(self, source: _Stored, order: str, budget: Budget) -> None:
        self._source, self._order, self._budget = source, order, budget

    def _element(self, at: int, longest: int = _LONGEST_LABEL) -> tuple[int, bytes, int]:
        """The type and contents of a data element, and the place of the next."""
        kind, size = struct.unpack(self._order + "II", tag := self._source.read(at, 8))
        if kind >> 16:  # up to 4 bytes share the tag
            return kind & 0xFFFF, tag[4:][: kind >> 16], at + 8
        if size > longest:
            raise ValueError("a variable is not laid out as its header says")
        return kind, self._source.read(at + 8, size), at + 8 + size + -size % 8

    def _numbers(self, at: int, end: int, flags: int, shape: Shape) -> Any:
        import scipy.sparse

        self._budget.spend(end - at)
        parts: list[Any] = []
        while at < end:
            kind, data, at = self._element(at, end - at)
            if flags & _LOGICAL and len(parts) == 2:  # MATLAB may call these bytes doubles
                parts.append(np.ones(len(parts[0])))
            else:
                parts.append(np.frombuffer(data, self._order + _TYPES[kind]))
        self._source.verify()
        if flags & _COMPLEX:
            parts[-2:] = [parts[-2] + 1j * parts[-1]]
        if len(parts) == 1:  # not by its class, since Octave calls a sparse logical uint8
            return parts[0].reshape(shape, order="F")
        rows, starts, values = parts
        stored = values[: starts[-1]].astype(np.result_type(values, float)), rows[: starts[-1]]
        return sound_sparse(scipy.sparse.csc_array((*stored, starts), shape))

    def _container(self, at: int, shape: Shape, names: list[str] | None) -> tuple[Entry, _End]:
        """Cells, or structs with these `names`. Their end is where the last member ends."""
        ends: list[int] = []  # known once all members were visited

        def members() -> Iterator[tuple[str, Entry]]:
            place = at
            for _ in range(math.prod(shape) if names is None else 1):
                for name in [""] if names is None else names:
                    _, entry, end = self.array(place)
                    yield name, entry
                    place = end()
            ends[:] = [place]

        def structs() -> Iterator[tuple[str, Entry]]:
            place = at
            for _ in range(math.prod(shape) if names else 0):
                entry, end = self._container(place, (1, 1), names)
                yield "", entry
                place = end()
            ends[:] = [place]

        many = names is not None and math.prod(shape) != 1
        kind = Kind.CELLS if many or names is None else Kind.STRUCT
        contents = structs if many else members

        def end() -> int:
            if not ends:
                collections.deque(contents(), 0)
            return ends[0]

        return Entry(kind, shape, contents), end

    def array(self, start: int) -> tuple[str, Entry, _End]:
        """The name and entry of the array that starts here, and a function that gives its end."""
        kind, size = struct.unpack(self._order + "II", self._source.read(start, 8))
        if kind != _MATRIX:
            raise ValueError("a variable is not laid out as its header says")
        end = start + 8 + size
        if not size:
            return "", _EMPTY, lambda: end
        _, data, at = self._element(start + 8)
        kind = (flags := struct.unpack_from(self._order + "I", data)[0]) & 0xFF
        _, data, at = self._element(at)
        if kind == _OPAQUE:  # it has no shape
            return data.decode("latin-1"), Entry(Kind.OTHER), lambda: end
        shape = struct.unpack(f"{self._order}{len(data) // 4}I", data)
        _, data, at = self._element(at)
        name = data.decode("latin-1")
        if kind == _CELL:
            return name, *self._container(at, shape, None)
        if kind in (_STRUCT, _OBJECT):
            at = self._element(at)[2] if kind == _OBJECT else at  # past its class
            _, data, at = self._element(at)
            (width,), (_, data, at) = struct.unpack(self._order + "I", data), self._element(at)
            fields = (data[k : k + width] for k in range(0, len(data), width or 1))
            names = [field.partition(b"\0")[0].decode("latin-1") for field in fields]
            return name, *self._container(at, shape, names)
        if kind == _CHAR:  # Octave counts 4 bytes too many for text that shares its tag
            return name, Entry(Kind.TEXT, shape), lambda: end - 4 * (end - at == 12)
        if not _SPARSE <= kind < _FUNCTION:
            return name, Entry(Kind.OTHER), lambda: end
        read = functools.partial(self._numbers, at, end, flags, shape)
        return name, Entry(Kind.NUMBERS, shape, read), lambda: end


def _variables(file: IO[bytes], order: str, budget: Budget) -> Iterator[tuple[str, Entry]]:
    start, length, names = HEADER_BYTES, file.seek(0, io.SEEK_END), set()
    while start < length:
        source = _Stored(file, start, length)
        kind, size = struct.unpack(order + "II", source.read(0, 8))
        if kind == _COMPRESSED:
            source = _Packed(file, start + 8, start + 8 + size)
        name, entry, end = _Reader(source, order, budget).array(0)
        if name in names:
            raise Refusal(f"the file names {name} more than once.")
        if name:  # the one without holds the insides of objects
            names.add(name)
            yield name, entry
        start += 8 + size if kind == _COMPRESSED else end()
        source.release()
    if start > length:
        raise ValueError("it ends inside a variable")


def _version_4(data: bytes) -> Iterator[tuple[str, Entry]]:
    """It has no structs and no compression, and SciPy reads it in plain Python."""
    import scipy.io

    def read(name: str) -> Any:
        return scipy.io.loadmat(io.BytesIO(data), variable_names=[name], spmatrix=False)[name]

    for name, shape, kind in scipy.io.whosmat(io.BytesIO(data)):
        numbers = Entry(Kind.NUMBERS, shape, functools.partial(read, name))
        yield name, Entry(Kind.TEXT) if kind == "char" else numbers


def read_mat(file: IO[bytes], budget: Budget) -> Entry:
    header = file.read(HEADER_BYTES)
    if 0 in header[:4]:
        budget.spend(file.seek(0, io.SEEK_END))
        file.seek(0)
        return Entry(Kind.STRUCT, (), functools.partial(_version_4, file.read()))
    if header[-2:] not in (b"IM", b"MI") or len(header) < HEADER_BYTES:
        raise Refusal(
            "it is damaged, or is no binary MATLAB file. In MATLAB or Octave, write it with "
            "save('-v7', ...)."
        )
    order = "<" if header[-2:] == b"IM" else ">"
    return Entry(Kind.STRUCT, (), functools.partial(_variables, file, order, budget))

"""The variables in a MATLAB file up to v7. SciPy reads each one, once it is known to be sound."""

import io
import math
import struct
import zlib
from collections.abc import Container, Iterator
from typing import IO, Any

import numpy as np

from .guards import DEEPEST, UNREAD, Budget, Refusal

HEADER_BYTES = 128
_MATRIX, _COMPRESSED = 14, 15  # types of data elements
_PLAIN = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18}  # those that hold numbers or text
_CELL, _STRUCT, _OBJECT, _SPARSE, _FUNCTION, _OPAQUE = 1, 2, 3, 5, 16, 17  # classes of arrays
_COMPLEX = 0x800
_OPENING = 2**16  # bytes of a variable that hold its name and those of its fields
_SEARCHED = 2**24  # bytes of a struct without A, in which one with A is still looked for


def _elements(data: memoryview, order: str) -> Iterator[tuple[int, memoryview]]:
    """The type and contents of each data element; the last may be cut short."""
    while len(data):
        kind, size = struct.unpack_from(order + "II", data)
        if kind >> 16:  # up to 4 bytes share the tag
            yield kind & 0xFFFF, data[4:8][: kind >> 16]
            data = data[8:]
        else:
            yield kind, data[8 : 8 + size]
            data = data[8 + size + -size % 8 :]


def _opening(body: memoryview, order: str) -> tuple[str, list[bytes] | None]:
    """The name of a variable, and the fields of a struct or an object."""
    parts = (bytes(part) for _, part in _elements(body, order))
    kind = struct.unpack_from(order + "I", next(parts))[0] & 0xFF
    name = next(parts) if kind == _OPAQUE else (next(parts), next(parts))[1]
    if kind not in (_STRUCT, _OBJECT):
        return name.decode("latin-1"), None
    if kind == _OBJECT:
        next(parts)  # its class
    _width, fields = next(parts), next(parts)
    return name.decode("latin-1"), fields.split(b"\0")


def _check(body: memoryview, order: str, depth: int = 0) -> None:
    """SciPy trusts types and sizes: a wrong one crashes it, or makes it allocate without end."""
    if not (parts := list(_elements(body, order))):
        return
    flags = struct.unpack_from(order + "I", parts[0][1])[0]
    kind, inner = flags & 0xFF, [part for code, part in parts if code == _MATRIX]
    sound = depth < DEEPEST and len(parts[0][1]) == 8
    sound &= all(code in _PLAIN or code == _MATRIX for code, _ in parts)
    if kind not in (_FUNCTION, _OPAQUE):
        shape = np.frombuffer(parts[1][1], order + "i4").tolist()
        count, plain = math.prod(shape), len(parts) - len(inner)
        sound &= min(shape) >= 0
        if kind in (_STRUCT, _OBJECT):
            width = struct.unpack(order + "i", parts[plain - 2][1])[0]
            sound &= count <= len(body) and len(inner) == count * (
                len(parts[plain - 1][1]) // width
            )
        elif kind == _CELL:
            sound &= len(inner) == count
        else:
            sound &= not inner and plain == 4 + 2 * (kind == _SPARSE) + bool(flags & _COMPLEX)
            sound &= kind == _SPARSE or count <= len(body)
    if not sound:
        raise ValueError("a variable is not laid out as its header says")
    for part in inner:
        _check(part, order, depth + 1)


def _plain(value: Any) -> Any:
    """Structs become dicts, and an array of them a list."""
    if not (names := getattr(getattr(value, "dtype", None), "names", None)):
        return value
    if value.dtype[0].kind != "O" or type(value).__name__ == "MatlabOpaque":
        return UNREAD
    items = [{name: _plain(item[name]) for name in names} for item in value.ravel("F")]
    return items[0] if len(items) == 1 else items


def _loaded(data: bytes) -> dict[str, Any]:
    import scipy.io

    variables = scipy.io.loadmat(io.BytesIO(data), spmatrix=False, chars_as_strings=False)
    return {k: _plain(value) for k, value in variables.items() if not k.startswith("__")}


def _unpacked(data: bytes, size: int) -> bytes:
    unpacker = zlib.decompressobj()
    whole = unpacker.decompress(data, size + 1)
    if len(whole) != size or not unpacker.eof:
        raise ValueError("a variable is not as long as its header says")
    return whole


def read_mat(file: IO[bytes], wanted: Container[str], budget: Budget) -> dict[str, Any]:
    """Only the `wanted` variables are unpacked, and the structs that may hold them."""
    length, _, header = file.seek(0, io.SEEK_END), file.seek(0), file.read(HEADER_BYTES)
    if 0 in header[:4]:  # v4 has no header, no structs and no compression
        budget.spend(length)
        return _loaded(header + file.read())
    if header[-2:] not in (b"IM", b"MI") or len(header) < HEADER_BYTES:
        raise Refusal(
            "it is damaged, or is no binary MATLAB file. In MATLAB or Octave, write it with "
            "save('-v7', ...)."
        )
    order, variables = "<" if header[-2:] == b"IM" else ">", dict[str, Any]()
    while tag := file.read(8):
        (kind, stored), start = struct.unpack(order + "II", tag), file.tell()
        if kind not in (_MATRIX, _COMPRESSED) or start + stored > length:
            raise ValueError("it ends inside a variable")
        head, packed = file.read(min(stored, _OPENING)), kind == _COMPRESSED
        head = zlib.decompressobj().decompress(head, _OPENING) if packed else tag + head
        size = 8 + struct.unpack_from(order + "I", head, 4)[0]
        name, fields = _opening(memoryview(head)[8:], order)
        if name in variables:
            raise Refusal(f"the file names {name} more than once.")
        if name:  # the one without holds the insides of objects
            variables[name] = UNREAD
        if name in wanted or (fields is not None and (b"A" in fields or size < _SEARCHED)):
            budget.spend(size)
            file.seek(start)
            whole = _unpacked(file.read(stored), size) if packed else tag + file.read(stored)
            _check(memoryview(whole)[8:], order)
            (variables[name],) = _loaded(header + whole).values()
        file.seek(start + stored)
    return variables

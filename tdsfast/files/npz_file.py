"""The contents of a user's .npz file."""

import functools

from ..archive import Archive
from .contents import NO_MATRIX, Entry, Kind


def _entry(archive: Archive, name: str) -> Entry:
    read = functools.partial(archive.read, name)
    try:
        shape, dtype = archive.layout(name)
    except MemoryError:
        raise
    except Exception:  # damage, which `read` shows if the array is needed
        return Entry(Kind.NUMBERS, NO_MATRIX, read)
    if dtype.kind in "SU":
        return Entry(Kind.TEXT)
    return Entry(Kind.NUMBERS, NO_MATRIX if dtype.hasobject else shape, read)


def read_npz(archive: Archive) -> Entry:
    return Entry(Kind.STRUCT, (), lambda: ((k, _entry(archive, k)) for k in archive.names))

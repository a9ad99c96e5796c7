"""`save` and `load`."""

import errno
import functools
import os
from pathlib import Path
from typing import IO, Any

import numpy as np

from ..atomic import publishing, write_archive
from ..model.checks import integer
from . import archive, hdf5_file
from .encoding import HEADER, decode, encode
from .guards import EXPANSION, UNREAD, Budget, Refusal, damage_named
from .json_file import read_json
from .kinds import KINDS
from .mat_file import HEADER_BYTES, read_mat
from .variables import ARGUMENTS, system_in


def _file_path(path: Any) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"path must be a file's name, not {type(path).__name__}.")
    place = Path(os.fsdecode(path)).expanduser()
    if place.exists() and not place.is_file():
        raise ValueError(f"path must name a file, but '{place}' is a folder, a pipe or a device.")
    return place


def save(path: str | os.PathLike[str], record: Any) -> None:
    """Write a system, a controller or any result to a ``.npz`` file, which `load` reads exactly.

    The file holds no pickles, and later releases read it. It appears whole or not at all, so an
    older file of that name survives a crash or a full disk.

    Parameters
    ----------
    path : path
        The file, which is replaced if it exists. No suffix is added.
    record : record or dict
        Any record that tdsfast gives, the result of `tabulate`, or a dict of arrays.

    Examples
    --------
    >>> import tempfile
    >>> import tdsfast as tds
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     tds.save(f"{folder}/plant.npz", tds.system([-1, -2], [0, 1]))
    ...     tds.load(f"{folder}/plant.npz")
    <System: retarded, x: 1, hA=[0, 1]>
    """
    place = _file_path(path)
    if place.suffix.lower() in (".mat", ".json"):
        raise ValueError(f"path ends in {place.suffix}, but save writes .npz files: rename it.")
    is_table = type(record) is dict and all(isinstance(v, np.ndarray) for v in record.values())
    if not (is_table or type(record) in KINDS.values()):
        raise TypeError(
            "record must be a record of tdsfast, such as a System or a StabilityMap, or a dict of "
            f"NumPy arrays, not {type(record).__name__} with this content. For a DataFrame, give "
            "{name: column.to_numpy() for name, column in frame.items()}."
        )
    arrays = encode(record)
    try:
        if place.exists() and not os.access(place, os.W_OK):  # a rename would not ask
            raise OSError(errno.EACCES, os.strerror(errno.EACCES))
        with publishing(place.resolve()) as file:
            write_archive(file, arrays)
            file.flush()
            os.fsync(file.fileno())
    except OSError as error:  # name the file, not its draft
        raise OSError(error.errno, error.strerror or str(error), str(place)) from None


def _kind_of(start: bytes, suffix: str) -> str:
    """The usual suffix of a file that starts so."""
    if start.startswith(archive.MAGIC):
        return ".npz"
    if start.startswith(b"MATLAB"):
        return ".mat"
    if suffix in (".npz", ".mat", ".json"):
        return suffix
    if b"{" in start[:8]:  # after a byte-order mark
        return ".json"
    raise Refusal("it is no .json, .npz or .mat file.")


def _read(
    file: IO[bytes], suffix: str, stacked: str | None, variable: str | None, limit: int | None
) -> Any:
    length, start = os.fstat(file.fileno()).st_size, file.read(HEADER_BYTES)
    if not start:
        raise Refusal("it is empty. Copy or save it again.")
    kind, budget = _kind_of(start, suffix), Budget(limit or length + EXPANSION)
    file.seek(0)
    with damage_named(f"{kind} file"):
        if kind == ".npz":
            arrays = archive.Archive(file, budget)
            if HEADER in arrays.names:
                return decode(functools.cache(arrays.read))
            variables = {k: arrays.read(k) if k in ARGUMENTS else UNREAD for k in arrays.names}
        elif kind == ".mat":
            reader = hdf5_file.read_hdf5 if start.endswith(hdf5_file.MARKS) else read_mat
            variables = reader(file, ARGUMENTS, budget)
        else:
            budget.spend(length)
            variables = read_json(file.read())
    return system_in(variables, kind, stacked, variable, budget)


def load(
    path: str | os.PathLike[str],
    *,
    stacked: str | None = None,
    variable: str | None = None,
    max_bytes: int | None = None,
) -> Any:
    """Read a record that `save` wrote, or the system in a ``.mat``, ``.npz`` or ``.json`` file.

    A file of your own names the arguments of `system`, such as ``A`` and ``hA``, or the fields of
    TDS-CONTROL, such as ``B1``. They may be in a struct, and among other variables. No pickle is
    ever read. MATLAB's v7.3 files need the extra ``hdf5``.

    Parameters
    ----------
    path : path
        The file.
    stacked : {'first', 'last'}, optional
        The axis along which 3-D arrays hold their matrices; MATLAB's ``cat(3, ...)`` is last. By
        default the shapes tell. Where both fit, a ``.mat`` file is refused and others take first.
    variable : str, optional
        The name of the struct to read, if the file holds several systems.
    max_bytes : int, optional
        Refuse a file that would unpack to more. The default is its own size plus 256 MiB.

    Returns
    -------
    record
        What was saved, or a `System`.

    Raises
    ------
    ValueError
        If the file is damaged, too large, ambiguous, from a later release, or no valid system.
    OSError
        If it cannot be opened.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> import tdsfast as tds
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "plant.json")
    ...     _ = path.write_text('{"A": [-1, -2], "hA": [0, 1], "B1": 1}')
    ...     tds.load(path)
    <System: retarded, x: 1, u: 1, hA=[0, 1], hBu=[0]>
    """
    place = _file_path(path)
    if stacked is not None and not (isinstance(stacked, str) and stacked in ("first", "last")):
        raise ValueError(f"stacked must be 'first', 'last' or None, not {stacked!r}.")
    if not isinstance(variable, str | None):
        raise TypeError(f"variable must be a struct's name, not {type(variable).__name__}.")
    limit = None if max_bytes is None else integer(max_bytes, "max_bytes", minimum=1)
    with place.open("rb") as file:
        try:
            return _read(file, place.suffix.lower(), stacked, variable, limit)
        except Refusal as refusal:
            raise ValueError(f"{place}: {refusal}") from None

"""`save` and `load`."""

import contextlib
import errno
import functools
import os
from collections.abc import Iterable
from pathlib import Path
from typing import IO, Any

import numpy as np

from ..archive import EXPANSION, MAGIC, Archive, Budget, Refusal, write_archive
from ..atomic import publishing, users_path
from ..model.checks import integer
from . import hdf5_file
from .contents import as_place, variables_in
from .encoding import HEADER, decode, encode
from .guards import damage_named
from .json_file import read_json
from .kinds import KINDS
from .mat_file import HEADER_BYTES, read_mat
from .npz_file import read_npz
from .unread import matters
from .variables import system_in

_OCTAVES_OWN = {  # how its formats start, which MATLAB does not read either
    b"# Created by Octave": "Octave's text format",
    b"# name: ": "Octave's text format",
    b"Octave-1-": "Octave's binary format",
    b"\x89HDF": "plain HDF5, as from Octave's -hdf5",
    b"\x1f\x8b": "gzip format, as from Octave's -zip",
}


def _file_path(path: Any) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"path must be a file's name, not {type(path).__name__}.")
    place = users_path(path)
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
            "{str(name): column.to_numpy() for name, column in frame.items()}."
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
    if start.startswith(MAGIC):
        return ".npz"
    if start.startswith(b"MATLAB"):
        return ".mat"
    for mark, name in _OCTAVES_OWN.items():
        if start.startswith(mark):
            raise Refusal(f"it is in {name}. Write it again with save('-v7', 'model.mat').")
    if suffix in (".npz", ".mat", ".json"):
        return suffix
    if b"{" in start[:8]:  # after a byte-order mark
        return ".json"
    raise Refusal("it is no .json, .npz or .mat file.")


def _read(
    file: IO[bytes],
    suffix: str,
    stacked: str | None,
    chosen: str | None,
    ignored: set[str],
    limit: int | None,
) -> Any:
    length, start = os.fstat(file.fileno()).st_size, file.read(HEADER_BYTES)
    if not start:
        raise Refusal("it is empty. Copy or save it again.")
    kind, budget = _kind_of(start, suffix), Budget(limit or length + EXPANSION)
    file.seek(0)
    with contextlib.ExitStack() as opened:
        with damage_named():
            if kind == ".npz":
                if HEADER in (archive := Archive(file, budget)).names:
                    return decode(functools.cache(archive.read))
                root = read_npz(archive)
            elif kind == ".json":
                budget.spend(length)
                root = read_json(file.read())
            elif start.endswith(hdf5_file.MARKS):
                root = opened.enter_context(hdf5_file.opened_hdf5(file, budget))
            else:
                root = read_mat(file, budget)
            variables = variables_in(root, ignored, matters)
        return system_in(variables, kind, stacked, chosen, budget)


def load(
    path: str | os.PathLike[str],
    *,
    stacked: str | None = None,
    variable: str | None = None,
    ignore: str | Iterable[str] = (),
    max_bytes: int | None = None,
) -> Any:
    """Read a record that `save` wrote, or the system in a ``.mat``, ``.npz`` or ``.json`` file.

    A file of your own names the arguments of `system`, such as ``A`` and ``hA``, or the fields of
    TDS-CONTROL, such as ``B1``. They may be in a struct, and among other variables. One that could
    be part of the system but would not be read is an error. No pickle is ever read. MATLAB's v7.3
    files need the extra ``hdf5``.

    Parameters
    ----------
    path : path
        The file.
    stacked : {'first', 'last'}, optional
        The axis along which 3-D arrays hold their matrices; MATLAB's ``cat(3, ...)`` is last. By
        default the shapes tell. Where both fit, JSON takes first and other files are refused.
    variable : str, optional
        The name of the struct to read, if there are several systems. All outside it is skipped.
    ignore : str or list of str, optional
        Variables that are no part of the system, such as ``"B"`` or ``"results.H"``.
    max_bytes : int, optional
        Refuse a file that would unpack to more. The default is its own size plus 256 MiB.

    Returns
    -------
    record
        What was saved, or a `System`; a `SparseSystem` for sparse terms of over 500 states.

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
    names = list(ignore) if isinstance(ignore, Iterable) and type(ignore) is not str else [ignore]
    if not all(isinstance(name, str) for name in names):
        raise TypeError(f"ignore must be a variable's name or a list of names, not {ignore!r}.")
    chosen, ignored = variable and as_place(variable), {as_place(str(name)) for name in names}
    limit = None if max_bytes is None else integer(max_bytes, "max_bytes", minimum=1)
    with place.open("rb") as file:
        try:
            return _read(file, place.suffix.lower(), stacked, chosen, ignored, limit)
        except Refusal as refusal:
            raise ValueError(f"{place}: {refusal}") from None

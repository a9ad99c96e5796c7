"""Write files so that they appear whole or not at all, and that Ctrl-C stops that cleanly."""

import contextlib
import re
import shutil
import uuid
import zipfile
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import IO, Any

import numpy as np

DRAFT = re.compile(r"\.tdsfast-[0-9a-f]{32}\.tmp")  # what a killed process may leave behind


@contextlib.contextmanager
def publishing(path: Path) -> Iterator[IO[bytes]]:
    """Give a draft beside `path`, which takes its place unless an error ends the block."""
    draft = path.with_name(f".tdsfast-{uuid.uuid4().hex}.tmp")
    try:
        with draft.open("xb") as file:
            with contextlib.suppress(OSError):  # a file that was private stays so
                shutil.copymode(path, draft)
            yield file
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


class Zip(zipfile.ZipFile):
    """An archive in a file that its caller closes."""

    __del__: Any = object  # runs no Python code, in which Ctrl-C would be lost


def write_archive(file: IO[bytes], arrays: Mapping[str, Any]) -> None:
    """Like ``np.savez``, which reserves some names and can turn Ctrl-C into a ValueError."""
    archive = Zip(file, "w")
    for name, array in arrays.items():
        with archive.open(name + ".npy", "w", force_zip64=True) as member:
            np.lib.format.write_array(member, np.asarray(array), allow_pickle=False)
    archive.close()


def read_archive(file: IO[bytes], longest_header: int) -> dict[str, Any]:
    """Like ``np.load``, whose finaliser can swallow Ctrl-C."""
    archive, arrays = Zip(file), {}
    if (damaged := archive.testzip()) is not None:
        raise zipfile.BadZipFile(f"{damaged} fails its checksum.")
    for name in archive.namelist():
        with archive.open(name) as member:
            array = np.lib.format.read_array(member, max_header_size=longest_header)
        arrays[name.removesuffix(".npy")] = array
    return arrays

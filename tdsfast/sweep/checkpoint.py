"""The folder in which a map or a table keeps its finished chunks; see docs/maps.md."""

import contextlib
import json
import os
import uuid
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ..atomic import DRAFT, publishing, read_archive, write_archive
from .digests import OPEN, UNCHECKED, Digests
from .fingerprint import axes_difference, describe_axes, describe_sample, samples_difference
from .points import Sample, Stored
from .result import Grids, Rows, size_of
from .schedule import Chunk
from .values import blank, placed

VERSION = 2
MANIFEST = "manifest.json"
_RUN_DIGITS = 6
_LONGEST_HEADER = 2**24  # bytes; that of a table's chunk names all its columns


class Checkpoint:
    """A folder that is absent, empty or holds a run over these axes; any other is refused."""

    def __init__(self, path: Any, axes: Grids) -> None:
        if not isinstance(path, str | os.PathLike):
            raise TypeError(f"checkpoint must be a path or None, not {type(path).__name__}.")
        if not os.fspath(path):
            raise ValueError("checkpoint must name a folder, but it is empty.")
        self._folder, self._axes = Path(path).expanduser().absolute(), axes
        self._size, is_table = size_of(axes), isinstance(axes, Rows)
        self._kind, self._points = ("table", "samples") if is_table else ("stability map", "axes")
        self._id, self._version, self._prefix = "", VERSION, ""
        values = blank(self._size, () if is_table else None)
        self._stored = Stored(values, np.full(self._size, OPEN, np.uint64))
        self._samples: list[dict[str, Any]] = []
        if os.path.lexists(self._folder):
            self._open()

    def _refusal(self, reason: str) -> ValueError:
        return ValueError(
            f"checkpoint '{self._folder}' {reason}. It is left as it is: give another path."
        )

    def _open(self) -> None:
        if not self._folder.is_dir():
            raise self._refusal("exists, and is not a folder")
        if all(DRAFT.fullmatch(name) for name in os.listdir(self._folder)):
            return
        manifest = self._manifest()
        self._version = manifest.get("version", 0)
        if self._version not in range(1, VERSION + 1):
            raise self._refusal(
                f"has format version {self._version}, and this tdsfast reads 1 to {VERSION}"
            )
        with self._trusting_manifest():
            difference = axes_difference(manifest["axes"], self._axes)
            self._id, self._samples = uuid.UUID(manifest["id"]).hex, manifest["samples"]
            numbers = self.sample_numbers
        if difference:
            raise self._refusal(f"was made with other {self._points}: {difference}")
        if not numbers or not all(type(k) is int and 0 <= k < self._size for k in numbers):
            raise self._refusal(f"has a damaged {MANIFEST}")

    def _manifest(self) -> dict[str, Any]:
        try:
            manifest = json.loads((self._folder / MANIFEST).read_bytes())
        except (FileNotFoundError, IsADirectoryError, ValueError):
            manifest = None
        if not isinstance(manifest, dict) or manifest.get("format") != f"tdsfast {self._kind}":
            raise self._refusal(f"holds files, but no readable {MANIFEST} of a {self._kind}")
        return manifest

    @contextlib.contextmanager
    def _trusting_manifest(self) -> Iterator[None]:
        try:
            yield
        except (AttributeError, LookupError, TypeError, ValueError):
            raise self._refusal(f"has a damaged {MANIFEST}") from None

    @property
    def sample_numbers(self) -> list[int]:
        """The points by which the map is recognised; none if the checkpoint is new."""
        return [sample["point"] for sample in self._samples]

    def verify(self, samples: list[Sample]) -> None:
        """Refuse a model or quantity that does not give the stored samples."""
        with self._trusting_manifest():
            difference = samples_difference(self._samples, samples, self._axes)
        if difference:
            raise self._refusal(f"was made with {difference}")

    def create(self, samples: list[Sample]) -> None:
        self._id, self._samples = uuid.uuid4().hex, [describe_sample(one) for one in samples]
        manifest = {"format": f"tdsfast {self._kind}", "version": VERSION, "id": self._id}
        text = json.dumps(manifest | {"axes": describe_axes(self._axes), "samples": self._samples})
        self._folder.mkdir(parents=True, exist_ok=True)
        with publishing(self._folder / MANIFEST) as file:
            file.write(text.encode())
            file.flush()
            os.fsync(file.fileno())  # unlike a chunk, it cannot be computed again
            if (self._folder / MANIFEST).exists():
                raise self._refusal("has just been taken by another run")

    def load(self, quantity: str) -> list[tuple[int, int]]:
        """Read the intact chunks of the quantity with this digest; give their ranges of points."""
        stem = f"chunk-{self._id}_{quantity}_"
        paths = sorted(self._folder.glob(f"{stem}{'[0-9]' * _RUN_DIGITS}-*.npz"))
        last_run = int(paths[-1].name[len(stem) :][:_RUN_DIGITS]) if paths else 0
        self._prefix = f"{stem}{last_run + 1:0{_RUN_DIGITS}d}"  # so that no file is replaced
        if self._version == 1:
            paths = sorted(self._folder.glob(f"chunk-{self._id}-*.npz")) + paths
        ranges = []
        for start, (values, digests) in filter(None, map(self._read, paths)):
            places = np.flatnonzero(digests != OPEN)
            merged = placed(self._stored.values, start + places, values[places])
            self._stored = self._stored._replace(values=merged)
            self._stored.digests[start + places] = digests[places]
            ranges.append((start, start + len(values)))
        return ranges

    def _read(self, path: Path) -> tuple[int, Stored] | None:
        """The start and the contents of a chunk, unless it is damaged or not of this map."""
        try:
            with path.open("rb") as file:
                data = read_archive(file, _LONGEST_HEADER)
                start, values = int(data["start"]), data["values"]
                columns = values.dtype.names
                values = values.astype(blank(0, columns).dtype)
                stop = start + len(values)
                if path.name.startswith(f"chunk-{self._id}-"):
                    digests = _format_1_digests(data["failures"].tobytes(), start, stop)
                else:
                    digests = data["digests"].astype(np.uint64)
                own = data["id"].item() == self._id
        except Exception:  # damage shows as any of a dozen errors of zipfile and NumPy
            return None
        fits = values.shape == digests.shape == (stop - start,) and 0 <= start < stop <= self._size
        fits &= (columns is None) == (self._stored.values.dtype.names is None)
        named = path.name.endswith(_ending(start, stop))
        return (start, Stored(values, digests)) if own and fits and named else None

    def stored(self, start: int, stop: int) -> Stored:
        return Stored(self._stored.values[start:stop], self._stored.digests[start:stop])

    def save(self, chunk: Chunk) -> None:
        """Write a chunk, unless it has no value that is new."""
        old = self.stored(chunk.start, chunk.stop).digests
        if np.any((chunk.digests != old) & (chunk.digests != OPEN)):
            arrays: dict[str, Any] = {"id": self._id, "start": chunk.start}
            arrays |= {"values": chunk.values, "digests": chunk.digests}
            name = self._prefix + _ending(chunk.start, chunk.stop)
            with publishing(self._folder / name) as file:
                write_archive(file, arrays)

    def doubt(self) -> str:
        """What must be said about the values that have no digest; empty if there are none."""
        unchecked = self._stored.digests == UNCHECKED
        unchecked[self.sample_numbers] = False
        if not unchecked.any():
            return ""
        return (
            f"{unchecked.sum():,} values come from checkpoint '{self._folder}' of format version "
            f"1, which shows a change of build or quantity only at {len(self._samples)} sample "
            "points. If either has changed since, give a new folder."
        )


def _ending(start: int, stop: int) -> str:
    return f"-{start:010d}-{stop:010d}.npz"


def _format_1_digests(failures: bytes, start: int, stop: int) -> Digests:
    """Such a chunk has no digests, but lists its failed points."""
    failed = [number for number, _ in json.loads(failures)]
    return np.where(np.isin(np.arange(start, stop), failed), OPEN, UNCHECKED).astype(np.uint64)

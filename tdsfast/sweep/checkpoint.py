"""The folder in which a map or a table keeps its finished chunks; see docs/formats.md."""

import contextlib
import itertools
import json
import os
import uuid
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

import numpy as np

from ..archive import EXPANSION, Archive, Budget, write_archive
from ..atomic import DRAFT, publishing, users_path
from .digests import OPEN
from .fingerprint import axes_difference, describe_axes, describe_sample, samples_difference
from .points import PointResult, Stored
from .result import Grids, Rows, size_of
from .schedule import Chunk
from .sources import Sources, are_current, merge
from .values import blank, placed

VERSION = 2
MANIFEST = "manifest.json"
_RUN_DIGITS = 6


class Checkpoint:
    """A folder that is absent, empty or holds a run over these axes; any other is refused."""

    def __init__(self, path: Any, axes: Grids) -> None:
        if not isinstance(path, str | os.PathLike):
            raise TypeError(f"checkpoint must be a path or None, not {type(path).__name__}.")
        if not os.fspath(path):
            raise ValueError("checkpoint must name a folder, but it is empty.")
        self._folder, self._axes = users_path(path).absolute(), axes
        self._size, is_table = size_of(axes), isinstance(axes, Rows)
        self._kind, self._points = ("table", "samples") if is_table else ("stability map", "axes")
        self._id, self._prefix = "", ""
        self._sampled: Sources = {}  # those of the samples, which every chunk repeats
        self._unsaved: Sources = {}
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
        if (version := manifest.get("version", 0)) not in range(1, VERSION + 1):
            raise self._refusal(
                f"has format version {version}, and this tdsfast reads 1 to {VERSION}"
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

    def verify(self, samples: list[PointResult]) -> None:
        """Refuse a model or quantity that does not give the stored samples."""
        with self._trusting_manifest():
            difference = samples_difference(self._samples, samples, self._axes)
        if difference:
            raise self._refusal(f"was made with {difference}")

    @contextlib.contextmanager
    def _writing(self, name: str) -> Iterator[IO[bytes]]:
        try:
            if name == MANIFEST:
                self._folder.mkdir(parents=True, exist_ok=True)
            with publishing(self._folder / name) as file:
                yield file
        except OSError as error:  # it names a draft, or for a full disk nothing
            advice = "Once that is mended, the same call resumes the checkpoint"
            message = f"{error.strerror or error}. {advice}"
            raise OSError(error.errno, message, str(self._folder)) from None

    def create(self, samples: list[PointResult]) -> None:
        self._id, self._samples = uuid.uuid4().hex, [describe_sample(one) for one in samples]
        manifest = {"format": f"tdsfast {self._kind}", "version": VERSION, "id": self._id}
        text = json.dumps(manifest | {"axes": describe_axes(self._axes), "samples": self._samples})
        with self._writing(MANIFEST) as file:
            file.write(text.encode())
            file.flush()
            os.fsync(file.fileno())  # unlike a chunk, it cannot be computed again
            if (self._folder / MANIFEST).exists():
                raise self._refusal("has just been taken by another run")

    def load(self, quantity: str, sampled: Sources) -> list[tuple[int, int]]:
        """Read the intact chunks of the quantity with this digest; give their ranges of points.

        A run counts only if it knew the sources that the samples have now, and none has changed:
        the quantity may have kept what it read for one chunk, and used it in later ones. Chunks of
        format 1 have no digests, so only computing their points can check them.
        """
        stem = f"chunk-{self._id}_{quantity}_"
        paths = sorted(self._folder.glob(f"{stem}{'[0-9]' * _RUN_DIGITS}-*.npz"))
        last_run = int(paths[-1].name[len(stem) :][:_RUN_DIGITS]) if paths else 0
        self._prefix = f"{stem}{last_run + 1:0{_RUN_DIGITS}d}"  # so that no file is replaced
        self._sampled, ranges = sampled, list[tuple[int, int]]()
        for _, group in itertools.groupby(paths, lambda path: path.name[: len(stem) + _RUN_DIGITS]):
            chunks, sources = list(filter(None, map(self._read, group))), Sources()
            for chunk in chunks:
                merge(sources, chunk.sources or {})
            if sampled.keys() <= sources.keys() and are_current(sources):
                merge(self._unsaved, sources)  # this process may still hold what that run read
                ranges += map(self._keep, chunks)
        return ranges

    def _keep(self, chunk: Chunk) -> tuple[int, int]:
        places = np.flatnonzero(chunk.digests != OPEN)
        merged = placed(self._stored.values, chunk.start + places, chunk.values[places])
        self._stored = self._stored._replace(values=merged)
        self._stored.digests[chunk.start + places] = np.asarray(chunk.digests)[places]
        return chunk.start, chunk.stop

    def _read(self, path: Path) -> Chunk | None:
        """None if it is damaged or not of this map."""
        try:
            with path.open("rb") as file:
                data = Archive(file, Budget(path.stat().st_size + EXPANSION))
                start, values = int(data.read("start")), data.read("values")
                columns, stop = values.dtype.names, start + len(values)
                values = values.astype(blank(0, columns).dtype, copy=False)
                digests = data.read("digests").astype(np.uint64, copy=False)
                text = data.read("sources").item() if "sources" in data.names else "{}"
                sources, own = dict(json.loads(text)), data.read("id").item() == self._id
        except MemoryError:
            raise
        except Exception:  # damage shows as any of a dozen errors of zipfile and NumPy
            return None
        fits = values.shape == digests.shape == (stop - start,) and 0 <= start < stop <= self._size
        fits &= (columns is None) == (self._stored.values.dtype.names is None)
        named = path.name.endswith(_ending(start, stop))
        return Chunk(start, values, {}, digests, sources) if own and fits and named else None

    def stored(self, start: int, stop: int) -> Stored:
        return Stored(self._stored.values[start:stop], self._stored.digests[start:stop])

    def save(self, chunk: Chunk) -> None:
        """Write the new values of a chunk, if it has any. Kept ones stay with their own run."""
        merge(self._unsaved, chunk.sources or {})
        old = self.stored(chunk.start, chunk.stop).digests
        digests = np.where(chunk.digests == old, OPEN, np.asarray(chunk.digests))
        if np.any(digests != OPEN):
            merge(self._unsaved, self._sampled)
            arrays: dict[str, Any] = {"id": self._id, "start": chunk.start}
            arrays |= {"values": chunk.values, "digests": digests}
            arrays["sources"] = json.dumps(self._unsaved).encode()
            with self._writing(self._prefix + _ending(chunk.start, chunk.stop)) as file:
                write_archive(file, arrays)
            self._unsaved = {}


def _ending(start: int, stop: int) -> str:
    return f"-{start:010d}-{stop:010d}.npz"

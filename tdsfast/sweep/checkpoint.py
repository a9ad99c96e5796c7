"""The folder in which a map keeps its finished chunks. docs/maps.md describes the format."""

import contextlib
import json
import math
import os
import re
import sys
import uuid
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import IO, Any

import numpy as np

from .fingerprint import axes_difference, describe_axes, describe_sample, samples_difference
from .points import Sample
from .result import Grids
from .schedule import Chunk

FORMAT, VERSION = "tdsfast stability map", 1
MANIFEST = "manifest.json"
_DRAFT = re.compile(r"\.tdsfast-[0-9a-f]{32}\.tmp")


class Checkpoint:
    """A folder that is absent, empty or holds a map over these axes; any other is refused."""

    def __init__(self, path: Any, axes: Grids) -> None:
        if not isinstance(path, str | os.PathLike):
            raise TypeError(f"checkpoint must be a path or None, not {type(path).__name__}.")
        if not os.fspath(path):
            raise ValueError("checkpoint must name a folder, but it is empty.")
        self._folder, self._axes = Path(path).expanduser().absolute(), axes
        self._size = math.prod(len(grid) for grid in axes.values())
        self._id = ""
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
        if all(_DRAFT.fullmatch(name) for name in os.listdir(self._folder)):
            return
        manifest = self._manifest()
        if manifest.get("version") != VERSION:
            raise self._refusal(
                f"has format version {manifest.get('version')}, and this tdsfast reads {VERSION}"
            )
        with self._trusting_manifest():
            difference = axes_difference(manifest["axes"], self._axes)
            self._id, self._samples = uuid.UUID(manifest["id"]).hex, manifest["samples"]
            numbers = self.sample_numbers
        if difference:
            raise self._refusal(f"was made with other axes: {difference}")
        if not numbers or not all(type(k) is int and 0 <= k < self._size for k in numbers):
            raise self._refusal(f"has a damaged {MANIFEST}")

    def _manifest(self) -> dict[str, Any]:
        try:
            manifest = json.loads((self._folder / MANIFEST).read_bytes())
        except (FileNotFoundError, IsADirectoryError, ValueError):
            manifest = None
        if not isinstance(manifest, dict) or manifest.get("format") != FORMAT:
            raise self._refusal(f"holds files, but no readable {MANIFEST} of a stability map")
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
        manifest = {"format": FORMAT, "version": VERSION, "id": self._id}
        text = json.dumps(manifest | {"axes": describe_axes(self._axes), "samples": self._samples})
        self._folder.mkdir(parents=True, exist_ok=True)

        def write(file: IO[bytes]) -> None:
            file.write(text.encode())
            file.flush()
            os.fsync(file.fileno())  # unlike a chunk, it cannot be computed again
            if (self._folder / MANIFEST).exists():
                raise self._refusal("has just been taken by another run")

        self._publish(MANIFEST, write)

    def _publish(self, name: str, write: Callable[[IO[bytes]], None]) -> None:
        """Make a file appear whole or not at all."""
        draft = self._folder / f".tdsfast-{uuid.uuid4().hex}.tmp"
        try:
            with draft.open("xb") as file:
                write(file)
            draft.replace(self._folder / name)
        finally:
            draft.unlink(missing_ok=True)

    def _name(self, chunk: Chunk) -> str:
        return f"chunk-{self._id}-{chunk.start:010d}-{chunk.stop:010d}.npz"

    def save(self, chunk: Chunk) -> None:
        causes = json.dumps(list(chunk.causes.items())).encode()
        arrays: dict[str, Any] = {"id": self._id, "start": chunk.start, "values": chunk.values}
        arrays["failures"] = np.frombuffer(causes, np.uint8)
        self._publish(self._name(chunk), lambda file: np.savez(file, **arrays))

    def _read(self, path: Path) -> Chunk | None:
        try:
            with path.open("rb") as file, np.load(file, allow_pickle=False) as data:
                failures = json.loads(data["failures"].tobytes())
                causes = {int(number): sys.intern(cause) for number, cause in failures}
                chunk = Chunk(int(data["start"]), data["values"].astype(float), causes)
                own = data["id"].item() == self._id and data.zip.testzip() is None
        except Exception:  # damage shows as any of a dozen errors of zipfile and NumPy
            return None
        fits = chunk.values.ndim == 1 and 0 <= chunk.start < chunk.stop <= self._size
        inside = fits and all(chunk.start <= number < chunk.stop for number in causes)
        return chunk if own and inside and path.name == self._name(chunk) else None

    def chunks(self) -> Iterator[Chunk]:
        """The finished chunks that are intact."""
        for path in sorted(self._folder.glob(f"chunk-{self._id}-*.npz")):
            if (chunk := self._read(path)) is not None:
                yield chunk

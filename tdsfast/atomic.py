"""Write files so that they appear whole or not at all, and that Ctrl-C stops that cleanly."""

import contextlib
import os
import re
import shutil
import uuid
from collections.abc import Iterator
from pathlib import Path
from typing import IO

DRAFT = re.compile(r"\.tdsfast-[0-9a-f]{32}\.tmp")  # what a killed process may leave behind


def users_path(path: str | os.PathLike[str]) -> Path:
    """With the home folder for a leading ``~/`` or ``~name/``; ``~model.json`` is a plain name."""
    place = Path(os.fsdecode(path))
    return Path(os.path.expanduser(place)) if len(place.parts) > 1 or place.name == "~" else place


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

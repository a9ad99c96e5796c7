"""Write a file so that it appears whole or not at all."""

import contextlib
import re
import shutil
import uuid
from collections.abc import Iterator
from pathlib import Path
from typing import IO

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

"""Writing files so that none is ever seen half-written."""

import os
import re
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

PENDING_NAME = re.compile(r"\.(.*)\.[0-9a-f]{8}\.part", re.DOTALL)


class PendingFiles:
    """Hidden files that take their real names together, once all of them are whole."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self.paths: dict[str, Path] = {}

    def add(self, name: str) -> Path:
        self.paths[name] = self._folder / f".{name}.{os.urandom(4).hex()}.part"
        return self.paths[name]


@contextmanager
def atomic_files(folder: Path) -> Iterator[PendingFiles]:
    """Collect files, to be renamed in the order of their adding on success, and removed on any failure."""
    folder.mkdir(parents=True, exist_ok=True)
    pending = PendingFiles(folder)
    try:
        yield pending
        for name, path in pending.paths.items():
            path.replace(folder / name)
    except BaseException:
        for path in pending.paths.values():
            with suppress(OSError):
                path.unlink()
        raise


def check_writable(folder: Path) -> str | None:
    """Make the folder. Returns the cause if no file can be written there."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder, prefix=".").close()
    except OSError as error:
        return "a file has that name" if isinstance(error, FileExistsError) else error.strerror
    return None

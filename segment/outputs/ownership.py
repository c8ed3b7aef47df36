"""Telling the files that we may replace from those that are the user's."""

import os
import zlib
from contextlib import suppress
from pathlib import Path

from segment.outputs.jobs import parse_output_name, starts_with_marker
from segment.outputs.report import Report
from segment.reading.formats import HEAD_BYTES


def checksum(path: Path) -> str:
    """The file's CRC-32, which is enough to notice an edit."""
    value = 0
    with path.open("rb") as file:
        while block := file.read(1 << 20):
            value = zlib.crc32(block, value)
    return f"{value:08x}"


def is_listed(path: Path, earlier: Report) -> bool:
    return path.name in earlier["files"] or path.name in earlier.get("checksums", ())


def is_ours(path: Path, earlier: Report | None, written: int = 0) -> bool:
    """Whether an output is as we left it, or only cut short. One that was edited is the user's.

    `earlier` is the report beside it. A file no newer than `written`, in nanoseconds, need not be read.
    """
    if not (earlier and is_listed(path, earlier)):
        name = parse_output_name(path.name)
        return bool(name and name.kind and starts_with_marker(path, name.kind.marker))
    size, expected = earlier["files"].get(path.name), earlier.get("checksums", {}).get(path.name)
    with suppress(OSError):
        status = path.stat()
        if size not in (None, status.st_size):
            return _is_cut_short(path, status.st_size, size)
        return expected is None or status.st_mtime_ns <= written or checksum(path) == expected
    return False


def _is_cut_short(path: Path, size: int, listed_size: int) -> bool:
    """Text that is shorter may have had lines deleted, so only an image counts, or next to nothing."""
    if size < HEAD_BYTES:
        return True
    if path.suffix == ".png":
        with path.open("rb") as file:
            file.seek(-8, os.SEEK_END)
            return file.read(4) != b"IEND"
    return path.suffix == ".tif" and size < listed_size and starts_with_marker(path)

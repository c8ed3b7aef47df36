"""Reads small text files, however an editor has saved them."""

import codecs
import os
from pathlib import Path

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def read_text(path: str | os.PathLike[str], noun: str, max_bytes: int) -> str:
    """Return the text of a file in UTF-8, UTF-16 or UTF-32. Errors begin with its name."""
    name = os.fspath(path)
    if not Path(name).is_file():
        raise ValueError(f"{name}: no such file; give the path of a {noun}")
    try:
        with Path(name).open("rb") as file:
            data = file.read(max_bytes + 1)
    except OSError as error:
        raise ValueError(f"{name}: cannot open the file ({error.strerror}); check its permissions") from None
    if len(data) > max_bytes:
        raise ValueError(f"{name}: the file is too large for a {noun}, at over {max_bytes / 1e6:g} MB")
    try:
        return data.decode(_encoding(data))
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise ValueError(
            f"{name}: line {line} is not UTF-8 text; if it is a {noun}, save it as UTF-8"
        ) from None


def _encoding(data: bytes) -> str:
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return encoding
    if data[:2].count(0) == 1:  # these files begin with ASCII, so this is UTF-16 without its mark
        return "utf-16-le" if data[0] else "utf-16-be"
    return "utf-8-sig"

"""A quick PNG writer, for the files that every image gets. Pillow's cannot be given another compressor."""

import struct
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from PIL.PngImagePlugin import putchunk

from segment.output_kinds import MARKER
from segment.reading.picture import row_bands
from segment.runtime.arrays import Array
from segment.runtime.deflate import deflate_quickly

MARKER_CHUNK = b"tEXt", b"Software\0" + MARKER.encode()

_RGB, _INDEXED = 2, 3  # colour types
_NONE, _UP = 0, 2  # filters


def write_rgb(path: Path, pixels: Array) -> None:
    _write(path, pixels, _RGB, {})


def write_indexed(path: Path, indices: Array, palette: Array, transparent: int | None) -> None:
    """One index beyond the palette may be `transparent`."""
    chunks = {b"PLTE": palette.tobytes()}
    if transparent is not None:
        chunks[b"PLTE"] = chunks[b"PLTE"].ljust(3 * (transparent + 1), b"\0")
        chunks[b"tRNS"] = b"\xff" * transparent + b"\0"
    _write(path, indices, _INDEXED, chunks)


def _write(path: Path, pixels: Array, color_type: int, chunks: dict[bytes, bytes]) -> None:
    height, width = pixels.shape[:2]
    with path.open("wb") as file:
        file.write(b"\x89PNG\r\n\x1a\n")
        putchunk(file, b"IHDR", struct.pack(">IIBBBBB", width, height, 8, color_type, 0, 0, 0))
        putchunk(file, *MARKER_CHUNK)
        for name, content in chunks.items():
            putchunk(file, name, content)
        for piece in filter(None, deflate_quickly(_filtered(pixels, _UP if color_type == _RGB else _NONE))):
            putchunk(file, b"IDAT", piece)
        putchunk(file, b"IEND")


def _filtered(pixels: Array, kind: int) -> Iterator[Array]:
    """Bands of rows, each row after the number of its filter. Up leaves its difference from the row above."""
    rows = pixels.reshape(len(pixels), -1)
    for band in row_bands(pixels.shape):
        lines = np.empty((band.stop - band.start, 1 + rows.shape[1]), np.uint8)
        lines[:, 0] = kind
        if kind == _UP:
            lines[0, 1:] = rows[band.start] - (rows[band.start - 1] if band.start else 0)
            np.subtract(rows[band][1:], rows[band][:-1], out=lines[1:, 1:])
        else:
            lines[:, 1:] = rows[band]
        yield lines

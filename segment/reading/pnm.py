"""Decodes PBM, PGM and PPM at their own depth. Pillow would cut 16-bit colour to 8 bits."""

import re
from typing import BinaryIO

import numpy as np

from segment.reading.errors import check_size
from segment.reading.raster import FIRST_FRAME_ONLY, Raster, split_alpha
from segment.runtime.arrays import Array

_COMMENT = re.compile(rb"#[^\r\n]*+")
_NUMBER = re.compile(rb"(?:\s|#[^\r\n]*+)++(\d++)")
_HEADER_BYTES = 1 << 20


def size(file: BinaryIO, kind: str) -> tuple[int, int]:
    """Read the width and the height from the header."""
    return _read_header(file)[1:3]


def decode(file: BinaryIO, kind: str, max_pixels: int) -> Raster:
    """Decode the first image, unless it has too many pixels."""
    variant, width, height, maximum = _read_header(file)
    check_size(width, height, max_pixels)
    if not 0 < maximum < 1 << 16:
        raise ValueError(f"its greatest value is given as {maximum}")
    shape = (height, width, 3 if variant in (3, 6) else 1)
    dtype = np.dtype(np.uint8 if maximum < 256 else np.uint16)
    count = height * width * shape[2]
    if variant == 1:
        digits = np.frombuffer(_COMMENT.sub(b"", file.read()).translate(None, b" \t\r\n"), np.uint8)
        values = _first(count, digits) == ord("0")
    elif variant < 4:
        values = _first(count, np.fromstring(_COMMENT.sub(b"", file.read()), np.int32, sep=" "))
    elif variant == 4:
        length = height * -(-width // 8)
        packed = _first(length, np.frombuffer(file.read(length), np.uint8)).reshape(height, -1)
        values = np.unpackbits(~packed, axis=1, count=width)
    else:
        data = file.read(count * dtype.itemsize)
        values = _first(count, np.frombuffer(data, dtype.newbyteorder(">"), len(data) // dtype.itemsize))
    if values.max() > maximum:
        raise ValueError(f"it has values above its greatest, {maximum}")
    raster = split_alpha(values.astype(dtype).reshape(shape))
    if variant in (1, 4):
        raster.color *= 255
    elif maximum != 256**dtype.itemsize - 1:
        raster.maximum = maximum
    if file.read(2).lstrip().startswith(b"P"):
        raster.warnings.append(FIRST_FRAME_ONLY)
    return raster


def _read_header(file: BinaryIO) -> tuple[int, int, int, int]:
    """Return the digit after "P", the width, the height and the greatest value, and move to the pixels."""
    file.seek(0)
    head = file.read(_HEADER_BYTES)
    variant, numbers, position = int(head[1:2]), [1, 1, 1], 2
    for index in range(2 if variant in (1, 4) else 3):
        if not (found := _NUMBER.match(head, position)):
            raise ValueError("its header is unreadable")
        numbers[index], position = int(found[1]), found.end()
    comment = _COMMENT.match(head, position)
    file.seek((comment.end() if comment else position) + 1)
    width, height, maximum = numbers
    return variant, width, height, maximum


def _first(count: int, values: Array) -> Array:
    if len(values) < count:
        raise EOFError("it ends before its pixels do")
    return values[:count]

"""Decodes JPEG of any precision, and notices data that stops early, which libjpeg fills with grey."""

import io
import struct
from typing import BinaryIO

import numpy as np

from segment.reading import with_pillow
from segment.reading.errors import check_size
from segment.reading.jpeg_markers import END, Frame, find_end, has_every_scan, read_frame
from segment.reading.picture import row_bands
from segment.reading.raster import Raster, split_alpha

# Bytes that change the picture if a decoder still needs data, and that it ignores if it does not.
_FILLER = bytes(range(0x35, 0xF5, 3))
_USUAL_HEADER_BYTES = 1 << 17


def size(file: BinaryIO, kind: str) -> tuple[int, int]:
    file.seek(0)
    head = file.read(_USUAL_HEADER_BYTES)
    try:
        frame = read_frame(head)
    except (ValueError, struct.error):
        frame = read_frame(head + file.read())
    return frame.width, frame.height


def decode(file: BinaryIO, kind: str, max_pixels: int) -> Raster:
    length = file.seek(0, io.SEEK_END)
    file.seek(0)
    # Without a length, Python makes and frees a copy. After that, glibc would keep Pillow's freed pixels too.
    data = file.read(length)
    frame = read_frame(data)
    check_size(frame.width, frame.height, max_pixels)
    if not data.endswith(END) and find_end(data) is None:
        return _decode_without_end_mark(data, frame)
    raster = _decode(data, frame)
    if frame.is_progressive:
        if not has_every_scan(data, frame):
            raster.warnings.append("the file seems cut short: its finer detail is missing; copy it again")
    elif _ends_in_grey(raster) and (row := _first_missing_row(data[: find_end(data)], frame, raster)) >= 0:
        if row == 0:
            raise EOFError("it ends before its pixels do")
        raster.has_data = np.broadcast_to(np.arange(frame.height)[:, None] < row, raster.color.shape[:2])
        raster.warnings.append(
            f"the file is cut short: {frame.height - row:,} of its {frame.height:,} rows are missing, "
            "and left out; copy it again"
        )
    return raster


def _decode_without_end_mark(data: bytes, frame: Frame) -> Raster:
    """Accept a file that lacks nothing but its last two bytes, as some cameras write."""
    if data.endswith(bytes(64)):  # an interrupted copy leaves zeros, which would decode as pixels
        data = data.rstrip(b"\0")
    if not frame.is_progressive or has_every_scan(data, frame):
        raster = _decode(data + END, frame)
        if _first_missing_row(data, frame, raster) < 0:
            return raster
    raise EOFError("it ends before its pixels do")


def _decode(data: bytes, frame: Frame) -> Raster:
    if frame.bits == 8 and not frame.is_lossless:
        return with_pillow.decode(io.BytesIO(data), "JPEG", frame.width * frame.height)
    import imagecodecs

    samples = imagecodecs.jpeg_decode(data)
    raster = Raster(samples, model="cmyk") if frame.components == 4 else split_alpha(samples)
    raster.maximum = 2**frame.bits - 1 if frame.bits % 8 else None
    # Pillow reads the metadata of any JPEG that claims 8 bits.
    relabelled = data[: frame.offset] + b"\x08" + data[frame.offset + 1 :]
    with with_pillow.opened(io.BytesIO(relabelled), "JPEG") as image:
        with_pillow.copy_metadata(image, raster)
    return raster


def _ends_in_grey(raster: Raster) -> bool:
    return bool((np.abs(raster.color[-1, -1] - raster.white / 2) <= 1).all())


def _first_missing_row(data: bytes, frame: Frame, raster: Raster) -> int:
    """Find the first row that depends on what follows the data, or -1 if none does."""
    other = _decode(data + _FILLER + END, frame).color
    for rows in row_bands(other.shape):
        if (changed := (other[rows] != raster.color[rows]).any(axis=(1, 2))).any():
            return int(rows.start + changed.argmax())
    return -1

"""Decodes JPEG of any precision, and notices data that stops early, which libjpeg fills with grey."""

import io
import re
import struct
from collections.abc import Iterator
from typing import BinaryIO, NamedTuple

import numpy as np

from segment.reading import pillow
from segment.reading.errors import check_size
from segment.reading.picture import row_strips
from segment.reading.raster import Raster, split_alpha

# Bytes that change the picture if a decoder still needs data, and that it ignores if it does not.
_FILLER = bytes(range(0x35, 0xF5, 3))
_USUAL_HEADER_BYTES = 1 << 17

END = b"\xff\xd9"

_SCAN, _END = 0xDA, 0xD9
_FRAMES = set(range(0xC0, 0xD0)) - {0xC4, 0xC8, 0xCC}
_MARKER = re.compile(rb"\xff[\xc0-\xcf\xd9-\xfe]")  # not stuffed bytes, padding, restarts or the start


class FrameHeader(NamedTuple):
    """What the start-of-frame segment says."""

    bits: int
    height: int
    width: int
    components: int
    marker: int
    offset: int  # of the byte that holds `bits`

    @property
    def is_progressive(self) -> bool:
        return self.marker & 3 == 2

    @property
    def is_lossless(self) -> bool:
        return self.marker & 3 == 3


def size(file: BinaryIO, kind: str) -> tuple[int, int]:
    """Read the width and the height from the header."""
    file.seek(0)
    head = file.read(_USUAL_HEADER_BYTES)
    try:
        frame = read_frame(head)
    except (ValueError, struct.error):
        frame = read_frame(head + file.read())
    return frame.width, frame.height


def decode(file: BinaryIO, kind: str, max_pixels: int) -> Raster:
    """Decode the first image, unless it has too many pixels."""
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


def _decode_without_end_mark(data: bytes, frame: FrameHeader) -> Raster:
    """Accept a file that lacks nothing but its last two bytes, as some cameras write."""
    if data.endswith(bytes(64)):  # an interrupted copy leaves zeros, which would decode as pixels
        data = data.rstrip(b"\0")
    if not frame.is_progressive or has_every_scan(data, frame):
        raster = _decode(data + END, frame)
        if _first_missing_row(data, frame, raster) < 0:
            return raster
    raise EOFError("it ends before its pixels do")


def _decode(data: bytes, frame: FrameHeader) -> Raster:
    if frame.bits == 8 and not frame.is_lossless:
        return pillow.decode(io.BytesIO(data), "JPEG", frame.width * frame.height)
    import imagecodecs

    samples = imagecodecs.jpeg_decode(data)
    raster = Raster(samples, model="cmyk") if frame.components == 4 else split_alpha(samples)
    raster.maximum = 2**frame.bits - 1 if frame.bits % 8 else None
    # Pillow reads the metadata of any JPEG that claims 8 bits.
    relabelled = data[: frame.offset] + b"\x08" + data[frame.offset + 1 :]
    with pillow.opened(io.BytesIO(relabelled), "JPEG") as image:
        pillow.copy_metadata(image, raster)
    return raster


def _ends_in_grey(raster: Raster) -> bool:
    return bool((np.abs(raster.color[-1, -1] - raster.white / 2) <= 1).all())


def _first_missing_row(data: bytes, frame: FrameHeader, raster: Raster) -> int:
    """Find the first row that depends on what follows the data, or -1 if none does."""
    other = _decode(data + _FILLER + END, frame).color
    for rows in row_strips(other.shape):
        if (changed := (other[rows] != raster.color[rows]).any(axis=(1, 2))).any():
            return int(rows.start + changed.argmax())
    return -1


def read_frame(data: bytes) -> FrameHeader:
    """Read the size, depth and coding from the first start-of-frame segment."""
    for marker, start in _segments(data):
        if marker in _FRAMES:
            bits, height, width, components = struct.unpack_from(">BHHB", data, start)
            return FrameHeader(bits, height, width, components, marker, start)
    raise ValueError("its header is unreadable")


def find_end(data: bytes) -> int | None:
    """Find the first image's end mark. Previews and other data may follow it."""
    return next((start - 4 for marker, start in _segments(data) if marker == _END), None)


def has_every_scan(data: bytes, frame: FrameHeader) -> bool:
    """Say whether the scans of a progressive JPEG bring each coefficient to full precision."""
    finished = set()
    for marker, start in _segments(data):
        if marker == _SCAN and len(scan := data[start : start + 4 + 2 * sum(data[start : start + 1])]) >= 6:
            first, last, approximation = scan[-3:]
            if approximation & 0xF == 0:
                finished |= {(component, k) for component in scan[1:-3:2] for k in range(first, last + 1)}
    return len(finished) >= 64 * frame.components


def _segments(data: bytes) -> Iterator[tuple[int, int]]:
    """Yield each marker up to the end mark, with the offset of its contents."""
    position = 0
    while found := _MARKER.search(data, position):
        marker, position = found[0][1], found.end()
        yield marker, position + 2
        if marker == _END:
            return
        position += int.from_bytes(data[position : position + 2])

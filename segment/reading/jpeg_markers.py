"""Reads the structure of JPEG data, without decoding it."""

import re
import struct
from collections.abc import Iterator
from typing import NamedTuple

END = b"\xff\xd9"

_SCAN, _END = 0xDA, 0xD9
_FRAMES = set(range(0xC0, 0xD0)) - {0xC4, 0xC8, 0xCC}
_MARKER = re.compile(rb"\xff[\xc0-\xcf\xd9-\xfe]")  # not stuffed bytes, padding, restarts or the start


class Frame(NamedTuple):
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


def read_frame(data: bytes) -> Frame:
    for marker, start in _segments(data):
        if marker in _FRAMES:
            bits, height, width, components = struct.unpack_from(">BHHB", data, start)
            return Frame(bits, height, width, components, marker, start)
    raise ValueError("its header is unreadable")


def find_end(data: bytes) -> int | None:
    """Find the first image's end mark. Previews and other data may follow it."""
    return next((start - 4 for marker, start in _segments(data) if marker == _END), None)


def has_every_scan(data: bytes, frame: Frame) -> bool:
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

"""Tells camera raw files from the TIFFs that they resemble. Their first page is only a thumbnail."""

import struct
from contextlib import suppress
from typing import BinaryIO

_COMPRESSION, _PHOTOMETRIC, _SUB_IFDS, _CFA_PATTERN, _DNG_VERSION = 259, 262, 330, 33422, 50706
_SHORT = 3
_SENSOR_PHOTOMETRICS = (32803, 34892)  # a colour filter array; linear raw
_SENSOR_COMPRESSIONS = (32767, 32769, 32770, 34713, 65535)  # Sony, Epson, Samsung, Nikon, Pentax
_MOST_SUB_IFDS = 8


def holds_sensor_data(file: BinaryIO) -> bool:
    """Say whether a file that begins like a TIFF is camera raw. Only a few tags are read."""
    file.seek(0)
    head = file.read(12)
    if head[8:11] == b"CR\x02":
        return True
    if b"*" not in head[2:4]:  # no camera writes BigTIFF
        return False
    order = "<" if head.startswith(b"II") else ">"
    with suppress(struct.error):
        first = _tags(file, order, *struct.unpack_from(f"{order}I", head, 4))
        if _describes_sensor(first):
            return True
        count, offset = first.get(_SUB_IFDS, (0, 0))
        offsets = (offset,) * count if count < 2 else _offsets(file, order, offset, count)
        return any(_describes_sensor(_tags(file, order, offset)) for offset in offsets)
    return False


def _tags(file: BinaryIO, order: str, offset: int) -> dict[int, tuple[int, int]]:
    """Read a directory's tags as code: (count, the value or its offset)."""
    file.seek(offset)
    (length,) = struct.unpack(f"{order}H", file.read(2))
    return {
        code: (count, struct.unpack_from(order + ("H" if kind == _SHORT else "I"), value)[0])
        for code, kind, count, value in struct.iter_unpack(f"{order}HHI4s", file.read(12 * length))
    }


def _offsets(file: BinaryIO, order: str, offset: int, count: int) -> tuple[int, ...]:
    count = min(count, _MOST_SUB_IFDS)
    file.seek(offset)
    return struct.unpack(f"{order}{count}I", file.read(4 * count))


def _describes_sensor(tags: dict[int, tuple[int, int]]) -> bool:
    return (
        _DNG_VERSION in tags
        or _CFA_PATTERN in tags
        or tags.get(_PHOTOMETRIC, (0, 0))[1] in _SENSOR_PHOTOMETRICS
        or tags.get(_COMPRESSION, (0, 0))[1] in _SENSOR_COMPRESSIONS
    )

"""Decodes JPEG XL. The decoder returns bare samples, so their meaning is read from the header here."""

import re
import struct
from typing import BinaryIO, NamedTuple

import imagecodecs
import numpy as np

from segment.reading.errors import check_size
from segment.reading.picture import row_strips
from segment.reading.raster import FIRST_FRAME_ONLY, Raster, split_alpha

_CODESTREAM = b"\xff\x0a"
_HEADER_BYTES = 4096
_ASPECT_RATIOS = ((1, 1), (12, 10), (4, 3), (3, 2), (16, 9), (5, 4), (2, 1))
_ALPHA, _SPOT_COLOR, _FILTER_ARRAY = 0, 2, 5  # kinds of extra channel
_GREY, _D65, _SRGB_PRIMARIES, _SRGB_CURVE = 1, 1, 1, 13

# A number is coded as two bits that pick one of four (offset, count of further bits).
_Code = tuple[tuple[int, int], ...]
_SIDE: _Code = ((1, 9), (1, 13), (1, 18), (1, 30))
_ENUM: _Code = ((0, 0), (1, 0), (2, 4), (18, 6))


class _ImageHeader(NamedTuple):
    width: int
    height: int
    bits: int = 8
    is_animated: bool = False
    is_premultiplied: bool = False
    is_srgb: bool = True
    is_linear: bool = False  # as lossy data with an ICC profile is decoded, with sRGB's primaries
    depth_at: int = 0  # how many bits into the codestream its depth is told


def size(file: BinaryIO, kind: str) -> tuple[int, int]:
    """Read the width and the height from the header."""
    return _read_header(file)[:2]


def decode(file: BinaryIO, kind: str, max_pixels: int) -> Raster:
    """Decode the first image, unless it has too many pixels."""
    header = _read_header(file)
    check_size(header.width, header.height, max_pixels)
    file.seek(0)
    data = _deepened(file.read(), header) if header.is_linear and header.bits == 8 else file.read()
    samples = np.atleast_3d(imagecodecs.jpegxl_decode(data, index=0))  # it is turned upright
    if sorted(samples.shape[:2]) != sorted(header[:2]):  # extra channels come as planes
        raster = Raster(np.moveaxis(samples, 0, -1), model="bands")
    else:
        raster = split_alpha(samples)
    raster.premultiplied = header.is_premultiplied
    raster.maximum = 2**header.bits - 1 if header.bits % 8 and samples.dtype.kind == "u" else None
    if header.is_animated:
        raster.warnings.append(FIRST_FRAME_ONLY)
    if header.is_linear:
        _encode_as_srgb(raster, header.bits)
    elif not header.is_srgb:
        raster.warnings.append("a JPEG XL file's own colour space is not converted; it is taken as sRGB")
    return raster


def _deepened(data: bytes, header: _ImageHeader) -> bytes:
    """Make 8-bit lossy data claim 12 bits. Its depth only says how to round, and linear light needs more."""
    start = data.index(_CODESTREAM, 0 if data.startswith(_CODESTREAM) else re.search(b"jxl[cp]", data).end())  # type: ignore[union-attr]
    byte, bit = divmod(header.depth_at + 2, 8)  # after the flag for floats, 8 is coded as 0 and 12 as 2
    patched = bytearray(data)
    patched[start + byte] |= 1 << bit
    return bytes(patched)


def _encode_as_srgb(raster: Raster, bits: int) -> None:
    """In place, turn linear light into sRGB of the file's own depth."""
    is_deepened = bits == 8 and raster.color.dtype == np.uint16
    white, dtype = (255, np.dtype(np.uint8)) if is_deepened else (raster.white, raster.color.dtype)
    stored_white, colors = 4095 if is_deepened else raster.white, np.empty(raster.color.shape, dtype)
    for rows in row_strips(colors.shape):
        light = np.maximum(raster.color[rows] / np.float32(stored_white), 0)
        coded = white * np.where(light > 0.0031308, 1.055 * light ** (1 / 2.4) - 0.055, 12.92 * light)
        colors[rows] = coded if dtype.kind == "f" else coded.round()
    if is_deepened and raster.alpha is not None:
        raster.alpha = (raster.alpha * np.float32(255 / 4095)).round().astype(dtype)
    raster.color = colors


class _Bits:
    """Reads fields from the lowest bit up."""

    def __init__(self, data: bytes) -> None:
        self._rest = int.from_bytes(data, "little")
        self.taken = 0

    def take(self, count: int = 1) -> int:
        value, self._rest = self._rest & (1 << count) - 1, self._rest >> count
        self.taken += count
        return value

    def number(self, code: _Code) -> int:
        offset, count = code[self.take(2)]
        return offset + self.take(count)


def _read_header(file: BinaryIO) -> _ImageHeader:
    """Follow SizeHeader and ImageMetadata of ISO 18181-1, as far as the colour encoding."""
    bits = _Bits(_codestream_head(file)[len(_CODESTREAM) :])
    width, height = _size(bits)
    if bits.take():  # all is default
        return _ImageHeader(width, height)
    is_animated = bool(bits.take()) and _has_animation(bits)
    depth_at, depth = 8 * len(_CODESTREAM) + bits.taken, _depth(bits)
    bits.take()
    extras = [_is_premultiplied_alpha(bits) for _ in range(bits.number(((0, 0), (1, 0), (2, 4), (1, 12))))]
    is_lossy, is_default = bits.take(), bits.take()
    has_profile = not is_default and bits.take()
    is_srgb = bool(is_default or (not has_profile and _is_srgb(bits)))
    return _ImageHeader(
        width, height, depth, is_animated, any(extras), is_srgb, bool(is_lossy and has_profile), depth_at
    )


def _codestream_head(file: BinaryIO) -> bytes:
    start = file.seek(0)
    if (head := file.read(_HEADER_BYTES)).startswith(_CODESTREAM):
        return head
    head = b""
    while len(head) < _HEADER_BYTES and file.seek(start) == start and len(box := file.read(8)) == 8:
        length, name = struct.unpack(">I4s", box)
        length = int.from_bytes(file.read(8)) if length == 1 else length or 1 << 62  # 0 is to the end
        if name in (b"jxlc", b"jxlp"):
            part = file.read(min(_HEADER_BYTES, max(0, start + length - file.tell())))
            head += part[4:] if name == b"jxlp" else part  # parts begin with their number
        if length >= 1 << 40:
            break
        start += max(length, 8)
    if not head.startswith(_CODESTREAM):
        raise ValueError("it has no codestream")
    return head


def _size(bits: _Bits) -> tuple[int, int]:
    is_small = bits.take()

    def side() -> int:
        return 8 * (bits.take(5) + 1) if is_small else bits.number(_SIDE)

    height = side()
    if ratio := bits.take(3):
        across, down = _ASPECT_RATIOS[ratio - 1]
        return height * across // down, height
    return side(), height


def _has_animation(bits: _Bits) -> bool:
    bits.take(3)  # the orientation
    if bits.take():  # a size to show it at
        _size(bits)
    if bits.take():  # a preview's size
        side = (
            ((16, 0), (32, 0), (1, 5), (33, 9)) if bits.take() else ((1, 6), (65, 8), (321, 10), (1345, 12))
        )
        bits.number(side)
        if not bits.take(3):
            bits.number(side)
    if not bits.take():
        return False
    bits.number(((100, 0), (1000, 0), (1, 10), (1, 30)))  # ticks in a second, as a fraction
    bits.number(((1, 0), (1001, 0), (1, 8), (1, 10)))
    bits.number(((0, 0), (0, 3), (0, 16), (0, 32)))  # loops
    bits.take()
    return True


def _depth(bits: _Bits) -> int:
    if not bits.take():
        return bits.number(((8, 0), (10, 0), (12, 0), (1, 6)))
    depth = bits.number(((32, 0), (16, 0), (24, 0), (1, 6)))
    bits.take(4)  # a float's exponent
    return depth


def _is_premultiplied_alpha(bits: _Bits) -> bool:
    if bits.take():  # plain 8-bit alpha
        return False
    kind = bits.number(_ENUM)
    _depth(bits)
    bits.number(((0, 0), (3, 0), (4, 0), (1, 3)))  # its downsampling
    bits.take(8 * bits.number(((0, 0), (0, 4), (16, 5), (48, 10))))  # its name
    if kind == _SPOT_COLOR:
        bits.take(64)
    elif kind == _FILTER_ARRAY:
        bits.number(((1, 0), (0, 2), (3, 4), (19, 8)))
    return kind == _ALPHA and bool(bits.take())


def _is_srgb(bits: _Bits) -> bool:
    is_grey = bits.number(_ENUM) == _GREY
    return (
        bits.number(_ENUM) == _D65
        and (is_grey or bits.number(_ENUM) == _SRGB_PRIMARIES)
        and not bits.take()  # a plain gamma
        and bits.number(_ENUM) == _SRGB_CURVE
    )

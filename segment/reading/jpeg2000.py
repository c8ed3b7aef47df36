"""Decodes JPEG 2000, as a JP2 file or as a bare codestream."""

import struct
from typing import BinaryIO, NamedTuple

import imagecodecs
import numpy as np

from segment.reading.errors import check_size
from segment.reading.raster import Raster, split_alpha

_CODESTREAM = b"\xff\x4f\xff\x51"
_CMYK, _SYCC = 12, 18  # JP2's numbers for colour spaces


class Header(NamedTuple):
    width: int
    height: int
    bits: int
    is_subsampled: bool
    color_space: int | None

    @property
    def is_converted_from_ycbcr(self) -> bool:
        """Whether the decoder takes the components for YCbCr, and returns RGB."""
        return self.is_subsampled or self.color_space == _SYCC


def size(file: BinaryIO, kind: str) -> tuple[int, int]:
    """Read the width and the height from the header."""
    return read_header(file)[:2]


def decode(file: BinaryIO, kind: str, max_pixels: int) -> Raster:
    """Decode the first image, unless it has too many pixels."""
    header = read_header(file)
    check_size(header.width, header.height, max_pixels)
    file.seek(0)
    samples = np.atleast_3d(imagecodecs.jpeg2k_decode(file.read(), planar=False))
    is_cmyk = header.color_space == _CMYK and samples.shape[2] == 4
    if is_cmyk or samples.shape[2] > 4:
        raster = Raster(samples, model="cmyk" if is_cmyk else "bands")
    else:
        raster = split_alpha(samples)
    raster.maximum = 2**header.bits - 1 if header.bits % 8 and samples.dtype.kind == "u" else None
    return raster


def read_header(file: BinaryIO) -> Header:
    """Read the size and depth from the codestream, which is what the decoder goes by."""
    try:
        color_space = _skip_boxes(file)
        right, bottom, left, top, count = struct.unpack(">4x4I16xH", file.read(38))
        depths, across, down = zip(*struct.iter_unpack("BBB", file.read(3 * count)), strict=True)
    except struct.error:
        raise ValueError("its header is unreadable") from None
    is_subsampled = count == 3 and across[0] == down[0] and across[1] != 1
    return Header(right - left, bottom - top, (depths[0] & 0x7F) + 1, is_subsampled, color_space)


def _skip_boxes(file: BinaryIO) -> int | None:
    """Move to the codestream's first segment, and return the colour space that was named on the way."""
    color_space, start = None, file.seek(0)
    while (head := file.read(4)) != _CODESTREAM:
        length, name = struct.unpack(">I4s", head + file.read(4))
        if length == 1:
            (length,) = struct.unpack(">Q", file.read(8))
        if name in (b"jp2h", b"jp2c"):  # what is needed lies inside these
            start = file.tell()
            continue
        if name == b"colr" and color_space is None:
            method, number = struct.unpack(">B2xI", file.read(7))
            color_space = number if method == 1 else None
        if length < 8:
            raise ValueError("it has no codestream")
        start = file.seek(start + length)
    return color_space

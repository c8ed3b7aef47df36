"""Decodes JPEG 2000, as a JP2 file or as a bare codestream."""

import struct
from typing import BinaryIO, NamedTuple

import imagecodecs
import numpy as np

from segment.reading.errors import check_size
from segment.reading.placing import unplaced
from segment.reading.raster import Raster
from segment.runtime.arrays import Array

_CODESTREAM = b"\xff\x4f\xff\x51"
_CODING_STYLE, _START_OF_TILE = 0x52, 0x90
_CMYK, _SRGB, _SYCC = 12, 16, 18  # JP2's numbers for colour spaces
_, _PREMULTIPLIED = _OPACITIES = 1, 2  # and for kinds of channel
_GEOTIFF = bytes.fromhex("b14bf8bd083d4b43a5ae8cd7d5a6ce03")
_LARGEST_BOX = 1 << 20  # bytes that are read of one


class Header(NamedTuple):
    """What the codestream's first segments say, and the boxes before it."""

    width: int
    height: int
    bits: int
    is_subsampled: bool
    has_color_transform: bool  # the codec's own, which the decoder undoes
    boxes: dict[bytes, bytes]  # the first of each kind that we use; a UUID box goes by its UUID

    @property
    def color_space(self) -> int | None:
        method, number = struct.unpack_from(">B2xI", self.boxes.get(b"colr", b"").ljust(7, b"\0"))
        return number if method == 1 else None

    @property
    def is_decoded_as_rgb(self) -> bool:
        """Whether the decoder returns RGB, even if the components stand for YCbCr."""
        return self.is_subsampled or self.has_color_transform or self.color_space == _SYCC

    @property
    def opacity(self) -> tuple[int, bool] | None:
        """The component that is declared to be alpha, and whether the colours are multiplied by it."""
        channels = struct.iter_unpack(">3H", self.boxes.get(b"cdef", b"")[2:])
        return next(
            ((index, kind == _PREMULTIPLIED) for index, kind, _ in channels if kind in _OPACITIES), None
        )


def size(file: BinaryIO, kind: str) -> tuple[int, int]:
    """Read the width and the height from the header."""
    return read_header(file)[:2]


def decode(file: BinaryIO, kind: str, max_pixels: int) -> Raster:
    """Decode the first image, unless it has too many pixels."""
    header = read_header(file)
    check_size(header.width, header.height, max_pixels)
    file.seek(0)
    samples = np.atleast_3d(imagecodecs.jpeg2k_decode(file.read(), planar=False))
    raster = _as_raster(samples, header)
    if _GEOTIFF in header.boxes:
        from segment.reading.tiff.geokeys import read_geojp2

        raster.georeference = read_geojp2(header.boxes[_GEOTIFF])
    if not raster.georeference and b"gml.data" in header.boxes.get(b"asoc", b""):
        raster.warnings.append(unplaced("a GMLJP2 box"))
    raster.maximum = 2**header.bits - 1 if header.bits % 8 and samples.dtype.kind == "u" else None
    return raster


def _as_raster(samples: Array, header: Header) -> Raster:
    """A further component is not always alpha: GDAL stores infrared there. Some writers declare neither."""
    alpha, is_premultiplied = None, False
    opacity, last = header.opacity, samples.shape[2] - 1
    if b"cdef" not in header.boxes and header.color_space != _CMYK and last in (1, 3):
        opacity = (last, False) if _is_like_alpha(samples[..., last], 2**header.bits - 1) else None
    if opacity and 0 < opacity[0] < samples.shape[2]:
        alpha, is_premultiplied = samples[..., opacity[0]], opacity[1]
        samples = samples[..., :-1] if opacity[0] == last else np.delete(samples, opacity[0], 2)
    count = samples.shape[2]
    is_rgb = count in (3, 4) or (count > 4 and header.color_space == _SRGB)
    model = (
        "cmyk"
        if header.color_space == _CMYK and count == 4
        else "rgb"
        if is_rgb
        else "gray"
        if count < 3
        else "bands"
    )
    return Raster(samples, alpha, model, premultiplied=is_premultiplied)


def _is_like_alpha(plane: Array, opaque: int) -> bool:
    """Say whether a band is mostly opaque where it shows, or has a few steps, unlike a measured one."""
    shown = plane[plane > 0]
    return bool((shown == opaque).any() and ((shown == opaque).mean() > 0.5 or len(np.unique(shown)) <= 4))


def read_header(file: BinaryIO) -> Header:
    """Read the size and depth from the codestream, which is what the decoder goes by."""
    try:
        boxes = _read_boxes(file)
        right, bottom, left, top, count = struct.unpack(">4x4I16xH", file.read(38))
        depths, across, down = zip(*struct.iter_unpack("BBB", file.read(3 * count)), strict=True)
    except struct.error:
        raise ValueError("its header is unreadable") from None
    is_subsampled = count == 3 and across[0] == down[0] and across[1] != 1
    return Header(
        right - left, bottom - top, (depths[0] & 0x7F) + 1, is_subsampled, _has_color_transform(file), boxes
    )


def _has_color_transform(file: BinaryIO) -> bool:
    """Look for the coding style among the segments that follow the first."""
    while len(head := file.read(4)) == 4 and head[0] == 0xFF and head[1] != _START_OF_TILE:
        content = file.read(max(0, int.from_bytes(head[2:]) - 2))
        if head[1] == _CODING_STYLE:
            return content[4:5] == b"\1"
    return False


def _read_boxes(file: BinaryIO) -> dict[bytes, bytes]:
    """Move to the codestream's first segment, and return the boxes on the way that we use."""
    boxes: dict[bytes, bytes] = {}
    start = file.seek(0)
    while (head := file.read(4)) != _CODESTREAM:
        length, name = struct.unpack(">I4s", head + file.read(4))
        if length == 1:
            (length,) = struct.unpack(">Q", file.read(8))
        if name in (b"jp2h", b"jp2c"):  # what is needed lies inside these
            start = file.tell()
            continue
        if length < 8:
            raise ValueError("it has no codestream")
        if name in (b"colr", b"cdef", b"uuid", b"asoc"):
            key = file.read(16) if name == b"uuid" else name
            boxes.setdefault(key, file.read(max(0, min(start + length - file.tell(), _LARGEST_BOX))))
        start = file.seek(start + length)
    return boxes

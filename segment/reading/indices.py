"""Reads the stored values of a label image, with no palette, profile or stretch."""

from pathlib import Path
from typing import BinaryIO

import numpy as np
from PIL import Image

from segment.reading import with_pillow
from segment.reading.decoder_state import decoder_warnings
from segment.reading.errors import check_size, damage_reported
from segment.reading.files import read_open_file
from segment.reading.pillow_images import untouched_file
from segment.reading.raster import upright
from segment.runtime.arrays import Array

_PNG_DEPTH = 24  # the offset of that byte


def indices_from_file(file: BinaryIO, kind: str, path: Path | None, max_pixels: int) -> Array | None:
    with decoder_warnings(), damage_reported(kind):
        if kind == "TIFF":
            from segment.reading.tiff.whole import decode_indices

            return decode_indices(file, path, max_pixels)
        if kind not in ("PNG", "GIF", "BMP"):
            raster = read_open_file(file, kind, None, max_pixels, None, 0)
            return indices_from_array(raster.color, max_pixels) if raster.alpha is None else None
        file.seek(_PNG_DEPTH)
        bits = ord(file.read(1)) if kind == "PNG" else 8
        with with_pillow.opened(file, kind) as image:
            values = _from_pixels(image, max_pixels)
            is_scaled = image.mode == "L" and bits < 8  # Pillow spreads shallow greys over 0 to 255
        return values // (255 // (2**bits - 1)) if values is not None and is_scaled else values


def indices_from_pillow(image: Image.Image, max_pixels: int) -> Array | None:
    if source := untouched_file(image):
        return indices_from_file(*source, max_pixels)
    with decoder_warnings(), damage_reported(image.format or "image"):
        return _from_pixels(image, max_pixels)


def indices_from_array(array: Array, max_pixels: int) -> Array | None:
    if array.dtype.kind not in "biu" or array.ndim < 2 or array.shape[2:] not in ((), (1,)):
        return None
    check_size(array.shape[1], len(array), max_pixels)
    values = array.reshape(array.shape[:2])
    if values.dtype.kind == "b":
        return np.where(values, np.uint8(1), np.uint8(0))
    return values.astype(values.dtype.newbyteorder("="))


def _from_pixels(image: Image.Image, max_pixels: int) -> Array | None:
    if len(image.getbands()) > 1:
        return None
    check_size(*image.size, max_pixels)
    values = indices_from_array(np.asarray(image), max_pixels)
    return None if values is None else upright(values, with_pillow.orientation(image, []))

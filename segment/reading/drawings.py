"""Reads what people drew over an image, such as a mask or a label image, with its stored values."""

import os
from pathlib import Path
from typing import BinaryIO, NamedTuple

import numpy as np
from PIL import Image

from segment.reading import pillow
from segment.reading.errors import ImageError, check_size, damage_reported, decoder_warnings
from segment.reading.load import (
    ImageSource,
    load_raster,
    open_image_file,
    read_open_file,
    untouched_file,
)
from segment.reading.raster import Raster, upright
from segment.runtime.arrays import Array

_PNG_DEPTH = 24  # the offset of that byte

_LOSSY_FORMATS = ("JPEG", "WebP", "AVIF", "HEIC")


def indices_from_file(file: BinaryIO, kind: str, path: Path | None, max_pixels: int) -> Array | None:
    with decoder_warnings(), damage_reported(kind):
        if kind == "TIFF":
            from segment.reading.tiff.image import decode_indices

            return decode_indices(file, path, max_pixels)
        if kind not in ("PNG", "GIF", "BMP"):
            raster = read_open_file(file, kind, None, max_pixels, None, 0)
            return indices_from_array(raster.color, max_pixels) if raster.alpha is None else None
        file.seek(_PNG_DEPTH)
        bits = ord(file.read(1)) if kind == "PNG" else 8
        with pillow.opened(file, kind) as image:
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
    return None if values is None else upright(values, pillow.orientation(image, []))


def load_indices(source: ImageSource, max_pixels: int) -> Array | None:
    """Return the upright (height, width) values of an image with one band of integers, or else None."""

    if isinstance(source, str | os.PathLike):
        with open_image_file(Path(source)) as (file, kind):
            return indices_from_file(file, kind, Path(source), max_pixels)
    if isinstance(source, Image.Image):
        return indices_from_pillow(source, max_pixels)
    return indices_from_array(np.asarray(source), max_pixels)


class _Options(NamedTuple):
    max_pixels: int
    min_alpha: int = 1
    bands: None = None
    level: int = 0


def load_drawing(source: ImageSource, max_pixels: int) -> tuple[Raster, bool]:
    """Read an image that was drawn by hand, such as a mask. Also say whether its format may be lossy."""
    raster = load_raster(source, _Options(max_pixels))
    if not isinstance(source, str | os.PathLike):
        return raster, getattr(source, "format", None) == "JPEG"
    with open_image_file(Path(source)) as (_, kind):
        return raster, kind in _LOSSY_FORMATS


def check_same_size(noun: str, shape: tuple[int, ...], height: int, width: int) -> None:
    """Refuse a drawing that is not of its image's size. `noun` says what it is."""
    if shape[:2] != (height, width):
        raise ImageError(
            f"the size of the {noun} is {shape[1]}×{shape[0]}, but that of the image is {width}×{height}; "
            f"save the {noun} at the image's size"
        )

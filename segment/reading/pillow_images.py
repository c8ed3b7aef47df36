"""Reads a Pillow image as its file would be read."""

import os
from pathlib import Path
from typing import BinaryIO

from PIL import Image

from segment.reading import with_pillow
from segment.reading.bands import select_bands
from segment.reading.decoder_state import decoder_warnings
from segment.reading.errors import check_level, check_size, damage_reported
from segment.reading.files import finish, read_open_file
from segment.reading.formats import HEAD_BYTES, sniff
from segment.reading.raster import Raster


def raster_from_pillow(
    image: Image.Image, max_pixels: int, bands: tuple[int, ...] | None, level: int
) -> Raster:
    """Read its file if it is untouched, which keeps what Pillow drops; otherwise take it as it is now."""
    if source := untouched_file(image):
        return read_open_file(*source, max_pixels, bands, level)
    check_level(level, [image.size])
    check_size(*image.size, max_pixels)
    with decoder_warnings() as warnings, damage_reported(image.format or "image"), with_pillow.no_limit():
        image.load()
        raster = with_pillow.copy_pixels(image)
        with_pillow.copy_metadata(image, raster)
    raster.warnings += warnings
    select_bands(raster, bands)
    finish(raster)
    return raster


def untouched_file(image: Image.Image) -> tuple[BinaryIO, str, Path | None] | None:
    """Return the open file, format and path of an image whose first frame is yet to be loaded."""
    file, name = getattr(image, "fp", None), getattr(image, "filename", "")
    is_drafted = getattr(image, "decoderconfig", ()) and image.format in ("JPEG", "MPO")
    if not (file and getattr(image, "tile", None)) or file.closed or image.tell() or is_drafted:
        return None
    file.seek(0)
    kind = sniff(file.read(HEAD_BYTES))
    file.seek(0)
    return (file, kind, Path(os.fsdecode(name)) if name else None) if kind else None

"""Decodes a whole level of a TIFF."""

from contextlib import ExitStack
from pathlib import Path
from typing import BinaryIO

import numpy as np
from tifffile import COMPRESSION

from segment.reading.bands import select_bands
from segment.reading.errors import DamagedSegmentError
from segment.reading.raster import Raster, upright
from segment.reading.tiff.image import TiffImage
from segment.reading.tiff.pyramid import Pyramid
from segment.runtime.arrays import Array

# Pillow's libtiff knows more of the many variants of these old codes.
_OLD_CODES = (COMPRESSION.CCITTRLE, COMPRESSION.CCITTFAX3, COMPRESSION.CCITTFAX4, COMPRESSION.OJPEG)


def size(file: BinaryIO, path: Path, level: int) -> tuple[int, int]:
    with ExitStack() as resources:
        return Pyramid(file, path, resources).levels[level].size


def decode(
    file: BinaryIO, path: Path | None, max_pixels: int, bands: tuple[int, ...] | None, level: int
) -> Raster:
    with ExitStack() as resources:
        image = TiffImage(file, path, resources, max_pixels=max_pixels, bands=bands, level=level)
        try:
            if image.first.compression != COMPRESSION.OJPEG or level:
                return image.read(slice(0, image.height), slice(0, image.width))
        except DamagedSegmentError:
            if image.first.compression not in _OLD_CODES or level:
                raise
        from segment.reading import with_pillow

        file.seek(0)
        raster = with_pillow.decode(file, "TIFF", max_pixels)
        select_bands(raster, bands)
        raster.warnings += image.warnings
        return raster


def decode_indices(file: BinaryIO, path: Path | None, max_pixels: int) -> Array | None:
    """Return the upright stored values of a TIFF with one band of integers, or else None."""
    with ExitStack() as resources:
        image = TiffImage(file, path, resources, max_pixels=max_pixels, bands=(1,))
        if len(image.channels) > 1 or image.reader.dtype.kind == "f":
            return None
        values = image.samples(slice(0, image.height), slice(0, image.width))[..., 0]
        return upright(values.astype(np.uint8) if values.dtype.kind == "b" else values, image.orientation)

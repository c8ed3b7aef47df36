"""The way in for every image: a path, a Pillow image or an array becomes a `Raster` or a `Picture`."""

import os
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Protocol, TypeGuard

import numpy as np
from numpy.typing import ArrayLike

from segment.reading.arrays import raster_from_array
from segment.reading.files import FilePath, open_image_file, read_raster
from segment.reading.picture import Picture
from segment.reading.raster import Raster, as_picture
from segment.runtime.arrays import Array

if TYPE_CHECKING:
    from PIL import Image

ImageSource = FilePath | ArrayLike


class ReadOptions(Protocol):
    """The settings that bear on reading."""

    @property
    def max_pixels(self) -> int: ...
    @property
    def min_alpha(self) -> int: ...
    @property
    def bands(self) -> tuple[int, ...] | None: ...
    @property
    def level(self) -> int: ...


def load_raster(source: ImageSource, options: ReadOptions) -> Raster:
    """Decode a file, or check an array. Errors do not name the file."""
    if isinstance(source, str | os.PathLike):
        return read_raster(source, options.max_pixels, options.bands, options.level)
    if _is_pillow_image(source):
        from segment.reading.pillow_images import raster_from_pillow

        return raster_from_pillow(source, options.max_pixels, options.bands, options.level)
    return raster_from_array(source, options.max_pixels, options.bands, options.level)


def load_picture(source: ImageSource, options: ReadOptions) -> Picture:
    """Like `load_raster`, with the pixels that take no part marked."""
    return as_picture(load_raster(source, options), options.min_alpha)


def load_indices(source: ImageSource, max_pixels: int) -> Array | None:
    """Return the upright (height, width) values of an image with one band of integers, or else None."""
    from segment.reading import indices

    if isinstance(source, str | os.PathLike):
        with open_image_file(Path(source)) as (file, kind):
            return indices.indices_from_file(file, kind, Path(source), max_pixels)
    if _is_pillow_image(source):
        return indices.indices_from_pillow(source, max_pixels)
    return indices.indices_from_array(np.asarray(source), max_pixels)


def _is_pillow_image(source: object) -> TypeGuard["Image.Image"]:
    pillow = sys.modules.get("PIL.Image")  # whoever has such an image has imported this
    return isinstance(source, getattr(pillow, "Image", ()))

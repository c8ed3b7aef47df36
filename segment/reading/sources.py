"""The way in for every image: a path or an array becomes a `Raster` or a `Picture`."""

import os
from typing import Protocol

from numpy.typing import ArrayLike

from segment.reading.arrays import raster_from_array
from segment.reading.files import FilePath, read_raster
from segment.reading.picture import Picture
from segment.reading.raster import Raster, as_picture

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
        return read_raster(source, options.max_pixels)
    return raster_from_array(source, options.max_pixels)


def load_picture(source: ImageSource, options: ReadOptions) -> Picture:
    """Like `load_raster`, with the pixels that take no part marked."""
    return as_picture(load_raster(source, options), options.min_alpha)

"""Finds the pixels that hold no data, by GDAL's no-data value or by a mask."""

from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path

import numpy as np
from tifffile import TiffPage

from segment.reading.errors import ImageError, one_line
from segment.reading.formats import MASK
from segment.reading.picture import row_bands
from segment.reading.raster import has_fixed_range
from segment.reading.tiff.pages import PageReader
from segment.reading.tiff.pyramid import Page, sidecar_pages
from segment.runtime.arrays import Array

_HUGE = 1e30


def no_data_value(page: TiffPage) -> float | None:
    """Read the page's no-data value. Give None if it has none that its samples can take."""
    text, dtype = str(page.tags.valueof("GDAL_NODATA")).replace(",", "."), np.dtype(page.dtype)
    try:
        value = float(text)
    except ValueError:
        return None
    if dtype.kind == "f":
        limit = float(np.finfo(dtype).max)
        return float(np.clip(value, -limit, limit)) if np.isfinite(value) else value
    if not value.is_integer():
        return None
    whole = int(text) if text.lstrip("-").isdecimal() else int(value)  # a float would round 64 bits
    low, high = (0, 1) if dtype.kind == "b" else (np.iinfo(dtype.name).min, np.iinfo(dtype.name).max)
    return whole if low <= whole <= high else None


def differs_from(marker: float, samples: Array) -> Array:
    """Say for each pixel whether it holds data, given the no-data value."""
    has_data = np.empty(samples.shape[:2], bool)
    # Pure red is (255, 0, 0), so one band's 0 proves nothing; but one band's -9999 would ruin a stretch.
    needs_every_band = marker != 0 and not has_fixed_range(samples.dtype)
    for rows in row_bands(samples.shape):
        if samples.dtype.kind == "f" and abs(marker) > _HUGE:  # written with too few digits to match
            differs = samples[rows] > marker * 0.999 if marker < 0 else samples[rows] < marker * 0.999
        else:
            differs = samples[rows] != marker
        has_data[rows] = differs.all(axis=2) if needs_every_band else differs.any(axis=2)
    return has_data


class Mask:
    """The mask of an image of some size. A level with none of its own samples the next finer one."""

    def __init__(self, pages: Sequence[Page], size: tuple[int, int], full_size: tuple[int, int]) -> None:
        if full_size not in (sizes := [page.size for page in pages]):
            (width, height), (full_width, full_height) = sizes[0], full_size
            raise ImageError(
                f"its mask is {width}×{height}, but the image is {full_width}×{full_height}; "
                f"export both again, or remove any {MASK} file beside it"
            )
        page = min((page for page in pages if page.size >= size), key=lambda page: page.size)
        self.reader = PageReader(page.tags, page.file)
        self._size, self._samples = size, range(page.tags.samplesperpixel)

    def read(self, rows: slice, columns: slice) -> Array:
        """Say for each pixel of a rectangle whether it holds data."""
        reader, (width, height) = self.reader, self._size
        if (reader.width, reader.height) == self._size:
            return self._read(rows, columns)
        ys, xs = _nearest(rows, height, reader.height), _nearest(columns, width, reader.width)
        across = slice(int(xs[0]), int(xs[-1]) + 1)
        # One row of the mask's tiles at a time, since the rectangle may be huge at the mask's size.
        groups = np.split(ys, np.flatnonzero(np.diff(ys // reader.tile_shape[0])) + 1)
        return np.concatenate(
            [self._read(slice(int(y[0]), int(y[-1]) + 1), across)[y - y[0]][:, xs - xs[0]] for y in groups]
        )

    def _read(self, rows: slice, columns: slice) -> Array:
        return np.asarray(self.reader.read(rows, columns, self._samples).any(axis=2))


def read_sidecar_mask(path: Path, width: int, height: int) -> Array:
    """Read the mask beside an image that is not itself a TIFF."""
    with ExitStack() as resources:
        pages = sidecar_pages(path, MASK, resources)
        try:
            return Mask(pages, (width, height), (width, height)).read(slice(0, height), slice(0, width))
        except (EOFError, ZeroDivisionError) as error:
            raise ImageError(
                f"the {MASK} file beside it is damaged ({one_line(error)}); copy it again, or remove it"
            ) from None


def _nearest(span: slice, length: int, finer_length: int) -> Array:
    return (2 * np.arange(span.start, span.stop) + 1) * finer_length // (2 * length)

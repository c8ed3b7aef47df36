"""Which inputs are streamed. Only a TIFF's header is read to tell."""

import math
import sys
from contextlib import suppress
from pathlib import Path

from segment.outputs.jobs import Input
from segment.reading.errors import ImageError, NotStreamableError, check_size
from segment.reading.formats import HEAD_BYTES, sniff
from segment.runtime.machine import available_memory
from segment.runtime.text import listed
from segment.settings import DEFAULTS, Settings, flag

MAX_STREAMED = 100_000_000_000  # pixels, unless --max-pixels is given
_STREAMED_EXTRAS = ("tiff", "palette", "explain")
_MAX_WINDOW = 1 << 27  # pixels
_HELD_BYTES = 8  # for each pixel of an 8-bit picture, at the least


def may_be_streamed(one: Input, settings: Settings) -> bool:
    """Whether the input is a TIFF that is too large to hold."""
    with suppress(OSError):
        if one.problem or not Path(one.path).is_file():
            return False
        with Path(one.path).open("rb") as file:
            if sniff(file.read(HEAD_BYTES)) != "TIFF":
                return False
    from segment.reading.load import header_size
    from segment.reading.picture import LARGE

    width, height = header_size(one.path, settings.level)
    pixels = width * height
    if pixels <= LARGE or (settings.limit_is_given and pixels > settings.max_pixels):
        return False  # the usual reader takes it, or refuses it
    if pixels > settings.max_pixels:
        return True
    return pixels * _HELD_BYTES > available_memory() and not _obstacles(settings)


def check_streamable(one: Input, settings: Settings) -> None:
    """Refuse a slide at once if it, or what is asked of it, cannot be streamed."""
    from segment.reading.tiff.windows import WindowReader
    from segment.slides.slide import window_shape

    limit = sys.maxsize if settings.limit_is_given else MAX_STREAMED
    try:
        with WindowReader(one.path, bands=settings.bands, level=settings.level, max_pixels=limit) as reader:
            sizes, tile_shape = reader.level_sizes, reader.tile_shape
    except NotStreamableError as error:
        raise ImageError(
            f"the image is above the limit of {settings.max_pixels:,} pixels held at once, and {error}"
        ) from None
    width, height = sizes[settings.level]
    check_size(width, height, limit, sizes)
    if math.prod(window_shape(*tile_shape)) > _MAX_WINDOW:
        raise ImageError(
            f"its strips are {tile_shape[1]:,} pixels wide, which is more than one window can hold; "
            "export it as a tiled TIFF, as `gdal_translate -of COG` does"
        )
    if obstacles := _obstacles(settings):
        fitting = (
            f"use --level {n} ({w}×{h})" for n, (w, h) in enumerate(sizes) if w * h <= DEFAULTS.max_pixels
        )
        remedy = next(
            fitting,
            "add coarser levels (gdaladdo does) for --level, or raise --max-pixels to hold it whole",
        )
        raise ImageError(
            f"at {width}×{height} the image must be done in parts, "
            f"which does not work with {listed(obstacles)}; {remedy}"
        )


def _obstacles(settings: Settings) -> list[str]:
    """The options that need the whole image at once."""
    fits_here = not (settings.model or settings.examples or settings.colors)
    obstacles = [flag(name) for name in ("regions", "smooth", "strokes", "grid") if getattr(settings, name)]
    obstacles += ["--min-area"] * (settings.min_area > 1) + ["--ignore border"] * (
        settings.ignore == "border"
    )
    obstacles += ["--resample area"] * (fits_here and settings.resample == "area")
    is_fine = settings.size == "full" or settings.size[0] * settings.size[1] > 2048**2
    obstacles += ["so large a --size"] * (fits_here and is_fine)
    return obstacles + [f"--save {kind}" for kind in settings.save if kind not in _STREAMED_EXTRAS]

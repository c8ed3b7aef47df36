"""Leaving pixels out by a mask, or as a backdrop."""

from dataclasses import replace

import numpy as np

from segment.reading.errors import ImageError, named
from segment.reading.palettes import rgb_of
from segment.reading.picture import Picture
from segment.reading.raster import unscaled_picture, with_value_range
from segment.reading.sources import ImageSource
from segment.runtime.arrays import Array
from segment.settings import Settings

NOTHING_LEFT = "no pixel is left, as all are masked, ignored or without data; check the file and the options"


def leave_out(picture: Picture, settings: Settings, mask: ImageSource | None = None) -> Picture:
    """The picture without what the mask, by default the settings' own, and the ignored backdrop cover."""
    mask = settings.mask if mask is None else mask
    if mask is None and not settings.ignore:
        return picture
    if mask is not None:
        picture = keep_only(picture, read_mask(mask, picture.height, picture.width, settings.max_pixels))
        if picture.stretched and picture.visible_count:  # what is masked has no say in the stretch
            warnings = tuple(text for text in picture.warnings if "is taken as black to white" not in text)
            picture = with_value_range(
                replace(picture, levels=(0, 1), stretched=False, warnings=warnings), *picture.value_range
            )
    if settings.ignore and picture.visible_count:
        picture = without_backdrop(picture, settings.ignore)
    if not picture.visible_count:
        raise ImageError(NOTHING_LEFT)
    return picture


def without_backdrop(picture: Picture, ignore: str) -> Picture:
    from segment.imaging.backdrop import close_to_color, touching_border

    return keep_only(
        picture,
        ~(touching_border(picture) if ignore == "border" else close_to_color(picture, rgb_of(ignore))),
    )


def keep_only(picture: Picture, kept: Array) -> Picture:
    visible = kept if picture.visible is None else kept & picture.visible
    return replace(picture, visible=None if visible.all() else visible)


def read_mask(source: ImageSource, height: int, width: int, max_pixels: int) -> Array:
    """(h, w) bool: where an image is neither black nor transparent."""
    from segment.reading.strokes import check_same_size, load_drawing

    with named(source):
        raster, is_lossy = load_drawing(source, max_pixels)
        check_same_size("mask", raster.color.shape, height, width)
    return kept_by(unscaled_picture(raster, 1), is_lossy)


def kept_by(mask: Picture, is_lossy: bool) -> Array:
    # A lossy format leaves noise in the black.
    black = mask.levels[1] / 4 if is_lossy else 0
    kept = np.asarray((mask.pixels > black).any(axis=2))
    return kept if mask.visible is None else kept & mask.visible

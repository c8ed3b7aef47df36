"""Leaving pixels out by a mask, or as a backdrop."""

from dataclasses import replace

import numpy as np

from segment.imaging.resize import shrink_to_area
from segment.reading.color_names import rgb_of
from segment.reading.errors import NOTHING_LEFT, ImageError, named
from segment.reading.load import ImageSource
from segment.reading.picture import Picture
from segment.reading.raster import unscaled_picture, with_value_range
from segment.runtime.arrays import Array
from segment.settings import Settings

CLOSE = 40  # in RGB
_AREA = 500 * 500
_CLOSE_IN_HUE = 22
_RIM = 3  # cells: the edge of the backdrop is settled pixel by pixel


def leave_out(picture: Picture, settings: Settings, mask: ImageSource | None) -> Picture:
    """The picture without what the mask and the settings' ignored backdrop cover."""
    if mask is not None:
        picture = keep_only(picture, read_mask(mask, picture.height, picture.width, settings.max_pixels))
        if picture.stretched and picture.visible_count:  # what is masked has no say in the stretch
            picture = with_value_range(picture, *picture.value_range)
    if settings.ignore and picture.visible_count:
        picture = without_backdrop(picture, settings.ignore)
    if not picture.visible_count:
        raise ImageError(NOTHING_LEFT)
    return picture


def without_backdrop(picture: Picture, ignore: str) -> Picture:
    """The picture with the pixels of this colour hidden, or for "border", the surface around it."""
    return keep_only(
        picture,
        ~(touching_border(picture) if ignore == "border" else close_to_color(picture, rgb_of(ignore))),
    )


def keep_only(picture: Picture, kept: Array) -> Picture:
    """The picture with all but these pixels hidden."""
    visible = kept if picture.visible is None else kept & picture.visible
    return replace(picture, visible=None if visible.all() else visible)


def read_mask(source: ImageSource, height: int, width: int, max_pixels: int) -> Array:
    """(h, w) bool: where an image is neither black nor transparent."""
    from segment.reading.drawings import check_same_size, load_drawing

    with named(source):
        raster, is_lossy = load_drawing(source, max_pixels)
        check_same_size("mask", raster.color.shape, height, width)
    return kept_by(unscaled_picture(raster, 1), is_lossy)


def kept_by(mask: Picture, is_lossy: bool) -> Array:
    """(h, w) bool: where a mask is neither black nor transparent."""
    # A lossy format leaves noise in the black.
    black = mask.levels[1] / 4 if is_lossy else 0
    kept = np.asarray((mask.pixels > black).any(axis=2))
    return kept if mask.visible is None else kept & mask.visible


def close_to_color(picture: Picture, color: tuple[int, ...]) -> Array:
    """(h, w) bool: which pixels are close to a colour."""
    return np.vstack(
        [_distance(picture.colors(rows), np.array(color, np.float32)) <= CLOSE for rows in picture.strips()]
    )


def touching_border(picture: Picture) -> Array:
    """(h, w) bool: the surface that takes up most of the border, with its shading, up to any sharp edge."""
    from scipy import ndimage

    from segment.imaging.upsample import fill_hidden

    picture = picture.for_display
    reduced = shrink_to_area(picture, _AREA)
    cells = fill_hidden(reduced.pixels, reduced.visible)
    flood = _flood(cells, reduced.visible)
    if not flood.any():
        return np.zeros((picture.height, picture.width), bool)
    # Each pixel is compared with the nearest cell that is surely backdrop.
    expected = np.where(
        ndimage.maximum_filter(flood, 2 * _RIM + 1)[..., None], fill_hidden(cells, flood), np.inf
    )
    y = np.arange(picture.height) * reduced.height // picture.height
    x = np.arange(picture.width) * reduced.width // picture.width
    close = np.vstack(
        [_distance(picture.colors(rows), expected[y[rows, None], x]) <= CLOSE for rows in picture.strips()]
    )
    pieces, count = ndimage.label(close)  # a thin outline keeps what it encloses
    is_backdrop = np.zeros(count + 1, bool)
    for rows in picture.strips():
        is_backdrop[pieces[rows][flood[y[rows, None], x]]] = True
    is_backdrop[0] = False
    return is_backdrop[pieces]


def _flood(cells: Array, visible: Array | None) -> Array:
    """The cells that can be reached from the border's main colour without a step or a change of hue."""
    from scipy import ndimage

    shown = np.ones(cells.shape[:2], bool) if visible is None else visible
    border = shown & ~ndimage.binary_erosion(shown)
    samples = cells[border][:: np.count_nonzero(border) // 500 + 1]
    alike = _distance(samples[:, None], samples) <= CLOSE
    main = np.median(samples[alike[alike.sum(axis=1).argmax()]], axis=0)
    seeds = border & (_distance(cells, main) <= CLOSE)
    step = np.linalg.norm(ndimage.morphological_gradient(cells, (3, 3, 1)), axis=2)
    # A backdrop in shade keeps its hue: it lies near the line from black through the main colour.
    axis = (main + 20) / np.linalg.norm(main + 20)
    off_hue = _distance(cells - main, ((cells - main) @ axis)[..., None] * axis)
    is_open = shown & (step <= 10 + 2 * np.median(step[seeds])) & (off_hue <= _CLOSE_IN_HUE)
    pieces = ndimage.label(is_open)[0]
    return np.isin(pieces, pieces[seeds & is_open])


def _distance(one: Array, other: Array) -> Array:
    offset = one - other
    return np.sqrt(np.einsum("...i,...i", offset, offset))

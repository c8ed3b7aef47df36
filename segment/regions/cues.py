"""What each pixel says about borders and surfaces, and the superpixels that follow from it."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import ndimage
from skimage.segmentation import watershed

from segment.imaging.color import to_space
from segment.imaging.upsampling import fill_hidden
from segment.runtime.arrays import Array

SUPERPIXELS = 1000
SPECK = 0.001  # of the visible area; a smaller island goes with the nearest piece
COLOR_BINS = 5  # along each of L, a and b
DIRECTIONS, STRENGTHS = 6, 4
_WEAKEST, _STRONGEST = 0.3, 8.0  # slopes of L, per pixel


@dataclass(frozen=True, eq=False)
class Cues:
    """Local measurements of a picture. Each is a float32 array whose shape begins with (h, w)."""

    lab: Array  # (h, w, 3)
    lightness: Array
    relief: Array  # how steeply the colour changes
    sharpness: Array  # how steeply the lightness changes, before any blur
    hue_change: Array
    color_bins: Array  # (h, w, 3): a position among the bins of each axis
    texture_bins: Array  # (h, w, 2): the same, for the slope's direction and strength


def measure_cues(colors: Array, visible: Array | None) -> Cues:
    """Measure the cues of (h, w, 3) RGB colours, whose hidden pixels must have been filled in."""
    lab = to_space(colors, "lab")
    lightness, *chroma = np.moveaxis(lab, -1, 0).copy()
    chroma = [ndimage.gaussian_filter(plane, 1.1) for plane in chroma]
    hue_change = np.hypot(*(np.hypot(*_gradient(plane, 0)) for plane in chroma))
    down, across = _gradient(lightness, 0.7)
    strength = np.log(np.hypot(down, across).clip(_WEAKEST, _STRONGEST))
    direction = np.arctan2(down, across) % np.pi / np.pi * DIRECTIONS
    color_bins = [_bin_position(lightness, 5, 95, COLOR_BINS)]
    for plane in chroma:  # these bins span the image's own colours
        low, high = np.percentile(plane if visible is None else plane[visible], [1, 99]).tolist()
        color_bins.append(_bin_position(plane, low - 2, high + 2, COLOR_BINS))
    return Cues(
        lab=lab,
        lightness=lightness,
        relief=np.hypot(np.hypot(*_gradient(lightness, 1)), 2 * hue_change),
        sharpness=np.hypot(*_gradient(lightness, 0)),
        hue_change=hue_change,
        color_bins=np.dstack(color_bins),
        texture_bins=np.dstack(
            [direction, _bin_position(strength, math.log(_WEAKEST), math.log(_STRONGEST), STRENGTHS)]
        ),
    )


def find_superpixels(relief: Array, visible: Array | None) -> Array:
    """Run a watershed from each grid cell's lowest point. Labels start at 0; hidden pixels get -1."""
    shown = np.ones(relief.shape, bool) if visible is None else visible
    islands = ndimage.label(shown)[0]
    areas = np.bincount(islands[shown])
    ground = shown & (areas >= min(SPECK * areas.sum(), areas.max()))[islands]
    side = max(1, math.isqrt(int(ground.sum()) // SUPERPIXELS))
    blurred = np.where(ground, ndimage.gaussian_filter(relief, 1.5), np.inf)
    padded = np.pad(blurred, [(0, -length % side) for length in relief.shape], constant_values=np.inf)
    cells = padded.reshape(len(padded) // side, side, -1, side).swapaxes(1, 2)
    rows, columns = np.nonzero(np.isfinite(cells).any(axis=(2, 3)))
    dy, dx = np.divmod(cells[rows, columns].reshape(len(rows), -1).argmin(axis=1), side)
    markers = np.zeros(relief.shape, np.int32)
    markers[rows * side + dy, columns * side + dx] = np.arange(1, len(rows) + 1)
    lowest = ndimage.minimum_position(blurred, islands, np.setdiff1d(islands[ground], islands[markers > 0]))
    for number, place in enumerate(lowest, len(rows) + 1):  # islands whose cells all went to others
        markers[place] = number
    pieces = _remove_small_basins(watershed(relief, markers, mask=ground), relief, side * side // 3)
    return np.where(shown, fill_hidden(pieces, pieces > 0) - 1, -1)


def _remove_small_basins(pieces: Array, relief: Array, least_area: int) -> Array:
    """Flood small basins from their neighbours. A marker on a ridge gets only an edge's blended pixels."""
    areas = np.bincount(pieces.ravel())
    is_kept = areas >= min(least_area, areas[1:].max())
    is_kept[0] = False
    kept = (is_kept.cumsum() * is_kept)[pieces]
    near_small = ndimage.binary_dilation((kept == 0) & (pieces > 0)) & (pieces > 0)
    return np.maximum(kept, watershed(relief, kept * near_small, mask=near_small))


def _gradient(plane: Array, blur: float) -> tuple[Array, Array]:
    padded = np.pad(ndimage.gaussian_filter(plane, blur) if blur else plane, 1, mode="edge")
    return (padded[2:, 1:-1] - padded[:-2, 1:-1]) / 2, (padded[1:-1, 2:] - padded[1:-1, :-2]) / 2


def _bin_position(values: Array, low: float, high: float, bins: int) -> Array:
    return ((values - low) / (high - low)).clip(0, 0.9999) * (bins - 1)

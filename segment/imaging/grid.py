"""The default sample: one real pixel from each cell of a grid, so that no colour is invented."""

import numpy as np

from segment.imaging.positions import grid_positions
from segment.imaging.sampling import Sample, full_sample
from segment.reading.picture import Picture
from segment.runtime.arrays import Array

BLEND_WEIGHT = 0.1
_MAX_WEIGHED = 256 * 256  # a finer grid is clustered like every pixel: as distinct colours with counts
_DIRECTIONS = np.array([(0, 1), (1, 0), (1, 1), (1, -1)])
_STEPS = np.array([0, -2, 2, -3, 3])  # the pixel, the two sides of an edge through it, and just beyond


def pixel_grid_sample(picture: Picture, width: int, height: int) -> Sample:
    """A pixel from each cell, in which the blends along sharp edges weigh little."""
    y, x = grid_positions(picture, width, height)
    if len(y) > _MAX_WEIGHED:
        return full_sample(Picture(picture.pixels_at(y, x)[:, None], levels=picture.levels))
    if width >= picture.width and height >= picture.height:
        return Sample(picture.colors((y, x)))
    dy, dx = (_STEPS[:, None] * _DIRECTIONS[:, axis] for axis in (0, 1))
    around = (y + dy[..., None]).clip(0, picture.height - 1), (x + dx[..., None]).clip(0, picture.width - 1)
    colors = picture.colors(around)
    return Sample(colors[0, 0], np.where(_is_blend(colors), BLEND_WEIGHT, 1))


def _is_blend(colors: Array) -> Array:
    """Whether each pixel is a mixture of the two sides of a sharp edge, at least one of them flat.

    `colors` is (steps, directions, pixels, 3). A thin line is no blend, as it lies between nothing.
    """
    own, one, other, beyond_one, beyond_other = colors

    def distance(first: Array, second: Array) -> Array:
        offset = first - second
        return np.sqrt(np.einsum("...i,...i", offset, offset))

    contrast, to_one, to_other = distance(one, other), distance(own, one), distance(own, other)
    is_sharp = contrast > np.ptp(own) / 6
    is_between = (np.minimum(to_one, to_other) > 0.12 * contrast) & (to_one + to_other < 1.15 * contrast)
    is_flat = np.minimum(distance(one, beyond_one), distance(other, beyond_other)) < 0.02 * contrast
    return np.asarray((is_sharp & is_between & is_flat).any(axis=0))

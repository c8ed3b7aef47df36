"""From labels back to colours."""

import numpy as np

from segment.imaging.color import to_bytes
from segment.imaging.labelling import LEFT_OUT
from segment.reading.picture import Picture, row_bands
from segment.runtime.arrays import Array

_BORDER_COLOR = (255, 230, 0)
_PIXELS_PER_BORDER_WIDTH = 1200


def paint(labels: Array, palette: Array, *, transparent: bool) -> Array:
    table = np.zeros((LEFT_OUT + 1, 4 if transparent else 3), np.uint8)
    table[: len(palette), :3], table[: len(palette), 3:] = palette, 255
    painted = np.empty((*labels.shape, table.shape[1]), np.uint8)
    for rows in row_bands(labels.shape):  # `take` is quick, but widens the labels to 8 bytes each
        painted[rows] = table.take(labels[rows], axis=0)
    return painted


def as_bytes(picture: Picture) -> Array:
    """The picture as uint8 RGB, or as RGBA if some of it is hidden."""
    image = np.empty((picture.height, picture.width, 3 if picture.visible is None else 4), np.uint8)
    for rows in picture.bands():
        image[rows, :, :3] = to_bytes(picture.colors(rows))
    if picture.visible is not None:
        image[..., 3] = picture.visible * np.uint8(255)
    return image


def hard_cutout(picture: Picture, labels: Array, label: int) -> Array:
    """One label's pixels of the picture as uint8 RGBA. The rest is transparent black."""
    cutout = np.zeros((*labels.shape, 4), np.uint8)
    for rows in picture.bands():
        if (inside := labels[rows] == label).any():
            np.copyto(cutout[rows, :, :3], to_bytes(picture.colors(rows)), where=inside[..., None])
            cutout[rows, :, 3] = inside * np.uint8(255)
    return cutout


def draw_borders(picture: Picture, labels: Array) -> Array:
    """The picture with lines between its labels. They grow with it, to show when it is fitted to a screen."""
    image = as_bytes(picture)
    reach = max(labels.shape) // _PIXELS_PER_BORDER_WIDTH
    for rows in picture.bands():
        top = max(0, rows.start - reach)
        part = labels[top : rows.stop + reach + 1]
        border = np.zeros(part.shape, bool)
        border[:-1] = (part[:-1] != part[1:]) & (part[1:] != LEFT_OUT)
        border[:, :-1] |= (part[:, :-1] != part[:, 1:]) & (part[:, 1:] != LEFT_OUT)
        border &= part != LEFT_OUT
        for view in (border, border.T) * reach:
            view[1:] |= view[:-1]
            view[:-1] |= view[1:]
        border &= part != LEFT_OUT
        image[rows, :, :3][border[rows.start - top : rows.stop - top]] = _BORDER_COLOR
    return image

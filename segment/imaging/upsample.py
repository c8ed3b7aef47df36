"""Carrying what was found on a reduced copy back to the full picture, along the picture's own edges.

This is joint bilateral upsampling: a pixel takes a mean of nearby cells, weighted by likeness of colour.
"""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from segment.imaging.labels import leave_out_hidden
from segment.reading.picture import Picture
from segment.runtime.arrays import Array
from segment.runtime.jit import helper, kernel
from segment.runtime.threads import thread_map

REACH = 2  # cells, each way
_SIDE = 2 * REACH + 1


def fill_hidden(values: Array, visible: Array | None) -> Array:
    """Give each hidden pixel the values of the nearest visible one, so that filters meet no false edge."""
    if visible is None or visible.all():
        return values
    nearest = ndimage.distance_transform_edt(~visible, return_distances=False, return_indices=True)
    return values[tuple(nearest)]


@dataclass(frozen=True, eq=False)
class Upsampler:
    """Carries values from the cells of a reduced copy to the picture's pixels."""

    picture: Picture
    cells: Array  # (h, w, 3) float32: the reduced copy's colours
    tolerance: float  # the colour difference at which a cell's weight has dropped to a quarter

    def blend(self, values: Array, rows: slice) -> Array:
        """The cells' (h, w, c) values at each pixel of some rows."""
        colors = self.picture.colors(rows)
        blended = np.zeros((*colors.shape[:2], values.shape[2]), np.float32)
        _upsample_values(colors, *self._positions(rows), self.cells, self.tolerance, values, blended)
        return blended

    def labels(self, coarse: Array, values: Array | None = None) -> Array:
        """The label with the greatest blended value, or without `values`, with the most votes."""
        picture = self.picture
        near_border = ndimage.maximum_filter(coarse, _SIDE) != ndimage.minimum_filter(coarse, _SIDE)
        labels = np.empty((picture.height, picture.width), np.uint8)
        given = np.empty((0, 0, 0), np.float32) if values is None else values

        def label_strip(rows: slice) -> None:
            place = self._positions(rows)
            _upsample_labels(
                picture.colors(rows),
                *place,
                self.cells,
                self.tolerance,
                given,
                coarse,
                near_border,
                labels[rows],
            )
            leave_out_hidden(picture, rows, labels)

        thread_map(label_strip, picture.strips())
        return labels

    def _positions(self, rows: slice) -> tuple[Array, Array]:
        """The centres of the pixels' rows and columns, measured in cells."""
        ys = (np.arange(self.picture.height)[rows] + 0.5) * len(self.cells) / self.picture.height
        xs = (np.arange(self.picture.width) + 0.5) * self.cells.shape[1] / self.picture.width
        return ys, xs


@helper
def _bilateral_weight(
    color: Array, y: float, x: float, cells: Array, row: int, column: int, tolerance: float
) -> float:
    """A cell's weight for a pixel. Both terms have heavy tails, so a pixel like no cell goes by position."""
    difference = 0.0
    for channel in range(3):
        offset = color[channel] - cells[row, column, channel]
        difference += offset * offset
    dy, dx = row + 0.5 - y, column + 0.5 - x
    unlikeness = 1 + difference / (tolerance * tolerance)
    return 1 / (unlikeness * unlikeness * (1 + (dy * dy + dx * dx) / 2))


@helper
def _window(position: float, length: int) -> range:
    return range(max(0, int(position) - REACH), min(length, int(position) + REACH + 1))


@helper
def _add_values(
    color: Array, y: float, x: float, cells: Array, tolerance: float, values: Array, sums: Array
) -> float:
    total = 0.0
    for row in _window(y, cells.shape[0]):
        for column in _window(x, cells.shape[1]):
            weight = _bilateral_weight(color, y, x, cells, row, column, tolerance)
            total += weight
            for k in range(values.shape[2]):
                sums[k] += weight * values[row, column, k]
    return total


@kernel
def _upsample_values(
    colors: Array, ys: Array, xs: Array, cells: Array, tolerance: float, values: Array, blended: Array
) -> None:
    for i in range(len(ys)):
        for j in range(len(xs)):
            total = _add_values(colors[i, j], ys[i], xs[j], cells, tolerance, values, blended[i, j])
            for k in range(values.shape[2]):
                blended[i, j, k] /= total


@kernel
def _upsample_labels(
    colors: Array,
    ys: Array,
    xs: Array,
    cells: Array,
    tolerance: float,
    values: Array,
    coarse: Array,
    near_border: Array,
    labels: Array,
) -> None:
    votes = np.empty(values.shape[2] or coarse.max() + 1, np.float32)
    for i, y in enumerate(ys):
        for j, x in enumerate(xs):
            winner = coarse[int(y), int(x)]
            if near_border[int(y), int(x)]:
                for k in range(len(votes)):
                    votes[k] = 0
                if values.size:
                    _add_values(colors[i, j], y, x, cells, tolerance, values, votes)
                else:
                    for row in _window(y, cells.shape[0]):
                        for column in _window(x, cells.shape[1]):
                            votes[coarse[row, column]] += _bilateral_weight(
                                colors[i, j], y, x, cells, row, column, tolerance
                            )
                for k in range(len(votes)):
                    winner = k if votes[k] > votes[winner] else winner
            labels[i, j] = winner

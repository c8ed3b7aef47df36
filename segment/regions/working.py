"""The reduced copy of a picture on which regions and cuts are found."""

from dataclasses import replace

import numpy as np

from segment.imaging.color import rescale
from segment.imaging.labelling import LEFT_OUT
from segment.imaging.resizing import shrink, size_with_area
from segment.imaging.upsampling import Upsampler, fill_hidden
from segment.reading.picture import Picture
from segment.regions.cues import Cues
from segment.regions.edges import Edges
from segment.regions.graph import distinct_pairs
from segment.regions.rows import sum_rows
from segment.regions.superpixels import find_superpixels
from segment.runtime.arrays import Array

WORKING_AREA = 155_000  # that of the photographs which the model is fitted to
_TOLERANCE = 15.0


class WorkingCopy:
    """The visible part of a picture, reduced to cells, with their cues, superpixels and edges."""

    def __init__(self, picture: Picture) -> None:
        self.picture = picture
        subject = picture.cropped()
        self.reduced, coverage = shrink(subject, *size_with_area(subject, WORKING_AREA))
        visible, levels = self.reduced.visible, picture.for_display.levels
        colors = fill_hidden(rescale(self.reduced.pixels, picture.levels, levels), visible)
        self.upsampler = Upsampler(replace(subject, levels=levels), colors, _TOLERANCE)
        self.cues = Cues(colors)
        opaque = None if coverage is None else _opaque_cells(coverage)
        self.pieces = find_superpixels(self.cues.terrain, opaque)  # -1 where hidden
        self.nearest_pieces = fill_hidden(self.pieces, self.pieces >= 0)
        self.edges = Edges(self.cues, self.pieces)

    def piece_means(self, values: Array) -> Array:
        """Average the cells' (h, w, c) values over each superpixel."""
        cells = np.flatnonzero(self.pieces >= 0)
        groups = self.pieces.take(cells)
        counts = np.bincount(groups)
        return sum_rows(values.reshape(self.pieces.size, -1), groups, len(counts), cells) / counts[:, None]

    def gaps(self) -> Array:
        """Return the pairs of superpixels that face each other across hidden cells."""
        nearest, hidden = self.nearest_pieces, self.pieces < 0
        down, right = hidden[:-1] | hidden[1:], hidden[:, :-1] | hidden[:, 1:]
        one = np.append(nearest[:-1][down], nearest[:, :-1][right])
        other = np.append(nearest[1:][down], nearest[:, 1:][right])
        return distinct_pairs(one[one != other], other[one != other], int(nearest.max()) + 1)[0]

    def uncrop(self, labels: Array) -> Array:
        """Put the hidden margins back around the labels of the visible part."""
        if self.picture.visible is None:
            return labels
        whole = np.full(self.picture.visible.shape, LEFT_OUT, np.uint8)
        whole[self.picture.visible_box] = labels
        return whole


def _opaque_cells(coverage: Array) -> Array:
    """Return the wholly visible cells, since a partly hidden one could bridge a thin gap.

    If they hold less than half of what is visible, the partly hidden cells count too.
    """
    opaque: Array = coverage > 0.9999
    return opaque if opaque.sum() >= coverage.sum() / 2 else coverage > 0

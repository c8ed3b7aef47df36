"""The reduced copy of a picture on which regions and cuts are found."""

from dataclasses import replace

import numpy as np

from segment.imaging.color import rescale
from segment.imaging.labelling import LEFT_OUT
from segment.imaging.resizing import shrink, size_with_area
from segment.imaging.upsampling import Upsampler, fill_hidden
from segment.reading.picture import Picture
from segment.regions.cues import find_superpixels, measure_cues
from segment.regions.graph import build_graph
from segment.runtime.arrays import Array

WORKING_AREA = 155_000  # that of the photographs which the model is fitted to
_TOLERANCE = 15.0


class WorkingCopy:
    """The visible part of a picture, reduced to cells, with their cues, superpixels and graph."""

    def __init__(self, picture: Picture) -> None:
        self.picture = picture
        subject = picture.cropped()
        self.reduced, coverage = shrink(subject, *size_with_area(subject, WORKING_AREA))
        visible, levels = self.reduced.visible, picture.for_display.levels
        colors = fill_hidden(rescale(self.reduced.pixels, picture.levels, levels), visible)
        self.upsampler = Upsampler(replace(subject, levels=levels), colors, _TOLERANCE)
        self.cues = measure_cues(colors, visible)
        opaque = None if coverage is None else _opaque_cells(coverage)
        self.pieces = find_superpixels(self.cues.relief, opaque)  # -1 where hidden
        self.nearest_pieces = fill_hidden(self.pieces, opaque)
        self.graph = build_graph(self.cues, self.pieces)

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

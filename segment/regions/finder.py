"""From a picture and its memberships to regions."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from segment.imaging.color import rescale
from segment.imaging.labelling import LEFT_OUT
from segment.imaging.resizing import shrink, size_with_area
from segment.imaging.upsampling import Upsampler, fill_hidden
from segment.reading.picture import Picture
from segment.regions.cues import SPECK, find_superpixels, measure_cues
from segment.regions.graph import build_graph
from segment.regions.merging import Hierarchy, merge_all
from segment.regions.model import FITTED, Model
from segment.regions.outlining import absorb_fragments, outline
from segment.runtime.arrays import Array
from segment.runtime.text import counted

WORKING_AREA = 155_000  # that of the photographs which the model is fitted to
_TOLERANCE = 15.0


class Regions(NamedTuple):
    labels: Array
    total: int
    warnings: tuple[str, ...]


class RegionFinder:
    """Finds regions on a reduced copy of the visible part, and keeps all that needs no clustering."""

    def __init__(self, picture: Picture) -> None:
        self._picture = picture
        subject = picture.cropped()
        self.reduced, coverage = shrink(subject, *size_with_area(subject, WORKING_AREA))
        visible, levels = self.reduced.visible, picture.for_display.levels
        colors = fill_hidden(rescale(self.reduced.pixels, picture.levels, levels), visible)
        self._upsampler = Upsampler(replace(subject, levels=levels), colors, _TOLERANCE)
        self.cues = measure_cues(colors, visible)
        self._opaque = None if coverage is None else _opaque_cells(coverage)
        self.pieces = find_superpixels(self.cues.relief, self._opaque)
        self.graph = build_graph(self.cues, self.pieces)

    def hierarchy(self, memberships: Array, model: Model) -> Hierarchy:
        return merge_all(self.graph.with_memberships(self.pieces, memberships), model)

    def find(self, memberships: Array, wanted: int | None, model: Model = FITTED) -> Regions:
        """Label the full picture with `wanted` regions, or with as many as the model sees.

        `memberships` is (h, w, c), for the reduced copy.
        """
        hierarchy = self.hierarchy(memberships, model)
        pieces = len(self.graph.surfaces)
        total = min(wanted or hierarchy.count_at(model.threshold), pieces, LEFT_OUT)
        warnings = []
        if wanted and total < wanted:
            warnings.append(f"the image is so small that it gets {counted(total, 'region')}")

        coarse = hierarchy.cut(total).astype(np.uint8)[fill_hidden(self.pieces, self._opaque)]
        labels = outline(self._upsampler, coarse)
        if self._picture.visible is not None:
            if absorb_fragments(labels) > SPECK * self._picture.visible_count:
                warnings.append(
                    "transparency cuts the image into more parts than regions, so some share a label"
                )
            inner, labels = labels, np.full(self._picture.visible.shape, LEFT_OUT, np.uint8)
            labels[self._picture.visible_box] = inner
        return Regions(labels, total, tuple(warnings))


def _opaque_cells(coverage: Array) -> Array:
    """Return the wholly visible cells, since a partly hidden one could bridge a thin gap.

    If they hold less than half of what is visible, the partly hidden cells count too.
    """
    solid: Array = coverage > 0.9999
    return solid if solid.sum() >= coverage.sum() / 2 else coverage > 0

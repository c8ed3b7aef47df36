"""From a picture and its memberships to regions."""

from typing import NamedTuple

import numpy as np

from segment.imaging.labelling import LEFT_OUT
from segment.regions.consensus import build_hierarchy
from segment.regions.model import Model, fitted_model
from segment.regions.outlining import absorb_fragments, outline
from segment.regions.superpixels import SPECK
from segment.regions.working import WorkingCopy
from segment.runtime.arrays import Array
from segment.runtime.text import counted

EVEN_ODDS = 0.0  # `auto` stops before the first border that people would more likely draw than not


class Regions(NamedTuple):
    labels: Array
    total: int
    warnings: tuple[str, ...]


class RegionFinder(WorkingCopy):
    """Finds the regions of one picture, for any clustering of its reduced copy."""

    def find(self, memberships: Array, wanted: int | None, model: Model | None = None) -> Regions:
        """Label the full picture with `wanted` regions, or with as many as the model sees.

        `memberships` is (h, w, c), for the reduced copy.
        """
        model = model or fitted_model()
        graph = self.edges.graph(model.edges).with_histogram("memberships", self.piece_means(memberships))
        hierarchy = build_hierarchy(graph, model.merges)
        total = min(wanted or hierarchy.count_at(EVEN_ODDS), len(graph), LEFT_OUT)
        warnings = []
        if wanted and total < wanted:
            warnings.append(f"the image is so small that it gets {counted(total, 'region')}")

        labels = outline(self.upsampler, hierarchy.cut(total).astype(np.uint8)[self.nearest_pieces])
        if self.picture.visible is not None and absorb_fragments(labels) > SPECK * self.picture.visible_count:
            warnings.append("transparency cuts the image into more parts than regions, so some share a label")
        return Regions(self.uncrop(labels), total, tuple(warnings))

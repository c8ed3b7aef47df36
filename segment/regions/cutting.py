"""Dividing a picture among the strokes that are drawn on it."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from segment.clustering.fit import Fit
from segment.imaging.labelling import LEFT_OUT
from segment.reading.picture import Picture, row_bands
from segment.regions.consensus import build_hierarchy
from segment.regions.model import fitted_model
from segment.regions.rows import sum_rows
from segment.regions.settling import settle
from segment.regions.spreading import Spreader
from segment.regions.working import WorkingCopy
from segment.runtime.arrays import Array

UNMARKED = 255
CLUSTERS = 16

# Takes (n, 3) points and the number of clusters.
Fitter = Callable[[Array, int], Fit]


@dataclass(frozen=True, eq=False)
class Cut:
    labels: Array  # (h, w) uint8, with LEFT_OUT where hidden
    fit: Fit  # of the superpixels' mean colours, in CIELAB
    _copy: WorkingCopy
    _marked: Array  # (h, w / 8): packed bits that say which pixels have strokes
    _count: int
    _classes: Array  # those that have strokes
    _shares: Array  # (rows, columns, len(_classes)), for the cells of the working copy

    def memberships(self, rows: slice) -> Array:
        """Return the (rows, w, count) float32 memberships of some rows. Each pixel's sum to 1."""
        labels, picture = self.labels[rows], self._copy.picture
        result = np.zeros((*labels.shape, self._count), np.float32)
        result[..., self._classes[0]] = 1  # for the hidden margins
        top, bottom, _ = picture.visible_box[0].indices(picture.height)
        ys = np.arange(picture.height)[rows]
        inside = np.flatnonzero((top <= ys) & (ys < bottom))
        if len(inside):
            inner = slice(ys[inside[0]] - top, ys[inside[-1]] + 1 - top, rows.step)
            box = result[inside[0] : inside[-1] + 1, picture.visible_box[1]]
            box[..., self._classes] = self._copy.upsampler.blend(self._shares, inner)
        marked = np.unpackbits(self._marked[rows], axis=1, count=picture.width).view(bool)
        marked &= labels != LEFT_OUT
        result[marked] = labels[marked][:, None] == np.arange(self._count)
        return result


class Cutter:
    """Cuts one picture along any strokes. It keeps all that does not depend on them."""

    def __init__(self, picture: Picture) -> None:
        self._copy = copy = WorkingCopy(picture)
        model = fitted_model()
        graph = copy.edges.graph(model.edges)
        self.spreader = Spreader(graph, build_hierarchy(graph, model.merges), copy.gaps())
        self._colors = copy.piece_means(copy.cues.lab).round(2)

    def cut(self, marks: Array, count: int, fit: Fitter) -> Cut:
        """Give each visible pixel one of the classes that have strokes.

        `marks` is (h, w) uint8: a class below `count`, or UNMARKED. Marks on hidden pixels are ignored.
        """
        copy, inner_marks = self._copy, marks[self._copy.picture.visible_box]
        classes, strokes = self.count_marks(marks, count)
        clustering = self.cluster(fit)
        scores = self.spreader.spread(self.piece_totals(strokes), clustering.memberships)
        shares = settle(copy.cues.lab, copy.nearest_pieces, scores, strokes)

        labels = copy.upsampler.labels(shares.argmax(axis=2).astype(np.uint8), shares)
        class_of = np.full(LEFT_OUT + 1, LEFT_OUT, np.uint8)
        class_of[: len(classes)] = classes
        for rows in row_bands(labels.shape):
            marked = (inner_marks[rows] != UNMARKED) & (labels[rows] != LEFT_OUT)
            labels[rows] = np.where(marked, inner_marks[rows], class_of[labels[rows]])
        packed = np.packbits(marks != UNMARKED, axis=1)
        return Cut(copy.uncrop(labels), clustering, copy, packed, count, classes, shares)

    def cluster(self, fit: Fitter) -> Fit:
        """Cluster the superpixels' mean colours."""
        return fit(self._colors, min(CLUSTERS, len(np.unique(self._colors, axis=0))))

    def count_marks(self, marks: Array, count: int) -> tuple[Array, Array]:
        """Return the classes that have visible marks, and the share of each cell that each one covers."""
        subject, marks = self._copy.upsampler.picture, marks[self._copy.picture.visible_box]
        height, width = self._copy.pieces.shape
        totals = np.zeros((count, height, width), np.float32)
        share = np.float32(height * width / marks.size)
        for rows in subject.bands():
            marked = marks[rows] != UNMARKED
            y, x = np.nonzero(marked if subject.visible is None else marked & subject.visible[rows])
            y += rows.start
            cell = (2 * y + 1) * height // (2 * subject.height), (2 * x + 1) * width // (2 * subject.width)
            np.add.at(totals, (marks[y, x], *cell), share)
        classes = np.flatnonzero(totals.any(axis=(1, 2)))
        if not len(classes):
            raise ValueError("no stroke lies on a visible pixel; draw on the image itself")
        return classes, np.moveaxis(totals[classes], 0, -1)

    def piece_totals(self, values: Array) -> Array:
        """Sum the cells' (h, w, c) values over each superpixel."""
        pieces = self._copy.nearest_pieces.ravel()
        return sum_rows(values.reshape(len(pieces), -1), pieces, len(self._colors)).astype(float)

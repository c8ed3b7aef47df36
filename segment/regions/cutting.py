"""Dividing a picture among the strokes that are drawn on it."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from segment.clustering.fit import Fit
from segment.imaging.labelling import LEFT_OUT
from segment.reading.picture import Picture, row_bands
from segment.regions.settling import settle
from segment.regions.spreading import Spreader
from segment.regions.working import WorkingCopy
from segment.runtime.arrays import Array

UNMARKED = 255
CLUSTERS = 24
_SAMPLE = 2000  # cells

# Takes (n, 3) points and the number of clusters.
Fitter = Callable[[Array, int], Fit]


@dataclass(frozen=True, eq=False)
class Cut:
    labels: Array  # (h, w) uint8, with LEFT_OUT where hidden
    fit: Fit  # of the picture's colours, in CIELAB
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
        marked = np.unpackbits(self._marked[rows], axis=1, count=picture.width).view(bool) & (
            labels != LEFT_OUT
        )
        result[marked] = labels[marked][:, None] == np.arange(self._count)
        return result


class Cutter:
    """Cuts one picture along any strokes. It keeps all that does not depend on them."""

    def __init__(self, picture: Picture) -> None:
        self._copy = WorkingCopy(picture)

    def cut(self, marks: Array, count: int, fit: Fitter) -> Cut:
        """Give each visible pixel one of the classes that have strokes.

        `marks` is (h, w) uint8: a class below `count`, or UNMARKED. Marks on hidden pixels are ignored.
        """
        copy = self._copy
        subject, inner_marks = copy.upsampler.picture, marks[copy.picture.visible_box]
        classes, strokes = _count_marks(subject, inner_marks, count, copy.pieces.shape)
        clustering, memberships = self._cluster_colors(fit)
        shares = Spreader(copy, memberships).spread(strokes)
        shares = settle(copy.cues.lab, shares[copy.nearest_pieces], strokes)

        labels = copy.upsampler.labels(shares.argmax(axis=2).astype(np.uint8), shares)
        class_of = np.full(LEFT_OUT + 1, LEFT_OUT, np.uint8)
        class_of[: len(classes)] = classes
        for rows in row_bands(labels.shape):
            marked = (inner_marks[rows] != UNMARKED) & (labels[rows] != LEFT_OUT)
            labels[rows] = np.where(marked, inner_marks[rows], class_of[labels[rows]])
        packed = np.packbits(marks != UNMARKED, axis=1)
        return Cut(copy.uncrop(labels), clustering, copy, packed, count, classes, shares)

    def _cluster_colors(self, fit: Fitter) -> tuple[Fit, Array]:
        """Fit the picture's colours. Returns the fit and the cells' (rows, columns, c) memberships."""
        lab = self._copy.cues.lab
        colors = lab[self._copy.pieces >= 0]
        sample = np.random.default_rng(0).choice(colors, min(len(colors), _SAMPLE), replace=False).round(2)
        clustering = fit(sample, min(CLUSTERS, len(np.unique(sample, axis=0))))
        codes = (lab / 2 + 64).astype(np.int32) @ np.array([1 << 14, 1 << 7, 1], np.int32)
        _, first, index = np.unique(codes, return_index=True, return_inverse=True)
        memberships = clustering.predict_memberships(lab.reshape(-1, 3)[first]).astype(np.float32)
        return clustering, memberships[index]


def _count_marks(picture: Picture, marks: Array, count: int, shape: tuple[int, ...]) -> tuple[Array, Array]:
    """Return the classes that have visible marks, and how many each has in each cell of this shape."""
    totals = np.zeros((count, *shape), np.float32)
    for rows in picture.bands():
        marked = marks[rows] != UNMARKED
        y, x = np.nonzero(marked if picture.visible is None else marked & picture.visible[rows])
        y += rows.start
        row, column = (
            (2 * y + 1) * shape[0] // (2 * picture.height),
            (2 * x + 1) * shape[1] // (2 * picture.width),
        )
        np.add.at(totals, (marks[y, x], row, column), np.float32(1))
    classes = np.flatnonzero(totals.any(axis=(1, 2)))
    if not len(classes):
        raise ValueError("no stroke lies on a visible pixel; draw on the image itself")
    cell_area = picture.height * picture.width / (shape[0] * shape[1])
    return classes, np.moveaxis(totals[classes] / cell_area, 0, -1).copy()

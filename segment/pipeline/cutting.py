"""Dividing one picture among its own strokes."""

from functools import partial

import numpy as np

from segment.clustering.fit import Fit
from segment.clustering.points import prepare_points
from segment.clustering.restarts import fit_fcm, fit_hamfcm
from segment.clustering.seeding import draw_starts
from segment.models.classes import Classes, Labelling
from segment.models.legend import make_legend
from segment.pipeline.coloring import colored
from segment.pipeline.result import Segmentation
from segment.reading.errors import ImageError, named
from segment.reading.picture import Picture
from segment.reading.sources import ImageSource
from segment.reading.strokes import UNMARKED, Strokes, read_strokes
from segment.regions.cutting import Cutter
from segment.runtime import progress
from segment.runtime.arrays import Array
from segment.settings import METHOD_NAMES, Settings


def load_strokes(source: ImageSource, picture: Picture, settings: Settings) -> Strokes:
    with named(source):
        return read_strokes(source, picture, [key for _, key in settings.names or ()], settings.max_pixels)


def cut_picture(
    picture: Picture, strokes: Strokes, settings: Settings, cutter: Cutter | None = None
) -> dict[str, Segmentation]:
    """A segmentation for each of the settings' methods. A `cutter` of this picture can serve many calls."""
    try:
        legend = make_legend([strokes.keys], settings.names or ())
    except ValueError as error:
        raise ImageError(str(error)) from None
    labels = np.full(UNMARKED + 1, UNMARKED, np.uint8)
    labels[: len(strokes.keys)] = legend.labels[0]
    marks, count, cutter = labels[strokes.marks], len(legend.names), cutter or Cutter(picture)
    warnings = (legend.describe_missing(),) if legend.without_strokes else ()
    results = {}
    for method in settings.methods:
        progress.stage(f"Cutting by {METHOD_NAMES[method]}")
        cut = cutter.cut(marks, count, partial(_fit, settings, method))
        classes = Classes(cut.fit, settings.space, legend.colors, legend.names, warnings=warnings)
        labelling = Labelling(cut.labels, count, cut.memberships)
        results[method] = colored(method, picture, classes, labelling, settings, is_shared=True).result
    return results


def _fit(settings: Settings, method: str, rows: Array, clusters: int) -> Fit:
    """One start is enough: the clusters only describe the picture's colours, and are no result."""
    points = prepare_points(rows)
    starts = draw_starts(points, clusters, 1, settings.seed)
    if method == "hamfcm":
        return fit_hamfcm(points, starts, (settings.m_min, settings.m_max))
    return fit_fcm(points, starts, settings.fcm_m[0])

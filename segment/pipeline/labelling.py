"""The modes, or ways from classes to labels: by pixel, on the grid, smoothed, as regions or by strokes."""

from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from segment.clustering.fit import Fit
from segment.clustering.methods import draw_starts, fit_fcm, fit_hamfcm
from segment.clustering.points import prepare_points
from segment.imaging.resize import shrink
from segment.imaging.sampling import few_colors
from segment.models.classes import Classes, ColorClasses, Labelling
from segment.pipeline.result import Segmentation, colored
from segment.reading.errors import ImageError, named
from segment.reading.load import ImageSource
from segment.reading.picture import Picture
from segment.runtime import progress
from segment.runtime.arrays import Array
from segment.settings import METHOD_NAMES, Settings

if TYPE_CHECKING:
    from segment.regions.cut import Cutter
    from segment.strokes.read import Strokes


class PixelMode:
    """Labels each pixel on its own. A mode holds what does not depend on the method."""

    def __init__(self, picture: Picture, settings: Settings) -> None:
        self.picture = picture  # what the labels cover
        self.to_fit = picture  # what the classes are fitted on, unless a model brings them

    def label(self, classes: Classes) -> Labelling:
        return classes.label(self.picture)


class GridMode(PixelMode):
    """Labels the cells of the grid, as the paper does."""

    def __init__(self, picture: Picture, settings: Settings) -> None:
        assert settings.size != "full"
        grid, size, place = shrink(picture, *settings.size)[0], picture.pixel_size, picture.georeference
        self.picture = replace(
            grid,
            warnings=picture.warnings,
            pixel_size=size and size.scaled(picture.width / grid.width, picture.height / grid.height),
            georeference=place and place.resized((picture.width, picture.height), (grid.width, grid.height)),
        )
        self.to_fit = picture

    def label(self, classes: Classes) -> Labelling:
        assert isinstance(classes, ColorClasses)
        grid, fit, sample = self.picture, classes.fit, classes.sample
        if grid.visible is not None or not (sample and np.array_equal(sample.colors, grid.visible_colors())):
            return classes.label(grid)
        # The cells are the fitted points, so they get the paper's labels: their greatest membership.
        memberships = fit.memberships.reshape(grid.height, grid.width, -1)
        labels = fit.labels.astype(np.uint8).reshape(grid.height, grid.width)
        return Labelling(labels, len(fit.centers), memberships.__getitem__)


class SmoothMode(PixelMode):
    """Labels by memberships that are averaged within surfaces."""

    def __init__(self, picture: Picture, settings: Settings) -> None:
        from segment.imaging.smooth import Smoother

        self.picture, self._smoother = picture, Smoother(picture)
        denoised = self._smoother.denoised
        count = 1 if settings.clusters == "auto" else settings.clusters
        self.to_fit = picture if few_colors(picture, count) or few_colors(denoised, count) else denoised

    def label(self, classes: Classes) -> Labelling:
        smoother = self._smoother
        smoothed = smoother.filter(classes.reduced_memberships(self.picture, smoother.denoised))
        return Labelling(
            smoother.labels(smoothed), smoothed.shape[2], partial(smoother.memberships, smoothed)
        )


class RegionMode(PixelMode):
    """Labels connected regions, with the classes' memberships as one cue."""

    def __init__(self, picture: Picture, settings: Settings) -> None:
        from segment.regions.find import RegionFinder

        self.picture, self._finder = picture, RegionFinder(picture)
        self.to_fit = self._finder.reduced
        self._wanted = None if settings.regions == "auto" else settings.regions

    def label(self, classes: Classes) -> Labelling:
        labels, total, warnings = self._finder.find(classes.memberships(self.to_fit), self._wanted)
        return Labelling(labels, total, None, warnings)


def choose_mode(picture: Picture, settings: Settings) -> PixelMode:
    if settings.regions:
        return RegionMode(picture, settings)
    if settings.smooth:
        return SmoothMode(picture, settings)
    if settings.grid and settings.size != "full":
        return GridMode(picture, settings)
    return PixelMode(picture, settings)


def predicted_memberships(picture: Picture, space: str, fit: Fit, rows: slice) -> Array:
    """Only the results that version 0.1 pickled call this."""
    return ColorClasses(fit, space).memberships(picture, rows)


def load_strokes(source: ImageSource, picture: Picture, settings: Settings) -> "Strokes":
    from segment.strokes.read import read_strokes

    with named(source):
        return read_strokes(source, picture, [key for _, key in settings.names or ()], settings.max_pixels)


def cut_picture(
    picture: Picture, strokes: "Strokes", settings: Settings, cutter: "Cutter | None" = None
) -> dict[str, Segmentation]:
    """A segmentation for each of the settings' methods. A `cutter` of this picture can serve many calls."""
    from segment.regions.cut import Cutter
    from segment.strokes.legend import make_legend
    from segment.strokes.read import UNMARKED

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

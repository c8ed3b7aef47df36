"""The ways from classes to labels: pixel by pixel, on the grid, smoothed, or as regions."""

from dataclasses import replace
from functools import partial

import numpy as np

from segment.clustering.fit import Fit
from segment.imaging.resizing import shrink
from segment.imaging.sampling import few_colors
from segment.models.classes import Classes, ColorClasses, Labelling
from segment.reading.picture import Picture
from segment.runtime.arrays import Array
from segment.settings import Settings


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
        from segment.imaging.smoothing import Smoother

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
        from segment.regions.finder import RegionFinder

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

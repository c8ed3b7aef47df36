"""The ways from colour classes to labels: pixel by pixel, on the grid, smoothed, or as regions."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from segment.clustering.fit import Fit
from segment.imaging.color import to_space
from segment.imaging.labelling import Tally, label_nearest, tally_labels
from segment.imaging.resizing import shrink
from segment.imaging.sampling import few_colors
from segment.pipeline.classes import Classes, fit_classes
from segment.pipeline.shared import SharedPalette
from segment.reading.picture import Picture
from segment.runtime.arrays import Array
from segment.settings import Settings

# The (rows, width, c) memberships of some rows.
Soft = Callable[[slice], Array]


@dataclass(frozen=True, eq=False)
class Draft:
    """Labels as a mode leaves them, before they are sorted and coloured."""

    picture: Picture  # what the labels cover
    classes: Classes
    labels: Array
    tally: Tally
    soft: Soft | None  # None for regions, whose labels are not the classes
    warnings: tuple[str, ...]


def drafts(picture: Picture, settings: Settings, shared: SharedPalette | None) -> Iterator[Draft]:
    """One draft for each of the settings' methods."""
    if settings.regions:
        return _regions(picture, settings)
    if settings.smooth:
        return _smooth(picture, settings, shared)
    if settings.grid and settings.size != "full":
        return _grid(picture, settings.size, settings, shared)
    return _plain(picture, settings, shared)


def predicted_memberships(picture: Picture, space: str, fit: Fit, rows: slice = slice(None)) -> Array:
    features = to_space(picture.colors(rows), space)
    return fit.predict_memberships(features.reshape(-1, 3)).reshape(*features.shape[:2], -1)


def _plain(picture: Picture, settings: Settings, shared: SharedPalette | None) -> Iterator[Draft]:
    if shared:
        for classes in _classes(picture, settings, shared):
            yield _by_nearest_center(picture, classes, settings.space)
        return
    for one in fit_classes(picture, settings):
        soft = partial(predicted_memberships, picture, settings.space, one.classes.fit)
        yield Draft(picture, one.classes, one.labels, one.tally, soft, one.classes.warnings)


def _grid(
    picture: Picture, size: tuple[int, int], settings: Settings, shared: SharedPalette | None
) -> Iterator[Draft]:
    grid = replace(shrink(picture, *size)[0], warnings=picture.warnings)
    for classes in _classes(picture, settings, shared):
        fit = classes.fit
        if grid.visible is None and np.array_equal(classes.sample.colors, grid.visible_colors()):
            # The cells are the fitted points, so they get the paper's labels: their greatest membership.
            memberships = fit.memberships.reshape(grid.height, grid.width, -1)
            labels = fit.labels.astype(np.uint8).reshape(grid.height, grid.width)
            yield _draft(grid, classes, labels, memberships.__getitem__)
        else:
            yield _by_nearest_center(grid, classes, settings.space)


def _smooth(picture: Picture, settings: Settings, shared: SharedPalette | None) -> Iterator[Draft]:
    from segment.imaging.smoothing import Smoother

    smoother = Smoother(picture)
    denoised = smoother.denoised
    count = 1 if settings.clusters == "auto" else settings.clusters
    has_few_colors = few_colors(picture, count) or few_colors(denoised, count)
    for classes in _classes(picture if has_few_colors else denoised, settings, shared):
        smoothed = smoother.filter(predicted_memberships(denoised, settings.space, classes.fit))
        yield _draft(picture, classes, smoother.labels(smoothed), partial(smoother.memberships, smoothed))


def _regions(picture: Picture, settings: Settings) -> Iterator[Draft]:
    from segment.regions.finder import RegionFinder

    finder = RegionFinder(picture)
    wanted = None if settings.regions == "auto" else settings.regions
    for classes in _classes(finder.reduced, settings, None):
        memberships = predicted_memberships(finder.reduced, settings.space, classes.fit)
        labels, count, warnings = finder.find(memberships, wanted)
        yield Draft(picture, classes, labels, tally_labels(picture, labels, count), None, warnings)


def _classes(picture: Picture, settings: Settings, shared: SharedPalette | None) -> Iterator[Classes]:
    if shared:
        return (shared.classes[method] for method in settings.methods)
    return (one.classes for one in fit_classes(picture, settings))


def _by_nearest_center(picture: Picture, classes: Classes, space: str) -> Draft:
    labels = label_nearest(picture, classes.fit.centers, space)
    return _draft(picture, classes, labels, partial(predicted_memberships, picture, space, classes.fit))


def _draft(picture: Picture, classes: Classes, labels: Array, soft: Soft) -> Draft:
    tally = tally_labels(picture, labels, len(classes.colors))
    return Draft(picture, classes, labels, tally, soft, classes.warnings)

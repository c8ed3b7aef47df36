"""Learning classes from strokes, and checking them on strokes that were left out."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from segment.clustering.fit import Fit
from segment.clustering.methods import draw_starts, fit_by
from segment.clustering.points import prepare_points
from segment.imaging.color import rescale
from segment.models.format1 import texture
from segment.models.format1.classes import Format1Classes, pooled_fit
from segment.models.format1.texture import FeatureSpace, features_of, fit_whitening
from segment.models.model import Model, common_levels
from segment.reading.picture import SLIVER, Picture
from segment.runtime.arrays import Array
from segment.runtime.threads import thread_map
from segment.settings import Settings
from segment.strokes.legend import Legend, make_legend
from segment.strokes.read import Key, Strokes

CENTERS = 12  # for each class
_PER_CLASS = 600  # pixels from each example, so that a long stroke does not drown the others
_FOLDS = 3
_TOL = 3e-3
# Of m - 1. Among ten features, an exponent that suits three would pull a class's centres together.
_SHARPENING = 0.3


class Lesson(NamedTuple):
    """What one example teaches: some of its stroked pixels, stroke after stroke."""

    measured: Array
    marks: Array  # an index into `keys` for each pixel
    keys: list[Key]
    own_levels: tuple[float, float] | None  # set if the image's dtype has no fixed range
    is_deep: bool


def take_lesson(picture: Picture, strokes: Strokes) -> Lesson:
    """Measure some of each class's stroked pixels."""
    chosen = [np.empty(0, np.intp)]
    for index in range(len(strokes.keys)):
        pieces = ndimage.label(strokes.marks == index, np.ones((3, 3)))[0].ravel()
        places = np.flatnonzero(pieces)
        if len(places) > _PER_CLASS:
            places = np.sort(np.random.default_rng(0).choice(places, _PER_CLASS, replace=False))
        chosen.append(places[np.argsort(pieces[places], kind="stable")])
    places = np.concatenate(chosen)
    in_rows, order = np.unique(places, return_inverse=True)
    measured = texture.measure_at(picture, *np.divmod(in_rows, picture.width))[:, order]
    return Lesson(
        measured, strokes.marks.flat[places], strokes.keys, picture.free_levels, picture.levels != (0, 255)
    )


def learn(lessons: Sequence[Lesson], settings: Settings) -> Model:
    """Fit the classes by each of the settings' methods."""
    legend = make_legend([lesson.keys for lesson in lessons], settings.names or ())
    if legend.without_strokes:
        raise ValueError(f"{legend.describe_missing()}; paint some, or correct the names")
    levels = common_levels(lesson.own_levels for lesson in lessons)
    measured = np.hstack([_on_scale(lesson, levels) for lesson in lessons])
    labels = np.concatenate(
        [np.array(own, int)[lesson.marks] for lesson, own in zip(lessons, legend.labels, strict=True)]
    )
    teacher = _Teacher(legend, _span(measured, lessons), settings)
    classes = {method: teacher.fit(measured, labels, method, settings.runs) for method in settings.methods}
    confusion = teacher.cross_validate(measured, labels, settings.methods[0])
    return Model(replace(settings, clusters=len(legend.names)), dict(classes), levels, confusion)


class _Teacher(NamedTuple):
    legend: Legend
    span: tuple[float, float]
    settings: Settings

    def fit(self, measured: Array, labels: Array, method: str, runs: int) -> Format1Classes:
        features = features_of(measured, self.span).astype(float)
        space = FeatureSpace(self.span, fit_whitening(features, labels))
        points = features.T @ space.whitening.T
        fits = thread_map(
            lambda label: self._cluster(points[labels == label], method, runs), range(len(self.legend.names))
        )
        centers = tuple(np.linalg.solve(space.whitening, fit.centers.T).T for fit in fits)
        return Format1Classes(
            pooled_fit(method, space, centers, max(fits, key=lambda fit: fit.n_iter)),
            colors=self.legend.colors,
            names=self.legend.names,
            feature_space=space,
            class_centers=centers,
        )

    def cross_validate(self, measured: Array, labels: Array, method: str) -> Array:
        """(classes, classes): what each class's pixels are taken for while their third is left out."""
        count = len(self.legend.names)
        folds = np.empty(len(labels), int)
        for label in range(count):
            size = np.count_nonzero(labels == label)
            folds[labels == label] = np.arange(size) * _FOLDS // size if size >= _FOLDS else -1
        table = np.zeros((count, count))
        for fold in range(_FOLDS):
            is_out = folds == fold
            classes = self.fit(measured[:, ~is_out], labels[~is_out], method, runs=1)
            np.add.at(table, (labels[is_out], classes.classify(measured[:, is_out]).argmax(axis=0)), 1)
        return (table / np.maximum(table.sum(axis=1, keepdims=True), 1)).round(4)

    def _cluster(self, rows: Array, method: str, runs: int) -> Fit:
        points = prepare_points(rows)
        # As many for each class, even on one spot: memberships add up, so more centres would mean more say.
        starts = draw_starts(points, CENTERS, runs, self.settings.seed, moves=3)
        low, high = (1 + (m - 1) * _SHARPENING for m in self.settings.m_ranges(method)[0])
        return fit_by(method, points, starts, (low, high), _TOL)


def _on_scale(lesson: Lesson, levels: tuple[float, float] | None) -> Array:
    """The lesson's measurements with the black and white that all examples share."""
    if not (lesson.own_levels and levels):
        return lesson.measured
    colors, slopes = np.split(lesson.measured, [texture.NEAR_COLOR.stop])
    contrast = np.float32(np.ptp(lesson.own_levels) / np.ptp(levels))
    return np.vstack([rescale(colors, lesson.own_levels, levels), slopes * contrast])


def _span(measured: Array, lessons: Sequence[Lesson]) -> tuple[float, float]:
    """Black and white; closer together for deep images that use only a sliver of their range."""
    low, high = np.quantile(measured[texture.COLOR], [0.001, 0.999]).tolist()
    if not (all(lesson.is_deep for lesson in lessons) and 0 < high - low < 255 * SLIVER):
        return 0, 255
    margin = (high - low) / 4
    return max(0, low - margin), high + margin

"""Fitting a picture's colour classes."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from segment.clustering.fit import Fit, rearranged
from segment.clustering.points import prepare_points
from segment.clustering.restarts import fit_fcm, fit_hamfcm
from segment.clustering.seeding import draw_starts
from segment.clustering.validity import pbm_index
from segment.imaging import sampling
from segment.imaging.color import lightness, to_bytes, to_space
from segment.imaging.labelling import Tally, label_all_clusters, renumber
from segment.imaging.sampling import Sample
from segment.reading.picture import Picture
from segment.runtime.arrays import Array
from segment.runtime.text import counted
from segment.settings import Settings

MAX_AUTO_CLUSTERS = 10
_MAX_AUTO_SAMPLE = 128 * 128


@dataclass(frozen=True, eq=False)
class Classes:
    """Colour classes from dark to light."""

    fit: Fit
    sample: Sample
    colors: Array  # (c, 3) RGB, not yet rounded
    exact: bool  # whether these are all the colours there are
    scores: dict[int, float] | None  # the validity of each c that was tried
    warnings: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class Labelled:
    classes: Classes
    labels: Array
    tally: Tally


def choose_sample(picture: Picture, settings: Settings) -> Sample:
    size = settings.size
    if settings.clusters == "auto":
        count = _MAX_AUTO_SAMPLE if size == "full" else min(size[0] * size[1], _MAX_AUTO_SAMPLE)
        return sampling.flat_sample(picture, count)
    return sampling.full_sample(picture) if size == "full" else sampling.grid_sample(picture, *size)


def fit_classes(picture: Picture, settings: Settings, sample: Sample | None = None) -> Iterator[Labelled]:
    """For each method in turn, the classes and the picture labelled by them."""
    fitter = _Fitter(picture, settings, sample)
    for method in settings.methods:
        exponents = [None] if method == "hamfcm" else settings.fcm_m
        yield min(
            map(fitter.labelled, exponents), key=lambda one: one.tally.mean_squared_error(one.tally.means)
        )


def dark_to_light(colors: Array, counts: Array) -> Array:
    """The labels in order of lightness as painted, with any unused ones last."""
    return np.lexsort((lightness(colors), lightness(to_bytes(colors)), counts == 0))


class _Fitter:
    """Holds what the methods share: the sample, and the starts for each c."""

    def __init__(self, picture: Picture, settings: Settings, sample: Sample | None) -> None:
        self.picture, self.settings = picture, settings
        self.wants_every_pixel = settings.size == "full" and sample is None
        most = MAX_AUTO_CLUSTERS if settings.clusters == "auto" else settings.clusters
        self.own_colors = sampling.few_colors(picture, most)
        if self.own_colors is not None and settings.clusters != "auto":
            sample = self.own_colors
        else:
            sample = choose_sample(picture, settings) if sample is None else sample
            if settings.clusters != "auto" and _count_colors(sample, most) < most:
                sample = sampling.pixel_sample(picture, _MAX_AUTO_SAMPLE)  # the grid averaged them away
        self.sample = sample
        self.features = to_space(sample.colors, settings.space)
        self.points = prepare_points(self.features, sample.weights)
        self.starts: dict[int, list[Array]] = {}
        self.full_fitters: dict[int, _Fitter] = {}

    def labelled(self, m: float | None) -> Labelled:
        """Fit FCM with the exponent `m`, or HAmFCM for None."""
        wanted, scores = self.settings.clusters, None
        if wanted == "auto":
            fit, scores = self._most_valid(m)
            if self.wants_every_pixel and len(fit.centers) > 1:
                every = self._on_every_pixel(len(fit.centers)).labelled(m)
                return replace(every, classes=replace(every.classes, scores=scores))
        else:
            fit = self._fit(min(wanted, len(self.own_colors.colors)) if self.own_colors else wanted, m)
        labels, tally, centers = label_all_clusters(self.picture, fit.centers, self.settings.space)
        order = dark_to_light(tally.means, tally.counts)
        renumber(labels, order)
        tally = tally.select(order)
        count = len(centers)
        warnings = []
        if count == 1 if wanted == "auto" else count < wanted:
            noun = "colour" if count == 1 else "distinct colours"
            warnings.append(f"the image has only {count} {noun}, so it gets {counted(count, 'cluster')}")
        exact = self.own_colors is not None and len(self.own_colors.colors) == count
        classes = Classes(
            rearranged(fit, centers, order), self.sample, tally.means, exact, scores, tuple(warnings)
        )
        return Labelled(classes, labels, tally)

    def _on_every_pixel(self, count: int) -> "_Fitter":
        if count not in self.full_fitters:
            self.full_fitters[count] = _Fitter(self.picture, replace(self.settings, clusters=count), None)
        return self.full_fitters[count]

    def _most_valid(self, m: float | None) -> tuple[Fit, dict[int, float]]:
        if self.own_colors and len(self.own_colors.colors) == 1:
            return self._fit(1, m), {}
        most = max(2, _count_colors(self.sample, MAX_AUTO_CLUSTERS))
        fits = {count: self._fit(count, m) for count in range(2, most + 1)}
        weights = np.ones(len(self.features)) if self.sample.weights is None else self.sample.weights
        scores = {count: pbm_index(self.features, weights, fit.centers) for count, fit in fits.items()}
        return fits[max(scores, key=scores.__getitem__)], scores

    def _fit(self, count: int, m: float | None) -> Fit:
        settings = self.settings
        if count not in self.starts:
            self.starts[count] = draw_starts(self.points, count, settings.runs, settings.seed)
        if m is None:
            return fit_hamfcm(self.points, self.starts[count], (settings.m_min, settings.m_max))
        return fit_fcm(self.points, self.starts[count], m)


def _count_colors(sample: Sample, limit: int) -> int:
    few = sampling.few_colors(Picture(sample.colors[:, None]), limit)
    return limit if few is None else len(few.colors)

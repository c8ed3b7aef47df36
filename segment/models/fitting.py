"""Fitting colour classes to one picture."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from segment.clustering.fit import Fit, rearranged
from segment.clustering.points import prepare_points
from segment.clustering.restarts import fit_fcm, fit_hamfcm
from segment.clustering.seeding import draw_starts
from segment.clustering.validity import pbm_index
from segment.imaging import sampling
from segment.imaging.color import to_space
from segment.imaging.grid import pixel_grid_sample
from segment.imaging.labelling import fill_empty_clusters, tally_nearest
from segment.imaging.sampling import Sample
from segment.models.classes import ColorClasses
from segment.reading.picture import Picture
from segment.runtime.arrays import Array
from segment.runtime.text import counted
from segment.settings import Settings

MAX_AUTO_CLUSTERS = 10
_MAX_AUTO_SAMPLE = 128 * 128
PROBE = 48 * 48  # pixels; as a rule enough to show that there are many colours, and that no cluster is empty
_MOVES_FOR_MANY = 8  # of the seeds; many fuzzy centres stay near their start, so a better one pays


def choose_sample(picture: Picture, settings: Settings) -> Sample:
    """The colours that stand for the picture in a fit."""
    size = settings.size
    if settings.clusters == "auto":
        count = _MAX_AUTO_SAMPLE if size == "full" else min(size[0] * size[1], _MAX_AUTO_SAMPLE)
        return sampling.flat_sample(picture, count)
    if size == "full":
        return sampling.full_sample(picture)
    return (sampling.area_grid_sample if settings.averages_cells else pixel_grid_sample)(picture, *size)


def fit_classes(
    picture: Picture, settings: Settings, sample: Sample | None = None
) -> dict[str, ColorClasses]:
    """The classes of each of the settings' methods. Each class is the nearest for some pixel."""
    fitter = _Fitter(picture, settings, sample)
    return {method: fitter.best(method) for method in settings.methods}


class _Fitter:
    """Holds what the methods share: the sample, and the starts for each c."""

    def __init__(self, picture: Picture, settings: Settings, sample: Sample | None) -> None:
        self.picture, self.settings = picture, settings
        self.wants_every_pixel = settings.size == "full" and sample is None
        most = MAX_AUTO_CLUSTERS if settings.clusters == "auto" else settings.clusters
        self.probe = sampling.pixel_sample(picture, PROBE)
        self.own_colors = (
            sampling.few_colors(picture, most) if _count_distinct(self.probe, most + 1) <= most else None
        )
        if self.own_colors is not None and settings.clusters != "auto":
            sample = self.own_colors
        else:
            sample = choose_sample(picture, settings) if sample is None else sample
            if settings.clusters != "auto" and _count_distinct(sample, most) < most:
                sample = sampling.pixel_sample(picture, _MAX_AUTO_SAMPLE)  # the grid missed some
        self.sample = sample
        self.features = to_space(sample.colors, settings.space)
        self.points = prepare_points(self.features, sample.weights)
        self.starts: dict[int, list[Array]] = {}
        self.full_fitters: dict[int, _Fitter] = {}

    def best(self, method: str) -> ColorClasses:
        """The method's classes; for FCM, at the exponent with the least colour error."""
        candidates = [self._classes(m) for m in ([None] if method == "hamfcm" else self.settings.fcm_m)]
        return candidates[0] if len(candidates) == 1 else min(candidates, key=self._color_error)

    def _classes(self, m: float | None) -> ColorClasses:
        """Fit FCM with the exponent `m`, or HAmFCM for None."""
        wanted, space, scores = self.settings.clusters, self.settings.space, None
        if wanted == "auto":
            fit, scores = self._most_valid(m)
            if self.wants_every_pixel and len(fit.centers) > 1:
                return replace(self._on_every_pixel(len(fit.centers))._classes(m), scores=scores)
        else:
            fit = self._fit(min(wanted, len(self.own_colors.colors)) if self.own_colors else wanted, m)
        count, warnings, colors = len(fit.centers), [], None
        if not tally_nearest(self._some_pixels, fit.centers, space).counts.all():
            fit = rearranged(fit, fill_empty_clusters(self._all_pixels, fit.centers, space), np.arange(count))
        if count == 1 if wanted == "auto" else count < wanted:
            noun = "colour" if count == 1 else "distinct colours"
            warnings.append(f"the image has only {count} {noun}, so it gets {counted(count, 'cluster')}")
        if self.own_colors is not None and len(self.own_colors.colors) == count:
            colors = tally_nearest(self._some_pixels, fit.centers, space).means
        return ColorClasses(fit, space, colors, scores=scores, warnings=tuple(warnings), sample=self.sample)

    @property
    def _some_pixels(self) -> Picture:
        return (self.own_colors or self.probe).as_picture()

    @cached_property
    def _all_pixels(self) -> Picture:
        """The picture, or enough of a large one to stand for it."""
        if not self.picture.is_large:
            return self.picture
        return (self.own_colors or sampling.pixel_sample(self.picture, _MAX_AUTO_SAMPLE)).as_picture()

    def _color_error(self, classes: ColorClasses) -> float:
        tally = tally_nearest(self._all_pixels, classes.centers, classes.space)
        return tally.mean_squared_error(tally.means)

    def _on_every_pixel(self, count: int) -> "_Fitter":
        if count not in self.full_fitters:
            self.full_fitters[count] = _Fitter(self.picture, replace(self.settings, clusters=count), None)
        return self.full_fitters[count]

    def _most_valid(self, m: float | None) -> tuple[Fit, dict[int, float]]:
        if self.own_colors and len(self.own_colors.colors) == 1:
            return self._fit(1, m), {}
        most = max(2, _count_distinct(self.sample, MAX_AUTO_CLUSTERS))
        fits = {count: self._fit(count, m) for count in range(2, most + 1)}
        weights = np.ones(len(self.features)) if self.sample.weights is None else self.sample.weights
        scores = {count: pbm_index(self.features, weights, fit.centers) for count, fit in fits.items()}
        return fits[max(scores, key=scores.__getitem__)], scores

    def _fit(self, count: int, m: float | None) -> Fit:
        settings = self.settings
        if count not in self.starts:
            moves = _MOVES_FOR_MANY if count > MAX_AUTO_CLUSTERS and not settings.averages_cells else 1
            self.starts[count] = draw_starts(self.points, count, settings.runs, settings.seed, moves)
        if m is None:
            return fit_hamfcm(self.points, self.starts[count], (settings.m_min, settings.m_max))
        return fit_fcm(self.points, self.starts[count], m)


def _count_distinct(sample: Sample, limit: int) -> int:
    """How many distinct colours the sample has, up to a limit."""
    seen: set[bytes] = set()
    for start in range(0, len(sample.colors), 512):
        seen.update(
            np.ascontiguousarray(sample.colors[start : start + 512], np.float32).view("V12").ravel().tolist()
        )
        if len(seen) >= limit:
            return limit
    return len(seen)

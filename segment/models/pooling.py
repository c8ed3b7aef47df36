"""One fit for many images, so that a label means the same in each."""

import zlib
from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from segment.clustering.fit import rearranged
from segment.imaging.color import rescale
from segment.imaging.labelling import tally_nearest
from segment.imaging.sampling import Sample, pixel_sample
from segment.models.classes import ColorClasses, dark_to_light
from segment.models.fitting import choose_sample, fit_classes
from segment.models.model import Model, has_free_range
from segment.reading.picture import Picture
from segment.runtime.arrays import Array
from segment.settings import Settings

POOL_SIZE = 1 << 15


class Contribution(NamedTuple):
    """One image's part of the pool."""

    cells: Array  # to fit on
    pixels: Array  # to colour the labels with, as cells are blurred
    own_levels: tuple[float, float] | None  # set if its dtype has no fixed range
    stretched: bool


def contribution(picture: Picture, settings: Settings, image_count: int) -> Contribution:
    """Draw an image's part of the pool. Each gives equally much, and the pool's size is fixed."""
    quota = max(1, POOL_SIZE // image_count)
    # Seeded by content, or a large batch would sample the same few places of every image.
    colors, weights = choose_sample(picture, settings)
    seed = zlib.crc32((colors if picture.is_large else picture.pixels[picture.height // 2]).tobytes())
    random = np.random.default_rng([settings.seed, seed])
    ends = np.cumsum(np.ones(len(colors)) if weights is None else weights, dtype=float)
    cells = colors[ends.searchsorted((np.arange(quota) + random.random(quota)) / quota * ends[-1])]
    pixels = pixel_sample(picture, quota, seed).colors
    pixels = np.resize(random.permutation(pixels) if len(pixels) > quota else pixels, (quota, 3))
    return Contribution(cells, pixels, picture.levels if has_free_range(picture) else None, picture.stretched)


def fit_shared(contributions: Iterable[Contribution], settings: Settings) -> Model:
    """Fit classes to the pooled contributions, whatever their order."""
    parts = sorted(contributions, key=lambda part: (part.cells.tobytes(), part.pixels.tobytes()))
    ranges = [part.own_levels for part in parts if part.own_levels]
    levels = None
    if any(part.stretched for part in parts):  # then one value must mean one colour in all such images
        levels = min(low for low, _ in ranges), max(high for _, high in ranges)
    cells = np.concatenate([_rescaled(part.cells, part.own_levels, levels) for part in parts])
    pixels = np.concatenate([_rescaled(part.pixels, part.own_levels, levels) for part in parts])
    pool = Sample(pixels).as_picture()
    fitted = fit_classes(pool, settings, Sample(cells))
    return Model(settings, {method: _sorted(classes, pool) for method, classes in fitted.items()}, levels)


def _sorted(classes: ColorClasses, pool: Picture) -> ColorClasses:
    """The classes from dark to light, each in the mean colour of its pixels in the pool."""
    tally = tally_nearest(pool, classes.centers, classes.space)
    order = dark_to_light(tally.means, tally.counts)
    return replace(classes, fit=rearranged(classes.fit, classes.centers, order), colors=tally.means[order])


def _rescaled(colors: Array, own: tuple[float, float] | None, common: tuple[float, float] | None) -> Array:
    return rescale(colors, own, common) if own and common else colors

"""One fit for many images, so that a label means the same in each."""

import hashlib
import zlib
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from segment.imaging.color import rescale
from segment.imaging.sampling import Sample, pixel_sample
from segment.pipeline.classes import Classes, choose_sample, fit_classes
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


@dataclass(frozen=True, eq=False, repr=False)
class SharedPalette:
    """Pass it to `segment_image` as `shared_palette`. Its attributes are private."""

    settings: Settings
    classes: dict[str, Classes]
    levels: tuple[float, float] | None

    def on_common_scale(self, picture: Picture) -> Picture:
        if not (self.levels and _has_free_range(picture)):
            return picture
        return replace(picture, levels=self.levels)

    @property
    def digest(self) -> str:
        """Changes whenever an image's result might."""
        arrays = [array for one in self.classes.values() for array in (one.fit.centers, one.colors)]
        return hashlib.sha256(repr([self.levels, *(array.tolist() for array in arrays)]).encode()).hexdigest()


def contribution(picture: Picture, settings: Settings, image_count: int) -> Contribution:
    """Each image gives equally much, and the pool does not grow with their number."""
    quota = max(1, POOL_SIZE // image_count)
    # Seeded by content, or a large batch would sample the same few places of every image.
    seed = zlib.crc32(picture.pixels[picture.height // 2].tobytes())
    random = np.random.default_rng([settings.seed, seed])
    colors, weights = choose_sample(picture, settings)
    ends = np.cumsum(np.ones(len(colors)) if weights is None else weights, dtype=float)
    cells = colors[ends.searchsorted((np.arange(quota) + random.random(quota)) / quota * ends[-1])]
    pixels = np.resize(pixel_sample(picture, quota, seed).colors, (quota, 3))
    return Contribution(
        cells, pixels, picture.levels if _has_free_range(picture) else None, picture.stretched
    )


def fit_shared(contributions: Iterable[Contribution], settings: Settings) -> SharedPalette:
    parts = sorted(contributions, key=lambda part: (part.cells.tobytes(), part.pixels.tobytes()))
    ranges = [part.own_levels for part in parts if part.own_levels]
    levels = None
    if any(part.stretched for part in parts):  # then one value must mean one colour in all such images
        levels = min(low for low, _ in ranges), max(high for _, high in ranges)
    cells = np.concatenate([_rescaled(part.cells, part.own_levels, levels) for part in parts])
    pixels = np.concatenate([_rescaled(part.pixels, part.own_levels, levels) for part in parts])
    fitted = fit_classes(Picture(pixels[:, None]), settings, Sample(cells))
    classes = {method: one.classes for method, one in zip(settings.methods, fitted, strict=True)}
    return SharedPalette(settings, classes, levels)


def _has_free_range(picture: Picture) -> bool:
    return picture.stretched or picture.pixels.dtype.kind == "f"


def _rescaled(colors: Array, own: tuple[float, float] | None, common: tuple[float, float] | None) -> Array:
    return rescale(colors, own, common) if own and common else colors

"""One method's classes, and how they label a picture."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from segment.clustering.fit import Fit
from segment.imaging.color import lightness, to_bytes, to_space
from segment.imaging.labels import label_nearest
from segment.imaging.sampling import Sample
from segment.reading.picture import Picture, PixelSource
from segment.runtime.arrays import Array


@dataclass(frozen=True, eq=False)
class Classes:
    """What each label stands for. A subclass says how pixels come by their labels."""

    fit: Fit
    space: str = "rgb"
    colors: Array | None = None  # (c, 3) RGB, not yet rounded; None for the mean of each label's pixels
    names: tuple[str, ...] | None = None
    scores: dict[int, float] | None = None  # the validity of each c that was tried
    warnings: tuple[str, ...] = ()

    is_taught: ClassVar[bool] = False
    reach: ClassVar[int] = 0  # how far from a pixel its label is decided

    @property
    def count(self) -> int:
        """How many classes there are."""
        return len(self.fit.centers if self.colors is None else self.colors)

    def adapted_to(self, picture: PixelSource) -> "Classes":
        """The classes as they apply to this picture, and to any window of it."""
        return self

    def label(self, picture: Picture) -> Array:
        """The (h, w) uint8 labels, with `LEFT_OUT` where pixels are hidden."""
        raise NotImplementedError

    def memberships(self, picture: Picture, rows: slice = slice(None)) -> Array:
        """The (rows, width, classes) memberships of some rows."""
        raise NotImplementedError

    def reduced_memberships(self, picture: Picture, reduced: Picture) -> Array:
        """The memberships of the cells of a smaller copy."""
        return self.memberships(reduced)


@dataclass(frozen=True, eq=False)
class ColorClasses(Classes):
    """Classes that are each one centre in a colour space."""

    sample: Sample | None = None  # the colours that were clustered

    @property
    def centers(self) -> Array:
        return self.fit.centers

    def label(self, picture: Picture) -> Array:
        """Give each pixel the label of its nearest centre."""
        return label_nearest(picture, self.centers, self.space)

    def memberships(self, picture: Picture, rows: slice = slice(None)) -> Array:
        features = to_space(picture.colors(rows), self.space)
        return self.fit.predict_memberships(features.reshape(-1, 3)).reshape(*features.shape[:2], -1)


def dark_to_light(colors: Array, counts: Array) -> Array:
    """The labels in order of lightness as painted, with any unused ones last."""
    return np.lexsort((lightness(colors), lightness(to_bytes(colors)), counts == 0))

"""What `segment_image` returns."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from segment.clustering.fit import Fit
from segment.imaging.painting import draw_borders, paint
from segment.measuring.areas import Extents, Ruler, ruler_for
from segment.models.classes import Memberships
from segment.reading.picture import BAND_PIXELS, Picture, row_bands
from segment.reading.scale import PixelSize
from segment.runtime.arrays import Array


@dataclass(frozen=True, eq=False)
class Basis:
    """What the package's figures and writers need of a segmentation, beyond its public attributes."""

    picture: Picture  # what the labels cover: the input, or its grid
    space: str
    display_palette: Array  # stretched like `picture.for_display`
    memberships: Memberships | None
    given_pixel_size: PixelSize | None = None  # the user's, which goes before the picture's own
    has_soft_edges: bool = False  # whether cut-outs are matted
    whole: Extents | None = None  # the full image's, if the labels are only a preview of it

    @property
    def ruler(self) -> Ruler:
        if self.whole:
            return self.whole.ruler
        picture, size = self.picture, (self.picture.width, self.picture.height)
        if self.given_pixel_size:
            return ruler_for(self.given_pixel_size, None, size)
        return ruler_for(picture.pixel_size, picture.georeference, size)

    def membership_bands(self) -> Iterator[tuple[slice, Array]]:
        """Band after band of rows, with its (c, rows, width) float32 memberships."""
        if self.memberships is None:
            raise ValueError("memberships belong to colour classes, not to regions; segment without regions")
        picture = self.picture
        for rows in row_bands(picture.pixels.shape, BAND_PIXELS * 8 // max(8, len(self.display_palette))):
            band = self.memberships(rows)
            if picture.visible is not None:
                band = band * picture.visible[rows, :, None]
            yield rows, np.moveaxis(band, -1, 0).astype(np.float32, order="C")


@dataclass(frozen=True, eq=False)
class Segmentation:
    """One method's segmentation of one image.

    Attributes
    ----------
    method : str
    labels : (h, w) uint8 array
        From dark to light. Pixels that were left out, such as transparent ones, have 255.
    palette : (c, 3) uint8 array
        The colour of each label.
    centers : (c, 3) array
        Each label's centre in the space that was clustered; for regions, their mean colour there.
    shares : (c,) array
        Each label's share of the labelled pixels.
    rmse : float
        The root mean squared colour error per channel, on the scale 0 to 255.
    fit : Fit
        The clustering behind the labels, in their order. Under regions, that of the colour classes.
    scores : dict or None
        With "auto" clusters, the validity of each number that was tried.
    warnings : tuple of str
    names : tuple of str or None
        Each label's name, for classes that were taught, stroked or given.
    """

    method: str
    labels: Array = field(repr=False)
    palette: Array
    centers: Array = field(repr=False)
    shares: Array
    rmse: float
    fit: Fit
    scores: dict[int, float] | None
    warnings: tuple[str, ...]
    names: tuple[str, ...] | None
    _basis: Basis = field(repr=False)

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "_picture" in state:  # pickled by version 0.1. It kept no space, which only a run's own plots need
            picture, palette, memberships = map(state.pop, ("_picture", "_legible_palette", "_soft"))
            state |= {"names": None, "_basis": Basis(picture, "rgb", palette, memberships)}
        vars(self).update(state)

    @property
    def psnr(self) -> float:
        """The peak signal-to-noise ratio in dB; infinite if the colours are exact."""
        return 20 * math.log10(255 / self.rmse) if self.rmse else math.inf

    @property
    def unit(self) -> str | None:
        """The unit of length of `areas` and `objects`, such as "um"; None if the scale is unknown."""
        return self._basis.ruler.unit

    @property
    def areas(self) -> Array | None:
        """(c,): each label's area in `unit` squared; None if the scale is unknown."""
        return self._extents.areas

    @cached_property
    def objects(self) -> dict[str, Array]:
        """A dict of columns, with a row for each 8-connected piece: its size, place, shape and colour."""
        return objects_of(self)

    @cached_property
    def _extents(self) -> Extents:
        pixels = np.rint(self.shares * self._basis.picture.visible_count).astype(np.int64)
        return self._basis.whole or self._basis.ruler.extents(self.labels, pixels)

    @cached_property
    def image(self) -> Array:
        """(h, w, 3) uint8: each pixel in its label's colour. If pixels were left out, RGBA."""
        return paint(self.labels, self.palette, transparent=self._basis.picture.visible is not None)

    @cached_property
    def overlay(self) -> Array:
        """Like `image`, but the original with the borders between labels drawn on it."""
        return draw_borders(self._basis.picture.for_display, self.labels)

    @cached_property
    def masks(self) -> Array:
        """(c, h, w) bool: where each label is."""
        return self.labels == np.arange(len(self.palette))[:, None, None]

    @cached_property
    def memberships(self) -> Array:
        """(c, h, w) float32: each pixel's memberships, which sum to 1; all 0 if it was left out."""
        planes = np.empty((len(self.palette), *self.labels.shape), np.float32)
        for rows, band in self._basis.membership_bands():
            planes[:, rows] = band
        return planes


def basis_of(result: Segmentation) -> Basis:
    return result._basis


def with_extents(result: Segmentation, whole: Extents) -> Segmentation:
    """The segmentation of a preview, with the sizes and the scale of the whole image."""
    return replace(
        result, warnings=(*result.warnings, *whole.ruler.warnings), _basis=replace(result._basis, whole=whole)
    )


def extents_of(result: Segmentation) -> Extents:
    return result._extents


def objects_of(result: Segmentation) -> dict[str, Array]:
    """Measure the objects anew. Unlike `result.objects`, the table is not kept in memory."""
    from segment.measuring.objects import measure_objects

    return measure_objects(result._basis.picture, result.labels, result.names, result._basis.ruler)

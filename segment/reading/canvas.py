"""Finds the pixels that have paint on them, by working out what it was put on."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from segment.reading.errors import ImageError
from segment.reading.paint import MAX_PAINTS, TOO_MANY_COLORS, Painted
from segment.reading.picture import Picture
from segment.runtime.arrays import Array

_MATCH, _LOSSY_MATCH = 8, 48  # how far a pixel without paint may be from what lies under it
_SAMPLE = 20_000


class _Canvas(NamedTuple):
    under: Picture
    threshold: float | None  # None if all that shows is paint, as on a layer
    is_lossy: bool
    is_photo: bool = False


def find_painted(drawing: Picture, picture: Picture, expected: Sequence[Array], is_lossy: bool) -> Painted:
    under, threshold, is_lossy, is_photo = _find_canvas(drawing, picture, expected, is_lossy)
    shape = drawing.height, drawing.width
    has_paint = np.ones(shape, bool) if drawing.visible is None else drawing.visible.copy()
    if threshold is not None:
        for rows in drawing.bands():
            change = drawing.colors(rows) - under.colors(rows)
            has_paint[rows] &= np.einsum("...i,...i", change, change) > threshold**2
        if under.visible is not None:
            has_paint &= under.visible
    y, x = np.nonzero(has_paint)
    pieces = ndimage.label(has_paint, np.ones((3, 3)))[0][y, x]
    if (
        threshold is None and drawing.alpha is not None and len(pieces)
    ):  # a soft brush ends at half its strength
        alpha = drawing.alpha[y, x]
        peaks = np.zeros(pieces.max() + 1, alpha.dtype)
        np.maximum.at(peaks, pieces, alpha)
        is_strong = (alpha > peaks[pieces] / 2) & (alpha > peaks.max() / 8)
        y, x, pieces = y[is_strong], x[is_strong], pieces[is_strong]
    colors = drawing.colors((y, x))
    is_solid = _find_solid(drawing, has_paint, y, x, pieces, 14 if is_lossy else 0.5)
    return Painted(
        colors, under.colors((y, x)), y * shape[1] + x, pieces, is_solid, shape, is_lossy, is_photo
    )


def _find_solid(
    drawing: Picture, has_paint: Array, y: Array, x: Array, pieces: Array, tolerance: float
) -> Array:
    """Say which pixels have only their own colour around them, or along a whole thin line."""
    colors = drawing.colors((y, x))
    is_solid, is_even = np.ones(len(y), bool), np.ones(len(y), bool)
    for dy, dx in np.ndindex(3, 3):
        near = (y + dy - 1).clip(0, drawing.height - 1), (x + dx - 1).clip(0, drawing.width - 1)
        is_alike = np.abs(drawing.colors(near) - colors).max(axis=1) <= tolerance
        is_solid &= is_alike & has_paint[near]
        is_even &= is_alike | ~has_paint[near]
    return is_solid | ((np.bincount(pieces, ~is_even) == 0) & (np.bincount(pieces) > 8))[pieces]


def _find_canvas(drawing: Picture, picture: Picture, expected: Sequence[Array], is_lossy: bool) -> _Canvas:
    """Tell a layer, a copy of the picture, a white or black sheet, and a drawing that is all paint apart."""
    random = np.random.default_rng(0)
    y, x = random.integers(0, drawing.height, _SAMPLE), random.integers(0, drawing.width, _SAMPLE)

    def plain(color: Array) -> Picture:
        return Picture(np.broadcast_to(color, (drawing.height, drawing.width, 3)))

    if drawing.visible is not None:
        shown = drawing.visible[y, x]
        if (
            not shown.any()
            or shown.mean() < (1 if picture.visible is None else picture.visible[y, x].mean()) - 0.01
        ):
            # Some programs blend a stroke's edge with the colour that they store for transparency.
            stored = Picture(drawing.pixels, levels=drawing.levels).colors((y[~shown], x[~shown]))
            return _Canvas(plain(np.nan_to_num(np.median(stored, axis=0))), None, is_lossy)
        y, x = y[shown], x[shown]
    colors = drawing.colors((y, x))
    values, counts = np.unique(colors, axis=0, return_counts=True)
    usual, backdrops = values[counts.argmax()], [picture, picture.for_display]
    is_mask = len(expected) == 2 and all(np.ptp(color) == 0 and color[0] in (0, 255) for color in expected)
    if (usual.max() < 16 or usual.min() > 239) and not is_mask:
        backdrops.insert(0, plain(usual))
    misses = [np.linalg.norm(colors - one.colors((y, x)), axis=1) for one in backdrops]
    best = int(np.argmin([np.minimum(miss, _LOSSY_MATCH).mean() for miss in misses]))
    under, miss = backdrops[best], misses[best]
    if under not in (picture, picture.for_display):
        return _Canvas(under, _LOSSY_MATCH if is_lossy else _MATCH, is_lossy)
    if (miss < _LOSSY_MATCH).mean() < 0.4:
        if np.sort(counts)[-MAX_PAINTS:].sum() < len(colors) / 2:
            raise ImageError(TOO_MANY_COLORS)
        return _Canvas(plain(np.zeros(3, np.float32)), None, is_lossy)
    # A copy may have been compressed before, or cut down to a palette.
    is_lossy = is_lossy or ((miss > 0.5) & (miss < _MATCH)).mean() > 0.15 or (miss > 0.5).mean() > 0.6
    noise = 2 * float(np.quantile(np.append(miss[(miss > 0.5) & (miss < 2 * _LOSSY_MATCH)], 0), 0.8))
    return _Canvas(under, max(_LOSSY_MATCH, noise) if is_lossy else _MATCH, bool(is_lossy), is_photo=True)

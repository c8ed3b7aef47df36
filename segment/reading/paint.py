"""Finds the colours that somebody painted with, among the blends of soft brushes and JPEG's noise."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from segment.reading.errors import ImageError
from segment.runtime.arrays import Array

MAX_PAINTS = 64
_CANDIDATES = 24
_SAMPLE = 50_000
_SAME_HUE = 0.87  # the cosine of 30°
_RINGING = 4  # pixels; how far JPEG smears a stroke's colour


@dataclass(frozen=True, eq=False)
class Painted:
    """The pixels that have paint on them, one row each."""

    colors: Array
    under: Array | None  # the colours beneath the paint; None on a layer of its own
    places: Array  # indices into the flattened image
    pieces: Array  # which connected piece of paint each belongs to
    shape: tuple[int, int]
    is_lossy: bool

    @property
    def slack(self) -> float:
        """How far a pixel that is fully covered may be from its paint's colour."""
        return 45 if self.is_lossy else 10

    def select(self, rows: Array | slice) -> "Painted":
        under = None if self.under is None else self.under[rows]
        return replace(
            self, colors=self.colors[rows], under=under, places=self.places[rows], pieces=self.pieces[rows]
        )

    def distances(self, paint: Array) -> Array:
        return np.linalg.norm(self.colors - paint, axis=1)

    def coverage(self, paint: Array) -> Array:
        """How far the paint covers each pixel, or -1 where no blend with it explains the colour."""
        is_core = self.distances(paint) <= self.slack
        if self.under is None:
            return np.where(self.distances(paint) <= self.slack * (2.5 if self.is_lossy else 1), 1.0, -1.0)
        full, change = paint - self.under, self.colors - self.under
        reach = np.maximum(np.linalg.norm(full, axis=1), 1)
        share = ((full * change).sum(axis=1) / reach**2).clip(0, 1)
        residual = np.linalg.norm(change - share[:, None] * full, axis=1)
        is_blend = residual <= self.slack + (0.2 if self.is_lossy else 0.03) * reach * share
        # A fringe hangs on to its stroke. On its own, pink is another paint than red.
        return np.where(
            is_core, 1, np.where(is_blend & np.isin(self.pieces, self.pieces[is_core]), share, -1)
        )


def find_paints(painted: Painted, expected: Sequence[Array]) -> list[Array]:
    """Return the colours of paint. The expected ones are tried first, and need the fewest pixels."""
    paints = [
        color
        for color in expected
        if np.count_nonzero(painted.distances(color) <= painted.slack) > 2 * painted.is_lossy
    ]
    rest = painted
    for paint in paints:
        rest = _unexplained(painted, rest, paint)
    least = max(20, len(painted.colors) // 300) if painted.is_lossy else 4
    while len(rest.colors) >= least:
        paint = _likeliest_paint(rest)
        core = rest.distances(paint) <= rest.slack
        if np.count_nonzero(core) < least:
            break
        if _is_artefact(painted, rest.select(core), paint, paints):
            rest = rest.select(~core)
            continue
        paints.append(paint)
        if len(paints) > MAX_PAINTS:
            raise ImageError(
                f"the strokes have more than {MAX_PAINTS} colours; paint on a layer, on white or black, "
                "or on an unchanged copy of the image"
            )
        rest = _unexplained(painted, rest, paint)
    return paints


def assign_paints(painted: Painted, paints: Sequence[Array]) -> Array:
    """Return each pixel's paint, or -1 where none covers more than half of it."""
    best, least = np.full(len(painted.colors), -1), np.full(len(painted.colors), np.inf)
    for index, paint in enumerate(paints):
        distances = np.where(painted.coverage(paint) > 0.55, painted.distances(paint), np.inf)
        best[distances < least], least = index, np.minimum(least, distances)
    if painted.is_lossy:  # noise that happens to look like paint comes in single pixels
        pieces = np.where(best >= 0, painted.pieces, 0)
        best[np.bincount(pieces)[pieces] < 6] = -1
    return best


def _likeliest_paint(rest: Painted) -> Array:
    """Of the commonest and the strongest colours, find the one that explains most pixels as its blends."""
    some = rest.select(slice(None, None, len(rest.colors) // _SAMPLE + 1))
    codes = (some.colors // some.slack).astype(np.int64) @ [1 << 16, 1 << 8, 1]
    _, bins, counts = np.unique(codes, return_inverse=True, return_counts=True)
    chosen = np.argsort(-counts, kind="stable")[:_CANDIDATES].tolist()
    if some.under is not None:
        strength = np.bincount(bins, np.linalg.norm(some.colors - some.under, axis=1)) / counts
        chosen += np.argsort(-strength * (counts > 3), kind="stable")[: _CANDIDATES // 2].tolist()
    candidates = [np.median(some.colors[bins == one], axis=0) for one in dict.fromkeys(chosen)]
    paint = max(candidates, key=lambda color: np.count_nonzero(some.coverage(color) >= 0))
    core = some.select(some.distances(paint) <= some.slack)
    if not len(core.colors):
        return paint
    if not some.is_lossy:
        values, repeats = np.unique(core.colors, axis=0, return_counts=True)
        return values[repeats.argmax()]
    # JPEG drains colour from a stroke's sides, so its most saturated pixels are the truest.
    saturation = np.ptp(core.colors, axis=1)
    return np.median(core.colors[saturation >= np.quantile(saturation, 0.75)], axis=0).round()


def _unexplained(painted: Painted, rest: Painted, paint: Array) -> Painted:
    """Take a paint's strokes and their fringes from the rest."""
    explained = np.zeros(painted.shape, bool)
    coverage = painted.coverage(paint)
    if painted.is_lossy:
        explained.flat[painted.places[coverage > 0.55]] = True
        explained = ndimage.maximum_filter(explained, 2 * _RINGING + 1)
    explained.flat[painted.places[coverage >= 0]] = True
    return rest.select(~explained.flat[rest.places])


def _is_artefact(painted: Painted, core: Painted, color: Array, paints: list[Array]) -> bool:
    """Say whether a colour is only a known paint that JPEG dulled, noise, or where strokes run together."""
    if painted.is_lossy and (
        np.bincount(core.pieces).max() < 12
        or any(np.linalg.norm(color - paint) < 2 * painted.slack for paint in paints)
    ):
        return True
    if painted.is_lossy and any(has_hue_of(color, paint) for paint in paints) and _is_thin(core):
        return True
    beside = painted.select(np.isin(painted.pieces, core.pieces))
    sizes = [np.count_nonzero(beside.distances(paint) <= painted.slack) for paint in paints]
    touched = [paint for paint, size in zip(paints, sizes, strict=True) if size > 2 * len(core.colors)]
    # Two paints and what lies under them blend to anything in the plane through all three.
    under = [] if core.under is None else [np.median(core.under, axis=0)]
    return any(
        _is_blend(color, [one, other, *under], 2 * painted.slack)
        for n, one in enumerate(touched)
        for other in touched[:n]
    ) or (core.under is None and any(_is_blend(color, [one, np.zeros(3)], painted.slack) for one in touched))


def has_hue_of(color: Array, paint: Array) -> bool:
    """Say whether two colours are both vivid, and of about one hue."""
    one, other = color - color.mean(), paint - paint.mean()
    is_vivid = min(np.ptp(color), np.ptp(paint)) > 70
    return bool(is_vivid and one @ other > _SAME_HUE * np.linalg.norm(one) * np.linalg.norm(other))


def _is_thin(core: Painted) -> bool:
    shape = np.zeros(core.shape, bool)
    shape.flat[core.places] = True
    return not ndimage.minimum_filter(shape, 4).any()


def _is_blend(color: Array, parts: list[Array], slack: float) -> bool:
    sides = np.transpose(parts[1:]) - parts[0][:, None]
    shares = np.linalg.lstsq(sides, color - parts[0])[0]
    is_inside = shares.min() > -0.05 and shares.sum() < 1.05
    return bool(is_inside and np.linalg.norm(sides @ shares + parts[0] - color) <= slack)

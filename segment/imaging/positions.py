"""Choosing visible pixels from all over a picture. The same picture always gives the same ones."""

import math

import numpy as np

from segment.reading.picture import Picture
from segment.runtime.arrays import Array

MAX_CELLS = 1 << 20  # a grid that must be finer than this to find its subject gives way to a search

Positions = tuple[Array, Array]  # y and x


def grid_positions(picture: Picture, width: int, height: int) -> Positions:
    """A position in each cell. Around hidden pixels, the grid is refined until as many show."""
    width, height = min(width, picture.width), min(height, picture.height)
    count = width * height
    if picture.visible is None:
        return _cell_positions(picture, width, height)
    while width * height <= max(MAX_CELLS, count):
        y, x = _cell_positions(picture, width, height)
        shown = np.flatnonzero(picture.visible[y, x])
        if len(shown) >= count:
            kept = shown[np.sort(np.random.default_rng(0).choice(len(shown), count, replace=False))]
            return y[kept], x[kept]
        if (width, height) == (picture.width, picture.height):
            break
        # A large picture is not looked at again and again: it goes at once to a grid that should do.
        factor = max(2, math.ceil(1.1 * math.sqrt(count / max(len(shown), 1)))) if picture.is_large else 2
        width, height = min(factor * width, picture.width), min(factor * height, picture.height)
    return _search(picture, count) if picture.is_large else spread_positions(picture, count)


def spread_positions(picture: Picture, count: int, seed: int = 0) -> Positions:
    """About `count` positions: one at random from each equal run of visible pixels, so no pattern aliases."""
    if picture.is_large:
        return grid_positions(picture, *[math.isqrt(count - 1) + 1] * 2)
    total = picture.visible_count
    edges = np.arange(min(count, total) + 1) * total // min(count, total)
    ranks = np.random.default_rng(seed).integers(edges[:-1], edges[1:])
    if picture.visible is not None:
        positions, before = [], 0
        for rows in picture.bands():
            shown = np.flatnonzero(picture.visible[rows]) + rows.start * picture.width
            start, stop = ranks.searchsorted([before, before + len(shown)])
            positions.append(shown[ranks[start:stop] - before])
            before += len(shown)
        ranks = np.concatenate(positions)
    return ranks // picture.width, ranks % picture.width


def _cell_positions(picture: Picture, width: int, height: int) -> Positions:
    """One pixel in each cell, at random, so that no pattern aliases."""
    rows, columns = (
        np.arange(height + 1) * picture.height // height,
        np.arange(width + 1) * picture.width // width,
    )
    down, across = np.random.default_rng(0).integers(0, 256, (2, height, width), np.uint8)
    y, x = down * np.diff(rows)[:, None], across * np.diff(columns)
    for offsets, corners in ((y, rows[:-1, None]), (x, columns[:-1])):
        offsets >>= 8
        offsets += corners
    return y.ravel(), x.ravel()


def _search(picture: Picture, count: int) -> Positions:
    """The visible pixels whose positions hash lowest, which does not depend on how the picture is parted."""
    kept = np.empty(0, np.uint64)
    for top, left, part in picture.parts():
        for rows in part.bands() if part.visible_count else ():
            shown = (
                np.ones((rows.stop - rows.start, part.width), bool)
                if part.visible is None
                else part.visible[rows]
            )
            y, x = np.nonzero(shown)
            kept = np.append(kept, ((y + rows.start + top) * picture.width + x + left).astype(np.uint64))
            if len(kept) > count:
                kept = kept[np.argpartition(kept * np.uint64(0x9E3779B97F4A7C15), count)[:count]]
    places = np.sort(kept).astype(np.intp)
    return places // picture.width, places % picture.width

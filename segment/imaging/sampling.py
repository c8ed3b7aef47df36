"""Choosing the colours that are clustered."""

import math
from typing import NamedTuple

import numpy as np

from segment.imaging.positions import MAX_CELLS, spread_positions
from segment.imaging.resizing import shrink
from segment.reading.picture import Picture
from segment.runtime.arrays import Array
from segment.runtime.jit import kernel


class Sample(NamedTuple):
    colors: Array  # (n, 3)
    weights: Array | None = None

    def as_picture(self) -> Picture:
        """The colours as one column of pixels, of 8 bits if that loses nothing."""
        whole = self.colors.clip(0, 255).astype(np.uint8)
        return Picture((whole if np.array_equal(whole, self.colors) else self.colors)[:, None])


def area_grid_sample(picture: Picture, width: int, height: int) -> Sample:
    """The mean of each cell of a grid. Around hidden pixels, it is refined until as many are filled."""
    if picture.visible is None:
        return Sample(shrink(picture, width, height)[0].visible_colors())
    subject = picture.cropped()
    refine = math.sqrt(subject.width * subject.height / subject.visible_count)
    if refine**2 * width * height > max(MAX_CELLS, 4 * width * height):
        return pixel_sample(picture, width * height)
    grid, coverage = shrink(subject, math.ceil(width * refine), math.ceil(height * refine))
    assert coverage is not None
    return Sample(grid.visible_colors(), coverage[grid.visible])


def pixel_sample(picture: Picture, count: int, seed: int = 0) -> Sample:
    return Sample(picture.colors(spread_positions(picture, count, seed)))


def flat_sample(picture: Picture, count: int) -> Sample:
    """Lightly denoised pixels, weighted down where the colour changes: blends along edges count little."""
    y, x = spread_positions(picture, count)
    dy, dx = np.indices((3, 3))[..., None] - 1
    near = (y + dy).clip(0, picture.height - 1), (x + dx).clip(0, picture.width - 1)
    patch = picture.colors(near)
    if picture.visible is not None:
        patch = np.where(picture.visible[near][..., None], patch, patch[1, 1])
    changes = [(patch[2] - patch[0]).mean(axis=0), (patch[:, 2] - patch[:, 0]).mean(axis=0)]
    slope = np.linalg.norm(np.hstack(changes), axis=1).astype(float)
    colors = np.median(patch.reshape(9, -1, 3), axis=0)
    usual = 2 * np.median(slope) + np.ptp(colors, axis=0).max() / 100 or 1.0
    return Sample(colors, 1 / (1 + (slope / usual) ** 4))


def full_sample(picture: Picture) -> Sample:
    """Every pixel: where that is cheap, as distinct colours with their counts, which clusters alike."""
    if picture.pixels.shape[2] == 1:
        greys = [
            np.unique(picture.visible_colors(rows)[:, 0], return_counts=True) for rows in picture.bands()
        ]
        values, index = np.unique(np.concatenate([values for values, _ in greys]), return_inverse=True)
        return Sample(values[:, None].repeat(3, 1), np.bincount(index, np.concatenate([n for _, n in greys])))
    if picture.pixels.dtype != np.uint8 or picture.levels != (0, 255):
        return Sample(np.concatenate([picture.visible_colors(rows) for rows in picture.bands()]))
    counts = np.zeros(1 << 24, np.uint32)
    for rows in picture.bands():
        _count_colors(picture.visible_colors(rows), counts)
    codes = np.flatnonzero(counts > 0)
    return Sample(codes.astype(">u4").view(np.uint8).reshape(-1, 4)[:, 1:].astype(np.float32), counts[codes])


def few_colors(picture: Picture, limit: int) -> Sample | None:
    """The picture's distinct colours with their counts, unless it has more than `limit`."""
    colors, counts = np.empty((limit, 3), np.float32), np.zeros(limit, np.int64)
    found = 0
    for _, _, part in picture.parts():
        for rows in part.bands():
            found = _collect_colors(part.visible_colors(rows), colors, counts, found)
            if found > limit:
                return None
    return Sample(colors[:found], counts[:found])


@kernel
def _count_colors(colors: Array, counts: Array) -> None:
    for i in range(len(colors)):
        counts[int(colors[i, 0]) << 16 | int(colors[i, 1]) << 8 | int(colors[i, 2])] += 1


@kernel
def _collect_colors(colors: Array, known: Array, counts: Array, found: int) -> int:
    k = 0
    for i in range(len(colors)):
        red, green, blue = colors[i, 0], colors[i, 1], colors[i, 2]
        for _ in range(found):  # from the last match on, since neighbours mostly agree
            if known[k, 0] == red and known[k, 1] == green and known[k, 2] == blue:
                break
            k = k + 1 if k + 1 < found else 0
        else:
            if found == len(known):
                return found + 1
            k, found = found, found + 1
            known[k, 0], known[k, 1], known[k, 2] = red, green, blue
        counts[k] += 1
    return found

"""Regions and their borders as rows of sums, so that merging two is adding their rows."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from segment.imaging.upsampling import fill_hidden
from segment.regions.cues import COLOR_BINS, DIRECTIONS, STRENGTHS, Cues
from segment.runtime.arrays import Array
from segment.runtime.jit import kernel

_CELL = 4  # pixels


@dataclass(frozen=True, eq=False)
class Graph:
    """A region adjacency graph. Areas are shares of the image, and lengths are shares of its side."""

    surfaces: Array  # (regions, 3): the area, and the integrals of lightness and relief
    colors: Array  # (regions, bins): histograms that sum to the area, as do the next two
    textures: Array
    memberships: Array
    pairs: Array  # (borders, 2): the regions on either side
    borders: Array  # (borders, 5): the length, and integrals of relief, sharpness, hue change, wide contrast

    def with_memberships(self, pieces: Array, memberships: Array) -> "Graph":
        shown = pieces >= 0
        planes = np.moveaxis(memberships, -1, 0)
        sums = _totals(pieces[shown], [plane[shown] for plane in planes], len(self.surfaces))
        return replace(self, memberships=sums / shown.sum())


def build_graph(cues: Cues, pieces: Array) -> Graph:
    """Sum the cues over each region and border. A border across hidden pixels has length 0."""
    shown, count = pieces >= 0, int(pieces.max()) + 1
    area = int(shown.sum())
    surfaces = _totals(pieces[shown], [None, cues.lightness[shown], cues.relief[shown]], count) / area
    colors, textures = _histograms(cues, pieces)

    spread = fill_hidden(pieces, shown).ravel().astype(np.int64)
    index = np.arange(pieces.size).reshape(pieces.shape)
    one, other = np.append(index[:-1], index[:, :-1]), np.append(index[1:], index[:, 1:])
    differs = spread[one] != spread[other]
    one, other = one[differs], other[differs]
    low, high = np.sort([spread[one], spread[other]], axis=0)
    codes, border_of = np.unique(low * count + high, return_inverse=True)
    touching = shown.flat[one] & shown.flat[other]
    along = [(cue.flat[one] + cue.flat[other]) / 2 for cue in (cues.relief, cues.sharpness, cues.hue_change)]
    along.append(_wide_contrast(cues)[differs])
    return Graph(
        surfaces,
        colors / area,
        textures / area,
        surfaces[:, :1].copy(),
        np.column_stack(np.divmod(codes, count)),
        _totals(border_of, [touching * values for values in (1, *along)], len(codes)) / math.sqrt(area),
    )


def _wide_contrast(cues: Cues) -> Array:
    """Compare the colours some way off on either side: between all rows, then between all columns."""
    y, x = (np.arange(length) // _CELL for length in cues.relief.shape)
    y, rows, columns = y[:, None], y[-1] + 1, x[-1] + 1
    counts = _histograms(cues, y * columns + x)[0].astype(np.float32).reshape(rows, columns, -1)
    counts = ndimage.gaussian_filter(counts, (2, 2, 0), truncate=2)
    roots = np.pad(np.sqrt(counts / counts.sum(axis=2, keepdims=True)), [(3, 3), (3, 3), (0, 0)], "edge")
    down = np.linalg.norm(roots[6:, 3:-3] - roots[:-6, 3:-3], axis=2)
    across = np.linalg.norm(roots[3:-3, 6:] - roots[3:-3, :-6], axis=2)
    return np.append(down[y, x][:-1], across[y, x][:, :-1])


def _histograms(cues: Cues, pieces: Array) -> tuple[Array, Array]:
    count = int(pieces.max()) + 1
    colors = np.zeros((count, COLOR_BINS, COLOR_BINS, COLOR_BINS))
    textures = np.zeros((count, DIRECTIONS, STRENGTHS))
    _fill_histograms(pieces.astype(np.int32), cues.color_bins, cues.texture_bins, colors, textures)
    return colors.reshape(count, -1), textures.reshape(count, -1)


def _totals(groups: Array, columns: list[Array | None], count: int) -> Array:
    return np.column_stack([np.bincount(groups, column, count) for column in columns])


@kernel
def _fill_histograms(
    pieces: Array, color_bins: Array, texture_bins: Array, colors: Array, textures: Array
) -> None:
    """Add each pixel to its region's histograms, shared between the two nearest bins of each axis."""
    for y in range(pieces.shape[0]):
        for x in range(pieces.shape[1]):
            piece = pieces[y, x]
            if piece < 0:
                continue
            light, a, b = color_bins[y, x, 0], color_bins[y, x, 1], color_bins[y, x, 2]
            for i in range(int(light), int(light) + 2):
                for j in range(int(a), int(a) + 2):
                    for k in range(int(b), int(b) + 2):
                        colors[piece, i, j, k] += (1 - abs(light - i)) * (1 - abs(a - j)) * (1 - abs(b - k))
            direction, strength = texture_bins[y, x, 0], texture_bins[y, x, 1]
            for i in range(int(direction), int(direction) + 2):
                for j in range(int(strength), int(strength) + 2):
                    share = (1 - abs(direction - i)) * (1 - abs(strength - j))
                    textures[piece, i % textures.shape[1], j] += share

"""Cut-outs with a soft edge, from which the old background's colour is taken out."""

import math
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from segment.imaging.color import to_bytes
from segment.imaging.labelling import LEFT_OUT
from segment.imaging.resizing import shrink, size_with_area
from segment.imaging.upsampling import fill_hidden
from segment.reading.picture import Picture
from segment.regions.laplacian import MattingLaplacian
from segment.runtime.arrays import Array
from segment.runtime.jit import helper, kernel
from segment.runtime.threads import thread_map

MATTING_AREA = 500_000  # cells
BAND = 0.014  # how far the soft edge may reach to either side, as a share of the image's side
_MIN_BAND = 4.0  # cells
_TRUST = 0.2  # in the hard label, at the band's rim; it falls towards the border
_HAZE = 0.04  # an alpha this close to 0 or 1 is taken for noise


class _Matte(NamedTuple):
    """What the cells of a reduced copy know of the edge."""

    band: Array  # (h, w) bool: where alpha may lie between 0 and 1
    planes: Array  # (h, w, 10): alpha's three slopes and its intercept, the foreground and the background


def soft_cutout(picture: Picture, labels: Array, label: int) -> Array:
    """Return one label's part of the picture as (h, w, 4) uint8 RGBA, with a soft edge.

    Alpha is straight, not premultiplied. Pixels that are wholly transparent are black.
    """
    inside = labels == label
    matte = _estimate_matte(picture, inside)
    cutout = np.empty((*labels.shape, 4), np.uint8)

    def fill_band(rows: slice) -> None:
        colors, alpha = picture.colors(rows), inside[rows].astype(np.float32)
        if matte is not None:
            _unmix(colors, alpha, rows.start, picture.height, matte.band, matte.planes)
        cutout[rows, :, :3] = to_bytes(colors)
        cutout[rows, :, 3] = to_bytes(255 * alpha) * (labels[rows] != LEFT_OUT)
        cutout[rows] *= cutout[rows, :, 3:] > 0

    thread_map(fill_band, picture.bands())
    return cutout


def _estimate_matte(picture: Picture, inside: Array) -> _Matte | None:
    """Solve for alpha on a reduced copy. Returns None if the label has no border there."""
    size = size_with_area(picture, MATTING_AREA)
    reduced = shrink(picture, *size)[0]
    coverage = shrink(Picture(inside.view(np.uint8)[..., None], picture.visible), *size)[0].pixels[..., 0]
    # A margin of two cells gives the outermost ones their windows.
    hard = np.pad(fill_hidden(coverage > 0.5, reduced.visible), 2, "edge")
    if hard.all() or not hard.any():
        return None
    colors = np.pad(fill_hidden(reduced.pixels, reduced.visible), [(2, 2), (2, 2), (0, 0)], "edge")
    reach = max(_MIN_BAND, BAND * math.sqrt(coverage.size))
    depth = np.maximum(_relative_depth(hard, reach), _relative_depth(~hard, reach))
    unknown = np.pad(depth[2:-2, 2:-2] < 1, 2)

    laplacian = MattingLaplacian(colors, ndimage.maximum_filter(unknown, 3))
    alpha = laplacian.solve(hard, unknown, _TRUST * depth**2)
    slopes = laplacian.slopes(alpha)
    intercepts = alpha - (slopes * colors).sum(axis=2)
    sides = [_extend_colors(colors, share**32, reach) for share in (alpha, 1 - alpha)]
    return _Matte(unknown[2:-2, 2:-2].copy(), np.dstack([slopes, intercepts, *sides])[2:-2, 2:-2].copy())


def _relative_depth(side: Array, reach: float) -> Array:
    """Return each cell's distance from the other side, scaled so that the band ends at 1.

    The band narrows in thin parts, which so keep a core of known alpha.
    """
    depth = ndimage.distance_transform_edt(side).astype(np.float32)
    return depth / (0.8 * ndimage.maximum_filter(depth, 2 * round(reach) + 1)).clip(2, reach)


def _extend_colors(colors: Array, weights: Array, reach: float) -> Array:
    """Return a weighted mean of the colours near each cell, or of farther ones where those weigh little."""
    weighted = np.dstack([colors * weights[..., None], weights])
    sums = np.dstack([colors, np.ones_like(weights)]) * np.float32(1e-7)
    for side, say in ((3, 1.0), (2 * round(reach / 2) + 1, 0.1), (2 * round(2 * reach) + 1, 0.001)):
        sums += say * ndimage.uniform_filter(weighted, (side, side, 0)).clip(0)
    return sums[..., :3] / sums[..., 3:]


@helper
def _interpolate(planes: Array, y: float, x: float, values: Array) -> None:
    """Fill in the planes' bilinear values at a position that is measured in cells."""
    y, x = max(y - 0.5, 0.0), max(x - 0.5, 0.0)
    top, left = int(y), int(x)
    bottom, right = min(top + 1, planes.shape[0] - 1), min(left + 1, planes.shape[1] - 1)
    for k in range(len(values)):
        above = planes[top, left, k] + (x - left) * (planes[top, right, k] - planes[top, left, k])
        below = planes[bottom, left, k] + (x - left) * (planes[bottom, right, k] - planes[bottom, left, k])
        values[k] = above + (y - top) * (below - above)


@kernel
def _unmix(colors: Array, alpha: Array, top: int, height: int, band: Array, planes: Array) -> None:
    """Within the band, replace some rows' hard alpha by the soft one, and their colours by the foreground."""
    local = np.empty(planes.shape[2], np.float32)
    for i in range(colors.shape[0]):
        y = (top + i + 0.5) * band.shape[0] / height
        for j in range(colors.shape[1]):
            x = (j + 0.5) * band.shape[1] / colors.shape[1]
            if not band[int(y), int(x)]:
                continue
            _interpolate(planes, y, x, local)
            raw = (
                local[0] * colors[i, j, 0]
                + local[1] * colors[i, j, 1]
                + local[2] * colors[i, j, 2]
                + local[3]
            )
            share = min(max((raw - _HAZE) / (1 - 2 * _HAZE), 0.0), 1.0)
            alpha[i, j] = share
            if 0 < share < 1:
                # Both sides' colours change as little as will explain the pixel.
                gain = share / (share**2 + (1 - share) ** 2)
                for k in range(3):
                    front, back = local[4 + k], local[7 + k]
                    colors[i, j, k] = front + gain * (colors[i, j, k] - share * front - (1 - share) * back)

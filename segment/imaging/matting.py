"""Cut-outs with a soft edge, from which the old background's colour is taken out."""

import math
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from segment.imaging.color import to_bytes
from segment.imaging.labels import LEFT_OUT
from segment.imaging.resize import shrink, size_with_area
from segment.imaging.upsample import fill_hidden
from segment.reading.picture import Picture
from segment.runtime.arrays import Array
from segment.runtime.jit import helper, kernel
from segment.runtime.threads import thread_map

MATTING_AREA = 500_000  # cells
BAND = 0.014  # how far the soft edge may reach to either side, as a share of the image's side
_MIN_BAND = 4.0  # cells
_TRUST = 0.2  # in the hard label, at the band's rim; it falls towards the border
_HAZE = 0.04  # an alpha this close to 0 or 1 is taken for noise

_NOISE = 1.0  # a variance of RGB; a window that varies less gets a nearly constant alpha
_TOLERANCE = 1e-3  # of the residual, against the first
_MAX_STEPS = 200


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

    def fill_strip(rows: slice) -> None:
        colors, alpha = picture.colors(rows), inside[rows].astype(np.float32)
        if matte is not None:
            _unmix(colors, alpha, rows.start, picture.height, matte.band, matte.planes)
        cutout[rows, :, :3] = to_bytes(colors)
        cutout[rows, :, 3] = to_bytes(255 * alpha) * (labels[rows] != LEFT_OUT)
        cutout[rows] *= cutout[rows, :, 3:] > 0

    thread_map(fill_strip, picture.strips())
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


class MattingLaplacian:
    """Closed-form matting (Levin, Lischinski and Weiss, 2008): in a small window, alpha is linear in colour.

    The windows are the 3 × 3 around chosen cells of (h, w, 3) colours. None may lie on the outermost cells.
    """

    def __init__(self, colors: Array, centers: Array) -> None:
        height, width = self._shape = centers.shape
        self._colors = colors.reshape(height * width, 3)
        self._centers = np.flatnonzero(centers)
        self._offsets = (np.arange(-1, 2)[:, None] * width + np.arange(-1, 2)).ravel()
        windows = self._colors[self._centers[:, None] + self._offsets]
        self._means = windows.mean(axis=1)
        windows -= self._means[:, None]
        covariances = (windows.swapaxes(1, 2) @ windows).astype(float) / 9
        self._inverses = np.linalg.inv(covariances + _NOISE * np.eye(3))

    def solve(self, guess: Array, unknown: Array, trust: Array) -> Array:
        """Minimise alpha·L·alpha + Σ trust (alpha − guess)² where unknown, by conjugate gradients."""
        free = np.flatnonzero(unknown)
        alpha, direction, weights = guess.astype(float).ravel(), np.zeros(guess.size), trust.ravel()[free]
        residual = -self._multiply(alpha)[free]
        direction[free] = residual
        first = error = (residual**2).sum()
        for _ in range(_MAX_STEPS):
            if error <= max(_TOLERANCE**2 * first, 1e-12):
                break
            along = direction[free]
            product = self._multiply(direction)[free] + weights * along
            step = error / (along * product).sum()
            alpha[free] += step * along
            residual -= step * product
            previous, error = error, (residual**2).sum()
            direction[free] = residual + error / previous * along
        return alpha.reshape(self._shape).clip(0, 1).astype(np.float32)

    def slopes(self, alpha: Array) -> Array:
        """Return (h, w, 3): how alpha changes with each channel in the window around a cell."""
        slopes = np.zeros(self._colors.shape, np.float32)
        _fit_windows(*self._windows(), alpha.astype(float).ravel(), slopes)
        return slopes.reshape(*self._shape, 3)

    def _multiply(self, alpha: Array) -> Array:
        product = np.zeros(len(alpha))
        _add_misfits(*self._windows(), alpha, product)
        return product

    def _windows(self) -> tuple[Array, Array, Array, Array, Array]:
        return self._colors, self._centers, self._offsets, self._means, self._inverses


@helper
def _regress(
    colors: Array, center: int, offsets: Array, mean: Array, inverse: Array, alpha: Array
) -> tuple[float, float, float, float]:
    """Regress a window's alpha on its colours. Returns the three slopes and the mean alpha."""
    red = green = blue = total = 0.0
    for offset in offsets:
        i = center + offset
        red += alpha[i] * (colors[i, 0] - mean[0])
        green += alpha[i] * (colors[i, 1] - mean[1])
        blue += alpha[i] * (colors[i, 2] - mean[2])
        total += alpha[i]
    return (
        (inverse[0, 0] * red + inverse[0, 1] * green + inverse[0, 2] * blue) / 9,
        (inverse[1, 0] * red + inverse[1, 1] * green + inverse[1, 2] * blue) / 9,
        (inverse[2, 0] * red + inverse[2, 1] * green + inverse[2, 2] * blue) / 9,
        total / 9,
    )


@kernel
def _fit_windows(
    colors: Array, centers: Array, offsets: Array, means: Array, inverses: Array, alpha: Array, slopes: Array
) -> None:
    for k, center in enumerate(centers):
        red, green, blue, _ = _regress(colors, center, offsets, means[k], inverses[k], alpha)
        slopes[center, 0], slopes[center, 1], slopes[center, 2] = red, green, blue


@kernel
def _add_misfits(
    colors: Array, centers: Array, offsets: Array, means: Array, inverses: Array, alpha: Array, sums: Array
) -> None:
    """Add to each cell how far its alpha lies above each window's regression. The sums are L·alpha."""
    for k, center in enumerate(centers):
        red, green, blue, level = _regress(colors, center, offsets, means[k], inverses[k], alpha)
        level -= red * means[k, 0] + green * means[k, 1] + blue * means[k, 2]
        for offset in offsets:
            i = center + offset
            sums[i] += alpha[i] - (level + red * colors[i, 0] + green * colors[i, 1] + blue * colors[i, 2])

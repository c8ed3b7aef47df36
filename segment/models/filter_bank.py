"""What taught classes go by: each pixel's colour, and the colour, lines and texture around it.

The fine measurements are per pixel, and the coarse ones per cell. Every step is a finite filter in IEEE
arithmetic, in which hidden pixels and those beyond the border weigh nothing. So a window that begins at a
cell's corner gives exactly the whole picture's values, `reach` pixels in from its cut edges.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from segment.imaging.filters import zero_padded_gaussian
from segment.runtime.arrays import Array
from segment.runtime.jit import strict_helper, strict_kernel
from segment.runtime.lanes import WIDTH
from segment.runtime.threads import thread_map

CELL = 4  # pixels

# Lengths are the sigmas of Gaussians, in pixels of the examples.
_COLOR_SCALES = (0.7, 4, 10, 30)
_FINE_SCALES, _COARSE_SCALES = (1, 2), (4, 8, 16)
_EXTREMES = (8, 20)  # how far the lightest and the darkest place are looked for
_FLAT = 0.3  # a slope that is as good as none

# Each measurement of lightness, with the power of the image's contrast that it grows by.
_SHAPE = {"slope": 0.5, "valley": 1, "ridge": 1}
_FINE = {f"{name} {sigma}": power for sigma in _FINE_SCALES for name, power in _SHAPE.items()}
_COARSE = (
    {f"{name} {sigma}": power for sigma in _COARSE_SCALES for name, power in _SHAPE.items()}
    | {"grain": 0.5, "close roughness": 0.5}
    | {
        f"{name} {sigma}": power
        for sigma in (1, 2, 4, 8)
        for name, power in (("roughness", 0.5), ("coherence", 0))
    }
    | {f"{name} {reach}": 1 for reach in _EXTREMES for name in ("lightest", "darkest")}
)
TEXTURES = (*_FINE, *_COARSE)
TEXTURE_POWERS = np.array([*_FINE.values(), *_COARSE.values()])


@dataclass(frozen=True, eq=False)
class Measured:
    """The measurements of a picture, or of a window. Colours run from 0 to 255."""

    fine: Array  # (bands + 6, height, width filled up to whole lanes): the colour, then the fine textures
    coarse: Array  # (3 × bands + 23, rows, columns) of cells: the coarse textures, then three wider colours
    shown: Array  # (height, width) float32: 1 where a pixel takes part

    @property
    def colors(self) -> Array:
        return self.fine[: -len(_FINE)]

    @property
    def slopes(self) -> Array:
        return self.fine[-len(_FINE)]

    def at(self, y: Array, x: Array) -> Array:
        """(positions, measurements): the fine ones, and the coarse ones interpolated."""
        (top, bottom, down), (left, right, across) = map(_between_cells, (y, x), self.coarse.shape[1:])
        upper, lower = (
            self.coarse[:, row, left] * (1 - across) + self.coarse[:, row, right] * across
            for row in (top, bottom)
        )
        return np.vstack([self.fine[:, y, x], upper * (1 - down) + lower * down]).T


def color_columns(bands: int) -> Array:
    """(scales, bands): where `Measured.at` has each colour, from the finest to the widest."""
    wider = bands + len(TEXTURES) + np.arange((len(_COLOR_SCALES) - 1) * bands)
    return np.append(np.arange(bands), wider).reshape(-1, bands)


def lightness_weights(bands: int) -> Array:
    """How much each band counts in the lightness whose texture is measured."""
    return np.array([0.25, 0.5, 0.25]) if bands == 3 else np.full(bands, 1 / bands)


def reach(zoom: float) -> int:
    """How far from a pixel its measurements are decided, in whole cells."""
    return CELL * (math.ceil(19 * zoom) + 4)


def measure(planes: Array, visible: Array | None, zoom: float) -> Measured:
    """Measure (bands, height, width) float32 colours, which are 0 where hidden.

    `zoom` is how many of these pixels span one of the examples'.
    """
    bands, height, width = planes.shape
    shown = np.ones((height, width), np.float32) if visible is None else visible.astype(np.float32)
    lightness = _mixed(planes, lightness_weights(bands))
    fine = np.zeros((bands + len(_FINE), height, -(-width // WIDTH) * WIDTH), np.float32)

    def colors_and_grain() -> Array:
        blur = _blurring(shown, _pixel_sigma(_COLOR_SCALES[0], zoom))
        for band, plane in enumerate(planes):
            fine[band, :, :width] = blur(plane)
        sharp = lightness if zoom <= 1 else _blurring(shown, _pixel_sigma(0, zoom))(lightness)
        grain = np.abs(sharp - _mixed(fine[:bands, :, :width], lightness_weights(bands))) * shown
        return np.array([cell_sums(plane) for plane in (*planes, shown, grain)])

    def shapes(index: int) -> Array:
        sigma = _FINE_SCALES[index]
        blurred = _blurring(shown, _pixel_sigma(sigma, zoom))(lightness)
        slopes = np.empty((3, height, width), np.float32)
        _derivatives(np.pad(blurred, 1, "edge"), sigma * zoom, shown, fine[bands + 3 * index :], slopes)
        return np.array([cell_sums(plane) for plane in slopes])

    tasks: list[Callable[[], Array]] = [colors_and_grain, lambda: shapes(0), lambda: shapes(1)]
    (*colors, weight, grain), *slopes = thread_map(lambda task: task(), tasks)
    return Measured(fine, _measure_cells(np.array(colors), weight, grain, slopes, zoom), shown)


def cell_sums(plane: Array) -> Array:
    """The sum of a float32 plane in each cell."""
    sums = np.zeros((-(-plane.shape[0] // CELL), -(-plane.shape[1] // CELL)), np.float32)
    _add_cells(np.ascontiguousarray(plane), np.empty(CELL * sums.shape[1], np.float32), sums)
    return sums


@strict_helper
def spread_row(cells: Array, y: int, line: Array, row: Array) -> None:
    """Fill a row of pixels bilinearly from a plane's cells. `line` is two longer than their rows."""
    height, width = cells.shape
    below, step = divmod(y + CELL // 2, CELL)
    upper, lower = cells[max(below - 1, 0)], cells[min(below, height - 1)]
    share, middle = np.float32((step + 0.5) / CELL), line[1:]
    for x in range(width):
        middle[x] = upper[x] + share * (lower[x] - upper[x])
    line[0], line[width + 1] = line[1], line[width]
    after = line[2:]
    for x in range(width):
        back, forth = line[x] - middle[x], after[x] - middle[x]
        row[4 * x], row[4 * x + 1] = (
            middle[x] + np.float32(0.375) * back,
            middle[x] + np.float32(0.125) * back,
        )
        row[4 * x + 2] = middle[x] + np.float32(0.125) * forth
        row[4 * x + 3] = middle[x] + np.float32(0.375) * forth


def _measure_cells(
    colors: Array, weight: Array, grain: Array, fine_slopes: list[Array], zoom: float
) -> Array:
    """The coarse measurements, from sums over each cell's visible pixels."""
    means: dict[float, Callable[[Array], Array]] = {}

    def mean(sums: Array, sigma: float) -> Array:
        if sigma not in means:
            means[sigma] = _blurring(weight, 0.95 * sigma * zoom / CELL)
        return means[sigma](sums)

    def roughness_and_coherence(slopes: Array, near: float, far: float) -> list[Array]:
        size, axial, diagonal = (mean(plane, far) for plane in slopes)
        coherence = np.sqrt(axial * axial + diagonal * diagonal) / (size + np.float32(_FLAT))
        return [5 * np.sqrt(mean(slopes[0], near)), 20 * coherence]

    lightness = _mixed(colors, lightness_weights(len(colors)))
    shapes, slopes = np.empty((2, len(_COARSE_SCALES), 3, *weight.shape), np.float32)
    for sigma, own_shapes, own_slopes in zip(_COARSE_SCALES, shapes, slopes, strict=True):
        _derivatives(
            np.pad(mean(lightness, sigma), 1, "edge"),
            0.95 * sigma * zoom / CELL,
            weight,
            own_shapes,
            own_slopes,
        )
    planes = [
        *shapes.reshape(-1, *weight.shape),
        *(5 * np.sqrt(mean(one, 2.5)) for one in (grain, fine_slopes[0][0])),
    ]
    for one, near, far in zip((*fine_slopes, *slopes), (8, 8, 8, 16), (16, 4, 8, 16), strict=False):
        planes += roughness_and_coherence(one, near, far)
    close, usual = mean(lightness, 2.5), mean(lightness, _COLOR_SCALES[2])
    for distance in _EXTREMES:
        for sign in (1, -1):
            extreme = _greatest_within(
                np.where(weight > 0, sign * close, -np.inf), round(distance * zoom / CELL)
            )
            planes.append(mean(np.where(weight > 0, sign * extreme, 0) * weight, 4) - usual)
    return np.array(
        planes + [mean(plane, sigma) for sigma in _COLOR_SCALES[1:] for plane in colors], np.float32
    )


def _pixel_sigma(sigma: float, zoom: float) -> float:
    """The blur that matches this one in the examples, given that a pixel is itself a little blur."""
    return math.sqrt(max((sigma**2 + 1 / 12) * zoom**2 - 1 / 12, 0.09))


def _blurring(weight: Array, sigma: float) -> Callable[[Array], Array]:
    """A function from a plane of weighted values to their local means."""
    sigma = max(sigma, 0.4)
    scale = 1 / np.maximum(zero_padded_gaussian(weight, sigma), np.float32(1e-20))

    def blur(plane: Array) -> Array:
        blurred = zero_padded_gaussian(plane, sigma)
        return np.multiply(blurred, scale, out=blurred)

    return blur


def _mixed(planes: Array, weights: Array) -> Array:
    total = np.float32(weights[0]) * planes[0]
    for weight, plane in zip(weights[1:], planes[1:], strict=True):
        total += np.float32(weight) * plane
    return total


def _greatest_within(plane: Array, distance: int) -> Array:
    for view in (plane, plane.T) * distance:
        view[1:] = np.maximum(view[1:], view[:-1])
        view[:-1] = np.maximum(view[:-1], view[1:])
    return plane


def _between_cells(places: Array, count: int) -> tuple[Array, Array, Array]:
    after, step = np.divmod(places + CELL // 2, CELL)
    return np.maximum(after - 1, 0), np.minimum(after, count - 1), (step + 0.5) / CELL


@strict_kernel
def _derivatives(padded: Array, sigma: float, weight: Array, shapes: Array, slopes: Array) -> None:
    """Fill in a blurred plane's slope and the two eigenvalues of its Hessian, at the scale of its blur.

    `slopes` gets the weighted slope, and its parts by twice its angle, in which opposites agree.
    """
    first, second = np.float32(sigma / 2), np.float32(sigma * sigma / 2)
    two, half, five, tiny = np.float32(2), np.float32(0.5), np.float32(5), np.float32(1e-6)
    for y in range(len(weight)):
        up_left, up, up_right = padded[y], padded[y, 1:], padded[y, 2:]
        left, own, right = padded[y + 1], padded[y + 1, 1:], padded[y + 1, 2:]
        down_left, down, down_right = padded[y + 2], padded[y + 2, 1:], padded[y + 2, 2:]
        weights, sizes, axial, diagonal = weight[y], slopes[0, y], slopes[1, y], slopes[2, y]
        roots, valleys, ridges = shapes[0, y], shapes[1, y], shapes[2, y]
        for x in range(len(weights)):
            dy, dx = (down[x] - up[x]) * first, (right[x] - left[x]) * first
            size = np.sqrt(dy * dy + dx * dx)
            share = weights[x] / (size + tiny)
            sizes[x], axial[x], diagonal[x] = (
                weights[x] * size,
                (dx * dx - dy * dy) * share,
                two * dx * dy * share,
            )
            roots[x] = five * np.sqrt(size)
        for x in range(len(weights)):
            yy, xx = down[x] + up[x] - two * own[x], right[x] + left[x] - two * own[x]
            xy = (down_right[x] + up_left[x] - down_left[x] - up_right[x]) * half
            spread = np.sqrt((xx - yy) * (xx - yy) + xy * xy)
            valleys[x], ridges[x] = (xx + yy + spread) * second, (xx + yy - spread) * second


@strict_kernel
def _add_cells(plane: Array, line: Array, sums: Array) -> None:
    height, width = plane.shape
    for row in range(len(sums)):
        for x in range(len(line)):
            line[x] = 0
        for y in range(CELL * row, min(CELL * row + CELL, height)):
            source = plane[y]
            for x in range(width):
                line[x] += source[x]
        target = sums[row]
        for x in range(len(target)):
            target[x] = (line[4 * x] + line[4 * x + 1]) + (line[4 * x + 2] + line[4 * x + 3])

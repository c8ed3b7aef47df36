"""What taught classes go by: each pixel's colour, and the colour and texture around it.

Every step is a finite filter in IEEE arithmetic, in which hidden pixels and those beyond the border weigh
nothing. So a window gives exactly the whole picture's values, `HALO` pixels in from its cut edges.
"""

from dataclasses import dataclass
from weakref import WeakKeyDictionary

import numpy as np

from segment.imaging.filters import zero_padded_gaussian
from segment.imaging.matrices import multiply
from segment.reading.picture import Picture, row_strips
from segment.runtime.arrays import Array
from segment.runtime.jit import strict_kernel
from segment.runtime.threads import thread_map

CELL = 4  # pixels; the surroundings are measured in cells, and a window must begin at a cell's corner
HALO = 64
# The rows of a pixel's measurements. All grow in proportion to the image's contrast.
COLOR, NEAR_COLOR, GRAIN, DIRECTED, ANY_DIRECTION = slice(0, 3), slice(3, 6), slice(6, 9), 9, 10
MEASUREMENTS = 11

_STRIP_PIXELS = 1 << 18
_FINE, _FINE_REACH = 1.0, 3  # the blur of a pixel's own colour, and its reach with a slope's, in pixels

# Both methods label the same picture.
_surroundings: WeakKeyDictionary[Picture, Array] = WeakKeyDictionary()

FEATURES = (
    *("red", "green", "blue", "red nearby", "green nearby", "blue nearby"),
    *("fine grain", "fine grain nearby", "coarse grain", "directedness"),
)
NO_GAIN = np.ones(3)

_FLAT = 0.5  # a slope that is as good as none
_LOG_AXES = 30 * np.array([[1 / 3, 1 / 3, 1 / 3], [1, -1, 0], [0, 1, -1]])
_DARK = 12  # added to colours before their logarithm, so that noise in the shadows does not dominate


def measure_rows(picture: Picture, rows: slice) -> Array:
    """The (MEASUREMENTS, pixels) float32 values of some rows. Call `prepare` first if threads share this."""
    top, bottom, _ = rows.indices(picture.height)
    values = np.empty((MEASUREMENTS, bottom - top, picture.width), np.float32)
    values[COLOR] = _fine_colors(picture, top, bottom)[:, 1:-1, 1:-1]
    _interpolate(prepare(picture), top, values[COLOR.stop :])
    return values.reshape(MEASUREMENTS, -1)


def measure_at(picture: Picture, y: Array, x: Array) -> Array:
    """The (MEASUREMENTS, positions) values at some positions, which are in the order of their rows."""
    prepare(picture)

    def measure_strip(rows: slice) -> Array:
        start, stop = y.searchsorted([rows.start, rows.stop])
        if start == stop:
            return np.empty((MEASUREMENTS, 0), np.float32)
        top = int(y[start])
        return measure_rows(picture, slice(top, int(y[stop - 1]) + 1))[
            :, (y[start:stop] - top) * picture.width + x[start:stop]
        ]

    return np.hstack(thread_map(measure_strip, row_strips(picture.pixels.shape, _STRIP_PIXELS)))


def prepare(picture: Picture) -> Array:
    """The picture's (MEASUREMENTS - 3, rows, columns) cells, which last as long as it does."""
    if (cells := _surroundings.get(picture)) is None:
        cells = _surroundings[picture] = _measure_cells(picture)
    return cells


def _measure_cells(picture: Picture) -> Array:
    cells = np.zeros(
        (MEASUREMENTS - COLOR.stop, -(-picture.height // CELL), -(-picture.width // CELL)), np.float32
    )
    red, green, blue, slope, axial, diagonal, spare, weight = cells

    def add_strip(rows: slice) -> None:
        top, bottom = rows.start * CELL, min(rows.stop * CELL, picture.height)
        shown = (
            np.ones((bottom - top, picture.width), bool)
            if picture.visible is None
            else picture.visible[top:bottom]
        )
        _add_to_cells(_fine_colors(picture, top, bottom), shown.astype(np.float32), rows.start, cells)

    thread_map(add_strip, row_strips(weight.shape, max(_STRIP_PIXELS // CELL**2, 8 * weight.shape[1])))

    def mean(sums: Array, sigma: float) -> Array:
        return zero_padded_gaussian(sums, sigma) / np.maximum(zero_padded_gaussian(weight, sigma), 1e-20)

    # Each plane is overwritten once nothing needs it, as a large picture has no room for copies.
    grey = np.pad(mean((red + green + blue) / 3, 0.7), 1, "edge")
    spare[:] = np.sqrt((grey[2:, 1:-1] - grey[:-2, 1:-1]) ** 2 + (grey[1:-1, 2:] - grey[1:-1, :-2]) ** 2) / (
        2 * CELL
    )
    broad = mean(spare * weight, 4)
    spare[:] = np.sqrt(mean(axial, 1) ** 2 + mean(diagonal, 1) ** 2)
    for plane in (red, green, blue):
        plane[:] = mean(plane, 1.5)
    axial[:], diagonal[:] = mean(slope, 2), broad
    slope[:], weight[:] = mean(slope, 0.5), mean(slope, 1)
    return cells


def _fine_colors(picture: Picture, top: int, bottom: int) -> Array:
    """(3, rows + 2, width + 2): the lightly blurred colours of some rows, with a rim of one pixel."""
    start, stop = max(0, top - _FINE_REACH), min(picture.height, bottom + _FINE_REACH)
    planes = np.zeros((4, bottom - top + 2 * _FINE_REACH, picture.width + 2), np.float32)
    inner = planes[:, start - top + _FINE_REACH : stop - top + _FINE_REACH, 1:-1]
    inner[:3] = np.moveaxis(picture.colors(slice(start, stop)), -1, 0)
    inner[3] = 1 if picture.visible is None else picture.visible[start:stop]
    *colors, weight = (zero_padded_gaussian(plane, _FINE, _FINE_REACH - 1)[2:-2] for plane in planes)
    return np.array(colors) / np.maximum(weight, 1e-20)


@strict_kernel
def _add_to_cells(colors: Array, shown: Array, first_row: int, cells: Array) -> None:
    """Add up each cell's colours, its slopes, their doubled angles (in which opposites agree) and weights."""
    height, width = shown.shape
    terms = np.zeros((len(cells), width), np.float32)
    sixth, tiny = np.float32(1 / 6), np.float32(1e-12)
    for y in range(height):
        for x in range(width):
            down = across = np.float32(0)
            for channel in range(3):
                terms[channel, x] = colors[channel, y + 1, x + 1]
                down += (colors[channel, y + 2, x + 1] - colors[channel, y, x + 1]) * sixth
                across += (colors[channel, y + 1, x + 2] - colors[channel, y + 1, x]) * sixth
            slope = np.sqrt(down * down + across * across)
            terms[3, x], terms[7, x] = slope, 1
            terms[4, x] = (across * across - down * down) / (slope + tiny)
            terms[5, x] = (across * down + across * down) / (slope + tiny)
        for plane in range(len(cells)):
            sums = cells[plane, first_row + y // CELL]
            for x in range(width):
                sums[x // CELL] += terms[plane, x] * shown[y, x]


@strict_kernel
def _interpolate(cells: Array, top: int, values: Array) -> None:
    """Fill the rows from `top` on, bilinearly between the cells' centres."""
    planes, height, width = cells.shape
    line = np.empty(width + 2, np.float32)
    for plane in range(planes):
        for y in range(values.shape[1]):
            row, step = divmod(top + y + CELL // 2, CELL)
            above, below = cells[plane, max(row - 1, 0)], cells[plane, min(row, height - 1)]
            for x in range(width):
                line[x + 1] = above[x] + np.float32((step + 0.5) / CELL) * (below[x] - above[x])
            line[0], line[-1] = line[1], line[-2]
            target = values[plane, y]
            for x in range(len(target)):
                column, share = (x + CELL // 2) // CELL, np.float32(((x + CELL // 2) % CELL + 0.5) / CELL)
                target[x] = line[column] + share * (line[column + 1] - line[column])


@dataclass(frozen=True, eq=False)
class FeatureSpace:
    """The space in which taught classes have their centres. Arrays have a column for each pixel."""

    span: tuple[float, float]  # the colours that count as black and white; narrow for a dim 16-bit image
    whitening: Array  # (features, features): after it, distances are Euclidean

    def colors(self, measured: Array) -> Array:
        """The measured pixels' own colours, from 0 to 255 over the span."""
        return stretched(measured[COLOR], self.span)

    def points(self, measured: Array, gain: Array) -> Array:
        """The measured pixels in this space, as if each channel's light were multiplied by `gain`."""
        return multiply(self.whitening, features_of(measured, self.span, gain))


def stretched(colors: Array, span: tuple[float, float]) -> Array:
    """Colours from 0 to 255 over a span."""
    return (colors - np.float32(span[0])) * np.float32(255 / (span[1] - span[0]))


def features_of(measured: Array, span: tuple[float, float], gain: Array = NO_GAIN) -> Array:
    """The FEATURES of measured pixels, as if each channel's light were multiplied by `gain`."""
    features = np.empty((len(FEATURES), measured.shape[1]), np.float32)
    for rows in (COLOR, NEAR_COLOR):
        features[rows] = stretched(measured[rows], span) * gain.astype(np.float32)[:, None]
    contrast = np.float32(gain.mean() * 255 / (span[1] - span[0]))
    features[GRAIN] = 10 * np.log(measured[GRAIN] * contrast + _FLAT)
    features[DIRECTED] = 20 * measured[DIRECTED] / (measured[ANY_DIRECTION] + _FLAT / contrast)
    return features


def log_colors(colors: Array) -> Array:
    """Colours as log-brightness and two log-ratios, in which a change of light is a shift."""
    return multiply(_LOG_AXES, np.log(np.maximum(colors, 0) + _DARK))


def gain_of(shift: Array) -> Array:
    """The factor for each channel that shifts `log_colors` by this much."""
    return np.exp(np.linalg.solve(_LOG_AXES, shift))

"""Putting the borders between taught classes where the colour changes.

Strokes keep away from edges, so a classifier knows little about them. But next to a border, the two
classes show their own colours in this very place, and a pixel belongs to the one that it is nearer to.
"""

import math
from functools import reduce

import numpy as np

from segment.imaging.filters import zero_padded_gaussian
from segment.imaging.matrices import multiply
from segment.models.filter_bank import CELL, Measured, spread_row
from segment.models.readout import opponents
from segment.runtime.arrays import Array
from segment.runtime.jit import strict_helper, strict_kernel
from segment.runtime.lanes import WIDTH, exp2, filled, load, log2, store
from segment.runtime.threads import run_split

_AROUND, _NEAR = 3.5, 1.0  # sigmas in cells: of the classes' local colours, and of their local shares
_LEAST_VARIANCE = 20  # of a class's colour in one place
_SURE, _RARE, _ABSENT = 1e-4, 0.02, 1e-3  # the least membership, and two local shares, that still count
_OWN_SAY, _SHARE_SAY = 0.7, 0.5  # of a pixel's own odds and of the local shares, where its colour has 1
_RAMP = 200.0  # the squared measurement of a slope that halves a pixel's weight
_RUN = 4096  # pixels that are compared at a time
_HALF_RAMP = 3  # pixels from the middle of a blurred edge to either side


def reach(zoom: float) -> int:
    """How far from a pixel the memberships bear on its class, in whole cells."""
    return CELL * (math.ceil(2.5 * _AROUND * zoom) + 2 + math.ceil((_HALF_RAMP * zoom + 2) / CELL))


def follow_colors(memberships: Array, measured: Measured, zoom: float) -> Array:
    """New memberships, in which each class's colour nearby, and its share there, have their say."""
    classes, bands = len(memberships), len(measured.colors)
    colors = multiply(opponents(bands), measured.colors.reshape(bands, -1)).reshape(measured.colors.shape)
    sums = np.zeros((classes, bands + 3, *measured.coarse.shape[1:]), np.float32)
    run_split(_add_moments, sums.shape[2], memberships, colors, measured.shown, measured.slopes, sums)
    shares = np.array([zero_padded_gaussian(plane, max(_NEAR * zoom, 0.4)) for plane in sums[:, 0]])
    local = np.array([[zero_padded_gaussian(plane, _AROUND * zoom) for plane in own[1:]] for own in sums])
    weights, tiny = local[:, 0] + np.float32(1e-20), np.float32(1e-20)
    means, total = local[:, 2:] / weights[:, None], reduce(np.add, weights)
    scatter = sum(
        own[1] - weight * sum(mean * mean) for own, weight, mean in zip(local, weights, means, strict=True)
    )
    precision = np.float32(math.log2(math.e) / 2) / (
        np.maximum(scatter / total, 0) + np.float32(_LEAST_VARIANCE)
    )
    presence = weights / (weights + np.float32(_ABSENT) * total)
    planes = [*means.reshape(-1, *total.shape), *(shares / (sum(shares) + tiny)), *presence, precision]
    result = np.empty_like(memberships)
    run_split(_reweigh, memberships.shape[1], memberships, colors, np.array(planes, np.float32), result)
    return result


def without_blends(memberships: Array, measured: Measured, zoom: float) -> Array:
    """The memberships, with a blurred edge between two classes parted among them, not given to a third."""
    if len(memberships) < 3:
        return memberships
    result, labels = memberships.copy(), greatest(memberships)
    arguments = memberships, labels, measured.colors, measured.shown, max(2, round(_HALF_RAMP * zoom)), result
    run_split(_part_blends, len(labels), *arguments)
    return result


def greatest(memberships: Array) -> Array:
    """(height, width in whole lanes) uint8: the class of each pixel's greatest membership."""
    labels = np.empty(memberships.shape[1:], np.uint8)
    _greatest(memberships.reshape(len(memberships), -1), labels.ravel())
    return labels


@strict_kernel
def _greatest(memberships: Array, labels: Array) -> None:
    most = np.empty(_RUN, np.float32)
    for start in range(0, len(labels), _RUN):
        best = labels[start : start + _RUN]
        best[:], most[:] = 0, -1
        for label in range(len(memberships)):
            own = memberships[label, start : start + _RUN]
            for i in range(len(best)):
                best[i] = np.uint8(label) if own[i] > most[i] else best[i]
                most[i] = max(most[i], own[i])


@strict_kernel
def _add_moments(
    start: int,
    stop: int,
    memberships: Array,
    colors: Array,
    shown: Array,
    slopes: Array,
    sums: Array,
) -> None:
    """For each class and cell, sum U; and with U² as the weight, 1, the squared colour and each band.

    A pixel on a ramp weighs less, or the colour of a small thing would be mostly that of its edge.
    """
    height, width = shown.shape
    lines, weights = (
        np.zeros((sums.shape[1], colors.shape[2]), np.float32),
        np.zeros(colors.shape[2], np.float32),
    )
    for row in range(start, stop):
        for label in range(len(memberships)):
            lines[:] = 0
            for y in range(CELL * row, min(CELL * row + CELL, height)):
                for x in range(width):
                    weights[x] = shown[y, x]
                for i in range(0, colors.shape[2], WIDTH):
                    own = load(memberships, label, y, i) * load(weights, i)
                    steep = load(slopes, y, i) * load(slopes, y, i) / _RAMP
                    weight = max(own * own / (steep * steep + 1.0), 1e-12 * load(weights, i))
                    squared = filled(0.0)
                    for band in range(len(colors)):
                        color = load(colors, band, y, i)
                        squared += color * color
                        store(load(lines, 3 + band, i) + weight * color, lines, 3 + band, i)
                    store(load(lines, 0, i) + own, lines, 0, i)
                    store(load(lines, 1, i) + weight, lines, 1, i)
                    store(load(lines, 2, i) + weight * squared, lines, 2, i)
            for plane in range(len(lines)):
                line, target = lines[plane], sums[label, plane, row]
                for x in range(len(target)):
                    target[x] = (line[4 * x] + line[4 * x + 1]) + (line[4 * x + 2] + line[4 * x + 3])


@strict_kernel
def _reweigh(start: int, stop: int, memberships: Array, colors: Array, cells: Array, result: Array) -> None:
    """`cells` has each class's colour, then their shares, then how surely each is present, then 1 / 2σ²."""
    classes, bands = len(memberships), len(colors)
    values, line = (
        np.zeros((len(cells), colors.shape[2] + WIDTH), np.float32),
        np.empty(cells.shape[2] + 2, np.float32),
    )
    for y in range(start, stop):
        for plane in range(len(cells)):
            spread_row(cells[plane], y, line, values[plane])
        for i in range(0, colors.shape[2], WIDTH):
            best, total = filled(-1e30), filled(0.0)
            for label in range(classes):
                squared = filled(0.0)
                for band in range(bands):
                    offset = load(colors, band, y, i) - load(values, label * bands + band, i)
                    squared += offset * offset
                score = _OWN_SAY * log2(max(load(memberships, label, y, i), _SURE))
                score += _SHARE_SAY * log2(load(values, classes * bands + label, i) + _RARE)
                score += 2.0 * log2(load(values, classes * (bands + 1) + label, i) + 1e-12)
                score = score - squared * load(values, len(cells) - 1, i)
                store(score, result, label, y, i)
                best = max(best, score)
            for label in range(classes):
                odds = exp2(load(result, label, y, i) - best)
                store(odds, result, label, y, i)
                total += odds
            for label in range(classes):
                store(load(result, label, y, i) / total, result, label, y, i)


@strict_helper
def _apart(colors: Array, y: int, x: int, dy: int, dx: int, one: int, other: int) -> float:
    """The distance between the colours at two steps along a direction from a pixel."""
    total = 0.0
    for band in range(len(colors)):
        offset = colors[band, y + one * dy, x + one * dx] - colors[band, y + other * dy, x + other * dx]
        total += offset * offset
    return math.sqrt(total)


@strict_kernel
def _part_blends(
    start: int,
    stop: int,
    memberships: Array,
    labels: Array,
    colors: Array,
    shown: Array,
    half: int,
    result: Array,
) -> None:
    """A blend lies on one ramp of colour between two other classes. A thin layer has a level of its own."""
    height, width = shown.shape
    for y in range(start, stop):
        above, row, below = labels[max(y - half, 0)], labels[y], labels[min(y + half, height - 1)]
        for x in range(width):
            own, most = row[x], 0.0
            if above[x] == below[x] and row[max(x - half, 0)] == row[min(x + half, width - 1)]:
                continue
            for dy, dx in ((0, 1), (1, 0), (1, 1), (1, -1)):
                far = half if dy * dx == 0 else (5 * half + 4) // 7
                down, across = (far + 1) * dy, (far + 1) * abs(dx)
                if y < down or y + down >= height or x < across or x + across >= width:
                    continue
                one, other = labels[y - far * dy, x - far * dx], labels[y + far * dy, x + far * dx]
                if one == own or other == own or one == other:  # noqa: SIM109
                    continue
                contrast = _apart(colors, y, x, dy, dx, -far, far)
                back, forth = _apart(colors, y, x, dy, dx, -far, 0), _apart(colors, y, x, dy, dx, 0, far)
                beyond = min(
                    _apart(colors, y, x, dy, dx, far, far + 1), _apart(colors, y, x, dy, dx, -far, -far - 1)
                )
                is_steep = _apart(colors, y, x, dy, dx, -1, 1) * far > 0.8 * contrast
                side = -far if back < forth else far
                is_blend = is_steep and back + forth < 1.1 * contrast and beyond < 0.08 * contrast
                if is_blend and contrast > most and shown[y + side * dy, x + side * dx]:
                    most = contrast
                    for label in range(len(memberships)):
                        result[label, y, x] = memberships[label, y + side * dy, x + side * dx]

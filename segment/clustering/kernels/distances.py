"""From a block of points to their distances from the centres."""

import numpy as np

from segment.clustering.kernels.layout import (
    BLOCK,
    DISTANCES,
    LOWEST,
    NEAREST,
    POINT,
    SHARE,
    TINY,
    Range,
    blocks_of,
    strips,
)
from segment.runtime.arrays import Array
from segment.runtime.jit import helper
from segment.runtime.lanes import (
    Lanes,
    filled,
    greatest_of,
    least_of,
    load,
    prefetch,
    sqrt,
    store,
    to_float,
    where,
)


@helper
def offset(block: Array, centers: Array, k: int, feature: int, i: int) -> Lanes:
    """How far some points lie from a centre along one feature."""
    return to_float(load(block, feature, i) - centers[k, feature])


@helper
def squared_distance(block: Array, centers: Array, k: int, i: int) -> Lanes:
    if len(block) == 3:  # colours, without a loop
        red, green = offset(block, centers, k, 0, i), offset(block, centers, k, 1, i)
        blue = offset(block, centers, k, 2, i)
        return red * red + green * green + blue * blue
    total = filled(0.0)
    for feature in range(len(block)):
        along = offset(block, centers, k, feature, i)
        total += along * along
    return total


@helper
def fetch_next(block: Array, weights: Array, i: int) -> None:
    """Start to load the same lanes of the next block: its weights, and as many features as a colour has."""
    prefetch(weights, BLOCK + i)
    prefetch(block, len(block), i)
    prefetch(block, len(block) + 1, i)
    prefetch(block, len(block) + 2, i)


@helper
def find_distances(block: Array, weights: Array, centers: Array, scratch: Array) -> None:
    """The DISTANCES d, the NEAREST of them, and the SHARE 1 / Σ d of equation 7, T = d / Σ d."""
    for i in strips():
        fetch_next(block, weights, i)
        total, nearest = filled(TINY), filled(-LOWEST)
        for k in range(len(centers)):
            distance = sqrt(squared_distance(block, centers, k, i))
            store(distance, scratch, DISTANCES, k, i)
            total, nearest = total + distance, min(nearest, distance)
        store(1.0 / total, scratch, POINT, SHARE, i)
        store(nearest, scratch, POINT, NEAREST, i)


@helper
def t_range_of(chunk: int, points: Array, weights: Array, centers: Array) -> Range:
    """The least and the greatest T of one chunk: those of some point's nearest and farthest centre."""
    low, high = filled(1.0), filled(0.0)
    for b in blocks_of(chunk, chunk + 1, points):
        block, own_weights = points[b], weights[b]
        for i in strips():
            fetch_next(block, own_weights, i)
            total, nearest, farthest = filled(TINY), filled(-LOWEST), filled(0.0)
            for k in range(len(centers)):
                distance = sqrt(squared_distance(block, centers, k, i))
                total, nearest, farthest = total + distance, min(nearest, distance), max(farthest, distance)
            share, counts = 1.0 / total, load(own_weights, i) > 0.0
            low = where(counts, min(low, nearest * share), low)
            high = where(counts, max(high, farthest * share), high)
    return np.float64(least_of(low)), np.float64(greatest_of(high))

"""Passes that go by the nearest centre alone: seeding, k-means steps and labels."""

import numpy as np

from segment.clustering.kernels.equations import add_pulls, fetch_next, squared_distance
from segment.clustering.kernels.layout import (
    BLOCK,
    CHUNK,
    LABEL,
    LOWEST,
    OBJECTIVE,
    POINT,
    PULLING,
    blocks_of,
    lane_sets,
)
from segment.runtime.arrays import Array
from segment.runtime.jit import helper, kernel
from segment.runtime.lanes import Lanes, filled, load, store, sum_of, to_integer, where


@kernel
def kmeans_pass(
    start: int, stop: int, scratch: Array, points: Array, weights: Array, centers: Array, sums: Array
) -> None:
    """One iteration with hard memberships. Its objective is the error by which runs are compared."""
    for b in blocks_of(start, stop, points):
        block, own_weights, own_sums, objective = points[b], weights[b], sums[b // CHUNK], filled(0.0)
        for i in lane_sets():
            fetch_next(block, own_weights, i)
            label, squared = nearest_center(block, centers, i)
            store(label, scratch, POINT, LABEL, i)
            objective += squared * load(own_weights, i)
        own_sums[0, OBJECTIVE] += sum_of(objective)
        for k in range(len(centers)):
            for i in lane_sets():
                is_own = load(scratch, POINT, LABEL, i) == k
                store(where(is_own, load(own_weights, i), 0.0), scratch, POINT, PULLING, i)
            add_pulls(block, centers, k, scratch, own_sums)


@kernel
def label_pass(start: int, stop: int, points: Array, centers: Array, labels: Array) -> None:
    """The nearest centre of each point, as int32."""
    for b in blocks_of(start, stop, points):
        block = points[b]
        for i in lane_sets():
            store(to_integer(nearest_center(block, centers, i)[0]), labels, b, i)


@helper
def nearest_center(block: Array, centers: Array, i: int) -> tuple[Lanes, Lanes]:
    """The number of the centre that is nearest to each of some points, and the squared distance to it."""
    label, least = filled(0.0), filled(-LOWEST)
    for k in range(len(centers)):
        squared = squared_distance(block, centers, k, i)
        label, least = where(squared < least, k, label), min(least, squared)
    return label, least


@kernel
def spread_seeds(
    points: Array, weights: Array, block_weights: Array, draws: Array, nearest: Array, seeds: Array
) -> None:
    """k-means++, with one seed per uniform draw. Draws index cumulative weight, so it acts like repeats.

    `nearest`, which has the shape of the weights, is for working in.
    """
    masses, within = np.empty(len(points)), np.empty(BLOCK)
    for k in range(len(draws)):
        total = 0.0
        for b in range(len(points) if k else 0):
            block, mass = points[b], filled(0.0)
            for i in lane_sets():
                least = squared_distance(block, seeds, k - 1, i)
                if k > 1:
                    least = min(least, load(nearest, b, i))
                store(least, nearest, b, i)
                mass += least * load(weights, b, i)
            masses[b] = sum_of(mass)
            total += masses[b]
        by_distance = total > 0  # false for the first seed, and once every point has a seed on it
        chosen, rest = _pick(masses if by_distance else block_weights, draws[k])
        for i in range(BLOCK):
            within[i] = weights[chosen, i] * (nearest[chosen, i] if by_distance else np.float32(1))
        index, _ = _pick(within, rest)
        for feature in range(points.shape[1]):
            seeds[k, feature] = points[chosen, feature, index]


@helper
def _pick(masses: Array, draw: float) -> tuple[int, float]:
    """The entry in which a draw from [0, 1) lands, and how far into that entry."""
    total, last = 0.0, 0
    for index in range(len(masses)):
        total += masses[index]
    rest = draw * total
    for index in range(len(masses)):
        if rest < masses[index]:
            return index, rest / masses[index]
        rest -= masses[index]
        last = index if masses[index] > 0 else last
    return last, 1.0

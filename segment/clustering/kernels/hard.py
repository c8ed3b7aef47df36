"""Passes that go by the nearest centre alone: seeding, k-means steps and labels."""

import numpy as np

from segment.clustering.kernels import steps
from segment.clustering.kernels.layout import BLOCK, CHUNK, LOWEST, ONE, ZERO, f32
from segment.runtime.arrays import Array
from segment.runtime.jit import helper, kernel


@kernel
def kmeans_pass(start: int, stop: int, points: Array, weights: Array, centers: Array, sums: Array) -> None:
    """One iteration with hard memberships. Its objective is the error by which runs are compared."""
    squared, u = np.empty((len(centers), BLOCK), f32), np.empty((len(centers), BLOCK), f32)
    nearest, labels = np.empty(BLOCK, f32), np.empty(BLOCK, np.int32)
    for b in steps.blocks_of(start, stop, points):
        steps.squared_distances(points[b], centers, squared)
        steps.nearest_centers(squared, nearest, labels)
        for k in range(len(centers)):
            for i in range(BLOCK):
                u[k, i] = ONE if labels[i] == k else ZERO
        steps.accumulate(points[b], weights[b], centers, squared, u, sums[b // CHUNK])


@kernel
def label_pass(start: int, stop: int, points: Array, centers: Array, labels: Array) -> None:
    """The nearest centre of each point."""
    squared, nearest = np.empty((len(centers), BLOCK), f32), np.empty(BLOCK, f32)
    for b in steps.blocks_of(start, stop, points):
        steps.squared_distances(points[b], centers, squared)
        steps.nearest_centers(squared, nearest, labels[b])


@kernel
def spread_seeds(points: Array, weights: Array, block_weights: Array, draws: Array, seeds: Array) -> None:
    """k-means++, with one seed per uniform draw. Draws index cumulative weight, so it acts like repeats."""
    nearest, squared = np.empty((len(points), BLOCK), f32), np.empty((1, BLOCK), f32)
    masses, within = np.empty(len(points)), np.empty(BLOCK)
    for k in range(len(draws)):
        total = 0.0
        for b in range(len(points) if k else 0):
            steps.squared_distances(points[b], seeds[k - 1 : k], squared)
            own, own_weights, mass = nearest[b], weights[b], ZERO
            for i in range(BLOCK):
                own[i] = min(own[i] if k > 1 else -LOWEST, squared[0, i])
                mass += own[i] * own_weights[i]
            masses[b], total = mass, total + mass
        by_distance = total > 0  # false for the first seed, and once every point has a seed on it
        block, rest = _pick(masses if by_distance else block_weights, draws[k])
        for i in range(BLOCK):
            within[i] = weights[block, i] * (nearest[block, i] if by_distance else ONE)
        index, _ = _pick(within, rest)
        for feature in range(points.shape[1]):
            seeds[k, feature] = points[block, feature, index]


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

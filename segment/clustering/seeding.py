"""Starting centres: k-means++, with each seed then moved to the mean of its nearest points.

The move matters: with a large exponent, a centre that sits on a data point never leaves it.
"""

import numpy as np

from segment.clustering import kernels
from segment.clustering.iteration import kmeans_step
from segment.clustering.points import Points
from segment.runtime.arrays import Array


def draw_starts(points: Points, clusters: int, count: int, seed: int | None, moves: int = 1) -> list[Array]:
    """`count` sets of starting centres, each moved `moves` times to the means of their nearest points."""
    block_weights = points.weights.sum(axis=1, dtype=float)
    draws = np.random.default_rng(seed).random((count, clusters))
    starts = [_spread_seeds(points, block_weights, row) for row in draws]
    for _ in range(moves):
        starts = [kmeans_step(points, start).centers for start in starts]
    return starts


def _spread_seeds(points: Points, block_weights: Array, draws: Array) -> Array:
    """One seed per uniform draw. Draws index cumulative weight, so a weight acts like repeated rows."""
    seeds = np.empty((len(draws), points.blocks.shape[1]))
    nearest = np.full(points.weights.shape, np.finfo(np.float32).max)
    masses = np.zeros(len(points.blocks))
    for k, draw in enumerate(draws):
        if k:
            points.run(kernels.seeding_pass, points.weights, points.cast(seeds[k - 1 : k]), nearest, masses)
        by_distance = masses.any()  # false for the first seed, and once every point has a seed on it
        block, rest = _pick(masses if by_distance else block_weights, draw)
        index, _ = _pick(points.weights[block] * (nearest[block] if by_distance else 1), rest)
        seeds[k] = points.blocks[block, :, index]
    return seeds


def _pick(masses: Array, draw: float) -> tuple[int, float]:
    """The entry in which a draw from [0, 1) lands, and how far into that entry."""
    ends = masses.cumsum(dtype=float)
    target = min(draw, 1 - 1e-12) * ends[-1]
    index = int(ends.searchsorted(target, side="right"))
    return index, max(0.0, float(1 - (ends[index] - target) / masses[index]))

"""Starting centres: k-means++, with each seed then moved to the mean of its nearest points.

The move matters: with a large exponent, a centre that sits on a data point never leaves it.
"""

import numpy as np

from segment.clustering import kernels
from segment.clustering.iteration import kmeans_step
from segment.clustering.points import Points
from segment.runtime.arrays import Array
from segment.runtime.threads import thread_map

THREADED = 20_000  # points times clusters; with less, handing a start to another core takes longer than it


def draw_starts(points: Points, clusters: int, count: int, seed: int | None, moves: int = 1) -> list[Array]:
    """`count` sets of starting centres, each moved `moves` times to the means of their nearest points."""
    block_weights = points.weights.sum(axis=1, dtype=float)

    def start_from(draws: Array) -> Array:
        seeds = np.empty((clusters, points.blocks.shape[1]), points.blocks.dtype)
        nearest = np.empty_like(points.weights)
        kernels.spread_seeds(points.blocks, points.weights, block_weights, draws, nearest, seeds)
        start = seeds.astype(float)
        for _ in range(moves):
            start = kmeans_step(points, start).centers
        return start

    draws = list(np.random.default_rng(seed).random((count, clusters)))
    return (
        thread_map(start_from, draws) if points.count * clusters > THREADED else list(map(start_from, draws))
    )

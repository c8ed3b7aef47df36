"""The hierarchy on which an ensemble of greedy mergings agrees.

One greedy run cannot undo an early mistake. Runs with slightly different weights make different ones.
"""

import math

import numpy as np

from segment.regions.graph import Graph
from segment.regions.hierarchy import APART, Hierarchy
from segment.regions.merging import merge_greedily
from segment.regions.model import Quadratic
from segment.regions.rows import distances
from segment.runtime.arrays import Array
from segment.runtime.jit import kernel

PARTS = 110  # one run merges the superpixels into at most this many, as far as it is sure
RUNS = 10
TILT = 0.6  # the usual change that a run's own weights make to a cost
_SURE = -0.7  # a cost


def build_hierarchy(graph: Graph, model: Quadratic) -> Hierarchy:
    """Merge the graph's regions until one is left. Islands are joined last, by their colours."""
    first = merge_greedily(graph, model, down_to=PARTS, limit=_SURE)
    names = np.setdiff1d(np.arange(len(graph)), first.merges[:, 1])
    parts = graph.contracted(first.cut(len(names)))
    pairs = np.indices((len(parts),) * 2).reshape(2, -1).T

    touching = np.zeros((len(parts),) * 2, bool)
    touching[tuple(parts.pairs.T)] = touching[tuple(parts.pairs.T[::-1])] = True
    colours = distances(np.sqrt(parts.histograms.block("colours")), pairs).reshape(touching.shape)
    votes = _votes_to_part(parts, model)
    # Between islands every run votes to part, so the colours can be added to break the tie.
    votes = np.where(votes < 1, votes, 2 + colours)

    merges, shares = np.empty((len(parts) - 1, 2), np.int64), np.empty(len(parts) - 1)
    _link_by_average(votes, parts.surfaces.sizes.astype(float), touching, merges, shares)
    costs = np.where(shares < 1, np.arctanh((2 * shares - 1).clip(-0.999999, 0.999999)), APART)
    return Hierarchy(len(graph), np.vstack([first.merges, names[merges]]), np.append(first.costs, costs))


def _votes_to_part(graph: Graph, model: Quadratic) -> Array:
    """Return how far the runs keep each two regions apart, from 0 to 1. Only islands reach 1."""
    features = len(model.names)
    tilts = np.random.default_rng(0).normal(0, TILT / math.sqrt(features), (RUNS // 2, features))
    runs = merge_greedily(graph, model, tilts=np.vstack([tilts, -tilts]).astype(np.float32))
    pairs = np.column_stack(np.tril_indices(len(graph)))
    heights = runs.heights(np.vstack([pairs + run * len(graph) for run in range(RUNS)])).reshape(RUNS, -1)
    shares = (1 + np.tanh(heights.clip(-6, 6)).mean(axis=0)) / 2
    votes = np.empty((len(graph),) * 2)
    votes[tuple(pairs.T)] = votes[tuple(pairs.T[::-1])] = np.where(heights[0] < APART, shares, 1)
    return votes


@kernel
def _link_by_average(votes: Array, areas: Array, touching: Array, merges: Array, shares: Array) -> None:
    """Keep merging the two neighbours with the least mean vote; when none are left, any two regions."""
    for step in range(len(merges)):
        least, kept, absorbed = 1e30, 0, 0
        for i in range(len(areas)):
            for j in range(i if areas[i] > 0 else 0):
                rank = votes[i, j] + (0 if touching[i, j] else 10)
                if areas[j] > 0 and rank < least:
                    least, kept, absorbed = rank, i, j
        merges[step, 0], merges[step, 1], shares[step] = kept, absorbed, votes[kept, absorbed]
        share = areas[absorbed] / (areas[kept] + areas[absorbed])
        for j in range(len(areas)):
            votes[j, kept] = votes[kept, j] = votes[kept, j] + share * (votes[absorbed, j] - votes[kept, j])
            touching[j, kept] = touching[kept, j] = touching[kept, j] or touching[absorbed, j]
        areas[kept], areas[absorbed] = areas[kept] + areas[absorbed], 0

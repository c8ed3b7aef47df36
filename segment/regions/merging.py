"""Greedy merging, in rounds. A border's cost is the log-odds that people would draw it."""

import math

import numpy as np

from segment.regions.features import border_features
from segment.regions.graph import Graph
from segment.regions.hierarchy import Hierarchy
from segment.regions.model import Quadratic
from segment.runtime.arrays import Array
from segment.runtime.jit import kernel

PACE = 0.2  # the share of the regions that may be absorbed before the costs are worked out anew
_PINCH, _PINCH_COST = 0.12, 3.0  # a share of the smaller region's side, and the cost of a mere point


def merge_greedily(
    graph: Graph, model: Quadratic, *, down_to: int = 1, limit: float = math.inf, tilts: Array | None = None
) -> Hierarchy:
    """Merge across the cheapest borders, until at most `down_to` regions are left or all cost over `limit`.

    With (copies, features) `tilts`, several copies of the graph are merged side by side, each with its row
    added to the model's weights. Piece p of copy k is then numbered `k * len(graph) + p`.
    """
    size = len(graph)
    if tilts is not None:
        graph = graph.repeated(len(tilts))
    pieces, names = len(graph), np.arange(len(graph))
    merges, paid = [np.empty((0, 2), np.int64)], [np.empty(0, np.float32)]
    while len(graph) > down_to and len(graph.pairs):
        copies, scores = names // size, model.standardize(border_features(graph))
        costs = model.evaluate(scores) + _pinch_costs(graph)
        if tilts is not None:
            costs += (tilts.T[:, copies[graph.pairs[:, 0]]] * scores).sum(axis=0)
        order = np.argsort(costs, kind="stable")[: np.count_nonzero(costs <= limit)]
        if not len(order):
            break
        owners, absorbed = np.arange(len(graph)), np.full(len(order), -1)
        quotas = np.ceil(PACE * np.bincount(copies)).astype(np.int64)
        _choose_merges(graph.pairs[order], copies, quotas, np.zeros(len(graph), bool), owners, absorbed)
        order, absorbed = order[absorbed >= 0], absorbed[absorbed >= 0]
        merges.append(names[np.column_stack([owners[absorbed], absorbed])])
        paid.append(costs[order])
        kept, labels = np.unique(owners, return_inverse=True)
        graph, names = graph.contracted(labels), names[kept]
    return Hierarchy(pieces, np.concatenate(merges), np.concatenate(paid))


def _pinch_costs(graph: Graph) -> Array:
    """Charge for borders that are very short for their regions, as where two like tiles meet at a corner.

    The watershed rounds corners, so such tiles get a pixel or two of border, which the model hardly weighs.
    """
    sides = np.sqrt(graph.surfaces.sizes)
    narrower = np.minimum(sides[graph.pairs[:, 0]], sides[graph.pairs[:, 1]])
    return _PINCH_COST * (1 - graph.borders.sizes / (_PINCH * narrower)).clip(0)


@kernel
def _choose_merges(
    pairs: Array, copies: Array, quotas: Array, seen: Array, owners: Array, absorbed: Array
) -> None:
    """Go through the borders from the cheapest, and merge across those that are a region's cheapest."""
    for e in range(len(pairs)):
        a, b = pairs[e, 0], pairs[e, 1]
        if seen[b]:
            a, b = b, a
        if not seen[b] and quotas[copies[b]] > 0:
            quotas[copies[b]] -= 1
            owners[b], absorbed[e] = owners[a], b
            seen[a] = seen[b] = True

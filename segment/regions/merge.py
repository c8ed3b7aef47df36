"""Merging superpixels into a hierarchy of regions. A border's cost is the log-odds that people would draw it.

One greedy run cannot undo an early mistake. Runs with slightly different weights make different ones, so the
hierarchy is the one on which an ensemble of them agrees.
"""

import math
from dataclasses import dataclass

import numpy as np

from segment.imaging.matrices import distances
from segment.regions.classifier import Quadratic, border_features
from segment.regions.graph import Graph
from segment.runtime.arrays import Array
from segment.runtime.jit import kernel

APART = 1000.0  # the height of pieces that no chain of borders connects; it is above any border's cost

PARTS = 110  # one run merges the superpixels into at most this many, as far as it is sure
RUNS = 10
TILT = 0.6  # the usual change that a run's own weights make to a cost
_SURE = -0.7  # a cost

PACE = 0.2  # the share of the regions that may be absorbed before the costs are worked out anew
_PINCH, _PINCH_COST = 0.12, 3.0  # a share of the smaller region's side, and the cost of a mere point


@dataclass(frozen=True, eq=False)
class Hierarchy:
    """The merges that lead from pieces to regions. A region goes by the number of one of its pieces."""

    pieces: int
    merges: Array  # (steps, 2): the region that stays, and the one that it absorbs
    costs: Array  # (steps,): the log-odds that people would have drawn the border

    def count_at(self, threshold: float) -> int:
        """Count the regions that are left before the first merge that costs more."""
        return self.pieces - int((np.maximum.accumulate(self.costs) <= threshold).sum())

    def cut(self, count: int) -> Array:
        """Return each piece's region, numbered from 0, when `count` are left."""
        owners = list(range(self.pieces))
        for kept, absorbed in self.merges[: max(0, self.pieces - count)][::-1].tolist():
            owners[absorbed] = owners[kept]
        return np.unique(owners, return_inverse=True)[1]

    def heights(self, pairs: Array) -> Array:
        """Return, for each pair of pieces, the greatest cost within the least region that holds both."""
        absorbed_at = np.full(self.pieces, len(self.merges))
        absorbed_at[self.merges[:, 1]] = np.arange(len(self.merges))
        levels, heights = np.append(self.costs.astype(float), APART), np.full(len(pairs), -APART)
        tops = np.full(self.pieces, -APART)
        _find_heights(self.merges, absorbed_at, levels, tops, np.ascontiguousarray(pairs), heights)
        return heights


@kernel
def _find_heights(
    merges: Array, absorbed_at: Array, levels: Array, tops: Array, pairs: Array, heights: Array
) -> None:
    """Raise each merge's level to those below it, then follow each pair upwards until the two meet."""
    for step in range(len(merges)):
        kept, absorbed = merges[step, 0], merges[step, 1]
        levels[step] = tops[kept] = max(levels[step], max(tops[kept], tops[absorbed]))
    for e in range(len(pairs)):
        a, b = pairs[e, 0], pairs[e, 1]
        while a != b:
            if absorbed_at[a] > absorbed_at[b]:
                a, b = b, a
            step = absorbed_at[a]
            heights[e] = levels[step]
            a = merges[step, 0] if step < len(merges) else b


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

"""Greedy merging. A border's cost is the log-odds that people would draw it."""

from dataclasses import dataclass

import numpy as np

from segment.regions.graph import Graph
from segment.regions.model import FITTED, Model
from segment.runtime.arrays import Array
from segment.runtime.jit import helper, kernel

_ISLAND_COST = 1000.0  # the cost of joining islands, which is above that of any border
_REMOVED = 1e30


@dataclass(frozen=True, eq=False)
class Hierarchy:
    """The merges that lead from the pieces to one region."""

    merges: Array  # (pieces - 1, 2): the region that stays, and the one that it absorbs
    costs: Array

    def count_at(self, threshold: float) -> int:
        """Count the regions that are left before the first merge that costs more."""
        return 1 + int((np.maximum.accumulate(self.costs) > threshold).sum())

    def cut(self, count: int) -> Array:
        """Return each piece's region, numbered from 0, when `count` are left."""
        owners = list(range(len(self.merges) + 1))
        for kept, absorbed in self.merges[: len(owners) - count][::-1].tolist():
            owners[absorbed] = owners[kept]
        return np.unique(owners, return_inverse=True)[1]

    def heights(self, pairs: Array) -> Array:
        """Return, for each pair of pieces, the greatest cost that is paid up to the merge that joins them."""
        steps = np.empty(len(pairs), np.int64)
        _find_joining_steps(self.merges, pairs, steps)
        return np.maximum.accumulate(self.costs)[steps]


def merge_all(graph: Graph, model: Model = FITTED) -> Hierarchy:
    steps = len(graph.surfaces) - 1
    result = Hierarchy(np.empty((steps, 2), np.int64), np.empty(steps))
    regions = tuple(sums.copy() for sums in _region_sums(graph))
    weights = np.array(list(model.weights.values()))
    left, right = graph.pairs.T.copy()
    _merge(regions, left, right, graph.borders.copy(), weights, result.merges, result.costs)
    return result


def border_features(graph: Graph) -> Array:
    """Return the (borders, features) array that the model's weights multiply."""
    features = np.empty((len(graph.pairs), len(FITTED.weights)))
    _describe_all(_region_sums(graph), graph.pairs, graph.borders, features)
    return features


def _region_sums(graph: Graph) -> tuple[Array, ...]:
    return graph.surfaces, graph.colors, graph.textures, graph.memberships


@helper
def _hellinger(histograms: Array, a: int, b: int, area_a: float, area_b: float) -> float:
    """Return Hellinger's distance between two regions' histograms, from 0 to √2."""
    overlap = 0.0
    for k in range(histograms.shape[1]):
        overlap += np.sqrt(histograms[a, k] * histograms[b, k])
    return np.sqrt(max(0.0, 2 - 2 * overlap / np.sqrt(area_a * area_b)))


@helper
def _describe(regions: tuple[Array, ...], a: int, b: int, border: Array, features: Array) -> None:
    """Fill in a border's features: logarithms, with offsets below which differences count as noise."""
    surfaces, colors, textures, memberships = regions
    area_a, area_b, length = surfaces[a, 0], surfaces[b, 0], border[0]
    features[0] = 1
    features[1] = np.log(100 * area_a * area_b / (area_a + area_b))
    features[2] = np.log(10 * length)
    features[3] = np.log(0.3 + border[1] / length)
    features[4] = np.log(0.2 + border[2] / length)
    features[5] = np.log(0.1 + border[3] / length)
    features[6] = np.log(0.3 + min(surfaces[a, 2] / area_a, surfaces[b, 2] / area_b))
    features[7] = np.log(2 + abs(surfaces[a, 1] / area_a - surfaces[b, 1] / area_b))
    features[8] = np.log(0.1 + _hellinger(colors, a, b, area_a, area_b))
    features[9] = np.log(0.1 + _hellinger(textures, a, b, area_a, area_b))
    features[10] = np.log(0.1 + _hellinger(memberships, a, b, area_a, area_b))
    features[11] = np.log(0.1 + border[4] / length)


@helper
def _cost(
    regions: tuple[Array, ...], a: int, b: int, border: Array, weights: Array, features: Array
) -> float:
    surfaces = regions[0]
    area_a, area_b = surfaces[a, 0], surfaces[b, 0]
    if border[0] == 0:
        return _ISLAND_COST + _hellinger(regions[1], a, b, area_a, area_b)
    _describe(regions, a, b, border, features)
    cost = 0.0
    for k in range(len(weights)):
        cost += weights[k] * features[k]
    return cost


@helper
def _add_row(sums: Array, target: int, source: int) -> None:
    for k in range(sums.shape[1]):
        sums[target, k] += sums[source, k]


@kernel
def _find_joining_steps(merges: Array, pairs: Array, steps: Array) -> None:
    absorbed_at = np.full(len(merges) + 1, len(merges))
    for step in range(len(merges)):
        absorbed_at[merges[step, 1]] = step
    for e in range(len(pairs)):
        a, b = pairs[e, 0], pairs[e, 1]
        while a != b:
            if absorbed_at[a] > absorbed_at[b]:
                a, b = b, a
            steps[e] = absorbed_at[a]
            a = merges[steps[e], 0]


@kernel
def _describe_all(regions: tuple[Array, ...], pairs: Array, borders: Array, features: Array) -> None:
    for e in range(len(pairs)):
        _describe(regions, pairs[e, 0], pairs[e, 1], borders[e], features[e])


@kernel
def _merge(
    regions: tuple[Array, ...],
    left: Array,
    right: Array,
    borders: Array,
    weights: Array,
    merges: Array,
    merge_costs: Array,
) -> None:
    """Merge across the cheapest border until one region is left. Borders are few, so it needs no heap."""
    costs, features = np.empty(len(borders)), np.empty(len(weights))
    for e in range(len(borders)):
        costs[e] = _cost(regions, left[e], right[e], borders[e], weights, features)
    border_with = np.empty(len(merges) + 1, np.int64)  # of the merged region, by neighbour
    for step in range(len(merges)):
        best = costs.argmin()
        kept, absorbed = left[best], right[best]
        merges[step, 0], merges[step, 1] = kept, absorbed
        merge_costs[step] = costs[best]
        left[best], right[best], costs[best] = -1, -1, _REMOVED
        for sums in regions:
            _add_row(sums, kept, absorbed)
        border_with[:] = -1
        for e in range(len(borders)):
            if left[e] == kept or left[e] == absorbed:
                neighbour = right[e]
            elif right[e] == kept or right[e] == absorbed:
                neighbour = left[e]
            else:
                continue
            if border_with[neighbour] < 0:
                border_with[neighbour], left[e], right[e] = e, kept, neighbour
            else:
                _add_row(borders, border_with[neighbour], e)
                left[e], right[e], costs[e] = -1, -1, _REMOVED
            joined = border_with[neighbour]
            costs[joined] = _cost(regions, kept, neighbour, borders[joined], weights, features)

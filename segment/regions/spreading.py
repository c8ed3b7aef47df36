"""Spreading strokes over the superpixels, by a random walk."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from segment.regions.merging import merge_all
from segment.regions.working import WorkingCopy
from segment.runtime.arrays import Array

STEEPNESS = 1.5
PULL = 0.0005


class Spreader:
    def __init__(self, copy: WorkingCopy, memberships: Array) -> None:
        self._pieces = copy.nearest_pieces.ravel()
        self._frame = np.append(copy.nearest_pieces[[0, -1]], copy.nearest_pieces[:, [0, -1]])
        self._pairs = copy.graph.pairs
        graph = copy.graph.with_memberships(copy.pieces, memberships)
        self._areas, self._memberships = graph.surfaces[:, 0], graph.memberships
        heights = merge_all(graph).heights(graph.pairs).clip(-8, 4)
        conductances = (graph.borders[:, 0] + 1e-4) * np.exp(-STEEPNESS * heights)
        links = sparse.coo_array((conductances, graph.pairs.T), (len(self._areas),) * 2)
        self._laplacian = sparse.diags_array((links + links.T).sum(axis=1)) - links - links.T

    def spread(self, strokes: Array) -> Array:
        """Return each superpixel's (pieces, classes) shares, given the cells' strokes."""
        planes = strokes.reshape(-1, strokes.shape[2]).T
        seeds = 10 * np.column_stack([np.bincount(self._pieces, plane) for plane in planes])
        shares = self._walk(seeds)
        for _ in range(2):
            usage = self._memberships.T @ shares**4 + 1e-12
            usage /= usage.sum(axis=0)
            looks = self._memberships @ (usage / usage.sum(axis=1, keepdims=True))
            shares = self._walk(seeds + PULL * 1000 * looks)
        return self._without_islands(shares, seeds)

    def _without_islands(self, shares: Array, seeds: Array) -> Array:
        """Take from each class the parts that hold none of its strokes. The backdrop may keep such holes."""
        labels = shares.argmax(axis=1)
        a, b = self._pairs[labels[self._pairs[:, 0]] == labels[self._pairs[:, 1]]].T
        parts = connected_components(sparse.coo_array((np.ones(len(a)), (a, b)), (len(labels),) * 2), False)[
            1
        ]
        marked = np.bincount(parts, seeds[np.arange(len(labels)), labels])[parts] > 0
        islands = ~marked & (labels != np.bincount(labels[self._frame]).argmax())
        shares[islands, labels[islands]] = 0
        return shares / shares.sum(axis=1, keepdims=True)

    def _walk(self, sources: Array) -> Array:
        system = self._laplacian + sparse.diags_array(sources.sum(axis=1))
        shares = splu(system.tocsc()).solve(sources).clip(1e-9)
        return shares / shares.sum(axis=1, keepdims=True)

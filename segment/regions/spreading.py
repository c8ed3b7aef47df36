"""Spreading strokes over the superpixels, by place and by look."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components, dijkstra
from scipy.sparse.linalg import splu

from segment.regions.graph import Graph
from segment.regions.hierarchy import Hierarchy
from segment.regions.rows import multiply
from segment.runtime.arrays import Array

# What each kind of evidence counts for, from `benchmarks/fit_cutouts.py`.
WEIGHTS = {"walk from frame": 2.0, "walk by look": 0.9, "nearness": 0.9, "openness": 1.1, "look": 0.9}

# How strongly a walk is drawn to end: on a stroked superpixel, per length of frame, and per area by look.
_STROKE_PULL, _FRAME_PULL, _LOOK_PULL = 100, 10, 60
_FULL_STROKE = 40  # cells in one superpixel, beyond which more count no more
_STRAY = 0.15  # of a class's usual stroke in a superpixel
_GAP = 1e-7  # the conductance across hidden pixels


class Spreader:
    """Holds the superpixels' graph, in which a border is as hard to cross as it is high in the hierarchy."""

    def __init__(self, graph: Graph, hierarchy: Hierarchy, gaps: Array) -> None:
        """`gaps` lists the pairs of superpixels that face each other across hidden pixels."""
        self._areas = graph.surfaces.sizes.astype(float)
        self._frame = graph.surfaces.means()["frame"] * self._areas
        self._looks = graph.histograms.block("looks")
        self._pairs = graph.pairs
        heights, edges = (
            odds.clip(-6, 4) for odds in (hierarchy.heights(graph.pairs), graph.borders.means()["edge"])
        )
        links = self._matrix(graph.pairs, graph.borders.sizes * np.exp(-heights - 0.7 * edges))
        links += self._matrix(gaps, np.full(len(gaps), _GAP))
        self._laplacian = sparse.diags_array(links.sum(axis=1)) - links
        self._tolls = self._matrix(graph.pairs, np.logaddexp(0, heights))
        self._enclosure = self._distances(self._frame > 0)

    def spread(self, strokes: Array, memberships: Array) -> Array:
        """Return (pieces, classes) scores, which are logarithms of the classes' odds.

        `strokes` is (pieces, classes), in cells. `memberships` is (pieces, c), in clusters of colour.
        """
        evidence = self.evidence(strokes, memberships)
        scores = np.sum([weight * evidence[name] for name, weight in WEIGHTS.items()], axis=0)
        return self._without_islands(scores, strokes)

    def evidence(self, strokes: Array, memberships: Array) -> dict[str, Array]:
        """Return each kind of evidence, as (pieces, classes) logarithms."""
        seeds = _seeds(strokes)
        pull = _STROKE_PULL * seeds**2
        first = self._walk(pull)
        # The class that reaches most of the frame is the backdrop, as far as it leads the next one.
        framed = (self._frame[:, None] * first).sum(axis=0) / (self._frame.sum() + 1e-12)
        backdrop = (framed - np.sort(np.append(framed, 0))[-2]).clip(0)

        sure = first**4 * self._areas[:, None]
        sharp = memberships**2 / (memberships**2).sum(axis=1, keepdims=True)
        alike = self._likeness(sharp, sure) * self._likeness(self._looks, sure)
        from_frame = _FRAME_PULL * self._frame[:, None] * backdrop * (first > 0.15)
        return {
            "walk from frame": np.log(0.01 + self._walk(pull + from_frame)),
            "walk by look": np.log(0.01 + self._walk(pull + _LOOK_PULL * self._areas[:, None] * alike)),
            "nearness": -np.log(0.1 + np.column_stack([self._distances(one >= _STRAY) for one in seeds.T])),
            "openness": -np.log1p(10 * self._enclosure)[:, None] * backdrop,
            "look": np.log(0.02 + self._likeness(self._looks, seeds * self._areas[:, None])),
        }

    def _walk(self, pulls: Array) -> Array:
        """Return the chances that a random walk from each superpixel ends in each class (Grady, 2006)."""
        system = (self._laplacian + sparse.diags_array(pulls.sum(axis=1) + 1e-12)).tocsc()
        return splu(system, "MMD_AT_PLUS_A", diag_pivot_thresh=0).solve(pulls).clip(0)

    def _distances(self, starts: Array) -> Array:
        """Return the least toll from any of the starts; where there is no way, a high one."""
        return np.minimum(dijkstra(self._tolls, indices=np.flatnonzero(starts), min_only=True), 20)

    def _likeness(self, histograms: Array, weights: Array) -> Array:
        """Share each superpixel among the classes, by how much each class's weighted members use its bins."""
        usage = multiply(histograms.T, weights / (weights.sum(axis=0) + 1e-30))
        usage += 0.02 * multiply(histograms.T, self._areas[:, None]) + 1e-9
        return multiply(histograms, usage / usage.sum(axis=1, keepdims=True))

    def _without_islands(self, scores: Array, strokes: Array) -> Array:
        """Take from each class the parts that hold none of its strokes. The backdrop keeps its holes."""
        pieces, labels = np.arange(len(scores)), scores.argmax(axis=1)
        inner = self._pairs[labels[self._pairs[:, 0]] == labels[self._pairs[:, 1]]]
        parts = connected_components(self._matrix(inner, np.ones(len(inner))), directed=False)[1]
        is_marked = np.bincount(parts, _seeds(strokes)[pieces, labels] >= _STRAY)[parts] > 0
        backdrop = np.bincount(labels, self._frame + 1e-6 * self._areas).argmax()
        islands = ~is_marked & (labels != backdrop)
        scores[islands, labels[islands]] = scores[islands].min(axis=1) - 5
        return scores

    def _matrix(self, pairs: Array, values: Array) -> sparse.csr_array:
        half = sparse.csr_array((values, pairs.T.astype(np.int32)), (len(self._areas),) * 2)
        return half + half.T


def _seeds(strokes: Array) -> Array:
    """Say from 0 to 1 how firmly each superpixel is marked, so that stray pixels count little."""
    usual = (strokes**2).sum(axis=0) / strokes.sum(axis=0)
    return np.minimum(strokes / np.minimum(usual, _FULL_STROKE), 1)

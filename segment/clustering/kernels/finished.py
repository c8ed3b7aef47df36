"""What is read off a finished fit: its targets and its memberships."""

import numpy as np

from segment.clustering.kernels import terms
from segment.clustering.kernels.distances import find_distances
from segment.clustering.kernels.layout import BLOCK, LABEL, POINT, RATIOS, Range, blocks_of, strips
from segment.clustering.kernels.memberships import find_memberships, find_ratios
from segment.runtime.arrays import Array
from segment.runtime.jit import helper, kernel
from segment.runtime.lanes import store


@kernel
def target_pass(
    start: int,
    stop: int,
    scratch: Array,
    points: Array,
    weights: Array,
    centers: Array,
    t_range: Range,
    targets: Array,
) -> None:
    """Q* of each point and cluster."""
    for b in blocks_of(start, stop, points):
        find_distances(points[b], weights[b], centers, scratch)
        for k in range(len(centers)):
            for i in strips():
                store(terms.target(scratch, k, i, t_range), targets, b, k, i)


@kernel
def membership_pass(
    start: int,
    stop: int,
    scratch: Array,
    points: Array,
    weights: Array,
    centers: Array,
    m_range: Range,
    q: Array,
    memberships: Array,
    labels: Array,
) -> None:
    """U, exactly, with its rows scaled to sum to 1, and its argmax. One block of `q` may stand for all."""
    u, winners, clusters = scratch[RATIOS], scratch[POINT, LABEL], len(centers)
    for b in blocks_of(start, stop, points):
        find_distances(points[b], weights[b], centers, scratch)
        find_ratios(clusters, scratch)
        find_memberships(q[b % len(q)], m_range, scratch)
        for i in range(BLOCK):
            labels[b, i] = np.int32(winners[i])
        if clusters == 3:  # the default; knowing the number, LLVM takes many rows at once
            _scale_rows(u, 3, memberships[b].reshape(-1))
        else:
            _scale_rows(u, clusters, memberships[b].reshape(-1))


@helper
def _scale_rows(u: Array, clusters: int, rows: Array) -> None:
    for i in range(BLOCK):
        total = 0.0
        for k in range(clusters):
            total += u[k, i]
        for k in range(clusters):
            rows[clusters * i + k] = u[k, i] * (1 / total)

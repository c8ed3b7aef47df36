"""HAmFCM's iteration, and what is read off a finished fit: its targets and its memberships."""

import numpy as np

from segment.clustering.kernels import terms
from segment.clustering.kernels.equations import (
    add_to_sums,
    begin_iteration,
    find_distances,
    find_log_sums,
    find_memberships,
    find_ratios,
    move_centers,
    t_range_of,
)
from segment.clustering.kernels.interpolation import interpolate_log_sums
from segment.clustering.kernels.layout import (
    BLOCK,
    CHUNK,
    LABEL,
    LOWEST,
    POINT,
    RATIOS,
    Range,
    blocks_of,
    lane_sets,
)
from segment.runtime.arrays import Array
from segment.runtime.jit import helper, kernel
from segment.runtime.lanes import store


@kernel
def range_pass(start: int, stop: int, points: Array, weights: Array, centers: Array, ranges: Array) -> None:
    """The least and the greatest T of each chunk, which equation 8 needs before any Q*."""
    for chunk in range(start, stop):
        ranges[chunk, 0], ranges[chunk, 1] = t_range_of(chunk, points, weights, centers)


@kernel
def hamfcm_pass(
    start: int,
    stop: int,
    scratch: Array,
    points: Array,
    weights: Array,
    centers: Array,
    m_range: Range,
    t_range: Range,
    neighbours: Array,
    windows: int | None,
    q: Array,
    errors: Array,
    sums: Array,
) -> None:
    """One iteration of HAmFCM. It updates `q`, which is (blocks, clusters, BLOCK)."""
    _iterate(
        start, stop, points, weights, centers, m_range, t_range, neighbours, windows, scratch, q, errors, sums
    )


@kernel
def finish_iteration(
    sums: Array, errors: Array, total_weight: float, tuning: Array, centers: Array, moved: Array
) -> tuple[float, float]:
    """Move the centres and tune the algebra. Returns J and the longest move."""
    objective, movement = move_centers(sums, centers, moved)
    terms.tune(tuning, errors, objective, total_weight * len(centers))
    return objective, movement


@kernel
def hamfcm_run(
    scratch: Array,
    points: Array,
    weights: Array,
    total_weight: float,
    m_range: Range,
    windows: int | None,
    tuning: Array,
    q: Array,
    errors: Array,
    centers: Array,
    sums: Array,
    threshold: float,
    course: Array,
    facts: Array,
) -> int:
    """Iterate HAmFCM from `course[0]` as `fcm_run` does FCM, updating `q` and `tuning` on the way."""
    measures = tuning[terms.MEASURES]
    for done in range(len(facts)):
        begin_iteration(course[done], centers, sums[0], LOWEST)
        for word in range(len(measures)):
            errors[0, word] = 0
        t_range, neighbours = t_range_of(0, points, weights, centers), terms.inverse_table(measures)
        _iterate(
            0, 1, points, weights, centers, m_range, t_range, neighbours, windows, scratch, q, errors, sums
        )
        facts[done, 0], facts[done, 1] = move_centers(sums, course[done], course[done + 1])
        terms.tune(tuning, errors, facts[done, 0], total_weight * len(centers))
        if facts[done, 1] < threshold:
            return done + 1
    return len(facts)


@helper
def _iterate(
    start: int,
    stop: int,
    points: Array,
    weights: Array,
    centers: Array,
    m_range: Range,
    t_range: Range,
    neighbours: Array,
    windows: int | None,
    scratch: Array,
    q: Array,
    errors: Array,
    sums: Array,
) -> None:
    for b in blocks_of(start, stop, points):
        block, own_weights, own_q = points[b], weights[b], q[b]
        find_distances(block, own_weights, centers, scratch)
        terms.follow_targets(own_weights, t_range, neighbours, scratch, own_q, errors[b // CHUNK])
        find_ratios(len(centers), scratch)
        if windows is None:
            find_log_sums(own_q, m_range, scratch)
        else:
            interpolate_log_sums(own_q, m_range, windows, scratch)
        add_to_sums(block, own_weights, centers, own_q, m_range, scratch, sums[b // CHUNK])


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
            for i in lane_sets():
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

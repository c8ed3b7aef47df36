"""FCM's iteration. Its exponent `m` is None for 2, which is compiled on its own and needs no logarithm."""

from segment.clustering.kernels.equations import (
    add_pulls,
    add_to_sums,
    begin_iteration,
    fetch_next,
    find_distances,
    find_log_sums,
    find_ratios,
    move_centers,
    squared_distance,
)
from segment.clustering.kernels.layout import (
    CHUNK,
    DISTANCES,
    LOWEST,
    OBJECTIVE,
    POINT,
    PULLING,
    SHARE,
    TINY,
    blocks_of,
    lane_sets,
)
from segment.runtime.arrays import Array
from segment.runtime.jit import helper, kernel
from segment.runtime.lanes import filled, load, store, sum_of, where


@kernel
def fcm_pass(
    start: int,
    stop: int,
    scratch: Array,
    points: Array,
    weights: Array,
    centers: Array,
    m: float | None,
    sums: Array,
) -> None:
    """One iteration of FCM."""
    _iterate(start, stop, points, weights, centers, m, scratch, sums)


@kernel
def fcm_run(
    scratch: Array,
    points: Array,
    weights: Array,
    m: float | None,
    centers: Array,
    sums: Array,
    threshold: float,
    course: Array,
    facts: Array,
) -> int:
    """Iterate from `course[0]` until the centres settle or `course` is full. Returns the iterations.

    `facts` gets each one's J and longest move. `centers` and `sums` are for working in.
    """
    for done in range(len(facts)):
        begin_iteration(course[done], centers, sums[0], 0.0 if m is None else LOWEST)
        _iterate(0, 1, points, weights, centers, m, scratch, sums)
        facts[done, 0], facts[done, 1] = move_centers(sums, course[done], course[done + 1])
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
    m: float | None,
    scratch: Array,
    sums: Array,
) -> None:
    for b in blocks_of(start, stop, points):
        block, own_weights, own_sums = points[b], weights[b], sums[b // CHUNK]
        if m is None:
            _add_with_squared_memberships(block, own_weights, centers, scratch, own_sums)
        else:
            q = scratch[DISTANCES, : len(centers)]  # with one exponent, any finite numbers will do
            find_distances(block, own_weights, centers, scratch)
            find_ratios(len(centers), scratch)
            find_log_sums(q, (m, m), scratch)
            add_to_sums(block, own_weights, centers, q, (m, m), scratch, own_sums)


@helper
def _add_with_squared_memberships(
    block: Array, weights: Array, centers: Array, scratch: Array, sums: Array
) -> None:
    """Equation 3 for m = 2, U = d⁻² / Σ d⁻², with which a point's part of J is w / Σ d⁻²."""
    objective = filled(0.0)
    for i in lane_sets():
        total = filled(0.0)
        fetch_next(block, weights, i)
        for k in range(len(centers)):
            closeness = 1.0 / max(squared_distance(block, centers, k, i), TINY)
            store(closeness, scratch, DISTANCES, k, i)
            total += closeness
        share = 1.0 / total
        store(share, scratch, POINT, SHARE, i)
        objective += where(share > TINY, share, 0.0) * load(weights, i)  # 0 for a point on a centre
    sums[0, OBJECTIVE] += sum_of(objective)
    for k in range(len(centers)):
        for i in lane_sets():
            membership = load(scratch, DISTANCES, k, i) * load(scratch, POINT, SHARE, i)
            store(membership * membership * load(weights, i), scratch, POINT, PULLING, i)
        add_pulls(block, centers, k, scratch, sums)

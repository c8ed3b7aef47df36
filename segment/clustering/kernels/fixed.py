"""FCM's iteration. Its exponent `m` is None for 2, which is compiled on its own and needs no logarithm."""

import numpy as np

from segment.clustering.kernels import steps
from segment.clustering.kernels.layout import BLOCK, CHUNK, LOWEST, ONE, PULL, TINY, ZERO, Scratch
from segment.runtime.arrays import Array
from segment.runtime.jit import helper, kernel


@kernel
def fcm_pass(
    start: int,
    stop: int,
    scratch: Scratch,
    points: Array,
    weights: Array,
    centers: Array,
    m: float | None,
    sums: Array,
) -> None:
    """One iteration of FCM."""
    _iterate(start, stop, points, weights, centers, m, scratch.rows, sums)


@kernel
def fcm_run(
    scratch: Scratch,
    points: Array,
    weights: Array,
    m: float | None,
    threshold: float,
    course: Array,
    facts: Array,
) -> int:
    """Iterate from `course[0]` until the centres settle or `course` is full. Returns the iterations.

    `facts` gets each one's J and longest move.
    """
    clusters, features = course.shape[1:]
    sums = np.empty((1, clusters, PULL + features))
    centers = np.empty((clusters, features), points.dtype)
    for done in range(len(facts)):
        steps.begin_iteration(course[done], centers, sums[0], ZERO if m is None else LOWEST)
        _iterate(0, 1, points, weights, centers, m, scratch.rows, sums)
        facts[done, 0], facts[done, 1] = steps.move_centers(sums, course[done], course[done + 1])
        if facts[done, 1] < threshold:
            return done + 1
    return len(facts)


@kernel
def merge_sums(sums: Array, centers: Array, moved: Array) -> tuple[float, float]:
    return steps.move_centers(sums, centers, moved)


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
    c = len(centers)
    squared, u, total = scratch[0, :c], scratch[1, :c], scratch[2, 0]
    for b in steps.blocks_of(start, stop, points):
        steps.squared_distances(points[b], centers, squared)
        if m is None:
            _squared_memberships(squared, total, u)
        else:
            others, powers, q = (
                scratch[3, :c],
                scratch[4, :c],
                scratch[5, :c],
            )  # nothing writes to Q, so it is 0
            steps.log_ratios(squared, total, u, others)
            steps.powers_of(q, (m, m), powers)
            steps.log_memberships(u, others, powers, True, total)
            steps.raise_to_exponents(u, q, (m, m), weights[b], sums[b // CHUNK])
        steps.accumulate(points[b], weights[b], centers, squared, u, sums[b // CHUNK])


@helper
def _squared_memberships(squared: Array, total: Array, u: Array) -> None:
    """Equation 3 raised to m = 2: U = d⁻² / Σ d⁻²."""
    if len(u) == 3:  # the default, in one loop
        for i in range(BLOCK):
            a, b, c = (
                ONE / max(squared[0, i], TINY),
                ONE / max(squared[1, i], TINY),
                ONE / max(squared[2, i], TINY),
            )
            share = ONE / (a + b + c)
            a, b, c = a * share, b * share, c * share
            u[0, i], u[1, i], u[2, i] = a * a, b * b, c * c
        return
    for i in range(BLOCK):
        total[i] = ZERO
    for k in range(len(u)):
        for i in range(BLOCK):
            u[k, i] = ONE / max(squared[k, i], TINY)
            total[i] += u[k, i]
    for i in range(BLOCK):
        total[i] = ONE / total[i]
    for k in range(len(u)):
        for i in range(BLOCK):
            membership = u[k, i] * total[i]
            u[k, i] = membership * membership

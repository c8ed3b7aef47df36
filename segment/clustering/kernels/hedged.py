"""HAmFCM's iteration, and the memberships of a finished fit."""

from typing import Any

import numpy as np

from segment.clustering.kernels import steps, terms
from segment.clustering.kernels.interpolation import Nodes, interpolate_memberships
from segment.clustering.kernels.layout import (
    BLOCK,
    CHUNK,
    LOWEST,
    ONE,
    PULL,
    TINY,
    ZERO,
    Scratch,
    f32,
    fetch_ahead,
)
from segment.clustering.kernels.vector_math import bits_of, exp2, float_from
from segment.runtime.arrays import Array
from segment.runtime.jit import helper, kernel

Range = tuple[float, float]


@kernel
def range_pass(
    start: int, stop: int, scratch: Scratch, points: Array, weights: Array, centers: Array, ranges: Array
) -> None:
    """The least and the greatest T of each chunk, which equation 8 needs before any Q*."""
    for chunk in range(start, stop):
        ranges[chunk, 0], ranges[chunk, 1] = _t_range(chunk, points, weights, centers, scratch.rows)


@kernel
def hamfcm_pass(
    start: int,
    stop: int,
    scratch: Scratch,
    points: Array,
    weights: Array,
    centers: Array,
    m_range: Range,
    t_range: Range,
    measures: Array,
    neighbours: Array,
    nodes: Nodes | None,
    q: Array,
    errors: Array,
    sums: Array,
) -> None:
    """One iteration of HAmFCM. It updates `q`, which is (blocks, clusters, BLOCK)."""
    _iterate(
        start,
        stop,
        points,
        weights,
        centers,
        m_range,
        t_range,
        measures,
        neighbours,
        nodes,
        scratch,
        q,
        errors,
        sums,
    )


@kernel
def finish_iteration(
    sums: Array, errors: Array, total_weight: float, tuning: Array, centers: Array, moved: Array
) -> tuple[float, float]:
    """Move the centres and tune the algebra. Returns J and the longest move."""
    objective, movement = steps.move_centers(sums, centers, moved)
    terms.tune(tuning, errors, objective, total_weight * len(centers))
    return objective, movement


@kernel
def hamfcm_run(
    scratch: Scratch,
    points: Array,
    weights: Array,
    total_weight: float,
    m_range: Range,
    nodes: Nodes | None,
    tuning: Array,
    q: Array,
    threshold: float,
    course: Array,
    facts: Array,
) -> int:
    """Like `fcm_run`."""
    clusters, features = course.shape[1:]
    sums, errors = np.empty((1, clusters, PULL + features)), np.empty((1, tuning.shape[1]))
    centers, measures = np.empty((clusters, features), points.dtype), tuning[terms.MEASURES]
    for done in range(len(facts)):
        steps.begin_iteration(course[done], centers, sums[0], LOWEST)
        for word in range(len(measures)):
            errors[0, word] = 0
        t_range, neighbours = (
            _t_range(0, points, weights, centers, scratch.rows),
            terms.inverse_table(measures),
        )
        _iterate(
            0,
            1,
            points,
            weights,
            centers,
            m_range,
            t_range,
            measures,
            neighbours,
            nodes,
            scratch,
            q,
            errors,
            sums,
        )
        facts[done, 0], facts[done, 1] = steps.move_centers(sums, course[done], course[done + 1])
        terms.tune(tuning, errors, facts[done, 0], total_weight * clusters)
        if facts[done, 1] < threshold:
            return done + 1
    return len(facts)


@kernel
def target_pass(start: int, stop: int, points: Array, centers: Array, t_range: Range, targets: Array) -> None:
    """Q* of each point and cluster."""
    squared, total = np.empty((len(centers), BLOCK), f32), np.empty(BLOCK, f32)
    for b in steps.blocks_of(start, stop, points):
        steps.squared_distances(points[b], centers, squared)
        _distances(squared, targets[b], total)
        for k in range(len(centers)):
            for i in range(BLOCK):
                targets[b, k, i] = _target(targets[b, k, i] * total[i], t_range)


@kernel
def membership_pass(
    start: int,
    stop: int,
    scratch: Scratch,
    points: Array,
    centers: Array,
    m_range: Range,
    q: Array,
    memberships: Array,
    labels: Array,
) -> None:
    """U, exactly, with its rows scaled to sum to 1, and its argmax. One block of `q` may stand for all."""
    c = len(centers)
    rows, greatest, scale = scratch.rows, scratch.whole[0], np.empty(BLOCK)
    squared, others, powers, u, total = rows[0, :c], rows[1, :c], rows[2, :c], rows[3, :c], rows[4, 0]
    for b in steps.blocks_of(start, stop, points):
        steps.squared_distances(points[b], centers, squared)
        steps.log_ratios(squared, total, u, others)
        steps.powers_of(q[b % len(q)], m_range, powers)
        steps.log_memberships(u, others, powers, m_range[0] == m_range[1], total)
        for i in range(BLOCK):
            scale[i] = 0
        for k in range(c):
            for i in range(BLOCK):
                u[k, i] = -exp2(u[k, i])  # negated, so that the greatest U is the "nearest"
                scale[i] += u[k, i]
        steps.nearest_centers(u, total, greatest)
        for i in range(BLOCK):
            labels[b, i], scale[i] = greatest[i], 1 / scale[i]
        own = memberships[b]
        if c == 3:  # the default, for which LLVM can interleave the rows
            flat = own.reshape(-1)
            for i in range(BLOCK):
                for k in range(3):
                    flat[3 * i + k] = u[k, i] * scale[i]
            continue
        for i in range(BLOCK):
            for k in range(c):
                own[i, k] = u[k, i] * scale[i]


@helper
def _iterate(
    start: int,
    stop: int,
    points: Array,
    weights: Array,
    centers: Array,
    m_range: Range,
    t_range: Range,
    measures: Array,
    neighbours: Array,
    nodes: Nodes | None,
    scratch: Scratch,
    q: Array,
    errors: Array,
    sums: Array,
) -> None:
    c, rows = len(centers), scratch.rows
    targets, found, logs, shares = scratch.whole[0], scratch.whole[1], rows[4, 1], rows[4, 2]
    terms.log_measures(measures, logs)
    squared, others, powers, u, total = rows[0, :c], rows[1, :c], rows[2, :c], rows[3, :c], rows[4, 0]
    for b in steps.blocks_of(start, stop, points):
        steps.squared_distances(points[b], centers, squared)
        _distances(squared, u, shares)
        for k in range(c):
            for i in range(BLOCK):
                targets[i] = terms.fixed_point(_target(u[k, i] * shares[i], t_range))
            fetch_ahead(q[b, k], c)
            terms.find_terms(targets, neighbours, scratch.pairs, scratch.halves, found)
            terms.weigh_terms(targets, found, logs, weights[b], total, errors[b // CHUNK])
            terms.follow_targets(targets, total, m_range, q[b, k], powers[k])
        steps.log_ratios(squared, total, u, others)
        if nodes is None:
            steps.log_memberships(u, others, powers, m_range[0] == m_range[1], total)
        else:
            interpolate_memberships(u, others, powers, nodes, scratch.nodes, scratch.flat_nodes)
        steps.raise_to_exponents(u, q[b], m_range, weights[b], sums[b // CHUNK])
        steps.accumulate(points[b], weights[b], centers, squared, u, sums[b // CHUNK])


@helper
def _t_range(chunk: int, points: Array, weights: Array, centers: Array, scratch: Array) -> tuple[Any, Any]:
    """The least and the greatest T of one chunk: those of some point's nearest and farthest centre."""
    squared, total, nearest, farthest = (
        scratch[0, : len(centers)],
        scratch[1, 0],
        scratch[1, 1],
        scratch[1, 2],
    )
    one, zero = bits_of(ONE), bits_of(ZERO)
    low, high = one, zero
    for b in steps.blocks_of(chunk, chunk + 1, points):
        steps.squared_distances(points[b], centers, squared)
        for i in range(BLOCK):
            total[i] = nearest[i] = farthest[i] = np.sqrt(squared[0, i])
        for k in range(1, len(centers)):
            for i in range(BLOCK):
                distance = np.sqrt(squared[k, i])
                total[i] += distance
                nearest[i], farthest[i] = min(nearest[i], distance), max(farthest[i], distance)
        counts = weights[b]
        fetch_ahead(counts, 2)
        for i in range(BLOCK):
            share = ONE / (total[i] + TINY)
            least, greatest = bits_of(nearest[i] * share), bits_of(farthest[i] * share)
            low, high = (
                min(low, least if counts[i] > ZERO else one),
                max(high, greatest if counts[i] > ZERO else zero),
            )
    return np.float64(float_from(low)), np.float64(float_from(high))


@helper
def _distances(squared: Array, distances: Array, shares: Array) -> None:
    """The two factors of equation 7, T = d / Σ d."""
    for i in range(BLOCK):
        shares[i] = TINY
    for k in range(len(squared)):
        for i in range(BLOCK):
            distance = np.sqrt(squared[k, i])
            distances[k, i], shares[i] = distance, shares[i] + distance
    for i in range(BLOCK):
        shares[i] = ONE / shares[i]


@helper
def _target(t: Any, t_range: Range) -> Any:
    """Equation 8: Q* = (T − min T) / (max T − min T)."""
    low, high = t_range
    return min(max((t - f32(low)) * (f32(1 / (high - low)) if high > low else ZERO), ZERO), ONE)

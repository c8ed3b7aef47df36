"""The sums of equations 5 and 6, and from them the new centres and J."""

import numpy as np

from segment.clustering.kernels.distances import offset
from segment.clustering.kernels.layout import (
    DISTANCES,
    LOWEST,
    MASS,
    OBJECTIVE,
    POINT,
    PULL,
    PULLING,
    SCALE,
    Range,
    strips,
)
from segment.clustering.kernels.memberships import excess, log_membership
from segment.runtime.arrays import Array
from segment.runtime.jit import helper, kernel
from segment.runtime.lanes import exp2, filled, greatest_of, load, store, sum_of, where


@helper
def add_to_sums(
    block: Array, weights: Array, centers: Array, q: Array, m_range: Range, scratch: Array, sums: Array
) -> None:
    """Add a block to the sums, in units of the largest U^M that each cluster has met in this chunk."""
    for k in range(len(centers)):
        largest = filled(sums[k, SCALE])
        for i in strips():
            m_excess = excess(load(q, k, i), m_range)
            log_u = log_membership(m_excess, scratch, k, i)
            raised = where(load(weights, i) > 0.0, log_u * m_excess + log_u, LOWEST)
            store(raised, scratch, POINT, PULLING, i)
            largest = max(largest, raised)
        scale, objective = greatest_of(largest), filled(0.0)
        if scale > sums[k, SCALE]:
            shrink = np.exp2(sums[k, SCALE] - scale)
            for column in range(MASS, sums.shape[1]):
                sums[k, column] *= shrink
            sums[k, SCALE] = scale
        for i in strips():
            pulling = exp2(load(scratch, POINT, PULLING, i) - scale) * load(weights, i)
            store(pulling, scratch, POINT, PULLING, i)
            distance = load(scratch, DISTANCES, k, i)
            objective += pulling * distance * distance
        sums[k, OBJECTIVE] += sum_of(objective)
        add_pulls(block, centers, k, scratch, sums)


@helper
def add_pulls(block: Array, centers: Array, k: int, scratch: Array, sums: Array) -> None:
    """Add to one cluster's sums of equation 5, given how hard each point is PULLING: w U^M.

    Summing offsets from the centre, not coordinates, keeps float32 accurate as the centre settles.
    """
    for first in range(0, len(block), 3):  # three features at a time, which is all of a colour's
        second = first + 1 if first + 1 < len(block) else first
        third = first + 2 if first + 2 < len(block) else first
        mass = one = two = three = filled(0.0)
        for i in strips():
            pulling = load(scratch, POINT, PULLING, i)
            mass += pulling
            one += pulling * offset(block, centers, k, first, i)
            two += pulling * offset(block, centers, k, second, i)
            three += pulling * offset(block, centers, k, third, i)
        sums[k, PULL + first] += sum_of(one)
        if second > first:
            sums[k, PULL + second] += sum_of(two)
        if third > first:
            sums[k, PULL + third] += sum_of(three)
        if first == 0:
            sums[k, MASS] += sum_of(mass)


@helper
def begin_iteration(centers: Array, cast: Array, sums: Array, scale: float) -> None:
    """Copy the centres in the points' own type, and clear one chunk's sums."""
    for k in range(len(centers)):
        for feature in range(centers.shape[1]):
            cast[k, feature] = centers[k, feature]
        for column in range(sums.shape[1]):
            sums[k, column] = scale if column == SCALE else 0


@helper
def move_centers(sums: Array, centers: Array, moved: Array) -> tuple[float, float]:
    """Merge the chunks' sums into the new centres (equation 5). Returns J (6) and the longest move."""
    objective = longest = 0.0
    for k in range(len(centers)):
        total = sums[0, k]
        for chunk in range(1, len(sums)):
            scale = max(total[SCALE], sums[chunk, k, SCALE])
            own, added = np.exp2(total[SCALE] - scale), np.exp2(sums[chunk, k, SCALE] - scale)
            for column in range(MASS, len(total)):
                total[column] = own * total[column] + added * sums[chunk, k, column]
            total[SCALE] = scale
        objective += total[OBJECTIVE] * np.exp2(total[SCALE])
        for feature in range(centers.shape[1]):
            move = total[PULL + feature] / total[MASS] if total[MASS] > 0 else 0.0
            moved[k, feature] = centers[k, feature] + move
            longest = max(longest, abs(move))
    return objective, longest


@kernel
def merge_sums(sums: Array, centers: Array, moved: Array) -> tuple[float, float]:
    """`move_centers`, for Python to call."""
    return move_centers(sums, centers, moved)

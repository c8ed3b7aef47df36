"""The steps of an iteration, each on one block. Their scratch arrays are (clusters, BLOCK) or (BLOCK,)."""

from typing import Any

import numpy as np

from segment.clustering.kernels.layout import (
    BLOCK,
    CHUNK,
    LOG_OF_ZERO,
    LOWEST,
    MASS,
    OBJECTIVE,
    ONE,
    PULL,
    SCALE,
    TINY,
    ZERO,
    f32,
    fetch_ahead,
)
from segment.clustering.kernels.vector_math import bits_of, exp2, float_from, log2, quick_exp2
from segment.runtime.arrays import Array
from segment.runtime.jit import helper


@helper
def blocks_of(start: int, stop: int, points: Array) -> range:
    return range(start * CHUNK, min(stop * CHUNK, len(points)))


@helper
def squared_distances(block: Array, centers: Array, squared: Array) -> None:
    for k in range(len(centers)):
        if k < len(block):
            fetch_ahead(block[k], 2 * len(block))
        if len(block) == 3:  # colours, in one loop
            red, green, blue = centers[k, 0], centers[k, 1], centers[k, 2]
            for i in range(BLOCK):
                r, g, b = f32(block[0, i] - red), f32(block[1, i] - green), f32(block[2, i] - blue)
                squared[k, i] = r * r + g * g + b * b
            continue
        for i in range(BLOCK):
            squared[k, i] = ZERO
        for feature in range(len(block)):
            center = centers[k, feature]
            for i in range(BLOCK):
                offset = f32(block[feature, i] - center)
                squared[k, i] += offset * offset


@helper
def least_of(rows: Array, least: Array) -> None:
    for i in range(BLOCK):
        least[i] = rows[0, i]
    for k in range(1, len(rows)):
        for i in range(BLOCK):
            least[i] = min(least[i], rows[k, i])


@helper
def log_ratios(squared: Array, nearest: Array, ratios: Array, others: Array) -> None:
    """log2(d²_nearest / d²), which is 0 for the nearest centre. `others` gets each point's other values.

    `others` has a row for each cluster. The first is for working in.
    """
    if len(squared) == 3:  # the default: sorting first saves a logarithm
        for i in range(BLOCK):
            a, b, c = squared[0, i], squared[1, i], squared[2, i]
            nearest[i] = min(min(a, b), c)
            others[1, i], others[2, i] = max(min(a, b), min(max(a, b), c)), max(max(a, b), c)
            others[0, i] = others[2, i]
        for k in range(1, 3):
            _log_ratios_to(nearest, others[k], others[k])
        for k in range(3):
            for i in range(BLOCK):
                own, middle, farthest = squared[k, i], others[1, i], others[2, i]
                ratios[k, i] = ZERO if own == nearest[i] else farthest if own == others[0, i] else middle
        return
    least_of(squared, nearest)
    for k in range(len(squared)):
        _log_ratios_to(nearest, squared[k], ratios[k])
    for i in range(BLOCK):
        others[0, i] = ratios[0, i]
    for k in range(1, len(squared)):
        for i in range(BLOCK):
            greatest, ratio = others[0, i], ratios[k, i]
            others[0, i], others[k, i] = max(greatest, ratio), min(greatest, ratio)


@helper
def _log_ratios_to(nearest: Array, squared: Array, ratios: Array) -> None:
    for i in range(BLOCK):
        ratios[i] = max(nearest[i], TINY) / max(squared[i], TINY) if squared[i] > nearest[i] else ONE
    for i in range(BLOCK):
        ratio = log2(ratios[i])
        ratios[i] = (
            ratio if nearest[i] > ZERO or ratio == ZERO else LOG_OF_ZERO
        )  # a point on a centre has no other


@helper
def add_terms(others: Array, power: Array, total: Array) -> None:
    """Σ_j (d²_nearest / d²_j) ^ power over all centres but the nearest, whose own term is 1."""
    for i in range(BLOCK):
        total[i] = ZERO
    for j in range(1, len(others)):
        for i in range(BLOCK):
            total[i] += quick_exp2(power[i] * others[j, i])


@helper
def powers_of(q: Array, m_range: tuple[float, float], powers: Array) -> None:
    """1 / (M − 1), where M is given by Q."""
    least, span = f32(m_range[0] - 1), f32(m_range[1] - m_range[0])
    for k in range(len(q)):
        for i in range(BLOCK):
            powers[k, i] = ONE / (least + q[k, i] * span)


@helper
def log_memberships(u: Array, others: Array, powers: Array, is_shared: bool, total: Array) -> None:
    """Equation 4, U_k = 1 / Σ_j (d_k / d_j) ^ (2 / (M_k − 1)): turn the log ratios in `u` into log2 U."""
    for k in range(len(u)):
        if k == 0 or not is_shared:  # with one exponent, all clusters share the sum
            add_terms(others, powers[k], total)
        for i in range(BLOCK):
            u[k, i] = powers[k, i] * u[k, i] - log2(ONE + total[i])


@helper
def raise_to_exponents(u: Array, q: Array, m_range: tuple[float, float], weights: Array, sums: Array) -> None:
    """Turn log2 U into U^M in place, in units of the largest U^M that the cluster has met in this chunk."""
    m_min, span, none = f32(m_range[0]), f32(m_range[1] - m_range[0]), bits_of(-LOWEST)
    for k in range(len(u)):
        least = none
        for i in range(BLOCK):
            u[k, i] *= m_min + q[k, i] * span
            least = min(least, bits_of(abs(u[k, i])) if weights[i] > ZERO else none)
        largest = max(f32(sums[k, SCALE]), -float_from(least))
        if largest > sums[k, SCALE]:
            shrink = np.exp2(sums[k, SCALE] - largest)
            for column in range(MASS, sums.shape[1]):
                sums[k, column] *= shrink
            sums[k, SCALE] = largest
        for i in range(BLOCK):
            u[k, i] = exp2(min(u[k, i] - largest, ZERO))


@helper
def accumulate(block: Array, weights: Array, centers: Array, squared: Array, u: Array, sums: Array) -> None:
    """Add to the sums of equations 5 and 6, given `u` = U^M.

    Summing offsets from the centre, not coordinates, keeps float32 accurate as the centre settles.
    """
    fetch_ahead(weights, 2)
    for k in range(len(centers)):
        mass = objective = ZERO
        if len(block) == 3:  # colours, in one loop
            red, green, blue = centers[k, 0], centers[k, 1], centers[k, 2]
            r = g = b = ZERO
            for i in range(
                len(weights)
            ):  # were its length known, LLVM would unroll this and run out of registers
                weight = u[k, i] * weights[i]
                mass += weight
                objective += weight * squared[k, i]
                r += weight * f32(block[0, i] - red)
                g += weight * f32(block[1, i] - green)
                b += weight * f32(block[2, i] - blue)
            sums[k, PULL] += r
            sums[k, PULL + 1] += g
            sums[k, PULL + 2] += b
        else:
            for i in range(BLOCK):
                u[k, i] *= weights[i]
                mass += u[k, i]
                objective += u[k, i] * squared[k, i]
            for feature in range(len(block)):
                center, pull = centers[k, feature], ZERO
                for i in range(BLOCK):
                    pull += u[k, i] * f32(block[feature, i] - center)
                sums[k, PULL + feature] += pull
        sums[k, MASS] += mass
        sums[k, OBJECTIVE] += objective


@helper
def begin_iteration(centers: Array, cast: Array, sums: Array, scale: Any) -> None:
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


@helper
def nearest_centers(squared: Array, nearest: Array, labels: Array) -> None:
    for i in range(BLOCK):
        nearest[i] = squared[0, i]
        labels[i] = 0
    for k in range(1, len(squared)):
        for i in range(BLOCK):
            distance, least, label = squared[k, i], nearest[i], labels[i]
            labels[i], nearest[i] = np.int32(k) if distance < least else label, min(least, distance)

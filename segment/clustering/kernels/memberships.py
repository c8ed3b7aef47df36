"""Equation 4, in logarithms: U_k = 1 / Σ_j (d_k / d_j) ^ (2 / (M_k − 1)).

Each distance is first set against the point's nearest, so that no power overflows.
"""

from segment.clustering.kernels.layout import (
    DISTANCES,
    LABEL,
    LOG_SUMS,
    NEAREST,
    OTHERS,
    POINT,
    RATIOS,
    Range,
    strips,
)
from segment.runtime.arrays import Array
from segment.runtime.jit import helper
from segment.runtime.lanes import Lanes, exp2, filled, load, log2, quick_exp2, store, where


@helper
def find_ratios(clusters: int, scratch: Array) -> None:
    """The RATIOS log2(d²_nearest / d²), which are exactly 0 for the nearest centre."""
    for i in strips():
        nearest = load(scratch, POINT, NEAREST, i)
        scale = 1.0 / max(nearest, 1e-20)
        factor = where(nearest > 0.0, -2.0, -1e9)  # a point on a centre belongs to it alone
        for k in range(clusters):
            beyond = load(scratch, DISTANCES, k, i) - nearest
            store(factor * log2(1.0 + beyond * scale), scratch, RATIOS, k, i)


@helper
def excess(q: Lanes, m_range: Range) -> Lanes:
    """M − 1, where Q gives M."""
    return (m_range[0] - 1) + q * (m_range[1] - m_range[0])


@helper
def find_log_sums(q: Array, m_range: Range, scratch: Array) -> None:
    """The LOG_SUMS log2 Σ_j (d²_nearest / d²_j) ^ (1 / (M_k − 1))."""
    for i in strips():  # the nearest centre's term is 1, so set the OTHERS apart
        greatest = load(scratch, RATIOS, 0, i)
        for j in range(1, len(q)):
            ratio = load(scratch, RATIOS, j, i)
            store(min(greatest, ratio), scratch, OTHERS, j, i)
            greatest = max(greatest, ratio)
    for k in range(len(q)):
        if k and m_range[0] == m_range[1]:  # with one exponent, all clusters have the same sum
            for i in strips():
                store(load(scratch, LOG_SUMS, 0, i), scratch, LOG_SUMS, k, i)
            continue
        for i in strips():
            power, total = 1.0 / excess(load(q, k, i), m_range), filled(1.0)
            for j in range(1, len(q)):
                total += quick_exp2(power * load(scratch, OTHERS, j, i))
            store(total, scratch, LOG_SUMS, k, i)
        for i in strips():  # two short loops are quicker than a long one
            store(log2(load(scratch, LOG_SUMS, k, i)), scratch, LOG_SUMS, k, i)


@helper
def log_membership(m_excess: Lanes, scratch: Array, k: int, i: int) -> Lanes:
    """log2 U, given M − 1."""
    return load(scratch, RATIOS, k, i) / m_excess - load(scratch, LOG_SUMS, k, i)


@helper
def find_memberships(q: Array, m_range: Range, scratch: Array) -> None:
    """Turn the RATIOS into a multiple of each point's U, and LABEL it by the greatest."""
    is_shared = m_range[0] == m_range[1]  # then all of a point's sums are the same
    if not is_shared:
        find_log_sums(q, m_range, scratch)
    for i in strips():
        greatest = winner = filled(0.0)
        for k in range(len(q)):
            m_excess = excess(load(q, k, i), m_range)
            u = exp2(
                load(scratch, RATIOS, k, i) / m_excess
                if is_shared
                else log_membership(m_excess, scratch, k, i)
            )
            store(u, scratch, RATIOS, k, i)
            winner, greatest = where(u > greatest, k, winner), max(greatest, u)
        store(winner, scratch, POINT, LABEL, i)

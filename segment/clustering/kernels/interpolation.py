"""Equation 4 in time that grows with c, not c².

Each cluster's exponent needs its own sum over all the centres. But for one point, the logarithm of that sum
is a smooth function of the logarithm of the power. So it is worked out at a few Chebyshev nodes across the
point's own range of powers, and interpolated for each cluster. The tests bound the error.
"""

import math
from functools import cache
from typing import Any

import numpy as np

from segment.clustering.kernels.layout import BLOCK, ONE, TWO, ZERO, f32
from segment.clustering.kernels.steps import log_denominators
from segment.clustering.kernels.vector_math import floored_exp2, log2
from segment.runtime.arrays import Array
from segment.runtime.jit import helper

# The nodes from 1 to -1, as a tuple so that their number is compiled in, and the matrix from the
# values there to Chebyshev coefficients.
Nodes = tuple[tuple[Any, ...], Array]

_COUNTS = {50: 8, 2000: 16}  # by the greatest ratio of powers that they serve


def nodes_for(clusters: int, m_range: tuple[float, float]) -> Nodes | None:
    """The nodes for this range of exponents; None where exact sums are as quick, or it is too wide."""
    ratio = (m_range[1] - 1) / (m_range[0] - 1)
    count = next((count for limit, count in _COUNTS.items() if 1 < ratio <= limit), math.inf)
    return _nodes(count) if clusters > count + 3 else None


@cache
def _nodes(count: int) -> Nodes:
    places = np.cos(np.pi * np.arange(count) / (count - 1))
    matrix = np.linalg.inv(np.polynomial.chebyshev.chebvander(places, count - 1))
    return tuple(places.astype(f32)), matrix.astype(f32)


@helper
def interpolate_memberships(
    ratios: Array, others: Array, powers: Array, nodes: Nodes, scratch: Array, log_u: Array
) -> None:
    """Like `log_memberships`. `scratch` is (2 * nodes + 3, BLOCK)."""
    places, matrix = nodes
    count = len(places)
    values, coefficients = scratch[:count], scratch[count : 2 * count]
    low, high, power = scratch[2 * count], scratch[2 * count + 1], scratch[2 * count + 2]
    for i in range(BLOCK):
        low[i] = high[i] = powers[0, i]
    for k in range(1, len(powers)):
        for i in range(BLOCK):
            low[i], high[i] = min(low[i], powers[k, i]), max(high[i], powers[k, i])
    for i in range(BLOCK):
        low[i] = min(log2(low[i] / high[i]), f32(-1e-3))  # from here on, the range's length in octaves

    for node in range(count):
        share = (ONE - places[node]) / TWO
        for i in range(BLOCK):
            power[i] = high[i] * floored_exp2(low[i] * share)
        log_denominators(others, power, values[node])
    for degree in range(count):
        for i in range(BLOCK):
            total = ZERO
            for node in range(count):
                total += matrix[degree, node] * values[node, i]
            coefficients[degree, i] = total

    for i in range(BLOCK):
        high[i], low[i] = log2(high[i]), f32(4) / low[i]
    for k in range(len(powers)):
        for i in range(BLOCK):
            twice = TWO - (log2(powers[k, i]) - high[i]) * low[i]
            last = before = ZERO
            for degree in range(count - 1):  # Clenshaw's recurrence
                last, before = coefficients[count - 1 - degree, i] + twice * last - before, last
            total = coefficients[0, i] + twice / TWO * last - before
            log_u[k, i] = powers[k, i] * ratios[k, i] - max(total, ZERO)

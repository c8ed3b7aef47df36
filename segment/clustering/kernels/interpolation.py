"""Equation 4 in time that grows with c, not c².

Each cluster's exponent needs its own sum over all the centres. But for one point, the logarithm of that sum
is a smooth function of the logarithm of the power. So it is worked out at a few Chebyshev nodes across the
point's own range of powers, and interpolated for each cluster. The tests bound the error.
"""

import math
from functools import cache

import numpy as np

from segment.clustering.kernels.layout import BLOCK, ONE, TWO, ZERO, f32
from segment.clustering.kernels.steps import add_terms
from segment.clustering.kernels.vector_math import bits_of, exp2, float_from, log2
from segment.runtime.arrays import Array
from segment.runtime.jit import helper

# The most nodes, as the length of a tuple so that it is compiled in; and for each number of nodes, their
# places from 1 to -1 in a row above the matrix from the values there to Chebyshev coefficients.
Nodes = tuple[tuple[int, ...], Array]

_COUNTS = {50: 8, 2000: 16}  # by the greatest ratio of powers that they serve
_FEWEST, _PER_OCTAVE = 3, 1.1  # a block whose powers lie closer together takes fewer


def nodes_for(clusters: int, m_range: tuple[float, float]) -> Nodes | None:
    """The nodes for this range of exponents; None where exact sums are as quick, or it is too wide."""
    ratio = (m_range[1] - 1) / (m_range[0] - 1)
    count = next((count for limit, count in _COUNTS.items() if 1 < ratio <= limit), math.inf)
    return _nodes(count) if clusters > count + 3 else None


@cache
def _nodes(most: int) -> Nodes:
    tables = np.zeros((most + 1, most + 1, most), f32)
    for count in range(_FEWEST, most + 1):
        places = np.cos(np.pi * np.arange(count) / (count - 1))
        matrix = np.linalg.inv(np.polynomial.chebyshev.chebvander(places, count - 1))
        tables[count, : count + 1, :count] = np.vstack([places, matrix])
    return tuple(range(most)), tables


@helper
def interpolate_memberships(
    u: Array, others: Array, powers: Array, nodes: Nodes, scratch: Array, flat_values: Array
) -> None:
    """Like `log_memberships`. `scratch` is (2 * nodes + 3, BLOCK), and `flat_values` the same in one row."""
    most = len(nodes[0])
    values, low, high, power = scratch[:most], scratch[2 * most], scratch[2 * most + 1], scratch[2 * most + 2]
    # Through flat views the rows lie at constant offsets, so LLVM can tell that nothing overlaps them.
    coefficients = flat_values[most * BLOCK :]
    for i in range(BLOCK):
        low[i] = high[i] = powers[0, i]
    for k in range(1, len(powers)):
        for i in range(BLOCK):
            low[i], high[i] = min(low[i], powers[k, i]), max(high[i], powers[k, i])
    widest = bits_of(ZERO)
    for i in range(BLOCK):
        octaves = max(log2(high[i] / low[i]), f32(1e-3))
        low[i], widest = octaves, max(widest, bits_of(octaves))
    count = min(most, _FEWEST + int(_PER_OCTAVE * most / 8 * float_from(widest) + 0.7))
    spans, table = low, nodes[1][count]

    for node in range(most):
        share = (table[0, node] - ONE) / TWO
        for i in range(BLOCK):
            power[i] = high[i] * exp2(spans[i] * share)
        add_terms(others[: len(others) if node < count else 0], power, values[node])
        for i in range(BLOCK):
            values[node, i] = log2(ONE + values[node, i])
    for degree in range(most):
        for i in range(BLOCK):
            total = ZERO
            for node in range(most):
                total += table[1 + degree, node] * flat_values[node * BLOCK + i]
            coefficients[degree * BLOCK + i] = total

    for i in range(BLOCK):
        high[i], spans[i] = log2(high[i]), f32(4) / spans[i]
    for k in range(len(powers)):
        for i in range(BLOCK):
            power[i] = TWO + (log2(powers[k, i]) - high[i]) * spans[i]  # twice its place among the nodes
        for i in range(BLOCK):
            twice, last, before = power[i], ZERO, ZERO
            for degree in range(most - 1):  # Clenshaw's recurrence
                last, before = coefficients[(most - 1 - degree) * BLOCK + i] + twice * last - before, last
            power[i] = coefficients[i] + twice / TWO * last - before
        for i in range(BLOCK):
            u[k, i] = powers[k, i] * u[k, i] - max(power[i], ZERO)

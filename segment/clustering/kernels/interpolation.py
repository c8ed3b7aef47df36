"""The sums of equation 4 in time that grows with c, not c².

Each cluster's exponent needs its own sum over all the centres. But for one point, the logarithm of that sum
is a smooth function of the power 1 / (M − 1). So it is worked out at eight nodes and interpolated for each
cluster. The nodes are whole multiples of the least, so that one exponential and a few products give all
eight terms. The top node is the point's own greatest power, where its weight mostly lies. The tests bound
the error.
"""

import math
from functools import cache

import numpy as np

from segment.clustering.kernels.equations import excess
from segment.clustering.kernels.layout import LOG_SUMS, POINT, POLYNOMIAL, RATIOS, TOP, Range, lane_sets
from segment.runtime.arrays import Array
from segment.runtime.jit import helper
from segment.runtime.lanes import Lanes, exp2, filled, load, log2, store, where

_NODES = np.array([1, 2, 4, 8, 12, 16, 20, 24])
_TOP_NODE = float(_NODES[-1])
_FLOOR = 2.0**-60  # keeps slow subnormals out of the products

# The polynomial is one in s / (s + _BEND) − _MIDDLE, where s is a power's share of the top node.
_BEND, _MIDDLE = 0.7, 0.3
_TO_COEFFICIENTS = np.linalg.inv(
    np.vander(_NODES / (_NODES + _BEND * _TOP_NODE) - _MIDDLE, increasing=True)
).astype(np.float32)

# Nodes whose top is at most _SMOOTH serve all lower powers. Above that, a set of nodes serves a window of
# powers that ends _WINDOW times lower, where the next set begins.
_SMOOTH, _WINDOW = 1.25, 4


@cache
def windows_for(clusters: int, m_range: Range) -> int | None:
    """How many sets of nodes these exponents need; None where exact sums are as quick."""
    greatest, least = 1 / (m_range[0] - 1), 1 / (m_range[1] - 1)
    windows = 1 + max(0, math.ceil(math.log(greatest / max(_SMOOTH, least * _WINDOW), _WINDOW)))
    return windows if clusters >= 4 * (windows + 1) and greatest > least else None


@helper
def interpolate_log_sums(q: Array, m_range: Range, windows: int, scratch: Array) -> None:
    """Fill in the LOG_SUMS of equation 4 from their values at the nodes."""
    for i in lane_sets():
        least = load(q, 0, i)
        for k in range(1, len(q)):
            least = min(least, load(q, k, i))
        store(1.0 / excess(least, m_range), scratch, POINT, TOP, i)
    for window in range(windows):
        _fit_polynomials(len(q), scratch)
        for k in range(len(q)):
            for i in lane_sets():
                below = load(scratch, POINT, TOP, i) * excess(load(q, k, i), m_range)  # 1 / s
                x = 1.0 / (1.0 + _BEND * below) - _MIDDLE
                value = _polynomial(x, scratch, i)
                if window:
                    value = where(below < 1.0, load(scratch, LOG_SUMS, k, i), value)
                store(max(value, 0.0), scratch, LOG_SUMS, k, i)
        for i in lane_sets():
            store(load(scratch, POINT, TOP, i) * (1 / _WINDOW), scratch, POINT, TOP, i)


@helper
def _fit_polynomials(clusters: int, scratch: Array) -> None:
    """The coefficients of each point's POLYNOMIAL through its nodes."""
    for i in lane_sets():
        at_1, at_2, at_4, at_8, at_12, at_16, at_20, at_24 = _sums_at_nodes(clusters, scratch, i)
        # Less the top node's value, they are small where a large M would multiply their rounding errors.
        top = log2(at_24)
        at_1, at_2, at_4, at_8 = log2(at_1) - top, log2(at_2) - top, log2(at_4) - top, log2(at_8) - top
        at_12, at_16, at_20 = log2(at_12) - top, log2(at_16) - top, log2(at_20) - top
        for degree in range(len(_NODES)):
            row = _TO_COEFFICIENTS[degree]
            low = at_1 * row[0] + at_2 * row[1] + at_4 * row[2] + at_8 * row[3]
            high = at_12 * row[4] + at_16 * row[5] + at_20 * row[6]
            store(low + high + top if degree == 0 else low + high, scratch, POINT, POLYNOMIAL + degree, i)


@helper
def _polynomial(x: Lanes, scratch: Array, i: int) -> Lanes:
    """Estrin's scheme, whose products need not wait for each other as Horner's do."""
    squared = x * x
    low = _line(x, scratch, 0, i) + squared * _line(x, scratch, 2, i)
    high = _line(x, scratch, 4, i) + squared * _line(x, scratch, 6, i)
    return low + squared * squared * high


@helper
def _line(x: Lanes, scratch: Array, degree: int, i: int) -> Lanes:
    return load(scratch, POINT, POLYNOMIAL + degree, i) + x * load(scratch, POINT, POLYNOMIAL + degree + 1, i)


@helper
def _sums_at_nodes(clusters: int, scratch: Array, i: int) -> tuple[Lanes, ...]:
    power = load(scratch, POINT, TOP, i) * (1 / _TOP_NODE)
    at_1 = at_2 = at_4 = at_8 = at_12 = at_16 = at_20 = at_24 = filled(0.0)
    for j in range(clusters):
        term = exp2(power * load(scratch, RATIOS, j, i))
        to_2 = term * term + _FLOOR
        to_4 = to_2 * to_2 + _FLOOR
        to_8 = to_4 * to_4 + _FLOOR
        to_16 = to_8 * to_8 + _FLOOR
        at_1, at_2, at_4, at_8, at_16 = at_1 + term, at_2 + to_2, at_4 + to_4, at_8 + to_8, at_16 + to_16
        at_12, at_20, at_24 = at_12 + to_8 * to_4, at_20 + to_16 * to_4, at_24 + to_16 * to_8
    return at_1, at_2, at_4, at_8, at_12, at_16, at_20, at_24

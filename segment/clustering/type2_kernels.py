"""One iteration of type-2 FCM, as compiled passes in float64.

`columns` is (features, n). `exponents` is (planes, 2): each plane's a and b. Memberships travel as
logarithms, because an exponent near 1 overflows their formula and a large one underflows the weights.
"""

import numpy as np

from segment.runtime.arrays import Array
from segment.runtime.jit import helper, kernel

_LOG_OF_ZERO = -1e100
_NO_WEIGHT = -1e50  # only a multiple of the logarithm of zero is below this


@kernel
def measure_points(
    start: int,
    stop: int,
    columns: Array,
    centers: Array,
    exponents: Array,
    ratios: Array,
    totals: Array,
) -> None:
    """Find the parts of FCM's memberships for some points: log U = ratio / (m − 1) − total.

    `ratios` (c, n) gets log(d²_nearest / d²), and `totals` (planes, 2, n) gets what makes the memberships
    sum to 1 at each exponent.
    """
    squared = np.empty(len(centers))
    for i in range(start, stop):
        for k in range(len(centers)):
            squared[k] = 0
            for feature in range(len(columns)):
                squared[k] += (columns[feature, i] - centers[k, feature]) ** 2
        least = squared.min()
        for k in range(len(centers)):
            if squared[k] == least:
                ratios[k, i] = 0
            else:  # a point on a centre has no other
                ratios[k, i] = np.log(least) - np.log(squared[k]) if least > 0 else _LOG_OF_ZERO
        for plane in range(len(exponents)):
            for end in range(2):
                total = 0.0
                for k in range(len(centers)):
                    total += np.exp(ratios[k, i] / (exponents[plane, end] - 1))
                totals[plane, end, i] = np.log(total)


@kernel
def move_centers(
    start: int,
    stop: int,
    columns: Array,
    weights: Array,
    exponents: Array,
    shares: Array,
    ratios: Array,
    totals: Array,
    centers: Array,
    objectives: Array,
) -> None:
    """Move some centres, in place, and find each one's part of J. The planes' `shares` sum to 1."""
    low, high = np.empty(len(weights)), np.empty(len(weights))
    for k in range(start, stop):
        before = centers[k].copy()
        for plane in range(len(exponents)):
            log_unit = _bound_weights(weights, ratios[k], totals[plane], exponents[plane], low, high)
            if log_unit < _NO_WEIGHT:
                continue
            spread = 0.0
            for feature in range(len(columns)):
                values = columns[feature]
                middle = (_extreme_mean(values, low, high, -1.0) + _extreme_mean(values, low, high, 1.0)) / 2
                centers[k, feature] += shares[plane] * (middle - before[feature])
                for i in range(len(values)):
                    spread += (low[i] + high[i]) / 2 * (values[i] - before[feature]) ** 2
            objectives[k] += shares[plane] * spread * np.exp(log_unit)


@helper
def _bound_weights(weights: Array, ratios: Array, totals: Array, m: Array, low: Array, high: Array) -> float:
    """Fill in each point's least and greatest weight in one cluster. Returns the logarithm of their unit."""
    power, log_unit = (m[0] + m[1]) / 2, _LOG_OF_ZERO
    for i in range(len(weights)):
        at_a, at_b = ratios[i] / (m[0] - 1) - totals[0, i], ratios[i] / (m[1] - 1) - totals[1, i]
        low[i], high[i] = power * min(at_a, at_b), power * max(at_a, at_b)
        if weights[i] > 0:
            log_unit = max(log_unit, high[i])
    for i in range(len(weights)):
        low[i] = weights[i] * np.exp(min(low[i] - log_unit, 0.0))
        high[i] = weights[i] * np.exp(min(high[i] - log_unit, 0.0))
    return log_unit


@helper
def _extreme_mean(values: Array, low: Array, high: Array, side: float) -> float:
    """Karnik and Mendel: the least (side −1) or greatest (side 1) mean that weights in these bounds give."""
    mass = pull = 0.0
    for i in range(len(values)):
        mass += low[i] + high[i]
        pull += (low[i] + high[i]) * values[i]
    mean = pull / mass
    while True:
        mass = pull = 0.0
        for i in range(len(values)):
            # A point at the mean weighs little: if it outweighed the rest, rounding would end the search.
            weight = high[i] if side * (values[i] - mean) > 0 else low[i]
            mass += weight
            pull += weight * values[i]
        if mass == 0 or side * (pull / mass - mean) <= 0:
            return mean
        mean = pull / mass

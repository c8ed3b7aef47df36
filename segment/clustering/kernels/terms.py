"""The hedge algebra inside an iteration: a table of its inverse, the reliabilities, and its tuning.

Look-ups do not vectorise, so a term travels as 32 bits that say all about it: its value, above a count of
each of its words. A hedge takes two bits, and `small` is the absence of `big`.
"""

from typing import Any

import numpy as np

from segment.clustering.algebra import CELL_WORDS, LAST_CELL_BEFORE, TERM_WORDS, WORDS, HedgeAlgebra
from segment.clustering.kernels.layout import BLOCK, TWO, ZERO, f32
from segment.clustering.kernels.vector_math import floored_exp2, log2
from segment.runtime.arrays import Array
from segment.runtime.jit import helper, kernel

SMALL, BIG, LESS, POSSIBLY, MORE, VERY = range(len(WORDS))
# The rows of a run's tuning. The last holds J of the iteration before, and whether tuning goes on.
MEASURES, PREVIOUS, STATE = range(3)

_MASKS = np.array([0, 1 << 8, 3, 3 << 2, 3 << 4, 3 << 6])
_UNITS = _MASKS & -_MASKS  # one use of each word
_CODES = (TERM_WORDS @ _UNITS).astype(np.int64)
_CELLS = np.array([np.repeat(np.arange(len(WORDS)), uses.astype(int)) for uses in CELL_WORDS], np.uint8)


def first_tuning() -> Array:
    measures = list(HedgeAlgebra().measures.values())
    return np.array([measures, measures, [1e300, 1, 0, 0, 0, 0]])


@kernel
def inverse_table(measures: Array) -> Array:
    """For equal slices of [0, 1], the two terms that can be nearest there, packed side by side."""
    values = np.empty(len(_CODES))
    _term_values(measures, values)
    slices = 256
    for term in range(len(values) - 2):  # no slice may hold two borders between terms
        while (values[term + 2] - values[term]) / 2 * slices < 1 and slices < 2**20:
            slices *= 2
    neighbours = np.empty(slices + 1, np.int64)
    first = 0
    for term in range(len(values) - 1):
        border = (values[term] + values[term + 1]) / 2
        last = int(border * slices) if term < len(values) - 2 else slices
        pair = _pack(values[term], term) | _pack(values[term + 1], term + 1) << 32
        for index in range(first, last + 1):
            neighbours[index] = pair
        first = last + 1
    return neighbours


@helper
def _term_values(measures: Array, values: Array) -> None:
    """Each term's value: the length of the cells before it."""
    length, cell = 0.0, 0
    for term in range(len(values)):
        while cell <= LAST_CELL_BEFORE[term]:
            product = 1.0
            for word in range(_CELLS.shape[1]):
                product *= measures[_CELLS[cell, word]]
            length, cell = length + product, cell + 1
        values[term] = length


@helper
def _pack(value: float, term: int) -> int:
    return min(int(value * 2**23 + 0.5), 2**23 - 1) << 9 | _CODES[term]


@helper
def _value(term: Any) -> Any:
    return f32(np.int32(term >> 9)) * f32(2.0**-23)


@helper
def look_up(targets: Array, neighbours: Array, slices: Array, pairs: Array) -> None:
    """The two terms that are listed for each target's slice."""
    count = f32(len(neighbours) - 1)
    for i in range(BLOCK):
        slices[i] = np.int32(targets[i] * count)
    for i in range(BLOCK):  # the only loop of an iteration that is not vectorised
        pairs[i] = neighbours[slices[i]]


@helper
def follow_targets(
    targets: Array, pairs: Array, measures: Array, weights: Array, q: Array, errors: Array
) -> None:
    """Equations 10 and 12: Q moves towards Q* by R = fm(v⁻¹(Q*)), the product of its words' measures.

    It also totals equation 13, e = |v(v⁻¹(Q*)) − Q*|, by word. A masked count is in its word's own unit.
    """
    log_small = log2(f32(measures[SMALL]))
    per_big = (log2(f32(measures[BIG])) - log_small) / f32(1 << 8)
    per_less, per_possibly = log2(f32(measures[LESS])), log2(f32(measures[POSSIBLY])) / f32(1 << 2)
    per_more, per_very = log2(f32(measures[MORE])) / f32(1 << 4), log2(f32(measures[VERY])) / f32(1 << 6)
    total = big_total = less_total = possibly_total = more_total = very_total = ZERO
    for i in range(BLOCK):
        left, right, target = np.uint32(pairs[i]), np.uint32(pairs[i] >> 32), targets[i]
        term = right if TWO * target > _value(left) + _value(right) else left
        big, less, possibly = (
            f32(np.int32(term & 1 << 8)),
            f32(np.int32(term & 3)),
            f32(np.int32(term & 3 << 2)),
        )
        more, very = f32(np.int32(term & 3 << 4)), f32(np.int32(term & 3 << 6))
        log_hedges = less * per_less + possibly * per_possibly + more * per_more + very * per_very
        q[i] += floored_exp2(log_small + big * per_big + log_hedges) * (target - q[i])
        error = weights[i] * abs(_value(term) - target)
        total += error
        big_total += big * error
        less_total += less * error
        possibly_total += possibly * error
        more_total += more * error
        very_total += very * error
    errors[SMALL] += total - big_total / (1 << 8)
    errors[BIG] += big_total / (1 << 8)
    errors[LESS] += less_total
    errors[POSSIBLY] += possibly_total / (1 << 2)
    errors[MORE] += more_total / (1 << 4)
    errors[VERY] += very_total / (1 << 6)


@helper
def tune(tuning: Array, errors: Array, objective: float, total_weight: float) -> None:
    """Equation 14, on the chunks' errors. Once J rises, the last change is undone and tuning ends."""
    measures, previous, state = tuning[MEASURES], tuning[PREVIOUS], tuning[STATE]
    if state[1] and objective > state[0]:
        state[1] = 0
        for word in range(VERY + 1):
            measures[word] = previous[word]
    elif state[1]:
        for word in range(VERY + 1):
            previous[word] = measures[word]
            for chunk in range(len(errors)):
                measures[word] += errors[chunk, word] / total_weight
        generators, hedges = (
            measures[SMALL] + measures[BIG],
            measures[LESS] + measures[POSSIBLY] + measures[MORE] + measures[VERY],
        )
        for word in range(VERY + 1):
            measures[word] /= generators if word <= BIG else hedges
    state[0] = objective

"""The hedge algebra inside an iteration: a table of its inverse, the reliabilities, and its tuning.

Look-ups do not vectorise, so a term travels as 32 bits that say all about it: its value, above a count of
each of its words. A hedge takes two bits, and `small` is the absence of `big`.
"""

from typing import Any

import numpy as np

from segment.clustering.algebra import CELL_WORDS, LAST_CELL_BEFORE, TERM_WORDS, WORDS, HedgeAlgebra
from segment.clustering.kernels.layout import BLOCK, ONE, ZERO, f32
from segment.clustering.kernels.vector_math import quick_exp2
from segment.runtime.arrays import Array
from segment.runtime.jit import helper, kernel

SMALL, BIG, LESS, POSSIBLY, MORE, VERY = range(len(WORDS))
# The rows of a run's tuning. The last holds J of the iteration before, and whether tuning goes on.
MEASURES, PREVIOUS, STATE = range(3)

_ONE = 2**30  # as a packed term's value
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
    return min(int(value * _ONE) >> 9, 2**21 - 1) << 9 | _CODES[term]


@helper
def fixed_point(target: Any) -> Any:
    """Q* on the scale of a packed term."""
    return np.int32(target * f32(_ONE))


@helper
def find_terms(targets: Array, neighbours: Array, pairs: Array, halves: Array, terms: Array) -> None:
    """v⁻¹(Q*) for one cluster's fixed-point targets: of the two terms listed for a slice, the nearer."""
    shift = np.uint32(0)
    while _ONE >> shift >= len(neighbours):
        shift = np.uint32(shift + 1)
    for i in range(BLOCK):  # the only loop of an iteration that is not vectorised
        pairs[i] = neighbours[np.uint32(targets[i]) >> shift]
    # `halves` is the same memory: with 64-bit values, a loop takes half as many points at a time.
    for i in range(BLOCK):
        one, other = halves[2 * i], halves[2 * i + 1]
        terms[i] = one if abs(np.int32(one - targets[i])) <= abs(np.int32(other - targets[i])) else other


@helper
def weigh_terms(
    targets: Array, terms: Array, logs: Array, weights: Array, log_r: Array, errors: Array
) -> None:
    """Equation 10: log2 R, where R = fm(v⁻¹(Q*)) is the product of its words' measures.

    It also totals equation 13, e = |v(v⁻¹(Q*)) − Q*|, by word. Counts stay in their words' own units.
    """
    small, big, less, possibly, more, very = (
        logs[SMALL],
        logs[BIG],
        logs[LESS],
        logs[POSSIBLY],
        logs[MORE],
        logs[VERY],
    )
    total = big_total = less_total = possibly_total = more_total = very_total = ZERO
    for i in range(BLOCK):
        term = terms[i]
        bigs, lesses, possiblies = _uses(term, BIG), _uses(term, LESS), _uses(term, POSSIBLY)
        mores, veries = _uses(term, MORE), _uses(term, VERY)
        log_r[i] = small + bigs * big + lesses * less + possiblies * possibly + mores * more + veries * very
        error = weights[i] * abs(f32(np.int32(term - targets[i])))
        total += error
        big_total += bigs * error
        less_total += lesses * error
        possibly_total += possiblies * error
        more_total += mores * error
        very_total += veries * error
    errors[SMALL] += (total - big_total / _UNITS[BIG]) / _ONE
    for word, units in enumerate((big_total, less_total, possibly_total, more_total, very_total), BIG):
        errors[word] += units / (_UNITS[word] * _ONE)


@helper
def log_measures(measures: Array, logs: Array) -> None:
    """log2 fm(small), and what one unit of each other word's count adds to it."""
    logs[SMALL] = np.log2(measures[SMALL])
    for word in range(BIG, VERY + 1):
        logs[word] = (np.log2(measures[word]) - (logs[SMALL] if word == BIG else 0)) / _UNITS[word]


@helper
def follow_targets(
    targets: Array, log_r: Array, m_range: tuple[float, float], q: Array, power: Array
) -> None:
    """Equation 12: Q moves towards Q* by R. `power` gets 1 / (M − 1) for equation 4."""
    least, span = f32(m_range[0] - 1), f32(m_range[1] - m_range[0])
    for i in range(BLOCK):
        moved = q[i] + quick_exp2(log_r[i]) * (f32(targets[i]) * f32(1 / _ONE) - q[i])
        q[i], power[i] = moved, ONE / (least + moved * span)


@helper
def _uses(term: Any, word: int) -> Any:
    return f32(np.int32(term & _MASKS[word]))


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

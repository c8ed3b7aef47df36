"""The hedge algebra inside an iteration: a table of its inverse, the reliabilities, and its tuning.

Look-ups do not vectorise, so a term travels as 32 bits that hold its value above a count of each of its
words. A hedge takes two bits, and `small` is the absence of `big`.
"""

import numpy as np

from segment.clustering.algebra import CELL_WORDS, LAST_CELL_BEFORE, TERM_WORDS, WORDS, HedgeAlgebra
from segment.clustering.kernels.layout import (
    BLOCK,
    DISTANCES,
    FOUND,
    POINT,
    SHARE,
    SLICE,
    TARGET,
    Range,
    lane_sets,
)
from segment.runtime.arrays import Array
from segment.runtime.jit import helper, kernel
from segment.runtime.lanes import (
    WIDTH,
    Lanes,
    columns_of,
    copy_rows,
    filled,
    float_from,
    load,
    magnitude,
    prefetch,
    store,
    sum_of,
    to_float,
    to_integer,
    where,
)

SMALL, BIG, LESS, POSSIBLY, MORE, VERY = range(len(WORDS))
# The rows of a run's tuning. The last holds J of the iteration before, and whether tuning goes on.
MEASURES, PREVIOUS, STATE = range(3)

_ONE = 2**30  # as a value or a reliability in the table
_MASKS = np.array([0, 1 << 8, 3, 3 << 2, 3 << 4, 3 << 6])
_UNITS = _MASKS & -_MASKS  # one use of each word
_CODES = (TERM_WORDS @ _UNITS).astype(np.int64)


def _spelled(counts: Array) -> Array:
    """Each term's words by number, filled up with one past the last."""
    uses = np.column_stack([counts, counts.sum(axis=1).max() - counts.sum(axis=1)]).astype(int)
    words = np.broadcast_to(np.arange(len(WORDS) + 1, dtype=np.uint8), uses.shape)
    return np.repeat(words, uses.ravel()).reshape(len(uses), -1)


_CELLS, _TERMS = _spelled(CELL_WORDS), _spelled(TERM_WORDS)


def first_tuning() -> Array:
    """The state of the tuning at the start of a run."""
    measures = list(HedgeAlgebra().measures.values())
    return np.array([measures, measures, [1e300, 1, 0, 0, 0, 0]])


@kernel
def inverse_table(measures: Array) -> Array:
    """For equal slices of [0, 1], the two terms that can be nearest there, and then their fuzziness."""
    values = np.empty(len(_CODES))
    _term_values(measures, values)
    slices = 256
    for term in range(len(values) - 2):  # no slice may hold two borders between terms
        while (values[term + 2] - values[term]) / 2 * slices < 1 and slices < 2**20:
            slices *= 2
    neighbours = np.empty((slices + 1, 4), np.int32)
    first = 0
    for term in range(len(values) - 1):
        border = (values[term] + values[term + 1]) / 2
        last = int(border * slices) if term < len(values) - 2 else slices
        for side in range(2):
            packed = _pack(values[term + side], _CODES[term + side])
            fuzziness = int(_fuzziness(measures, _TERMS, term + side) * _ONE)
            for index in range(first, last + 1):
                neighbours[index, side], neighbours[index, 2 + side] = packed, fuzziness
        first = last + 1
    return neighbours


@helper
def _term_values(measures: Array, values: Array) -> None:
    """Each term's value: the length of the cells before it."""
    length, cell = 0.0, 0
    for term in range(len(values)):
        while cell <= LAST_CELL_BEFORE[term]:
            length, cell = length + _fuzziness(measures, _CELLS, cell), cell + 1
        values[term] = length


@helper
def _pack(value: float, code: int) -> int:
    """Of the numbers whose lowest nine bits are the code, the nearest to the value."""
    return (int(value * _ONE) - code + 256) >> 9 << 9 | code


@helper
def _fuzziness(measures: Array, spelled: Array, term: int) -> float:
    """fm: the product of the measures of a term's words."""
    product = 1.0
    for place in range(spelled.shape[1]):
        if spelled[term, place] <= VERY:
            product *= measures[spelled[term, place]]
    return product


@helper
def target(scratch: Array, k: int, i: int, t_range: Range) -> Lanes:
    """Equations 7 and 8: T = d / Σ d, and Q* = (T − min T) / (max T − min T)."""
    low, high = t_range
    t = load(scratch, DISTANCES, k, i) * load(scratch, POINT, SHARE, i)
    return min(max((t - low) * (1 / (high - low) if high > low else 0.0), 0.0), 1.0)


@helper
def follow_targets(
    weights: Array, t_range: Range, neighbours: Array, scratch: Array, q: Array, errors: Array
) -> None:
    """Equation 12: Q moves towards Q* by the reliability R = fm(v⁻¹(Q*)) of equation 10.

    It also totals equation 13, e = |v(v⁻¹(Q*)) − Q*|, by word.
    """
    total = big = less = possibly = more = very = filled(0.0)
    slices = scratch[POINT, SLICE]
    for k in range(len(q)):
        for i in lane_sets():
            wanted = target(scratch, k, i, t_range)
            store(wanted, scratch, POINT, TARGET, i)
            store(float_from(to_integer(wanted * (len(neighbours) - 1))), slices, i)
        # The look-ups run one set ahead, so that the processor does them beside the arithmetic.
        for i in range(-WIDTH, BLOCK, WIDTH):
            turn = i // WIDTH % 2
            if i + WIDTH < BLOCK:
                copy_rows(neighbours, slices, i + WIDTH, scratch[POINT, FOUND + 1 - turn])
            if i < 0:
                continue
            wanted, before = load(scratch, POINT, TARGET, i), load(q, k, i)
            term, reliability, miss = _nearer_term(wanted, scratch[POINT, FOUND + turn])
            store(before + reliability * (wanted - before), q, k, i)
            prefetch(q, k + len(q), i)
            error = miss * load(weights, i)
            total += error
            big += error * to_float(term & _MASKS[BIG])
            less += error * to_float(term & _MASKS[LESS])
            possibly += error * to_float(term & _MASKS[POSSIBLY])
            more += error * to_float(term & _MASKS[MORE])
            very += error * to_float(term & _MASKS[VERY])
    errors[SMALL] += sum_of(total - big * (1 / _UNITS[BIG])) / _ONE
    errors[BIG] += sum_of(big) / (_UNITS[BIG] * _ONE)
    errors[LESS] += sum_of(less) / (_UNITS[LESS] * _ONE)
    errors[POSSIBLY] += sum_of(possibly) / (_UNITS[POSSIBLY] * _ONE)
    errors[MORE] += sum_of(more) / (_UNITS[MORE] * _ONE)
    errors[VERY] += sum_of(very) / (_UNITS[VERY] * _ONE)


@helper
def _nearer_term(wanted: Lanes, found: Array) -> tuple[Lanes, Lanes, Lanes]:
    """v⁻¹(Q*), of the two terms that were found; its fuzziness; and its distance from Q*, in _ONE-ths."""
    lower, upper, lower_fuzziness, upper_fuzziness = columns_of(found)
    fixed = to_integer(wanted * _ONE)
    is_upper = upper - fixed < fixed - lower
    term, fuzziness = where(is_upper, upper, lower), where(is_upper, upper_fuzziness, lower_fuzziness)
    return term, to_float(fuzziness) * (1 / _ONE), magnitude(to_float(term - fixed))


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

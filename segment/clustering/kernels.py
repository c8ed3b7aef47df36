"""The paper's equations as compiled passes over blocks of points.

`points` is (blocks, features, BLOCK) and `weights` is (blocks, BLOCK), so each loop over `i` runs along
one short contiguous row, which LLVM vectorises for whatever processor it finds. Every kernel works on the
chunks `start` to `stop` and writes one row of results per chunk; rows are merged in order afterwards.

Powers are taken through base-2 logarithms, because m near 1 overflows equation 4 and a large m
underflows U^M.
"""

from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic

from segment.runtime.arrays import Array
from segment.runtime.jit import helper, kernel

BLOCK = 256
CHUNK = 64  # blocks
WORD_COUNT = 6  # small, big, less, possibly, more, very

# The columns of `sums[chunk, cluster]`. All but the first are in units of 2 ** sums[..., SCALE].
SCALE, MASS, OBJECTIVE, PULL = range(4)

f32: Any = np.float32
ZERO, HALF, ONE, TWO = f32(0), f32(0.5), f32(1), f32(2)
TINY = f32(1e-30)
LOG_OF_ZERO = f32(-1e9)
LOWEST = f32(-1e38)


# numba has no vector log or exp, so these two are polynomials. The tests bound their errors.


def _bit_cast(source: Any, target: Any) -> Any:
    def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        return builder.bitcast(arguments[0], context.get_value_type(target))

    return intrinsic(lambda _context, _value: (target(source), generate))


_bits_of = _bit_cast(types.float32, types.int32)
_float_from = _bit_cast(types.int32, types.float32)


@helper
def log2(x: Any) -> Any:
    """log2 of a positive, normal float32."""
    bits = _bits_of(x)
    power = np.int32(bits - 0x3F3504F3) >> 23  # leaves a mantissa between √½ and √2
    mantissa = _float_from(np.int32(bits - (power << 23)))
    s = (mantissa - ONE) / (mantissa + ONE)
    z = s * s
    return f32(np.int32(power)) + s * (f32(2.88539129) + z * (f32(0.961470711) + z * f32(0.598977224)))


@helper
def exp2(x: Any) -> Any:
    """2 ** x for a float32 x <= 0. Below 2 ** -80 it is 0, which keeps slow subnormals out of the sums."""
    clamped = max(x, f32(-80))
    whole = np.rint(clamped)
    t = clamped - whole
    tail = f32(0.0555073376) + t * (f32(0.00967151798) + t * f32(0.00132647423))
    series = ONE + t * (f32(0.693146978) + t * (f32(0.24022242) + t * tail))
    result = _float_from(np.int32(_bits_of(series) + (np.int32(whole) << 23)))
    return result if x > f32(-80) else ZERO


@helper
def _bounds(values: Array, weights: Array) -> tuple[Any, Any]:
    """The least and the greatest magnitude among the values whose weight is not 0.

    Magnitudes are ordered like their bits, and LLVM vectorises this search only for integers.
    """
    none = _bits_of(-LOWEST)
    low, high = none, np.int32(0)
    for i in range(BLOCK):
        bits = _bits_of(abs(values[i]))
        low = min(low, bits if weights[i] > ZERO else none)
        high = max(high, bits if weights[i] > ZERO else np.int32(0))
    return _float_from(low), _float_from(high)


# Look-ups do not vectorise, so a term travels as 32 bits that say all about it: its value, above a
# count of each of its words. `small` is the absence of `big`, and a hedge takes two bits.


@helper
def _pack(value: float, uses: Array) -> int:
    code = min(round(value * 2**23), 2**23 - 1) << 9 | int(uses[1]) << 8
    for word in range(2, WORD_COUNT):
        code |= int(uses[word]) << 2 * (word - 2)
    return code


@helper
def _value(term: Any) -> Any:
    return f32(np.int32(term >> 9)) * f32(2.0**-23)


@helper
def _uses(term: Any, word: int) -> Any:
    if word < 2:
        return ONE if np.int32(term >> 8 & 1) == word else ZERO
    return f32(np.int32(term >> 2 * (word - 2) & 3))


@kernel
def tabulate_inverse(values: Array, uses: Array) -> Array:
    """For equal slices of [0, 1], the two terms that can be nearest there, packed side by side."""
    slices = 256
    for term in range(len(values) - 2):  # no slice may hold two borders between terms
        while (values[term + 2] - values[term]) / 2 * slices < 1 and slices < 2**20:
            slices *= 2
    neighbours = np.empty(slices + 1, np.int64)
    first = 0
    for term in range(len(values) - 1):
        border = (values[term] + values[term + 1]) / 2
        last = int(border * slices) if term < len(values) - 2 else slices
        pair = _pack(values[term], uses[term]) | _pack(values[term + 1], uses[term + 1]) << 32
        for index in range(first, last + 1):
            neighbours[index] = pair
        first = last + 1
    return neighbours


# The steps of an iteration, each on one block. Their scratch arrays are (clusters, BLOCK) or (BLOCK,).


@helper
def _squared_distances(block: Array, centers: Array, squared: Array) -> None:
    for k in range(len(centers)):
        for i in range(BLOCK):
            squared[k, i] = ZERO
        for feature in range(len(block)):
            center = centers[k, feature]
            for i in range(BLOCK):
                offset = f32(block[feature, i] - center)
                squared[k, i] += offset * offset


@helper
def _relative_distances(squared: Array, total: Array, relative: Array) -> None:
    """Equation 7: T = d / Σ d."""
    for i in range(BLOCK):
        total[i] = TINY
    for k in range(len(squared)):
        for i in range(BLOCK):
            relative[k, i] = np.sqrt(squared[k, i])
            total[i] += relative[k, i]
    for i in range(BLOCK):
        total[i] = ONE / total[i]
    for k in range(len(squared)):
        for i in range(BLOCK):
            relative[k, i] *= total[i]


@helper
def _rescale(relative: Array, low: float, high: float) -> None:
    """Equation 8, in place: Q* = (T − min T) / (max T − min T)."""
    gain = ONE / f32(high - low) if high > low else ZERO
    for k in range(len(relative)):
        for i in range(BLOCK):
            relative[k, i] = min(max((relative[k, i] - f32(low)) * gain, ZERO), ONE)


@helper
def _log_ratios(squared: Array, nearest: Array, ratios: Array) -> None:
    """log2(d²_nearest / d²): 0 for the nearest centre, and negative for the others."""
    for i in range(BLOCK):
        nearest[i] = -LOWEST
    for k in range(len(squared)):
        for i in range(BLOCK):
            nearest[i] = min(nearest[i], squared[k, i])
    for k in range(len(squared)):
        for i in range(BLOCK):
            ratio = log2(max(nearest[i], TINY) / max(squared[k, i], TINY))
            ratio = ratio if nearest[i] > ZERO else LOG_OF_ZERO  # a point on a centre has no other
            ratios[k, i] = ratio if squared[k, i] > nearest[i] else ZERO


@helper
def _log_memberships(
    ratios: Array, q: Array, m_min: float, m_max: float, power: Array, total: Array, log_u: Array
) -> None:
    """Equation 4: log2 U, where U_k = 1 / Σ_j (d_k / d_j) ^ (2 / (M_k − 1)), and M is given by Q."""
    for k in range(len(ratios)):
        if k == 0 or m_max > m_min:  # with one exponent, all clusters share the sum
            for i in range(BLOCK):
                power[i] = ONE / (f32(m_min - 1) + q[k, i] * f32(m_max - m_min))
                total[i] = ZERO
            for j in range(len(ratios)):
                for i in range(BLOCK):
                    total[i] += exp2(power[i] * ratios[j, i])
            for i in range(BLOCK):
                total[i] = log2(total[i])
        for i in range(BLOCK):
            log_u[k, i] = power[i] * ratios[k, i] - total[i]


@helper
def _raise_to_exponents(u: Array, q: Array, m_min: float, m_max: float, weights: Array, sums: Array) -> None:
    """Turn log2 U into U^M in place, in units of the largest U^M that the cluster has met in this chunk."""
    for k in range(len(u)):
        for i in range(BLOCK):
            u[k, i] *= f32(m_min) + q[k, i] * f32(m_max - m_min)
        largest = max(f32(sums[k, SCALE]), -_bounds(u[k], weights)[0])
        if largest > sums[k, SCALE]:
            shrink = 2.0 ** (sums[k, SCALE] - largest)
            for column in range(MASS, sums.shape[1]):
                sums[k, column] *= shrink
            sums[k, SCALE] = largest
        for i in range(BLOCK):
            u[k, i] = exp2(min(u[k, i] - largest, ZERO))


@helper
def _squared_memberships(squared: Array, total: Array, u: Array) -> None:
    """Equation 3 raised to m = 2, which needs no logarithm: U = d⁻² / Σ d⁻²."""
    for i in range(BLOCK):
        total[i] = ZERO
    for k in range(len(u)):
        for i in range(BLOCK):
            u[k, i] = ONE / max(squared[k, i], TINY)
            total[i] += u[k, i]
    for i in range(BLOCK):
        total[i] = ONE / total[i]
    for k in range(len(u)):
        for i in range(BLOCK):
            membership = u[k, i] * total[i]
            u[k, i] = membership * membership


@helper
def _accumulate(block: Array, weights: Array, centers: Array, squared: Array, u: Array, sums: Array) -> None:
    """Add to the sums of equations 5 and 6, given `u` = U^M.

    Summing offsets from the centre, not coordinates, keeps float32 accurate as the centre settles.
    """
    for k in range(len(centers)):
        mass = objective = ZERO
        for i in range(BLOCK):
            u[k, i] *= weights[i]
            mass += u[k, i]
            objective += u[k, i] * squared[k, i]
        sums[k, MASS] += mass
        sums[k, OBJECTIVE] += objective
        for feature in range(len(block)):
            center = centers[k, feature]
            pull = ZERO
            for i in range(BLOCK):
                pull += u[k, i] * f32(block[feature, i] - center)
            sums[k, PULL + feature] += pull


@helper
def _inverse(targets: Array, neighbours: Array, pairs: Array, terms: Array) -> None:
    """v⁻¹(Q*) for one cluster: of the two terms listed for the target's slice, the nearer."""
    slices = f32(len(neighbours) - 1)
    for i in range(BLOCK):
        terms[i] = np.int32(targets[i] * slices)
    for i in range(BLOCK):  # the only loop of an iteration that is not vectorised
        pairs[i] = neighbours[terms[i]]
    for i in range(BLOCK):
        left, right = np.uint32(pairs[i]), np.uint32(pairs[i] >> 32)
        terms[i] = right if TWO * targets[i] > _value(left) + _value(right) else left


@helper
def _follow_targets(targets: Array, terms: Array, log_measures: Array, q: Array) -> None:
    """Equations 10 and 12: Q moves towards Q* by R = fm(v⁻¹(Q*)), the product of its words' measures."""
    for i in range(BLOCK):
        log_reliability = ZERO
        for word in range(WORD_COUNT):
            log_reliability += _uses(terms[i], word) * log_measures[word]
        q[i] += exp2(log_reliability) * (targets[i] - q[i])


@helper
def _add_errors(targets: Array, terms: Array, weights: Array, word_errors: Array) -> None:
    """Equation 13, e = |v(v⁻¹(Q*)) − Q*|, totalled by word for equation 14."""
    small = big = less = possibly = more = very = ZERO
    for i in range(BLOCK):
        term = terms[i]
        error = weights[i] * abs(_value(term) - targets[i])
        small += _uses(term, 0) * error
        big += _uses(term, 1) * error
        less += _uses(term, 2) * error
        possibly += _uses(term, 3) * error
        more += _uses(term, 4) * error
        very += _uses(term, 5) * error
    for word, total in enumerate((small, big, less, possibly, more, very)):
        word_errors[word] += total


@helper
def _nearest_centers(squared: Array, nearest: Array, labels: Array) -> None:
    for i in range(BLOCK):
        nearest[i] = squared[0, i]
        labels[i] = 0
    for k in range(1, len(squared)):
        for i in range(BLOCK):
            labels[i] = k if squared[k, i] < nearest[i] else labels[i]
            nearest[i] = min(nearest[i], squared[k, i])


@helper
def _blocks(start: int, stop: int, points: Array) -> range:
    return range(start * CHUNK, min(stop * CHUNK, len(points)))


# The passes.


@kernel
def fcm2_pass(start: int, stop: int, points: Array, weights: Array, centers: Array, sums: Array) -> None:
    """One iteration of FCM with m = 2."""
    squared, u = np.empty((len(centers), BLOCK), f32), np.empty((len(centers), BLOCK), f32)
    total = np.empty(BLOCK, f32)
    for b in _blocks(start, stop, points):
        _squared_distances(points[b], centers, squared)
        _squared_memberships(squared, total, u)
        _accumulate(points[b], weights[b], centers, squared, u, sums[b // CHUNK])


@kernel
def fcm_pass(
    start: int, stop: int, points: Array, weights: Array, centers: Array, m: float, sums: Array
) -> None:
    """One iteration of FCM."""
    shape = (len(centers), BLOCK)
    squared, ratios, u, q = (
        np.empty(shape, f32),
        np.empty(shape, f32),
        np.empty(shape, f32),
        np.zeros(shape, f32),
    )
    power, total = np.empty(BLOCK, f32), np.empty(BLOCK, f32)
    for b in _blocks(start, stop, points):
        _squared_distances(points[b], centers, squared)
        _log_ratios(squared, total, ratios)
        _log_memberships(ratios, q, m, m, power, total, u)
        _raise_to_exponents(u, q, m, m, weights[b], sums[b // CHUNK])
        _accumulate(points[b], weights[b], centers, squared, u, sums[b // CHUNK])


@kernel
def range_pass(start: int, stop: int, points: Array, weights: Array, centers: Array, ranges: Array) -> None:
    """The least and the greatest T of each chunk, which equation 8 needs before any Q*."""
    squared, relative = np.empty((len(centers), BLOCK), f32), np.empty((len(centers), BLOCK), f32)
    total = np.empty(BLOCK, f32)
    for chunk in range(start, stop):
        low, high = ONE, ZERO
        for b in _blocks(chunk, chunk + 1, points):
            _squared_distances(points[b], centers, squared)
            _relative_distances(squared, total, relative)
            for k in range(len(centers)):
                least, greatest = _bounds(relative[k], weights[b])
                low, high = min(low, least), max(high, greatest)
        ranges[chunk, 0], ranges[chunk, 1] = low, high


@kernel
def hamfcm_pass(
    start: int,
    stop: int,
    points: Array,
    weights: Array,
    centers: Array,
    m_range: tuple[float, float],
    t_range: tuple[float, float],
    neighbours: Array,
    log_measures: Array,
    q: Array,
    errors: Array,
    sums: Array,
) -> None:
    """One iteration of HAmFCM. It updates `q`, which is (blocks, clusters, BLOCK)."""
    shape = (len(centers), BLOCK)
    squared, ratios, u = np.empty(shape, f32), np.empty(shape, f32), np.empty(shape, f32)
    targets, power, total = np.empty(shape, f32), np.empty(BLOCK, f32), np.empty(BLOCK, f32)
    pairs, terms = np.empty(BLOCK, np.int64), np.empty(BLOCK, np.uint32)
    m_min, m_max = m_range
    for b in _blocks(start, stop, points):
        _squared_distances(points[b], centers, squared)
        _relative_distances(squared, total, targets)
        _rescale(targets, t_range[0], t_range[1])
        for k in range(len(centers)):
            _inverse(targets[k], neighbours, pairs, terms)
            _follow_targets(targets[k], terms, log_measures, q[b, k])
            _add_errors(targets[k], terms, weights[b], errors[b // CHUNK])
        _log_ratios(squared, total, ratios)
        _log_memberships(ratios, q[b], m_min, m_max, power, total, u)
        _raise_to_exponents(u, q[b], m_min, m_max, weights[b], sums[b // CHUNK])
        _accumulate(points[b], weights[b], centers, squared, u, sums[b // CHUNK])


@kernel
def kmeans_pass(start: int, stop: int, points: Array, weights: Array, centers: Array, sums: Array) -> None:
    """One iteration with hard memberships. Its objective is the error by which runs are compared."""
    squared, u = np.empty((len(centers), BLOCK), f32), np.empty((len(centers), BLOCK), f32)
    nearest, labels = np.empty(BLOCK, f32), np.empty(BLOCK, np.int32)
    for b in _blocks(start, stop, points):
        _squared_distances(points[b], centers, squared)
        _nearest_centers(squared, nearest, labels)
        for k in range(len(centers)):
            for i in range(BLOCK):
                u[k, i] = ONE if labels[i] == k else ZERO
        _accumulate(points[b], weights[b], centers, squared, u, sums[b // CHUNK])


@kernel
def seeding_pass(
    start: int, stop: int, points: Array, weights: Array, seed: Array, nearest: Array, masses: Array
) -> None:
    """Lower each point's squared distance to a seed by one more `seed`, and total it for each block."""
    squared = np.empty((1, BLOCK), f32)
    for b in _blocks(start, stop, points):
        _squared_distances(points[b], seed, squared)
        block_nearest, block_weights = nearest[b], weights[b]
        mass = ZERO
        for i in range(BLOCK):
            block_nearest[i] = min(block_nearest[i], squared[0, i])
            mass += block_nearest[i] * block_weights[i]
        masses[b] = mass


@kernel
def label_pass(start: int, stop: int, points: Array, centers: Array, labels: Array) -> None:
    """The nearest centre of each point."""
    squared, nearest = np.empty((len(centers), BLOCK), f32), np.empty(BLOCK, f32)
    for b in _blocks(start, stop, points):
        _squared_distances(points[b], centers, squared)
        _nearest_centers(squared, nearest, labels[b])


@kernel
def target_pass(
    start: int, stop: int, points: Array, centers: Array, t_range: tuple[float, float], targets: Array
) -> None:
    """Q* of each point and cluster."""
    squared, total = np.empty((len(centers), BLOCK), f32), np.empty(BLOCK, f32)
    for b in _blocks(start, stop, points):
        _squared_distances(points[b], centers, squared)
        _relative_distances(squared, total, targets[b])
        _rescale(targets[b], t_range[0], t_range[1])


@kernel
def membership_pass(
    start: int,
    stop: int,
    points: Array,
    centers: Array,
    m_range: tuple[float, float],
    q: Array,
    memberships: Array,
    labels: Array,
) -> None:
    """U with its rows scaled to sum to 1, and its argmax. One block of `q` may stand for all."""
    shape = (len(centers), BLOCK)
    squared, ratios, u = np.empty(shape, f32), np.empty(shape, f32), np.empty(shape, f32)
    power, total, scale = np.empty(BLOCK, f32), np.empty(BLOCK, f32), np.empty(BLOCK)
    for b in _blocks(start, stop, points):
        _squared_distances(points[b], centers, squared)
        _log_ratios(squared, total, ratios)
        _log_memberships(ratios, q[b % len(q)], m_range[0], m_range[1], power, total, u)
        for i in range(BLOCK):
            scale[i] = 0
        for k in range(len(centers)):
            for i in range(BLOCK):
                u[k, i] = -exp2(u[k, i])  # negated, so that the greatest U is the "nearest"
                scale[i] += u[k, i]
        _nearest_centers(u, total, labels[b])
        rows = memberships[b]
        for i in range(BLOCK):
            inverse = 1 / scale[i]
            for k in range(len(centers)):
                rows[i, k] = u[k, i] * inverse


@kernel
def move_centers(sums: Array, centers: Array, moved: Array) -> tuple[float, float]:
    """Merge the chunks' sums into the new centres (equation 5). Returns J (6) and the longest move."""
    objective = longest = 0.0
    total = np.empty(sums.shape[2])
    for k in range(len(centers)):
        scale = sums[0, k, SCALE]
        for chunk in range(len(sums)):
            scale = max(scale, sums[chunk, k, SCALE])
        for column in range(MASS, len(total)):
            total[column] = 0
        for chunk in range(len(sums)):
            unit = 2.0 ** (sums[chunk, k, SCALE] - scale)
            for column in range(MASS, len(total)):
                total[column] += unit * sums[chunk, k, column]
        objective += total[OBJECTIVE] * 2.0**scale
        for feature in range(centers.shape[1]):
            move = total[PULL + feature] / total[MASS] if total[MASS] > 0 else 0.0
            moved[k, feature] = centers[k, feature] + move
            longest = max(longest, abs(move))
    return objective, longest

"""Logarithms and powers of lanes, as polynomials. The tests bound their errors.

Powers are taken through base-2 logarithms, because m near 1 overflows equation 4 and a large m
underflows U^M.
"""

from segment.runtime.jit import helper
from segment.runtime.lanes.arithmetic import bits_of, float_from, to_float, where
from segment.runtime.lanes.kind import Lanes

_ROUNDER = 1.5 * 2**23  # adding it to a float32 leaves the nearest whole number in the lowest bits


@helper
def log2(x: Lanes) -> Lanes:
    """log2 of positive, normal numbers."""
    bits = bits_of(x)
    power = (bits - 0x3F3504F3) >> 23  # leaves a mantissa between √½ and √2
    mantissa = float_from(bits - (power << 23))
    s = (mantissa - 1.0) / (mantissa + 1.0)
    z = s * s
    return to_float(power) + s * (2.88539129 + z * (0.961470711 + z * 0.598977224))


@helper
def exp2(x: Lanes) -> Lanes:
    """2 ** x for x <= 0. Below 2 ** -80 it is 0, which keeps slow subnormals out of the sums."""
    rounded = x + _ROUNDER
    t = x - (rounded - _ROUNDER)
    tail = 0.0555073376 + t * (0.00967151798 + t * 0.00132647423)
    mantissa = 1.0 + t * (0.693146978 + t * (0.24022242 + t * tail))
    return where(x > -80.0, float_from(bits_of(mantissa) + (bits_of(rounded) << 23)), 0.0)


@helper
def quick_exp2(x: Lanes) -> Lanes:
    """The same to five digits, and never below 2 ** -80."""
    clamped = max(x, -80.0)
    rounded = clamped + _ROUNDER
    t = clamped - (rounded - _ROUNDER)
    mantissa = 1.0 + t * (0.693124193 + t * (0.240240986 + t * (0.0559064247 + t * 0.00958285304)))
    return float_from(bits_of(mantissa) + (bits_of(rounded) << 23))

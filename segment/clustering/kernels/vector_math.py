"""Logarithms and powers as polynomials, since numba has none that vectorise. The tests bound their errors.

Powers are taken through base-2 logarithms, because m near 1 overflows equation 4 and a large m
underflows U^M.
"""

from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic

from segment.clustering.kernels.layout import ONE, ZERO, f32
from segment.runtime.jit import helper


def _bit_cast(source: Any, target: Any) -> Any:
    def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        return builder.bitcast(arguments[0], context.get_value_type(target))

    return intrinsic(lambda _context, _value: (target(source), generate))


# Magnitudes are ordered like their bits, and LLVM vectorises a search for the least only among integers.
bits_of = _bit_cast(types.float32, types.int32)
float_from = _bit_cast(types.int32, types.float32)


@helper
def log2(x: Any) -> Any:
    """log2 of a positive, normal float32."""
    bits = bits_of(x)
    power = np.int32(bits - 0x3F3504F3) >> 23  # leaves a mantissa between √½ and √2
    mantissa = float_from(np.int32(bits - (power << 23)))
    s = (mantissa - ONE) / (mantissa + ONE)
    z = s * s
    return f32(np.int32(power)) + s * (f32(2.88539129) + z * (f32(0.961470711) + z * f32(0.598977224)))


@helper
def exp2(x: Any) -> Any:
    """2 ** x for a float32 x <= 0. Below 2 ** -80 it is 0, which keeps slow subnormals out of the sums."""
    whole = np.rint(max(x, f32(-80)))
    t = x - whole
    tail = f32(0.0555073376) + t * (f32(0.00967151798) + t * f32(0.00132647423))
    result = _scaled(ONE + t * (f32(0.693146978) + t * (f32(0.24022242) + t * tail)), whole)
    return result if x > f32(-80) else ZERO


@helper
def quick_exp2(x: Any) -> Any:
    """The same to five digits, and never below 2 ** -80."""
    clamped = max(x, f32(-80))
    whole = np.rint(clamped)
    t = clamped - whole
    return _scaled(
        ONE
        + t * (f32(0.693124193) + t * (f32(0.240240986) + t * (f32(0.0559064247) + t * f32(0.00958285304)))),
        whole,
    )


@helper
def _scaled(mantissa: Any, power: Any) -> Any:
    return float_from(np.int32(bits_of(mantissa) + (np.int32(power) << 23)))

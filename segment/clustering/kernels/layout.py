"""The sizes and constants that the kernels share."""

from typing import Any

import numpy as np

BLOCK = 256
CHUNK = 64  # blocks

# The columns of `sums[chunk, cluster]`. All but the first are in units of 2 ** sums[..., SCALE].
SCALE, MASS, OBJECTIVE, PULL = range(4)

f32: Any = np.float32
ZERO, ONE, TWO = f32(0), f32(1), f32(2)
TINY = f32(1e-30)
LOG_OF_ZERO = f32(-1e9)
LOWEST = f32(-1e38)

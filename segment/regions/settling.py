"""Settling the borders between classes cell by cell."""

import numpy as np

from segment.runtime.arrays import Array


def settle(lab: Array, shares: Array, strokes: Array) -> Array:
    """Sharpen the cells' shares, so that the strongest class has a clear lead."""
    sharp = (shares / shares.max(axis=2, keepdims=True)) ** 8 + strokes
    return (sharp / sharp.sum(axis=2, keepdims=True)).astype(np.float32)

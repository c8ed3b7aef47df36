"""Colour spaces: sRGB, which always runs from 0 to 255, and CIELAB under D65."""

import numpy as np

from segment.runtime.arrays import Array
from segment.runtime.jit import strict_kernel

_WHITE = np.array([[0.95047], [1], [1.08883]])
_TO_XYZ = np.array(
    [[0.412453, 0.357580, 0.180423], [0.212671, 0.715160, 0.072169], [0.019334, 0.119193, 0.950227]]
)
_BYTES = np.arange(256, dtype=np.float32)


def to_space(colors: Array, space: str) -> Array:
    """(..., 3) sRGB as coordinates in `space`: "rgb", or "lab" for CIELAB under D65."""
    if space == "rgb":
        return colors

    return to_lab(colors)


def to_bytes(colors: Array) -> Array:
    """Colours rounded to uint8."""
    return np.clip(colors + 0.5, 0, 255).astype(np.uint8)


def rescale(colors: Array, old: tuple[float, float], new: tuple[float, float]) -> Array:
    """Colours from 0 to 255 between the `old` black and white, as colours between the `new`."""
    if old == new:
        return colors
    values = old[0] + colors.astype(float) / 255 * (old[1] - old[0])
    return ((values - new[0]) * (255 / (new[1] - new[0]))).astype(np.float32)


def lightness(colors: Array) -> Array:
    """Rec. 709 luma."""
    return colors @ np.array([0.2126, 0.7152, 0.0722])


def to_lab(colors: Array) -> Array:
    """(..., 3) colours from 0 to 255 as L, a and b, in their own type of float.

    The arithmetic is IEEE, so a colour's result does not depend on its place.
    """
    rows = np.ascontiguousarray(colors, np.float32).reshape(-1, 3)
    xyz, matrix = np.empty((3, len(rows)), np.float32), (_TO_XYZ / _WHITE).astype(np.float32)
    if not _mix_whole_levels(rows, _linear(_BYTES), matrix, xyz):
        red, green, blue = _linear(rows).T
        xyz[:] = red * matrix[:, :1] + green * matrix[:, 1:2] + blue * matrix[:, 2:]
    lab = np.empty_like(rows)
    _finish(xyz, np.cbrt(xyz), lab)
    return lab.reshape(colors.shape).astype(colors.dtype, copy=False)


def _linear(levels: Array) -> Array:
    share = levels / 255
    return np.where(share > 0.04045, ((np.maximum(share, 0) + 0.055) / 1.055) ** 2.4, share / 12.92)


@strict_kernel
def _mix_whole_levels(rows: Array, linear: Array, matrix: Array, xyz: Array) -> bool:
    """Look up 8-bit colours, which is far quicker than a power. Gives up at the first that is not one."""
    for i in range(len(rows)):
        r, g, b = np.uint8(rows[i, 0]), np.uint8(rows[i, 1]), np.uint8(rows[i, 2])
        if r != rows[i, 0] or g != rows[i, 1] or b != rows[i, 2]:
            return False
        for axis in range(3):
            xyz[axis, i] = (
                linear[r] * matrix[axis, 0] + linear[g] * matrix[axis, 1] + linear[b] * matrix[axis, 2]
            )
    return True


@strict_kernel
def _finish(xyz: Array, roots: Array, lab: Array) -> None:
    for axis in range(3):
        values, line = xyz[axis], roots[axis]
        for i in range(len(lab)):
            line[i] = line[i] if values[i] > 0.008856 else 7.787 * values[i] + 16 / 116
    for i in range(len(lab)):
        x, y, z = roots[0, i], roots[1, i], roots[2, i]
        lab[i, 0], lab[i, 1], lab[i, 2] = 116 * y - 16, 500 * (x - y), 200 * (y - z)

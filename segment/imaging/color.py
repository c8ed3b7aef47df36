"""Colour spaces. RGB always runs from 0 to 255."""

import numpy as np

from segment.runtime.arrays import Array


def to_space(colors: Array, space: str) -> Array:
    """(..., 3) sRGB as coordinates in `space`: "rgb", or "lab" for CIELAB under D65."""
    if space == "rgb":
        return colors
    from segment.imaging.cielab import to_lab

    return to_lab(colors)


def to_bytes(colors: Array) -> Array:
    return np.clip(colors + 0.5, 0, 255).astype(np.uint8)


def rescale(colors: Array, old: tuple[float, float], new: tuple[float, float]) -> Array:
    """The same pixel values, when black and white move from the `old` levels to the `new`."""
    if old == new:
        return colors
    values = old[0] + colors.astype(float) / 255 * (old[1] - old[0])
    return ((values - new[0]) * (255 / (new[1] - new[0]))).astype(np.float32)


def lightness(colors: Array) -> Array:
    """Rec. 709 luma."""
    return colors @ np.array([0.2126, 0.7152, 0.0722])

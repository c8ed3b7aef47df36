"""Checks images given as arrays. Nothing is guessed, since the caller can fix an array."""

import numpy as np
from numpy.typing import ArrayLike

from segment.reading.bands import checked_bands
from segment.reading.errors import ImageError, check_level, check_size
from segment.reading.raster import UNIT_SLACK, Raster, split_alpha
from segment.runtime.arrays import Array

_MANY_BANDS = ", or choose among its channels with bands=(R, G, B), which is --bands in the command"


def raster_from_array(
    image: ArrayLike, max_pixels: int, bands: tuple[int, ...] | None = None, level: int = 0
) -> Raster:
    if np.ma.is_masked(image):
        raise ImageError("the array is masked; pass floats with NaN for no data, or add an alpha channel")
    array = np.asarray(image)
    if array.dtype.kind not in "buif":
        raise ImageError(
            f"an image is a path or an array of numbers, not {type(image).__name__} of {array.dtype}"
        )
    channels = np.atleast_3d(array).shape[2]
    if array.ndim not in (2, 3) or not channels or (channels > 4 and not bands):
        hint = ""
        if array.ndim == 3:
            hint = "; for channels first, use np.moveaxis(image, 0, -1)" if len(array) <= 4 else _MANY_BANDS
        raise ImageError(
            f"the array has the shape {array.shape}; give (height, width), or (height, width, channels) "
            f"with grey or RGB and then any alpha{hint}"
        )
    check_level(level, [(array.shape[1], array.shape[0])])
    check_size(array.shape[1], array.shape[0], max_pixels)
    if bands:
        picked = checked_bands(bands, channels)
        alpha = [channels - 1] if channels in (2, 4) and channels - 1 not in picked else []
        array = np.atleast_3d(array)[..., [*picked, *alpha]]
    # A copy, as results are read lazily and the caller may refill a frame buffer meanwhile.
    return split_alpha(_with_known_range(array).copy())


def _with_known_range(array: Array) -> Array:
    if array.dtype.kind == "b":
        return array * np.uint8(255)
    if array.dtype.kind == "u" and array.itemsize <= 2:
        return array
    if array.dtype.kind == "f":
        finite = np.isfinite(array)
        low, high = array.min(where=finite, initial=np.inf), array.max(where=finite, initial=-np.inf)
        if low >= -UNIT_SLACK and high <= 1 + UNIT_SLACK:
            return array
    else:
        low, high = array.min(), array.max()
        if low >= 0 and high <= 255:
            return array.astype(np.uint8)
    raise ImageError(
        f"{array.dtype} values from {low:g} to {high:g} are ambiguous, as nothing says which is white; "
        "scale them to floats from 0 to 1, or convert them to uint8 or uint16"
    )

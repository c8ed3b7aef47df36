"""Samples as a decoder gives them, and the steps that every format shares after that."""

from dataclasses import dataclass, field, replace

import numpy as np

from segment.reading.errors import ImageError
from segment.reading.picture import Picture, row_bands
from segment.runtime.arrays import Array

FIRST_FRAME_ONLY = "the file has several frames or pages; only the first is used"

# Resampling leaves floats slightly outside 0 to 1.
UNIT_SLACK = 0.01


@dataclass(eq=False)
class Raster:
    color: Array  # (height, width, channels)
    alpha: Array | None = None  # (height, width)
    model: str = "rgb"  # or gray, cmyk, lab
    bits: int | None = None  # if fewer than the dtype has
    premultiplied: bool = False
    orientation: int = 1
    profile: bytes | None = None
    warnings: list[str] = field(default_factory=list)

    @property
    def white(self) -> float:
        """The value of white, and of opaque."""
        dtype = self.color.dtype
        return 1 if dtype.kind == "f" else 2**self.bits - 1 if self.bits else int(np.iinfo(dtype).max)


def split_alpha(samples: Array) -> Raster:
    """Make a raster of grey or RGB samples, whose last channel may be alpha."""
    samples = np.atleast_3d(samples)
    colors = 1 if samples.shape[2] < 3 else 3
    alpha = samples[..., colors] if samples.shape[2] > colors else None
    return Raster(samples[..., :colors], alpha, "gray" if colors == 1 else "rgb")


def divide_by_alpha(raster: Raster) -> None:
    if not raster.premultiplied or raster.alpha is None:
        return
    for rows in row_bands(raster.alpha.shape):
        alpha = raster.alpha[rows, :, None] / raster.white
        straight = raster.color[rows] / np.where(alpha > 0, alpha, 1)
        is_float = raster.color.dtype.kind == "f"
        raster.color[rows] = straight if is_float else np.minimum(straight.round(), raster.white)


def turn_upright(raster: Raster) -> None:
    if raster.orientation in range(2, 9):
        raster.color = _upright(raster.color, raster.orientation)
        if raster.alpha is not None:
            raster.alpha = _upright(raster.alpha[..., None], raster.orientation)[..., 0]


def _upright(samples: Array, orientation: int) -> Array:
    height, width, channels = samples.shape
    turned = np.empty((width, height, channels) if orientation > 4 else samples.shape, samples.dtype)
    stored = turned[:: -1 if orientation in (3, 4, 7, 8) else 1, :: -1 if orientation in (2, 3, 6, 7) else 1]
    stored = stored.swapaxes(0, 1) if orientation > 4 else stored
    for top in range(0, height, 256):  # short columns and single channels keep a transposing copy fast
        for channel in range(channels):
            stored[top : top + 256, :, channel] = samples[top : top + 256, :, channel]
    return turned


def as_picture(raster: Raster, min_alpha: int) -> Picture:
    visible = _visible(raster, min_alpha)
    warnings = tuple(dict.fromkeys(raster.warnings))
    picture = Picture(
        raster.color, visible, (0, raster.white), warnings, alpha=raster.alpha, opaque=raster.white
    )
    dtype = raster.color.dtype
    if dtype.kind == "u" and dtype.itemsize <= 2:
        return picture
    low, high = picture.value_range
    if dtype.kind == "f" and low >= -UNIT_SLACK and high <= 1 + UNIT_SLACK:
        return picture
    low, high = (low, high) if high > low else (min(low, 0), max(high, 1))
    warning = f"{dtype.name} values have no set range; from {low:g} to {high:g} is taken as black to white"
    return replace(picture, levels=(low, high), warnings=(*picture.warnings, warning), stretched=True)


def as_array(raster: Raster) -> tuple[Array, tuple[str, ...]]:
    """Return RGB or RGBA that spans its dtype's usual range, and the warnings."""
    picture = as_picture(raster, min_alpha=0)
    color, alpha = raster.color, raster.alpha
    if picture.stretched or raster.bits:
        black, white = picture.levels
        color = (np.subtract(color, black, dtype=float) / (white - black)).astype(np.float32)
        alpha = None if alpha is None else (alpha / raster.white).astype(np.float32)
    channels = [color] * (3 // color.shape[2])
    if alpha is not None and raster.alpha is not None and (raster.alpha < raster.white).any():
        channels.append(alpha[..., None])
    return np.ascontiguousarray(color if len(channels) == 1 else np.dstack(channels)), picture.warnings


def _visible(raster: Raster, min_alpha: int) -> Array | None:
    visible = None
    if raster.alpha is not None:
        # The slack lets a float alpha of exactly min_alpha / 255 pass, however it was rounded.
        visible = raster.alpha >= min_alpha * raster.white / 255 * (1 - 1e-6)
        if not visible.any():
            raise ImageError(
                f"the image is wholly transparent (alpha below {min_alpha} everywhere); "
                "use --min-alpha 0 to segment the hidden colours"
            )
    if raster.color.dtype.kind == "f":
        has_data = np.asarray(np.isfinite(raster.color).all(axis=2))
        visible = has_data if visible is None else visible & has_data
        if not visible.any():
            raise ImageError("the image holds no data: every pixel is NaN; check how it was exported")
    return None if visible is None or visible.all() else visible

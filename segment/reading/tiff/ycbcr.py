"""Converts the YCbCr samples of a TIFF to RGB."""

import numpy as np
from tifffile import TiffPage

from segment.reading.picture import row_bands
from segment.runtime.arrays import Array

_REC_601 = (0.299, 0.587, 0.114)


class YCbCr:
    """The conversion that a page's tags define, or else JPEG's."""

    def __init__(self, page: TiffPage, white: float) -> None:
        middle = (white + 1) / 2 if white > 1 else 0.5
        full_range = [0, white, middle, white, middle, white]
        reference = _fractions(page, "ReferenceBlackWhite", 6) or full_range
        if white > 255 and max(reference) <= 255:  # writers leave the 8-bit default in deeper files
            reference = full_range
        blacks, whites = np.array(reference[::2]), np.array(reference[1::2])
        self._white, self._blacks = white, blacks
        self._gains = np.array([white, white - middle, white - middle]) / (whites - blacks)
        self._weights = _fractions(page, "YCbCrCoefficients", 3) or _REC_601

    def convert(self, samples: Array) -> None:
        """Replace the first three channels with RGB."""
        red_weight, green_weight, blue_weight = self._weights
        for rows in row_bands(samples.shape):
            luma, cb, cr = np.moveaxis((samples[rows, :, :3] - self._blacks) * self._gains, -1, 0)
            red, blue = luma + cr * (2 - 2 * red_weight), luma + cb * (2 - 2 * blue_weight)
            green = (luma - red_weight * red - blue_weight * blue) / green_weight
            rgb = np.dstack([red, green, blue]).clip(0, self._white)
            samples[rows, :, :3] = rgb if samples.dtype.kind == "f" else rgb.round()


def expand_blocks(values: Array, width: int, block: tuple[int, int]) -> Array:
    """Give each pixel its own chroma. The file holds a block's lumas, then one Cb and one Cr for all."""
    across, down = block
    blocks_in_row, block_length = -(-width // across), across * down + 2
    row_length = blocks_in_row * block_length
    blocks = values[: len(values) // row_length * row_length].reshape(-1, blocks_in_row, block_length)
    luma = blocks[..., :-2].reshape(len(blocks), blocks_in_row, down, across).swapaxes(1, 2)
    chroma = blocks[..., -2:].repeat(down, axis=0).repeat(across, axis=1)
    return np.dstack([luma.reshape(chroma.shape[:2]), chroma])


def _fractions(page: TiffPage, name: str, count: int) -> list[float] | None:
    values = page.tags.valueof(name, ())
    if len(values) != 2 * count or not all(values[1::2]):
        return None
    return [top / bottom for top, bottom in zip(values[::2], values[1::2], strict=True)]

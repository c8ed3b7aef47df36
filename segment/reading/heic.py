"""Decodes HEIC through libheif, which turns the image upright itself."""

from typing import BinaryIO

import numpy as np
import pi_heif

from segment.reading.errors import check_size
from segment.reading.raster import FIRST_FRAME_ONLY, Raster, split_alpha


def size(file: BinaryIO, kind: str) -> tuple[int, int]:
    """Read the width and the height from the header."""
    width, height = pi_heif.open_heif(file).size
    return width, height


def decode(file: BinaryIO, kind: str, max_pixels: int) -> Raster:
    """Decode the first image, unless it has too many pixels."""
    heif = pi_heif.open_heif(file, convert_hdr_to_8bit=False)
    width, height = heif.size
    check_size(width, height, max_pixels)
    raster = split_alpha(np.array(heif))
    raster.premultiplied = heif.premultiplied_alpha
    raster.profile = heif.info.get("icc_profile")
    if len(heif) > 1:
        raster.warnings.append(FIRST_FRAME_ONLY)
    return raster

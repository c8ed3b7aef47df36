"""Applies the user's choice of bands."""

import numpy as np

from segment.reading.errors import ImageError
from segment.reading.raster import Raster
from segment.runtime.text import counted

HOW_TO_CHOOSE = "choose three with --bands R,G,B, or one with --bands N"


def checked_bands(bands: tuple[int, ...], count: int) -> tuple[int, ...]:
    """Turn band numbers into indices from 0, for an image with so many bands."""
    if len(bands) not in (1, 3):
        raise ImageError(f"{len(bands)} bands make no colour; {HOW_TO_CHOOSE}")
    for band in bands:
        if not 1 <= band <= count:
            allowed = f"numbers from 1 to {count}" if count > 1 else "1, or leave it out"
            raise ImageError(
                f"--bands asks for band {band}, but the image has {counted(count, 'band')}; give {allowed}"
            )
    return tuple(band - 1 for band in bands)


def select_bands(raster: Raster, bands: tuple[int, ...] | None) -> None:
    """Keep only these bands. Alpha counts as the last, and is no longer alpha if it is chosen."""
    if not bands and raster.model == "bands":
        raise ImageError(
            f"the image has {raster.color.shape[2]} bands, and nothing says which make its colour; "
            + HOW_TO_CHOOSE
        )
    if not bands:
        return
    planes = [*np.moveaxis(raster.color, -1, 0), *([] if raster.alpha is None else [raster.alpha])]
    picked, colors = checked_bands(bands, len(planes)), raster.color.shape[2]
    if picked == tuple(range(colors)) and raster.model != "bands":
        return
    if colors in picked:
        raster.alpha = None
    raster.color = np.dstack([planes[index] for index in picked])
    raster.model, raster.profile = "rgb" if len(picked) == 3 else "gray", None

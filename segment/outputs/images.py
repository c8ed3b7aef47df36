"""Results as PNG files. Each carries our marker, and nothing that changes from run to run."""

from pathlib import Path

import numpy as np
from PIL.PngImagePlugin import PngInfo, putchunk

from segment.imaging.labelling import LEFT_OUT
from segment.imaging.painting import hard_cutout
from segment.outputs.png import MARKER_CHUNK, write_indexed
from segment.pipeline.result import Segmentation, basis_of
from segment.runtime.arrays import Array

_PNG_HEADER_BYTES = 33


def write_labels(path: Path, result: Segmentation) -> None:
    """An indexed PNG of 8 bits, whose index is the label."""
    transparent = None if basis_of(result).picture.visible is None else LEFT_OUT
    write_indexed(path, result.labels, result.palette, transparent)


def write_figure(path: Path, image: Array) -> None:
    """An RGB or RGBA PNG."""
    import imagecodecs

    # One fixed filter: Pillow tries several on each row, which doubles the time and saves little.
    encoded = memoryview(imagecodecs.png_encode(image, level=1, filter=imagecodecs.PNG.FILTER.SUB))
    with path.open("wb") as file:
        file.write(encoded[:_PNG_HEADER_BYTES])
        putchunk(file, *MARKER_CHUNK)
        file.write(encoded[_PNG_HEADER_BYTES:])


def write_mask(path: Path, result: Segmentation, label: int) -> None:
    """A grey PNG that is white where the label is."""
    import imageio.v3 as imageio

    array = (result.labels == label) * np.uint8(255)
    marker = PngInfo()
    marker.add(*MARKER_CHUNK)
    # An open file, because imageio would take some names for URLs or archive members.
    with path.open("wb") as file:
        imageio.imwrite(file, array, extension=".png", plugin="pillow", pnginfo=marker, compress_level=2)


def write_cutout(path: Path, result: Segmentation, label: int) -> None:
    """An RGBA PNG of the original, which is transparent but for one label."""
    basis = basis_of(result)
    picture = basis.picture
    if basis.has_soft_edges:
        from segment.regions.matting import soft_cutout

        cutout = soft_cutout(picture, result.labels, label)
    else:
        cutout = hard_cutout(picture, result.labels, label)
    if picture.alpha is not None:
        for rows in picture.bands():
            opacity = np.nan_to_num(picture.alpha[rows] / picture.opaque).clip(0, 1)
            cutout[rows, :, 3] = np.rint(cutout[rows, :, 3] * opacity)
    write_figure(path, cutout)

"""Results as PNG files. Each carries our marker, and nothing that changes from run to run."""

import struct
import zlib
from pathlib import Path

import imagecodecs
import numpy as np
from PIL import Image
from PIL.PngImagePlugin import PngInfo, putchunk

from segment.imaging.labelling import LEFT_OUT
from segment.imaging.painting import hard_cutout
from segment.output_kinds import MARKER
from segment.pipeline.result import Segmentation, basis_of
from segment.runtime.arrays import Array
from segment.runtime.deflate import deflate_quickly

_PNG_HEADER_BYTES, _PNG_FILTER_UP = 33, 2


def write_labels(path: Path, result: Segmentation) -> None:
    """An indexed PNG of 8 bits, whose index is the label."""
    image = Image.fromarray(result.labels)
    transparency = None if basis_of(result).picture.visible is None else LEFT_OUT
    image.putpalette(result.palette.tobytes().ljust(3 * (LEFT_OUT + 1) if transparency else 0, b"\0"))
    image.save(path, "PNG", bits=8, transparency=transparency, pnginfo=_marker(), compress_type=zlib.Z_RLE)


def write_figure(path: Path, image: Array) -> None:
    """An RGB or RGBA PNG."""
    # One fixed filter: Pillow tries several on each row, which doubles the time and saves little.
    encoded = memoryview(imagecodecs.png_encode(image, level=1, filter=imagecodecs.PNG.FILTER.SUB))
    with path.open("wb") as file:
        file.write(encoded[:_PNG_HEADER_BYTES])
        putchunk(file, *_marker().chunks[0][:2])
        file.write(encoded[_PNG_HEADER_BYTES:])


def write_sheet(path: Path, sheet: Image.Image) -> None:
    """A small RGB PNG, in a third of `write_figure`'s time and a third larger: every image gets one."""
    rows = np.frombuffer(sheet.tobytes(), np.uint8).reshape(sheet.height, -1)
    filtered = np.empty((len(rows), rows.shape[1] + 1), np.uint8)
    filtered[:, 0], filtered[0, 1:] = _PNG_FILTER_UP, rows[0]
    np.subtract(rows[1:], rows[:-1], out=filtered[1:, 1:])
    with path.open("wb") as file:
        file.write(b"\x89PNG\r\n\x1a\n")
        putchunk(file, b"IHDR", struct.pack(">IIBBBBB", *sheet.size, 8, 2, 0, 0, 0))
        putchunk(file, *_marker().chunks[0][:2])
        putchunk(file, b"IDAT", deflate_quickly(filtered))
        putchunk(file, b"IEND")


def write_mask(path: Path, result: Segmentation, label: int) -> None:
    """A grey PNG that is white where the label is."""
    import imageio.v3 as imageio

    array = (result.labels == label) * np.uint8(255)
    # An open file, because imageio would take some names for URLs or archive members.
    with path.open("wb") as file:
        imageio.imwrite(file, array, extension=".png", plugin="pillow", pnginfo=_marker(), compress_level=2)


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


def _marker() -> PngInfo:
    info = PngInfo()
    info.add_text("Software", MARKER)
    return info

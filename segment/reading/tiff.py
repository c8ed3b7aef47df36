"""Decodes TIFF, taking the meaning of each sample from the tags."""

from contextlib import suppress
from typing import Any, BinaryIO

import numpy as np
import tifffile
from tifffile import EXTRASAMPLE, PHOTOMETRIC

from segment.reading import with_pillow
from segment.reading.errors import ImageError, check_size
from segment.reading.raster import FIRST_FRAME_ONLY, Raster
from segment.runtime.arrays import Array

_MODELS: dict[int, tuple[str, int]] = {
    PHOTOMETRIC.MINISWHITE: ("gray", 1),
    PHOTOMETRIC.MINISBLACK: ("gray", 1),
    PHOTOMETRIC.PALETTE: ("gray", 1),
    PHOTOMETRIC.RGB: ("rgb", 3),
    PHOTOMETRIC.YCBCR: ("rgb", 3),
    PHOTOMETRIC.SEPARATED: ("cmyk", 4),
    PHOTOMETRIC.CIELAB: ("lab", 3),
}


def size(file: BinaryIO, kind: str) -> tuple[int, int]:
    with tifffile.TiffFile(file) as tiff:
        return tiff.pages.first.imagewidth, tiff.pages.first.imagelength


def decode(file: BinaryIO, kind: str, max_pixels: int) -> Raster:
    with tifffile.TiffFile(file) as tiff:
        page = tiff.pages.first
        _check_page(page, max_pixels)
        if _suits_pillow(page):
            file.seek(0)
            raster = with_pillow.decode(file, kind, max_pixels)
        else:
            raster = _decode_page(page)
        with suppress(IndexError):
            if page.imagedepth > 1 or not tiff.pages[1].keyframe.is_reduced:  # type: ignore[union-attr]
                raster.warnings.append(FIRST_FRAME_ONLY)
        if page.is_reduced:
            raster.warnings.append(
                "the first page is only a preview, as in camera raw files; export a full image"
            )
    return raster


def _check_page(page: tifffile.TiffPage, max_pixels: int) -> None:
    check_size(page.imagewidth, page.imagelength * page.imagedepth, max_pixels)
    if page.photometric not in _MODELS or (page.dtype is not None and page.dtype.kind == "c"):
        raise ImageError(
            "the TIFF holds raw sensor data or other values that are not colours; export it as RGB"
        )
    if page.samplesperpixel > _MODELS[page.photometric][1] + 1:
        raise ImageError(
            f"the image has {page.samplesperpixel} bands, and nothing says which make its colour; "
            "export one band, or three as RGB, or pass the bands to segment.hamfcm as points"
        )
    ends = map(sum, zip(page.dataoffsets, page.databytecounts, strict=False))
    if max(ends, default=0) > page.parent.filehandle.size:
        raise EOFError("it ends before its pixels do")


def _suits_pillow(page: tifffile.TiffPage) -> bool:
    """Say whether to decode with Pillow, whose libtiff knows fax codes, YCbCr and JPEG better."""
    is_jpeg = page.compression in (tifffile.COMPRESSION.JPEG, tifffile.COMPRESSION.OJPEG)
    is_ycbcr = page.photometric == PHOTOMETRIC.YCBCR
    return page.bitspersample == 1 or (page.bitspersample == 8 and (is_jpeg or is_ycbcr))


def _decode_page(page: tifffile.TiffPage) -> Raster:
    model, channels = _MODELS[page.photometric]
    planes = page.asarray().reshape(page.shaped)[:, 0]  # (planar samples, height, width, interleaved samples)
    samples = planes[0] if len(planes) == 1 else np.moveaxis(planes[..., 0], 0, -1)
    raster = Raster(samples[..., :channels], model=model, profile=page.iccprofile)
    if samples.dtype.kind == "u" and isinstance(page.bitspersample, int) and page.bitspersample % 8:
        raster.bits = page.bitspersample
    with suppress(TypeError, ValueError):
        raster.orientation = int(page.tags.valueof("Orientation", 1))

    extra = page.extrasamples[0] if page.extrasamples else EXTRASAMPLE.UNASSALPHA
    if samples.shape[2] > channels and extra == EXTRASAMPLE.UNSPECIFIED:
        raster.warnings.append(f"band {channels + 1} is neither colour nor alpha; it is ignored")
    elif samples.shape[2] > channels:
        raster.alpha, raster.premultiplied = samples[..., channels], extra == EXTRASAMPLE.ASSOCALPHA
    _hide_no_data(raster, page.tags.valueof("GDAL_NODATA"))

    if page.photometric == PHOTOMETRIC.MINISWHITE:
        np.subtract(raster.white, raster.color, out=raster.color)
    elif page.photometric == PHOTOMETRIC.PALETTE and page.colormap is not None:
        _apply_colormap(raster, page.colormap)
    return raster


def _hide_no_data(raster: Raster, marker: Any) -> None:
    with suppress(TypeError, ValueError), np.errstate(over="ignore"):
        missing = (raster.color == float(marker)).all(axis=2)
        if raster.alpha is None:
            raster.alpha = np.full(missing.shape, raster.white, raster.color.dtype)
        raster.alpha[missing] = 0


def _apply_colormap(raster: Raster, colormap: Array) -> None:
    # The standard asks for 16-bit entries, but some writers store 8.
    table = (colormap.T >> 8 if colormap.max() > 255 else colormap.T).astype(np.uint8)
    if raster.alpha is not None:
        raster.alpha = (raster.alpha * np.float32(255 / raster.white)).round().astype(np.uint8)
    raster.color, raster.model, raster.bits = table[raster.color[..., 0]], "rgb", None

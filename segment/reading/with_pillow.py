"""Decodes every 8-bit format but HEIC, through Pillow."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from importlib import import_module
from typing import BinaryIO

import numpy as np
from PIL import Image

from segment.reading.errors import check_size
from segment.reading.picture import row_bands
from segment.reading.raster import FIRST_FRAME_ONLY, Raster, split_alpha
from segment.runtime.arrays import Array

_ORIENTATION_TAG = 0x0112


def size(file: BinaryIO, kind: str) -> tuple[int, int]:
    with _opened(file, kind) as image:
        return image.size


def decode(file: BinaryIO, kind: str, max_pixels: int) -> Raster:
    with _opened(file, kind) as image:
        check_size(*image.size, max_pixels)
        warnings = [FIRST_FRAME_ONLY] if _has_more_frames(image) else []
        if image.info.get("default_image") and warnings:
            image.seek(1)  # an animated PNG's stand-in is not what viewers show
        raster: Raster | None
        if kind in ("WebP", "AVIF") and not warnings:
            orientation = _orientation(image, warnings)
            raster = _decode_still(file, kind)
        else:
            image.load()
            orientation = _orientation(image, warnings)
            raster = None if kind == "PNG" and _png_loses_detail(file, image) else _copy(image)
        profile = image.info.get("icc_profile", b"")
    del image  # frees Pillow's pixels before another decoder makes its own
    raster = raster or _decode_png(file)
    if profile is None and kind == "PNG":
        warnings.append("the colour profile is damaged; it is ignored")
    raster.orientation, raster.profile, raster.warnings = orientation, profile, warnings
    return raster


@contextmanager
def _opened(file: BinaryIO, kind: str) -> Iterator[Image.Image]:
    # Pillow's own limit is a global, and below what phones take. The caller holds the decoding lock.
    limit, Image.MAX_IMAGE_PIXELS = Image.MAX_IMAGE_PIXELS, None
    try:
        import_module(
            f"PIL.{'WebP' if kind == 'WebP' else kind.title()}ImagePlugin"
        )  # spares loading them all
        with Image.open(file, formats=[kind]) as image:
            image.decodermaxblock = 1 << 22  # the GIL is taken once for each block
            yield image
    finally:
        Image.MAX_IMAGE_PIXELS = limit


def _has_more_frames(image: Image.Image) -> bool:
    with suppress(Exception):  # damage beyond the first frame is no reason to refuse the first
        if image.format == "MPO":  # mostly previews and gain maps, which are not frames
            entries = image.mpinfo[0xB002]  # type: ignore[attr-defined]
            return any(entry["Attribute"]["MPType"].startswith("Multi-Frame") for entry in entries)
        return bool(getattr(image, "is_animated", False))
    return True


def _orientation(image: Image.Image, warnings: list[str]) -> int:
    try:
        return int(image.getexif().get(_ORIENTATION_TAG, 1))
    except Exception:
        warnings.append("the EXIF data is damaged; it is ignored")
        return 1


def _copy(image: Image.Image) -> Raster:
    """Copy the pixels band by band, since `np.asarray(image)` would hold the image three times over."""
    if image.mode == "CMYK":
        mode = "CMYK"
    else:
        mode = "L" if image.mode in ("1", "L", "LA") else "RGB"
        mode += "A" if image.has_transparency_data else ""
    samples = np.empty((image.height, image.width, len(mode)), np.uint8)
    for rows in row_bands(samples.shape):
        band = image.crop((0, rows.start, image.width, rows.stop))
        samples[rows] = np.atleast_3d(np.asarray(band if band.mode == mode else band.convert(mode)))
    return Raster(samples, model="cmyk") if mode == "CMYK" else split_alpha(samples)


def _png_loses_detail(file: BinaryIO, image: Image.Image) -> bool:
    """Say whether the PNG is 16-bit, or a grey with a transparent value. Pillow misreads both."""
    file.seek(24)
    return file.read(1) == b"\x10" or (image.mode in ("1", "L") and "transparency" in image.info)


def _decode_png(file: BinaryIO) -> Raster:
    import imagecodecs

    file.seek(0)
    return split_alpha(imagecodecs.png_decode(file.read()))


def _decode_still(file: BinaryIO, kind: str) -> Raster:
    """Decode WebP or AVIF with imagecodecs, which holds one copy where Pillow holds up to four."""
    import imagecodecs

    file.seek(0)
    data = file.read()
    if kind == "WebP":
        return split_alpha(imagecodecs.webp_decode(data))
    raster = split_alpha(imagecodecs.avif_decode(data))
    if raster.color.dtype == np.uint16:
        flags = data[data.index(b"av1C") + 6]  # high_bitdepth is 0x40, twelve_bit 0x20
        for samples in (raster.color, raster.alpha):
            if samples is not None:
                _widen(samples, 12 if flags & 0x20 else 10)
    return raster


def _widen(samples: Array, bits: int) -> None:
    for rows in row_bands(samples.shape):
        samples[rows] = samples[rows] << 16 - bits | samples[rows] >> 2 * bits - 16

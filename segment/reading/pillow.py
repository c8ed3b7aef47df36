"""Decodes PNG, GIF, BMP, WebP, AVIF and ordinary JPEG through Pillow.

Metadata that Pillow stumbles on is stripped, and what it is too lenient with is checked.
"""

import io
import struct
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from importlib import import_module
from typing import BinaryIO

import numpy as np
from PIL import Image

from segment.reading.errors import check_size
from segment.reading.picture import row_strips
from segment.reading.raster import FIRST_FRAME_ONLY, Raster, split_alpha
from segment.runtime.arrays import Array

_ORIENTATION_TAG = 0x0112

_PNG_SIGNATURE_BYTES = 8
_PNG_CHANNELS = {0: 1, 2: 3, 3: 1, 4: 2, 6: 4}  # by colour type
_PNG_PIXEL_CHUNKS = (b"IHDR", b"PLTE", b"tRNS", b"IDAT", b"IEND")
_PNG_LARGE_CHUNKS = (b"tEXt", b"zTXt", b"iTXt", b"iCCP")
_SHORT_TEXT_BYTES, _LARGEST_PROFILE_BYTES = 1 << 20, 1 << 26
_JPEG_SCAN, _JPEG_ADOBE, _JPEG_COMMENT = 0xDA, 0xEE, 0xFE


def size(file: BinaryIO, kind: str) -> tuple[int, int]:
    """Read the width and the height from the header."""
    with opened(file, kind) as image:
        return image.size


def decode(file: BinaryIO, kind: str, max_pixels: int) -> Raster:
    """Decode the first image, unless it has too many pixels."""
    try:
        return _decode(file, kind, max_pixels)
    except ValueError as error:
        if "MAX_TEXT" not in str(error):  # Pillow refuses a PNG with much text or a large profile
            raise
    file.seek(0)
    png, profile = split_off_large_chunks(file.read())
    raster = _decode(io.BytesIO(png), kind, max_pixels)
    raster.profile = profile
    return raster


def _decode(file: BinaryIO, kind: str, max_pixels: int) -> Raster:
    with opened(file, kind) as image:
        check_size(*image.size, max_pixels)
        warnings = [FIRST_FRAME_ONLY] if _has_more_frames(image) else []
        if image.info.get("default_image") and warnings:
            image.seek(1)  # an animated PNG's stand-in is not what viewers show
        raster: Raster | None
        if kind in ("WebP", "AVIF") and not warnings:
            turn = orientation(image, warnings)
            raster = _decode_still(file, kind)
        else:
            image.load()
            if kind == "PNG" and not any(_rows_of(image, slice(image.height - 1, image.height)).tobytes()):
                file.seek(0)
                check_png_rows(file.read())  # Pillow leaves the rows that it lacks blank
            turn = orientation(image, warnings)
            raster = None if kind == "PNG" and _png_loses_detail(file, image) else copy_pixels(image)
        profile = image.info.get("icc_profile", b"")
    del image  # frees Pillow's pixels before another decoder makes its own
    raster = raster or _decode_png(file)
    if profile is None and kind == "PNG":
        warnings.append("the colour profile is damaged; it is ignored")
    raster.orientation, raster.profile, raster.warnings = turn, profile, warnings
    return raster


@contextmanager
def opened(file: BinaryIO, kind: str) -> Iterator[Image.Image]:
    """Open a file of a known format, however many pixels it has."""
    import_module(f"PIL.{'WebP' if kind == 'WebP' else kind.title()}ImagePlugin")  # spares loading them all
    file.seek(0)
    try:  # not `Image.open`, whose limit on pixels is a global, and below what phones take
        image = Image.OPEN[kind.upper()][0](file, "")
    except (SyntaxError, TypeError, LookupError, struct.error):
        raise ValueError("its header is unreadable") from None
    with image:
        image.decodermaxblock = 1 << 22  # the GIL is taken once for each block
        yield image


def copy_metadata(image: Image.Image, raster: Raster) -> None:
    """Give a raster the image's orientation and profile."""
    raster.orientation, raster.profile = orientation(image, raster.warnings), image.info.get("icc_profile")


def _has_more_frames(image: Image.Image) -> bool:
    with suppress(Exception):  # damage beyond the first frame is no reason to refuse the first
        if image.format == "MPO":  # mostly previews and gain maps, which are not frames
            entries = image.mpinfo[0xB002]  # type: ignore[attr-defined]
            return any(entry["Attribute"]["MPType"].startswith("Multi-Frame") for entry in entries)
        return bool(getattr(image, "is_animated", False))
    return True


def orientation(image: Image.Image, warnings: list[str]) -> int:
    """Read the EXIF orientation. If that is damaged, add a warning and give 1."""
    try:
        return int(image.getexif().get(_ORIENTATION_TAG, 1))
    except Exception:
        warnings.append("the EXIF data is damaged; it is ignored")
        return 1


def copy_pixels(image: Image.Image) -> Raster:
    """Copy the pixels strip by strip, since `np.asarray(image)` would hold the image three times over."""
    if image.mode.startswith(("I", "F")):
        deep = np.asarray(image)
        return split_alpha(deep.astype(deep.dtype.newbyteorder("=")))
    if image.mode in ("CMYK", "LAB"):
        mode = image.mode
    else:
        mode = "L" if image.mode in ("1", "L", "LA", "La") else "RGB"
        mode += "A" if image.has_transparency_data else ""
    samples = np.empty((image.height, image.width, len(mode)), np.uint8)
    for rows in row_strips(samples.shape):
        strip = _rows_of(image, rows)
        samples[rows] = np.atleast_3d(np.asarray(strip if strip.mode == mode else strip.convert(mode)))
    return Raster(samples, model=mode.lower()) if mode in ("CMYK", "LAB") else split_alpha(samples)


def _rows_of(image: Image.Image, rows: slice) -> Image.Image:
    """Copy some rows. Unlike `crop`, this does not hold them to Pillow's limit on pixels."""
    size = image.width, rows.stop - rows.start
    return image.resize(size, Image.Resampling.NEAREST, (0, rows.start, image.width, rows.stop))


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
    for rows in row_strips(samples.shape):
        samples[rows] = samples[rows] << 16 - bits | samples[rows] >> 2 * bits - 16


def without_metadata(data: bytes, kind: str) -> bytes:
    """Return a PNG or a JPEG with only what its pixels need."""
    if kind != "PNG":
        return _stripped_jpeg(data)
    kept = (chunk for name, chunk in _png_chunks(data) if name in _PNG_PIXEL_CHUNKS)
    return b"".join([data[:_PNG_SIGNATURE_BYTES], *kept])


def split_off_large_chunks(png: bytes) -> tuple[bytes, bytes | None]:
    """Return a PNG without its profile and its long or compressed text, and that profile."""
    kept, profile = [png[:_PNG_SIGNATURE_BYTES]], None
    for name, chunk in _png_chunks(png):
        after_keyword = chunk[8:-4].partition(b"\0")[2] if name in _PNG_LARGE_CHUNKS else b""
        is_plain_text = name == b"tEXt" or (name == b"iTXt" and after_keyword.startswith(b"\0"))
        if name == b"iCCP":
            profile = zlib.decompressobj().decompress(after_keyword[1:], _LARGEST_PROFILE_BYTES)
        # Short text stays, since it may hold the orientation.
        elif name not in _PNG_LARGE_CHUNKS or (is_plain_text and len(chunk) < _SHORT_TEXT_BYTES):
            kept.append(chunk)
    return b"".join(kept), profile


def check_png_rows(png: bytes) -> None:
    """Refuse a PNG whose compressed stream ends, however properly, before its last row."""
    width, height, bits, color_type, _, _, is_interlaced = struct.unpack(">IIBBBBB", png[16:29])
    missing = height * (-(-width * bits * _PNG_CHANNELS[color_type] // 8) + (not is_interlaced))
    inflater = zlib.decompressobj()
    for data in (chunk[8:-4] for name, chunk in _png_chunks(png) if name == b"IDAT"):
        while missing > 0 and (rows := inflater.decompress(data, 1 << 20)):
            missing, data = missing - len(rows), inflater.unconsumed_tail
    if missing > 0:
        raise EOFError("it ends before its pixels do")


def _png_chunks(data: bytes) -> Iterator[tuple[bytes, bytes]]:
    """Yield each chunk's name, and the whole chunk."""
    start = _PNG_SIGNATURE_BYTES
    while start < len(data):
        end = start + 12 + int.from_bytes(data[start : start + 4])
        yield data[start + 4 : start + 8], data[start:end]
        start = end


def _stripped_jpeg(data: bytes) -> bytes:
    kept, start = [data[:2]], 2
    while start + 4 < len(data) and data[start] == 0xFF and (marker := data[start + 1]) != _JPEG_SCAN:
        end = start + 2 + int.from_bytes(data[start + 2 : start + 4])
        # Adobe's segment stays: it says how the colours are coded.
        if marker == _JPEG_ADOBE or not 0xE0 <= marker <= _JPEG_COMMENT:
            kept.append(data[start:end])
        start = end
    return b"".join([*kept, data[start:]])

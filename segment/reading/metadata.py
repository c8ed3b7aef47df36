"""Strips a file's metadata, for when a decoder stumbles on it although the pixels are sound.

It also checks what a decoder is too lenient with.
"""

import struct
import zlib
from collections.abc import Iterator

_PNG_SIGNATURE_BYTES = 8
_PNG_CHANNELS = {0: 1, 2: 3, 3: 1, 4: 2, 6: 4}  # by colour type
_PNG_PIXEL_CHUNKS = (b"IHDR", b"PLTE", b"tRNS", b"IDAT", b"IEND")
_PNG_LARGE_CHUNKS = (b"tEXt", b"zTXt", b"iTXt", b"iCCP")
_SHORT_TEXT_BYTES, _LARGEST_PROFILE_BYTES = 1 << 20, 1 << 26
_JPEG_SCAN, _JPEG_ADOBE, _JPEG_COMMENT = 0xDA, 0xEE, 0xFE


def without_metadata(data: bytes, kind: str) -> bytes:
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

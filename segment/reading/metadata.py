"""Strips a file's metadata, for when a decoder stumbles on it although the pixels are sound."""

from collections.abc import Callable

_PNG_TEXT_CHUNKS, _SHORT_TEXT_BYTES = (b"tEXt", b"zTXt", b"iTXt"), 1 << 20
_PNG_PIXEL_CHUNKS = (b"IHDR", b"PLTE", b"tRNS", b"IDAT", b"IEND")
_JPEG_SCAN, _JPEG_ADOBE, _JPEG_COMMENT = 0xDA, 0xEE, 0xFE


def without_metadata(data: bytes, kind: str) -> bytes:
    return (
        _filter_png(data, lambda name, _: name in _PNG_PIXEL_CHUNKS)
        if kind == "PNG"
        else _stripped_jpeg(data)
    )


def without_large_text(png: bytes) -> bytes:
    """Drop the text of a PNG, except for what is short and may hold its orientation."""
    return _filter_png(png, lambda name, chunk: name not in _PNG_TEXT_CHUNKS or _is_short_text(name, chunk))


def _is_short_text(name: bytes, chunk: bytes) -> bool:
    is_plain = name == b"tEXt" or (name == b"iTXt" and chunk[8:].partition(b"\0")[2].startswith(b"\0"))
    return is_plain and len(chunk) < _SHORT_TEXT_BYTES


def _filter_png(data: bytes, is_kept: Callable[[bytes, bytes], bool]) -> bytes:
    kept, start = [data[:8]], 8
    while start < len(data):
        end = start + 12 + int.from_bytes(data[start : start + 4])
        if is_kept(data[start + 4 : start + 8], data[start:end]):
            kept.append(data[start:end])
        start = end
    return b"".join(kept)


def _stripped_jpeg(data: bytes) -> bytes:
    kept, start = [data[:2]], 2
    while start + 4 < len(data) and data[start] == 0xFF and (marker := data[start + 1]) != _JPEG_SCAN:
        end = start + 2 + int.from_bytes(data[start + 2 : start + 4])
        # Adobe's segment stays: it says how the colours are coded.
        if marker == _JPEG_ADOBE or not 0xE0 <= marker <= _JPEG_COMMENT:
            kept.append(data[start:end])
        start = end
    return b"".join([*kept, data[start:]])

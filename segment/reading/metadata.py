"""Strips a file's metadata, for when a decoder stumbles on it although the pixels are sound."""

_PNG_PIXEL_CHUNKS = (b"IHDR", b"PLTE", b"tRNS", b"IDAT", b"IEND")
_JPEG_SCAN, _JPEG_ADOBE, _JPEG_COMMENT = 0xDA, 0xEE, 0xFE


def without_metadata(data: bytes, kind: str) -> bytes:
    return _stripped_png(data) if kind == "PNG" else _stripped_jpeg(data)


def _stripped_png(data: bytes) -> bytes:
    kept, start = [data[:8]], 8
    while start < len(data):
        end = start + 12 + int.from_bytes(data[start : start + 4])
        if data[start + 4 : start + 8] in _PNG_PIXEL_CHUNKS:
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

"""Identifies a file's format by its first bytes."""

HEAD_BYTES = 64
FORMAT_NAMES = "JPEG, PNG, TIFF, WebP, AVIF, HEIC, GIF or BMP"

# Only for telling a broken image from a file that never was one.
IMAGE_SUFFIXES = frozenset(
    {".jpg", ".jpeg", ".jpe", ".jfif", ".mpo", ".png", ".apng", ".tif", ".tiff", ".webp"}
    | {".avif", ".heic", ".heif", ".hif", ".gif", ".bmp"}
)

_SIGNATURES = {
    "JPEG": (b"\xff\xd8\xff",),
    "PNG": (b"\x89PNG\r\n\x1a\n",),
    "TIFF": (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"),
    "GIF": (b"GIF87a", b"GIF89a"),
}
_BRANDS = {
    "AVIF": {b"avif", b"avis"},
    "HEIC": {b"heic", b"heix", b"heim", b"heis", b"hevc", b"hevx", b"mif1", b"msf1"},
}
_BMP_HEADER_SIZES = (12, 40, 52, 56, 64, 108, 124)


def sniff(head: bytes) -> str | None:
    for name, signatures in _SIGNATURES.items():
        if head.startswith(signatures):
            return name
    if head.startswith(b"RIFF") and head[8:12] == b"WEBP":
        return "WebP"
    if head.startswith(b"BM") and int.from_bytes(head[14:18], "little") in _BMP_HEADER_SIZES:
        return "BMP"
    if head[4:8] == b"ftyp":
        box = head[: min(int.from_bytes(head[:4]), HEAD_BYTES)]
        brands = {box[start : start + 4] for start in range(8, len(box), 4)}
        return next((name for name, known in _BRANDS.items() if brands & known), None)
    return None

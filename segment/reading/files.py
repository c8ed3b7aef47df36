"""Opens an image file and hands it to the decoder for its format."""

import io
import os
import stat
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from importlib import import_module
from pathlib import Path
from typing import BinaryIO, Protocol, cast

from segment.reading import formats
from segment.reading.bands import select_bands
from segment.reading.decoder_state import DAMAGED_METADATA, decoder_warnings
from segment.reading.errors import ImageError, MissingImageError, check_level, damage_reported
from segment.reading.metadata import without_metadata
from segment.reading.profiles import convert_to_srgb
from segment.reading.raster import Raster, divide_by_alpha, turn_upright

FilePath = str | os.PathLike[str]

_DECODERS = {"HEIC": "heic", "JPEG": "jpeg", "JPEG 2000": "jpeg2000", "JPEG XL": "jpegxl", "PNM": "pnm"}
_DEEP_FORMATS = ("TIFF", "PNG", "JPEG 2000", "JPEG XL", "PNM")


class _Decoder(Protocol):
    def size(self, file: BinaryIO, kind: str) -> tuple[int, int]: ...
    def decode(self, file: BinaryIO, kind: str, max_pixels: int) -> Raster: ...


def read_raster(
    path: FilePath, max_pixels: int, bands: tuple[int, ...] | None = None, level: int = 0
) -> Raster:
    """Decode a file into upright sRGB or grey samples with straight alpha."""
    with open_image_file(Path(path)) as (file, kind):
        return read_open_file(file, kind, Path(path), max_pixels, bands, level)


def read_open_file(
    file: BinaryIO, kind: str, path: Path | None, max_pixels: int, bands: tuple[int, ...] | None, level: int
) -> Raster:
    """Decode like `read_raster`. The path, if there is one, only serves to find sidecar files."""
    with decoder_warnings() as warnings, damage_reported(kind):
        if kind == "TIFF":
            from segment.reading.tiff import whole

            raster = whole.decode(file, path, max_pixels, bands, level)
        else:
            if level:
                check_level(level, [_decoder(kind).size(file, kind)])
            raster = _decode(file, kind, max_pixels)
            select_bands(raster, bands)
            if path and formats.sidecar(path, formats.MASK):
                _apply_sidecar_mask(raster, path)
    raster.warnings += warnings
    finish(raster)
    return raster


def finish(raster: Raster, stored_size: tuple[int, int] | None = None) -> None:
    """Give decoded samples straight alpha and sRGB colours, and turn them upright."""
    divide_by_alpha(raster)
    convert_to_srgb(raster)
    turn_upright(raster, stored_size)


def header_size(path: FilePath, level: int = 0) -> tuple[int, int]:
    """Return a level's width and height as the header has them, or zeros for a file that will be refused."""
    return _header(path, level)[:2]


def decoding_memory(path: FilePath, max_pixels: int, level: int = 0) -> int:
    """Estimate generously how many bytes decoding takes. A file that will be refused takes 0."""
    width, height, kind = _header(path, level)
    return width * height * (32 if kind in _DEEP_FORMATS else 12) if width * height <= max_pixels else 0


def _header(path: FilePath, level: int) -> tuple[int, int, str]:
    with suppress(Exception), open_image_file(Path(path)) as (file, kind), decoder_warnings():
        if kind == "TIFF":
            from segment.reading.tiff import whole

            return *whole.size(file, Path(path), level), kind
        return *[_decoder(kind).size(file, kind)][level], kind
    return 0, 0, ""


@contextmanager
def open_image_file(path: Path) -> Iterator[tuple[BinaryIO, str]]:
    """Open a local file and find its format. Given a name, a decoder might take it for a URL."""
    try:
        if not stat.S_ISREG(path.stat().st_mode):
            raise ImageError("this is a folder, a pipe or a device; give an image file")
        file = path.open("rb")
    except (FileNotFoundError, NotADirectoryError):
        raise MissingImageError("no such file; check the name (only local files are read)") from None
    except OSError as error:
        raise ImageError(f"cannot open the file ({error.strerror}); check its name and permissions") from None
    with file:
        if not (head := file.read(formats.HEAD_BYTES)):
            raise ImageError(f"the file is empty; give a {formats.FORMAT_NAMES} file")
        kind = formats.sniff(head)
        other = formats.unreadable_kind(path) if kind in (None, "TIFF") else None
        if other == formats.CAMERA_RAW:
            raise ImageError("this is a camera raw file; develop it, and export it as TIFF or JPEG")
        if other:
            raise ImageError(f"{other} files cannot be read; export the picture as PNG or TIFF")
        if not kind:
            raise ImageError(
                f"the file is not an image in a known format; give a {formats.FORMAT_NAMES} file"
            )
        file.seek(0)
        yield file, kind


def _decoder(kind: str) -> _Decoder:
    return cast(_Decoder, import_module(f"segment.reading.{_DECODERS.get(kind, 'with_pillow')}"))


def _decode(file: BinaryIO, kind: str, max_pixels: int) -> Raster:
    """Decode a file. If that fails, try again without its metadata, since the pixels may be sound."""
    decoder = _decoder(kind)
    try:
        return decoder.decode(file, kind, max_pixels)
    except (ImageError, MemoryError):
        raise
    except Exception as error:
        if kind not in ("PNG", "JPEG"):
            raise
        file.seek(0)
        try:
            raster = decoder.decode(io.BytesIO(without_metadata(file.read(), kind)), kind, max_pixels)
        except (ImageError, MemoryError):
            raise
        except Exception:
            raise error from None
    raster.warnings.append(f"{DAMAGED_METADATA}; any orientation and profile are ignored")
    return raster


def _apply_sidecar_mask(raster: Raster, path: Path) -> None:
    from segment.reading.tiff.masks import read_sidecar_mask

    mask = read_sidecar_mask(path, raster.color.shape[1], len(raster.color))
    raster.has_data = mask if raster.has_data is None else raster.has_data & mask

"""Opens an image file and hands it to the decoder for its format."""

import io
import logging
import os
import stat
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from importlib import import_module
from pathlib import Path
from typing import BinaryIO, Protocol, cast

from segment.reading.errors import ImageError, MissingImageError
from segment.reading.formats import CAMERA_RAW, FORMAT_NAMES, HEAD_BYTES, sniff, unreadable_kind
from segment.reading.metadata import without_metadata
from segment.reading.profiles import convert_to_srgb
from segment.reading.raster import Raster, divide_by_alpha, turn_upright

FilePath = str | os.PathLike[str]

# Decoders keep limits and report trouble in process-wide state.
_decoding = threading.Lock()


class _Decoder(Protocol):
    def size(self, file: BinaryIO, kind: str) -> tuple[int, int]: ...
    def decode(self, file: BinaryIO, kind: str, max_pixels: int) -> Raster: ...


def read_raster(path: FilePath, max_pixels: int) -> Raster:
    """Decode a file into upright sRGB or grey samples with straight alpha."""
    with _opened(Path(path)) as (file, kind), _decoder_warnings() as messages:
        raster = _decode(file, kind, max_pixels)
    if messages:
        raster.warnings.append(f"the file's metadata is damaged ({_one_line(messages[0])})")
    divide_by_alpha(raster)
    convert_to_srgb(raster)
    turn_upright(raster)
    return raster


def decoding_memory(path: FilePath, max_pixels: int, level: int = 0) -> int:
    """Estimate generously how many bytes decoding takes. A file that will be refused takes 0."""
    with suppress(Exception), _opened(Path(path)) as (file, kind), _decoder_warnings():
        width, height = _decoder(kind).size(file, kind)
        bytes_per_pixel = 32 if kind in ("TIFF", "PNG") else 12  # these may be deep
        return width * height * bytes_per_pixel if width * height <= max_pixels else 0
    return 0


def _decoder(kind: str) -> _Decoder:
    module = {"TIFF": "tiff", "HEIC": "heic"}.get(kind, "with_pillow")
    return cast(_Decoder, import_module(f"segment.reading.{module}"))


def _decode(file: BinaryIO, kind: str, max_pixels: int) -> Raster:
    decoder = _decoder(kind)
    try:
        return decoder.decode(file, kind, max_pixels)
    except (ImageError, MemoryError):
        raise
    except Exception as error:  # decoders raise nearly anything on bad bytes
        detail = "its header is unreadable" if "cannot identify" in str(error) else _one_line(error)
    if kind in ("PNG", "JPEG"):
        file.seek(0)
        try:
            raster = decoder.decode(io.BytesIO(without_metadata(file.read(), kind)), kind, max_pixels)
        except (ImageError, MemoryError):
            raise
        except Exception:
            pass
        else:
            raster.warnings.append("the file's metadata is damaged; any orientation and profile are ignored")
            return raster
    raise ImageError(f"the {kind} file is truncated or damaged ({detail}); copy or export it again")


@contextmanager
def _opened(path: Path) -> Iterator[tuple[BinaryIO, str]]:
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
        if (other := unreadable_kind(path)) == CAMERA_RAW:
            raise ImageError("this is a camera raw file; develop it, and export it as TIFF or JPEG")
        if other:
            raise ImageError(f"{other} files cannot be read; export the picture as PNG or TIFF")
        head = file.read(HEAD_BYTES)
        if not (kind := sniff(head)):
            cause = "the file is not an image in a known format" if head else "the file is empty"
            raise ImageError(f"{cause}; give a {FORMAT_NAMES} file")
        file.seek(0)
        yield file, kind


@contextmanager
def _decoder_warnings() -> Iterator[list[str]]:
    """Collect the warnings that decoders would otherwise print."""
    messages: list[str] = []

    def collect(record: logging.LogRecord) -> bool:
        if record.name == "tifffile" and record.levelno >= logging.WARNING:
            messages.append(record.getMessage())
        return False

    loggers = [logging.getLogger(name) for name in ("tifffile", "imagecodecs")]
    with _decoding, warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        for logger in loggers:
            logger.addFilter(collect)
        try:
            yield messages
        finally:
            for logger in loggers:
                logger.removeFilter(collect)
    messages += [
        str(item.message) for item in caught if item.category is UserWarning and "PIL" in item.filename
    ]


def _one_line(message: object) -> str:
    return " ".join(str(message).split())[:120] or type(message).__name__

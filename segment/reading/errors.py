"""Errors for images that cannot be read. Each message gives the cause and the fix."""

import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

Size = tuple[int, int]


class ImageError(ValueError):
    pass


class MissingImageError(ImageError, FileNotFoundError):
    pass


class DamagedSegmentError(ImageError):
    """One tile or strip of a TIFF cannot be decoded."""


class NotStreamableError(ImageError):
    """The file may be sound, but it can only be read whole."""


def check_size(width: int, height: int, max_pixels: int, level_sizes: Sequence[Size] = ()) -> None:
    """Refuse an image that is empty or too large, naming a level of its pyramid that is not."""
    if width * height > max_pixels:
        fitting = (f"use --level {n}, or " for n, (w, h) in enumerate(level_sizes) if w * h <= max_pixels)
        raise ImageError(
            f"the image has {width * height:,} pixels ({width}×{height}), above the limit of {max_pixels:,}; "
            f"{next(fitting, '')}raise --max-pixels if you trust the file and have the memory"
        )
    if not width * height:
        raise ImageError(f"the image is empty ({width}×{height}); give one with at least one pixel")


def check_level(level: int, level_sizes: Sequence[Size]) -> None:
    """Refuse a level that the image does not have, listing those that it has."""
    if not 0 <= level < len(level_sizes):
        levels = ", ".join(f"{n} ({width}×{height})" for n, (width, height) in enumerate(level_sizes))
        if len(level_sizes) == 1:
            raise ImageError(f"the image has no level {level}, only level {levels}; leave out --level")
        raise ImageError(f"the image has no level {level}; give --level one of {levels}")


@contextmanager
def damage_reported(kind: str) -> Iterator[None]:
    """Turn whatever a decoder raises on bad bytes, which is nearly anything, into an `ImageError`."""
    try:
        yield
    except (ImageError, MemoryError):
        raise
    except Exception as error:
        is_in_header = isinstance(error, LookupError | ZeroDivisionError) or "cannot identify" in str(error)
        detail = "its header is unreadable" if is_in_header else one_line(error)
        raise ImageError(
            f"the {kind} file is truncated or damaged ({detail}); copy or export it again"
        ) from None


@contextmanager
def named(source: object) -> Iterator[None]:
    """Put a file's name before the errors about it. An array has none."""
    try:
        yield
    except ImageError as error:
        if not isinstance(source, str | os.PathLike):
            raise
        raise type(error)(f"{os.fspath(source)}: {error}") from None


def one_line(message: object) -> str:
    return " ".join(str(message).split())[:120] or type(message).__name__

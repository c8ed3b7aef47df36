"""What goes wrong in reading: errors that give the cause and the fix, and the decoders' own warnings."""

import logging
import os
import warnings
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from contextvars import ContextVar
from functools import partial
from typing import Any, cast

Size = tuple[int, int]

DAMAGED_METADATA = "the file's metadata is damaged"

_collected: ContextVar[list[str] | None] = ContextVar("decoder_warnings", default=None)

NOTHING_LEFT = "no pixel is left, as all are masked, ignored or without data; check the file and the options"


class ImageError(ValueError):
    """An input cannot be read or used. The message gives the cause and the fix."""


class MissingImageError(ImageError, FileNotFoundError):
    """There is no such file."""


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
        is_in_header = isinstance(error, LookupError | ZeroDivisionError)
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
    """Shorten a decoder's message to a line."""
    return " ".join(str(message).split())[:120] or type(message).__name__


@contextmanager
def decoder_warnings() -> Iterator[list[str]]:
    """Collect what decoders would print in this thread, as at most one warning.

    `warnings.catch_warnings` cannot do this, since it takes every other thread's warnings as well. Each
    call adds filters of its own, which match only in a thread that decodes, and takes them away again.
    """
    collected: list[str] = []
    filters, entry = cast(list[Any], warnings.filters), ("ignore", None, _WhileDecoding, None, 0)
    log_filter = partial(_passes)  # an object of its own, as a logger takes each only once
    with ExitStack() as undo:
        undo.callback(_collected.reset, _collected.set(collected))
        filters.insert(0, entry)
        undo.callback(_discard, filters, entry)
        for logger in map(logging.getLogger, ("tifffile", "imagecodecs")):
            logger.addFilter(log_filter)
            undo.callback(logger.removeFilter, log_filter)
        yield collected


def _discard(filters: list[Any], entry: object) -> None:
    with suppress(ValueError):  # another thread may have reset the filters
        filters.remove(entry)


def _note(message: str) -> None:
    if (collected := _collected.get()) == []:
        collected.append(message)


class _MatchesWhileDecoding(type):
    def __subclasscheck__(cls, category: type) -> bool:
        is_decoders = category is UserWarning and _collected.get() is not None
        if is_decoders:
            _note(DAMAGED_METADATA)
        return is_decoders


class _WhileDecoding(Warning, metaclass=_MatchesWhileDecoding):
    """In a warnings filter, this matches a decoder's warnings and notes them. It matches no others."""


def _passes(record: logging.LogRecord) -> bool:
    if _collected.get() is None:
        return True
    # tifffile objects to no-data values that GDAL writes and reads.
    is_damage = record.name == "tifffile" and "GDAL_NODATA" not in record.getMessage()
    if is_damage and record.levelno >= logging.WARNING:
        _note(f"{DAMAGED_METADATA} ({one_line(record.getMessage())})")
    return False

"""Keeps the decoders' process-wide state apart for each thread, so that many can decode at once."""

import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from segment.reading.errors import one_line

DAMAGED_METADATA = "the file's metadata is damaged"

_collected: ContextVar[list[str] | None] = ContextVar("decoder_warnings", default=None)


@contextmanager
def decoder_warnings() -> Iterator[list[str]]:
    """Collect what decoders would print in this thread, as at most one warning.

    `warnings.catch_warnings` cannot do this, since it takes every other thread's warnings as well.
    """
    if not warnings.filters or warnings.filters[0][2] is not _WhileDecoding:
        warnings.filterwarnings("ignore", category=_WhileDecoding)
    collected: list[str] = []
    token = _collected.set(collected)
    try:
        yield collected
    finally:
        _collected.reset(token)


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


for _name in ("tifffile", "imagecodecs"):
    logging.getLogger(_name).addFilter(_passes)

"""Memory settings for the processes that are ours alone: the command and its workers."""

import gc

_KEPT_BLOCK = 12 << 20  # bytes; less than the blocks of Pillow's large images, which should go back at once


def collect_rarely() -> None:
    """Importing numba makes over 100,000 objects and next to no garbage, so looking for any wastes time."""
    gc.set_threshold(250_000)


def reuse_freed_memory() -> None:
    """Spare each image's arrays being fresh pages from the system, which is a fifth of a small image's time.

    Once glibc has freed a block this large, it keeps smaller ones for reuse. Elsewhere this does nothing.
    """
    bytes(_KEPT_BLOCK)

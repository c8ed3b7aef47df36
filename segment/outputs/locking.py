"""Keeping two runs from writing the same files. A lock ends with its process, however that ends."""

import os
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

OnWait = Callable[[], None]

_PAUSE = 0.05  # seconds between tries


@contextmanager
def folder_lock(folder: Path, on_wait: OnWait, *, shared: bool = False) -> Iterator[None]:
    """Hold an output folder: alone, or with other runs that each hold one name in it."""
    with ExitStack() as stack:
        try:
            descriptor = os.open(folder, os.O_RDONLY)
            stack.callback(os.close, descriptor)
            _acquire(descriptor, on_wait, shared=shared)
        except OSError:  # Windows and some network file systems cannot lock a folder
            stack.enter_context(name_lock(folder, "", on_wait))
        yield


@contextmanager
def name_lock(folder: Path, name: str, on_wait: OnWait) -> Iterator[None]:
    """Hold one name in a folder, through a hidden file that is removed afterwards."""
    path = folder / f".{name}.segment-lock"
    while True:
        with path.open("ab") as file:
            with suppress(OSError):  # where nothing can be locked, the run goes ahead
                _acquire(file.fileno(), on_wait)
            if _is_at(path, file.fileno()):  # or else the last holder removed it while we waited
                try:
                    yield
                finally:
                    with suppress(OSError):
                        path.unlink()
                return


def _is_at(path: Path, descriptor: int) -> bool:
    with suppress(FileNotFoundError):
        return os.path.samestat(path.stat(), os.fstat(descriptor))
    return False


def _acquire(descriptor: int, on_wait: OnWait, *, shared: bool = False) -> None:
    if not _try_lock(descriptor, shared):
        on_wait()
        while not _try_lock(descriptor, shared):
            time.sleep(_PAUSE)


def _try_lock(descriptor: int, shared: bool) -> bool:
    try:
        if sys.platform == "win32":
            import msvcrt

            msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.flock(descriptor, (fcntl.LOCK_SH if shared else fcntl.LOCK_EX) | fcntl.LOCK_NB)
    except (BlockingIOError, PermissionError):
        return False
    return True

"""Putting what went wrong into words: the true cause, and the remedy."""

import errno
from pathlib import Path

from segment.outputs.jobs import Job
from segment.reading.errors import ImageError
from segment.runtime.files import FileInUseError
from segment.settings import DEFAULTS, Settings

_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EROFS)
_NO_MEMORY_SIGNS = ("can't start new thread", "failed to map segment", "cannot allocate memory", "bad_alloc")


class SetupError(Exception):
    """The run cannot start as it was asked for."""


class RunError(Exception):
    """The run cannot go on, for a cause that is no single image's."""


def ends_the_run(error: BaseException) -> bool:
    """Whether every later image would fail in the same way."""
    return isinstance(error, OSError) and error.errno in _NO_ROOM


def explained(job: Job, settings: Settings, error: BaseException) -> str:
    """The cause of a job's failure and its remedy, in one line."""
    if isinstance(error, ImageError):
        return str(error)
    if isinstance(error, MemoryError) or any(sign in str(error).lower() for sign in _NO_MEMORY_SIGNS):
        return f"there is not enough memory for this image; {_memory_remedy(settings)}"
    if isinstance(error, OSError) and error.errno in (errno.EMFILE, errno.ENFILE):
        return "too many files are open; raise the limit (ulimit -n) or use fewer --jobs, then add --resume"
    if isinstance(error, OSError):
        return cannot_write(job.shown(""), error)
    if type(error).__name__ in ("BrokenProcessPool", "KilledWorker"):
        return "the process that worked on it died more than once; check the file, and the free memory"
    detail = " ".join(str(error).split())[:200]
    return f"unexpected {type(error).__name__} ({detail}); try again with --resume, or report this"


def cannot_write(folder: str, error: OSError) -> str:
    """Why writing to a folder failed, and what to do."""
    if isinstance(error, FileInUseError):
        path = Path(folder, error.filename).as_posix()
        cause = "it is open in another program, or protected"
        return f"cannot replace {path}, as {cause}; close it, then add --resume"
    remedy = "check its permissions" if isinstance(error, PermissionError) else "make room"
    cause = error.strerror or str(error)
    return f"cannot write to {folder} ({cause}); {remedy} or choose another -o, then add --resume"


def _memory_remedy(settings: Settings) -> str:
    """Only options that were chosen are named: without them, the image itself is what does not fit."""
    costly = {
        "use a smaller --size": settings.size != DEFAULTS.size,
        "drop --save": bool(settings.save),
        "drop --regions": settings.mode == "regions",
    }
    remedies = [remedy for remedy, applies in costly.items() if applies]
    return ", or ".join([*remedies, "free some memory or raise its limit", "scale the image down"])

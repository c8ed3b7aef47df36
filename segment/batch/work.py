"""What a worker does for one job. numba is not loaded for a result that is kept."""

import sys
from collections.abc import Callable
from functools import partial
from importlib import import_module
from typing import TYPE_CHECKING, Any, NamedTuple

from segment.batch.resuming import still_current
from segment.outputs import report
from segment.outputs.jobs import Job
from segment.reading.errors import ImageError
from segment.runtime.threads import thread_limit, thread_map
from segment.settings import Settings

if TYPE_CHECKING:
    from segment.models.model import Model
    from segment.models.pooling import Contribution
    from segment.reading.picture import Picture


class Outcome(NamedTuple):
    report: report.Report
    reused: bool = False


def segment_job(
    job: Job, *, settings: Settings, shared: "Model | None", resume: bool, threads: int | None
) -> Outcome:
    if job.input.problem:
        return Outcome(report.failure(job.input, job.input.problem))
    digest = shared.digest if shared else None
    if resume and (earlier := still_current(job, settings, digest)):
        return Outcome(earlier, reused=True)
    try:
        with thread_limit(threads):
            picture = _read_while_importing(job, settings)
            from segment.outputs.saving import save_results
            from segment.pipeline.run import segment_picture

            return Outcome(
                save_results(job, picture, segment_picture(picture, settings, shared), settings, digest)
            )
    except Exception as error:  # one bad file never stops the rest
        return failed(job, error)


def sample_job(job: Job, *, settings: Settings, image_count: int, threads: int | None) -> "Contribution":
    from segment.models.pooling import contribution

    with thread_limit(threads):
        return contribution(_read(job, settings), settings, image_count)


def failed(job: Job, error: BaseException) -> Outcome:
    return Outcome(report.failure(job.input, _explained(job, error)))


def _read(job: Job, settings: Settings) -> "Picture":
    from segment.reading.sources import load_picture

    return load_picture(job.input.path, settings)


def _read_while_importing(job: Job, settings: Settings) -> "Picture":
    """Read the image while numba is imported: the two take about as long, and decoding needs no GIL."""
    if "numba" in sys.modules:
        return _read(job, settings)
    import_module("segment.reading.with_pillow")  # what both threads need
    tasks: list[Callable[[], Any]] = [
        partial(_read, job, settings),
        partial(import_module, "segment.outputs.figures"),
    ]
    return thread_map(lambda task: task(), tasks)[0]


def _explained(job: Job, error: BaseException) -> str:
    if isinstance(error, ImageError):
        return str(error)
    if isinstance(error, MemoryError):
        return "there is not enough memory for this image; use fewer --jobs or a smaller --size"
    if isinstance(error, OSError):
        cause = error.strerror or error
        return f"cannot write to {job.shown('')} ({cause}); make room or choose another -o, then add --resume"
    if type(error).__name__ in ("BrokenProcessPool", "KilledWorker"):
        return "the process that worked on it died more than once; check the file, and the free memory"
    detail = " ".join(str(error).split())[:200]
    return f"unexpected {type(error).__name__} ({detail}); try again with --resume, or report this"

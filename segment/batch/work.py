"""What a worker does for one job. numba is not loaded for a result that is kept."""

import sys
from collections.abc import Callable
from functools import partial
from importlib import import_module
from typing import TYPE_CHECKING, Any, NamedTuple

from segment.batch.failures import ends_the_run, explained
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

_READING_TRIES = 3


class Outcome(NamedTuple):
    report: report.Report
    reused: bool = False
    notes: tuple[str, ...] = ()  # for the user, about this run rather than about the result
    ends_the_run: bool = False


def segment_job(
    job: Job, *, settings: Settings, model: "Model | None", resume: bool, threads: int | None
) -> Outcome:
    if job.input.problem:
        return Outcome(report.failure(job.input, job.input.problem))
    if resume and (earlier := still_current(job, settings, model)):
        return Outcome(earlier, reused=True)
    try:
        with thread_limit(threads):
            picture, source = _read_while_importing(job, settings)
            from segment.outputs.saving import save_results
            from segment.pipeline.run import segment_picture

            origin = {"source": source} | ({"shared_palette_id": model.digest} if model else {})
            content, notes = save_results(
                job, picture, segment_picture(picture, settings, model), settings, origin
            )
            return Outcome(content, notes=notes)
    except Exception as error:  # one bad file never stops the rest
        return failed(job, settings, error)


def sample_job(job: Job, *, settings: Settings, image_count: int, threads: int | None) -> "Contribution":
    from segment.models.pooling import contribution
    from segment.reading.sources import load_picture

    with thread_limit(threads):
        return contribution(load_picture(job.input.path, settings), settings, image_count)


def failed(job: Job, settings: Settings, error: BaseException) -> Outcome:
    return Outcome(
        report.failure(job.input, explained(job, settings, error)), ends_the_run=ends_the_run(error)
    )


def _read(job: Job, settings: Settings) -> tuple["Picture", report.Source]:
    """The picture, and the hash of the very bytes that it came from."""
    from segment.reading.sources import load_picture

    for _ in range(_READING_TRIES):
        before = report.source_stamp(job)
        picture, source = load_picture(job.input.path, settings), report.describe_source(job)
        if report.source_stamp(job) == before:
            return picture, source
    raise ImageError("the file keeps changing while it is read; wait until it is written, then add --resume")


def _read_while_importing(job: Job, settings: Settings) -> tuple["Picture", report.Source]:
    """Read the image while numba is imported: the two take about as long, and decoding needs no GIL."""
    if "numba" in sys.modules:
        return _read(job, settings)
    import_module("segment.reading.with_pillow")  # what both threads need
    tasks: list[Callable[[], Any]] = [
        partial(_read, job, settings),
        partial(import_module, "segment.outputs.figures"),
    ]
    return thread_map(lambda task: task(), tasks)[0]

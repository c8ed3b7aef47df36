"""What a worker does for one job. numba is not loaded for a result that is kept."""

import sys
from collections.abc import Callable
from functools import partial
from importlib import import_module
from typing import TYPE_CHECKING, Any, NamedTuple

from segment.batch.failures import ends_the_run, explained
from segment.batch.models import RunModel
from segment.batch.resuming import still_current
from segment.outputs import report
from segment.outputs.jobs import Job
from segment.reading.errors import ImageError
from segment.runtime import progress
from segment.runtime.threads import thread_limit, thread_map
from segment.settings import Settings

if TYPE_CHECKING:
    from segment.pipeline.result import Segmentation
    from segment.reading.picture import Picture
    from segment.reading.strokes import Strokes

_READING_TRIES = 3
_Read = tuple["Picture", "Strokes | None", report.Source]


class Outcome(NamedTuple):
    report: report.Report
    reused: bool = False
    notes: tuple[str, ...] = ()  # for the user, about this run rather than about the result
    ends_the_run: bool = False


def segment_job(
    job: Job, *, settings: Settings, model: RunModel | None, resume: bool, threads: int | None
) -> Outcome:
    if job.input.problem:
        return Outcome(report.failure(job.input, job.input.problem))
    if resume and (earlier := still_current(job, settings, model.model if model else None)):
        return Outcome(earlier, reused=True)
    try:
        with thread_limit(threads):
            progress.stage("Reading")
            picture, strokes, source = _read_while_importing(job, settings)
            from segment.outputs.saving import save_results

            results = _segment(picture, strokes, settings, model)
            origin = {"source": source} | (model.report_keys(settings) if model else {})
            progress.stage("Writing")
            content, notes = save_results(job, picture, results, settings, origin)
            return Outcome(content, notes=notes)
    except Exception as error:  # one bad file never stops the rest
        return failed(job, settings, error)
    finally:
        progress.stage(None)


def failed(job: Job, settings: Settings, error: BaseException) -> Outcome:
    return Outcome(
        report.failure(job.input, explained(job, settings, error)), ends_the_run=ends_the_run(error)
    )


def _segment(
    picture: "Picture", strokes: "Strokes | None", settings: Settings, model: RunModel | None
) -> dict[str, "Segmentation"]:
    if strokes:
        from segment.pipeline.cutting import cut_picture

        return cut_picture(picture, strokes, settings)
    from segment.pipeline.run import segment_picture

    return segment_picture(picture, settings, model.model if model else None)


def _read(job: Job, settings: Settings) -> _Read:
    """The picture and any strokes, with the hashes of the very bytes that they came from."""
    from segment.pipeline.leaving_out import leave_out
    from segment.reading.sources import load_picture

    for _ in range(_READING_TRIES):
        before, strokes = report.source_stamp(job), None
        picture = leave_out(load_picture(job.input.path, settings), settings, job.input.mask)
        if job.input.strokes:
            from segment.pipeline.cutting import load_strokes

            strokes = load_strokes(job.input.strokes, picture, settings)
        source = report.describe_source(job)
        if report.source_stamp(job) == before:
            return picture, strokes, source
    raise ImageError("the file keeps changing while it is read; wait until it is written, then add --resume")


def _read_while_importing(job: Job, settings: Settings) -> _Read:
    """Read the image while numba is imported: the two take about as long, and decoding needs no GIL."""
    if "numba" in sys.modules or settings.strokes or settings.ignore or settings.mask:
        return _read(job, settings)
    import_module("segment.reading.with_pillow")  # what both threads need
    tasks: list[Callable[[], Any]] = [
        partial(_read, job, settings),
        partial(import_module, "segment.outputs.figures"),
    ]
    return thread_map(lambda task: task(), tasks)[0]

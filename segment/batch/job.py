"""What a worker does for one job. numba is not loaded for a result that is kept."""

import sys
from collections.abc import Callable
from functools import partial
from importlib import import_module
from typing import TYPE_CHECKING, Any

from segment.batch.failures import ends_the_run, explained
from segment.outputs import report
from segment.outputs.jobs import Job
from segment.outputs.report import Outcome, RunModel
from segment.outputs.resume import still_current
from segment.reading.errors import ImageError
from segment.runtime import progress
from segment.runtime.threads import thread_limit, thread_map
from segment.settings import Settings

if TYPE_CHECKING:
    from segment.models.palette import Contribution
    from segment.pipeline.result import Segmentation
    from segment.reading.picture import Picture
    from segment.strokes.read import Strokes

_READING_TRIES = 3
_Read = tuple["Picture", "Strokes | None", report.Source]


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
            from segment.outputs.save import save_results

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
        from segment.pipeline.labelling import cut_picture

        return cut_picture(picture, strokes, settings)
    from segment.pipeline.steps import segment_picture

    return segment_picture(picture, settings, model.model if model else None)


def _read(job: Job, settings: Settings) -> _Read:
    """The picture and any strokes, with the hashes of the very bytes that they came from."""
    from segment.imaging.mask import leave_out
    from segment.reading.load import load_picture

    for _ in range(_READING_TRIES):
        before, strokes = report.source_stamp(job), None
        picture = leave_out(load_picture(job.input.path, settings), settings, job.input.mask)
        if job.input.strokes:
            from segment.pipeline.labelling import load_strokes

            strokes = load_strokes(job.input.strokes, picture, settings)
        source = report.describe_source(job)
        if report.source_stamp(job) == before:
            return picture, strokes, source
    raise ImageError("the file keeps changing while it is read; wait until it is written, then add --resume")


def _read_while_importing(job: Job, settings: Settings) -> _Read:
    """Read the image while numba is imported: the two take about as long, and decoding needs no GIL."""
    if "numba" in sys.modules or settings.strokes or settings.ignore or settings.mask:
        return _read(job, settings)
    import_module("segment.reading.pillow")  # what both threads need
    tasks: list[Callable[[], Any]] = [
        partial(_read, job, settings),
        partial(import_module, "segment.outputs.png"),
    ]
    return thread_map(lambda task: task(), tasks)[0]


def sample_job(job: Job, *, settings: Settings, image_count: int, threads: int | None) -> "Contribution":
    from segment.imaging.mask import leave_out
    from segment.models.palette import contribution
    from segment.reading.load import load_picture
    from segment.runtime.threads import thread_limit

    with thread_limit(threads):
        picture = leave_out(load_picture(job.input.path, settings), settings, job.input.mask)
        return contribution(picture, settings, image_count)

"""A whole run: from the names that the user gave to the files on disk."""

import os
import statistics
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import dataclass, field, replace
from functools import cache, partial
from pathlib import Path
from typing import TYPE_CHECKING, Protocol

from segment.batch.cluster import cluster_workers
from segment.batch.discovery import Found, find_inputs
from segment.batch.failures import RunError, SetupError
from segment.batch.resuming import find_conflict, predates_resampling
from segment.batch.scheduling import run_in_order
from segment.batch.work import Outcome, failed, sample_job, segment_job
from segment.batch.workers import Inline, Workers, local_workers
from segment.outputs.atomic import check_writable, sweep
from segment.outputs.jobs import Job
from segment.outputs.locking import folder_lock, name_lock
from segment.outputs.naming import folded, plan_jobs
from segment.outputs.overview import has_overview, write_overview
from segment.outputs.summary import Row, row_from
from segment.runtime.threads import thread_count
from segment.settings import Settings

if TYPE_CHECKING:
    from segment.models.model import Model

_SIZES_SAMPLED = 15


@dataclass(frozen=True)
class Request:
    """How a run is carried out. Nothing here changes a result."""

    names: Sequence[str]
    output: str
    recursive: bool = False
    resume: bool = False
    jobs: int | None = None
    scheduler: str | None = None


@dataclass
class Totals:
    done: int = 0
    reused: int = 0
    failed: int = 0
    unreadable: int = 0  # pictures in the folders that were passed over
    overview: list[str] = field(default_factory=list)  # the gallery and the tables, if they were written
    overview_error: str | None = None


class Listener(Protocol):
    def stage(self, title: str, job_count: int) -> None: ...
    def advance(self) -> None: ...
    def outcome(self, outcome: Outcome) -> None: ...
    def note(self, text: str) -> None: ...
    def warn(self, text: str) -> None: ...
    def confirm(self, text: str) -> bool: ...


def run_batch(request: Request, settings: Settings, listener: Listener) -> Totals:
    found = find_inputs(request.names, recursive=request.recursive)
    for name, kind in found.unreadable.items():
        listener.warn(f"{name}: passed over, as {kind} files cannot be read; export it as TIFF or PNG")
    totals = Totals(unreadable=len(found.unreadable))
    if not any(not one.problem and os.path.lexists(one.path) for one in found.inputs):
        _run_jobs(plan_jobs(found.inputs, request.output, settings), request, settings, listener, totals)
        return totals
    if cause := check_writable(Path(request.output)):
        raise SetupError(
            f"cannot write to the output folder {request.output} ({cause}); choose another with -o"
        )
    wants_overview = found.is_batch or has_overview(Path(request.output))
    with _claimed_jobs(found, request.output, settings, listener, whole_folder=wants_overview) as jobs:
        if request.resume:
            _check_settings(jobs, settings, listener)
        rows = _run_jobs(jobs, request, settings, listener, totals)
        if wants_overview:
            _write_overview(request.output, rows, found.is_batch, totals)
    return totals


@contextmanager
def _claimed_jobs(
    found: Found, output: str, settings: Settings, listener: Listener, *, whole_folder: bool
) -> Iterator[list[Job]]:
    """The jobs, with names that no other run takes meanwhile. Runs on single images can go side by side."""
    plan = partial(plan_jobs, found.inputs, output, settings)
    on_wait = cache(partial(listener.note, f"Another run is writing to {output}; waiting for it to finish."))
    with folder_lock(Path(output), on_wait, shared=not whole_folder):
        if whole_folder:
            yield plan()
            return
        while True:
            jobs = plan()
            with name_lock(Path(output), folded(jobs[0].stem), on_wait):
                if plan() == jobs:
                    yield jobs
                    return


def _check_settings(jobs: list[Job], settings: Settings, listener: Listener) -> None:
    """Say how earlier results differ, before any is replaced."""
    if not (conflict := find_conflict(jobs, settings)):
        return
    if not conflict.loses_work:
        listener.note(f"{conflict.description}.")
    elif not listener.confirm(conflict.description):
        raise SetupError("nothing was changed; repeat the earlier options, or choose another -o")


def _run_jobs(
    jobs: list[Job], request: Request, settings: Settings, listener: Listener, totals: Totals
) -> list[Row]:
    rows = []
    try:
        with _open_workers(jobs, request, settings, listener) as workers:
            model = None
            if settings.shared_palette:
                if request.resume and settings.resample is None and predates_resampling(jobs):
                    settings = replace(settings, resample="area")  # so that the batch keeps one palette
                model = _fit_shared(jobs, settings, workers, listener)
            work = partial(
                segment_job, settings=settings, model=model, resume=request.resume, threads=workers.threads
            )
            listener.stage("Segmenting", len(jobs))
            for job, result in run_in_order(work, jobs, workers, partial(_memory_needed, settings)):
                outcome = failed(job, settings, result) if isinstance(result, Exception) else result
                rows.append(row_from(job, outcome.report))
                totals.reused += outcome.reused
                listener.outcome(outcome)
                listener.advance()
                if outcome.ends_the_run and len(jobs) > 1:
                    raise RunError
    finally:
        sweep(jobs)
    totals.failed = sum(bool(row.error) for row in rows)
    totals.done = len(rows) - totals.failed - totals.reused
    return rows


def _open_workers(
    jobs: list[Job], request: Request, settings: Settings, listener: Listener
) -> AbstractContextManager[Workers]:
    if request.scheduler is not None:
        return cluster_workers(request.scheduler, request.jobs, listener.note)
    if len(jobs) == 1:
        return nullcontext(Workers(Inline()))
    some = jobs[:: len(jobs) // _SIZES_SAMPLED + 1]
    usual = statistics.median_low(_memory_needed(settings, job) for job in some)
    return local_workers(min(request.jobs or thread_count(), len(jobs)), usual)


def _memory_needed(settings: Settings, job: Job) -> int:
    from segment.reading.files import decoding_memory

    needed = decoding_memory(job.input.path, settings.max_pixels, settings.level)
    return needed * (3 if settings.size == "full" else 1)


def _fit_shared(jobs: list[Job], settings: Settings, workers: Workers, listener: Listener) -> "Model | None":
    """Fit one model to all the images. One that cannot be read is reported when its own turn comes."""
    from segment.models.pooling import fit_shared

    work = partial(sample_job, settings=settings, image_count=len(jobs), threads=workers.threads)
    listener.stage("Sampling", len(jobs))
    parts = []
    for _, result in run_in_order(work, jobs, workers, partial(_memory_needed, settings)):
        if not isinstance(result, Exception):
            parts.append(result)
        listener.advance()
    return fit_shared(parts, settings) if parts else None


def _write_overview(output: str, rows: list[Row], is_batch: bool, totals: Totals) -> None:
    """A run on one image only brings an existing gallery up to date."""
    try:
        paths = write_overview(output, rows, with_summary=is_batch)
    except OSError as error:
        page = Path(output, "index.html")
        totals.overview_error = f"cannot write {page} ({error.strerror}); make room, then add --resume"
    else:
        totals.overview = [str(path) for path in paths if is_batch]

"""A whole run: from the names that the user gave to the files on disk."""

import os
import tempfile
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Protocol

from segment.batch.discovery import find_inputs, is_folder
from segment.batch.scheduling import run_in_order
from segment.batch.work import Outcome, failed, sample_job, segment_job
from segment.batch.workers import SetupError, Workers, open_workers
from segment.outputs.atomic import sweep
from segment.outputs.jobs import Job
from segment.outputs.naming import plan_jobs
from segment.outputs.overview import write_overview
from segment.outputs.summary import Row, row_from
from segment.settings import Settings

if TYPE_CHECKING:
    from segment.models.model import Model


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
    overview: list[str] = field(default_factory=list)  # the gallery and the table, if they were written
    overview_error: str | None = None


class Listener(Protocol):
    def stage(self, title: str, job_count: int) -> None: ...
    def advance(self) -> None: ...
    def outcome(self, outcome: Outcome) -> None: ...


def run_batch(request: Request, settings: Settings, listener: Listener) -> Totals:
    jobs = plan_jobs(find_inputs(request.names, recursive=request.recursive), request.output)
    has_work = any(not job.input.problem and os.path.lexists(job.input.path) for job in jobs)
    if has_work:
        _check_writable(request.output)
    totals, rows = Totals(), []
    try:
        with open_workers(len(jobs), request.jobs, request.scheduler) as workers:
            shared = _fit_shared(jobs, settings, workers, listener) if settings.shared_palette else None
            work = partial(
                segment_job, settings=settings, shared=shared, resume=request.resume, threads=workers.threads
            )
            listener.stage("Segmenting", len(jobs))
            for job, result in run_in_order(work, jobs, workers, partial(_memory_needed, settings)):
                outcome = failed(job, result) if isinstance(result, Exception) else result
                rows.append(row_from(job, outcome.report))
                totals.reused += outcome.reused
                listener.outcome(outcome)
                listener.advance()
    finally:
        sweep(jobs)
    totals.failed = sum(bool(row.error) for row in rows)
    totals.done = len(rows) - totals.failed - totals.reused
    if has_work and (len(jobs) > 1 or is_folder(request.names[0])):
        _write_overview(Path(request.output), rows, totals)
    return totals


def _check_writable(output: str) -> None:
    try:
        Path(output).mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=output, prefix=".").close()
    except OSError as error:
        cause = "a file has that name" if isinstance(error, FileExistsError) else error.strerror
        raise SetupError(
            f"cannot write to the output folder {output} ({cause}); choose another with -o"
        ) from None


def _memory_needed(settings: Settings, job: Job) -> int:
    from segment.reading.files import decoding_memory

    return decoding_memory(job.input.path, settings.max_pixels) * (3 if settings.size == "full" else 1)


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


def _write_overview(folder: Path, rows: list[Row], totals: Totals) -> None:
    try:
        totals.overview = [str(path) for path in write_overview(folder, rows)]
    except OSError as error:
        page = folder / "index.html"
        totals.overview_error = f"cannot write {page} ({error.strerror}); make room, then add --resume"

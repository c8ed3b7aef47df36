"""A whole run: from the names that the user gave to the files on disk."""

import os
import shlex
import statistics
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import dataclass, field, replace
from functools import cache, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, Protocol

from segment.batch.cluster import cluster_workers
from segment.batch.discovery import Found, find_inputs, with_companions
from segment.batch.failures import RunError, SetupError
from segment.batch.models import RunModel, model_before_inputs, shared_model
from segment.batch.resuming import find_conflict, predates_resampling
from segment.batch.scheduling import run_in_order
from segment.batch.work import Outcome, failed, segment_job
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
    model: list[str] = field(default_factory=list)  # lines about the model that the run made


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
    model, settings = model_before_inputs(settings)
    is_taught = bool(model and model.confusion is not None)
    found.inputs = with_companions(found.inputs, settings, uses_strokes=settings.strokes or is_taught)
    run = _Run(request, settings, listener, Totals(unreadable=len(found.unreadable)))
    if not any(not one.problem and os.path.lexists(one.path) for one in found.inputs):
        run.segment_all(plan_jobs(found.inputs, request.output, settings), None)
        return run.totals
    if cause := check_writable(Path(request.output)):
        raise SetupError(
            f"cannot write to the output folder {request.output} ({cause}); choose another with -o"
        )
    wants_overview = found.is_batch or has_overview(Path(request.output))
    whole_folder = wants_overview or settings.makes_a_model
    with _claimed_jobs(found, request.output, settings, listener, whole_folder=whole_folder) as jobs:
        rows = run.segment_all(jobs, model)
        if wants_overview:
            _write_overview(request.output, rows, found.is_batch, run.totals)
    return run.totals


@dataclass
class _Run:
    request: Request
    settings: Settings
    listener: Listener
    totals: Totals

    def segment_all(self, jobs: list[Job], model: "Model | None") -> list[Row]:
        try:
            with _open_workers(jobs, self.request, self.settings, self.listener) as workers:
                run_all = partial(self._run_all, jobs, workers)
                if self.settings.shared_palette:
                    if self.request.resume and self.settings.resample is None and predates_resampling(jobs):
                        self.settings = replace(
                            self.settings, resample="area"
                        )  # so the batch keeps one palette
                    model = shared_model(len(jobs), self.settings, workers.threads, run_all)
                if self.request.resume:
                    self._check_settings(jobs, model)
                work = partial(
                    segment_job,
                    settings=self.settings,
                    model=self._stored(model) if model else None,
                    resume=self.request.resume,
                    threads=workers.threads,
                )
                return [self._record(job, result, len(jobs)) for job, result in run_all("Segmenting", work)]
        finally:
            sweep(jobs)

    def _run_all(
        self, jobs: list[Job], workers: Workers, title: str, work: Callable[[Job], Any]
    ) -> Iterator[tuple[Job, Any]]:
        self.listener.stage(title, len(jobs))
        for done in run_in_order(work, jobs, workers, partial(_memory_needed, self.settings)):
            yield done
            self.listener.advance()

    def _check_settings(self, jobs: list[Job], model: "Model | None") -> None:
        """Say how earlier results differ, before any is replaced."""
        if not (conflict := find_conflict(jobs, self.settings, model)):
            return
        if not conflict.loses_work:
            self.listener.note(f"{conflict.description}.")
        elif not self.listener.confirm(conflict.description):
            raise SetupError("nothing was changed; repeat the earlier options, or choose another -o")

    def _stored(self, model: "Model") -> RunModel:
        """The model with the path of its file, which is written if this run made it."""
        if not self.settings.makes_a_model:
            return RunModel(model, self.settings.model)
        from segment.outputs.model_file import write_model

        try:
            path = write_model(self.request.output, model)
        except OSError as error:
            raise RunError(
                f"cannot write the model to {self.request.output} ({error.strerror}); make room"
            ) from None
        self.totals.model = [*model.describe_confusion(), f"For more images, use --model {shlex.quote(path)}"]
        return RunModel(model, path)

    def _record(self, job: Job, result: Outcome | Exception, job_count: int) -> Row:
        outcome = failed(job, self.settings, result) if isinstance(result, Exception) else result
        row = row_from(job, outcome.report)
        self.totals.failed += bool(row.error)
        self.totals.reused += outcome.reused
        self.totals.done += not (row.error or outcome.reused)
        self.listener.outcome(outcome)
        if outcome.ends_the_run and job_count > 1:
            raise RunError
        return row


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


def _write_overview(output: str, rows: list[Row], is_batch: bool, totals: Totals) -> None:
    """A run on one image only brings an existing gallery up to date."""
    try:
        paths = write_overview(output, rows, with_summary=is_batch)
    except OSError as error:
        page = Path(output, "index.html")
        totals.overview_error = f"cannot write {page} ({error.strerror}); make room, then add --resume"
    else:
        totals.overview = [str(path) for path in paths if is_batch]

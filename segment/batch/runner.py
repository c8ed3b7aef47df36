"""Taking a run's jobs through the workers: any shared fit first, then each image."""

import shlex
import statistics
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, replace
from functools import partial
from itertools import groupby
from typing import TYPE_CHECKING, Any

from segment.batch.cluster import cluster_workers
from segment.batch.failures import RunError, SetupError
from segment.batch.listener import Listener
from segment.batch.models import RunModel, sample_job, shared_model
from segment.batch.request import Request, Totals
from segment.batch.resuming import find_conflict, predates_resampling
from segment.batch.scheduling import run_in_order
from segment.batch.streaming import may_be_streamed
from segment.batch.work import Outcome, failed, segment_job
from segment.batch.workers import Inline, Workers, local_workers
from segment.outputs.jobs import Job
from segment.outputs.summary import Row, row_from
from segment.outputs.sweeping import sweep
from segment.runtime.threads import thread_count
from segment.settings import Settings

if TYPE_CHECKING:
    from segment.batch.slides import SlideRunner
    from segment.models.model import Model

_SIZES_SAMPLED = 15


@dataclass
class Runner:
    request: Request
    settings: Settings
    listener: Listener
    totals: Totals

    def segment_all(self, jobs: list[Job], model: "Model | None") -> list[Row]:
        try:
            with _open_workers(jobs, self.request, self.settings, self.listener) as workers:
                if self.settings.shared_palette:
                    model = self._fit_shared(jobs, workers)
                if resume := self.request.resume:
                    self._check_settings(jobs, model)
                stored = self._stored(model) if model else None
                work = partial(
                    segment_job, settings=self.settings, model=stored, resume=resume, threads=workers.threads
                )
                results = self._run_all(
                    "Segmenting",
                    jobs,
                    workers,
                    work,
                    lambda slides, job: slides.segment(job, stored, resume=resume),
                )
                return [self._record(job, result, len(jobs)) for job, result in results]
        finally:
            sweep(jobs)

    def _fit_shared(self, jobs: list[Job], workers: Workers) -> "Model | None":
        if self.request.resume and self.settings.resample is None and predates_resampling(jobs):
            self.settings = replace(self.settings, resample="area")  # so that the batch keeps one palette
        work = partial(sample_job, settings=self.settings, image_count=len(jobs), threads=workers.threads)
        results = self._run_all(
            "Sampling", jobs, workers, work, lambda slides, job: slides.sample(job, len(jobs))
        )
        return shared_model((part for _, part in results), self.settings)

    def _run_all(
        self,
        title: str,
        jobs: list[Job],
        workers: Workers,
        work: Callable[[Job], Any],
        stream: Callable[["SlideRunner", Job], Any],
    ) -> Iterator[tuple[Job, Any]]:
        """Each job with its result or its error, in order. A slide is run from here, and has all workers."""
        self.listener.stage(title, len(jobs))
        for is_streamed, group in groupby(jobs, lambda job: may_be_streamed(job.input, self.settings)):
            results: Iterator[tuple[Job, Any]]
            if is_streamed:
                results = ((job, self._stream(stream, job, workers)) for job in group)
            else:
                results = run_in_order(work, group, workers, partial(_memory_needed, self.settings))
            for done in results:
                yield done
                self.listener.advance()

    def _stream(self, stream: Callable[["SlideRunner", Job], Any], job: Job, workers: Workers) -> Any:
        from segment.batch.slides import SlideRunner

        try:
            return stream(SlideRunner(self.settings, workers, self.listener, self.request.jobs), job)
        except RunError:
            raise
        except Exception as error:
            return error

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

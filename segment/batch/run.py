"""A whole run: from the names that the user gave to the files on disk."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache, partial
from pathlib import Path

from segment.batch.discovery import Found, find_inputs, with_companions
from segment.batch.failures import SetupError
from segment.batch.listener import Listener
from segment.batch.models import model_before_inputs
from segment.batch.request import Request, Totals
from segment.batch.runner import Runner
from segment.batch.streaming import may_be_streamed
from segment.outputs.jobs import Job
from segment.outputs.locking import folder_lock, name_lock
from segment.outputs.naming import folded, plan_jobs
from segment.outputs.overview import has_overview, write_overview
from segment.outputs.summary import Row
from segment.runtime.atomic import check_writable
from segment.settings import Settings


def run_batch(request: Request, settings: Settings, listener: Listener) -> Totals:
    found = find_inputs(request.names, recursive=request.recursive)
    for name, kind in found.unreadable.items():
        listener.warn(f"{name}: passed over, as {kind} files cannot be read; export it as TIFF or PNG")
    model, settings = model_before_inputs(settings, request.given)
    is_taught = bool(model and model.confusion is not None)
    found.inputs = with_companions(found.inputs, settings, uses_strokes=settings.strokes or is_taught)
    run = Runner(request, settings, listener, Totals(unreadable=len(found.unreadable)))
    if not any(not one.problem and os.path.lexists(one.path) for one in found.inputs):
        run.segment_all(_plan(found, request.output, settings), None)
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


def _plan(found: Found, output: str, settings: Settings) -> list[Job]:
    return plan_jobs(found.inputs, output, settings, lambda one: may_be_streamed(one, settings))


@contextmanager
def _claimed_jobs(
    found: Found, output: str, settings: Settings, listener: Listener, *, whole_folder: bool
) -> Iterator[list[Job]]:
    """The jobs, with names that no other run takes meanwhile. Runs on single images can go side by side."""
    plan = partial(_plan, found, output, settings)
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


def _write_overview(output: str, rows: list[Row], is_batch: bool, totals: Totals) -> None:
    """A run on one image only brings an existing gallery up to date."""
    try:
        paths = write_overview(output, rows, with_summary=is_batch)
    except OSError as error:
        page = Path(output, "index.html")
        totals.overview_error = f"cannot write {page} ({error.strerror}); make room, then add --resume"
    else:
        totals.overview = [str(path) for path in paths if is_batch]

"""Feeding jobs to workers, never more than they and the memory can take."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, wait
from typing import NamedTuple, TypeVar

from segment.batch.workers import Workers
from segment.outputs.jobs import Job

Result = TypeVar("Result")

_MAX_AHEAD = 256  # finished jobs that may wait, for each slot, for a slow one before them


class _Started(NamedTuple):
    job: Job
    memory: int
    future: Future  # type: ignore[type-arg]


def run_in_order(
    work: Callable[[Job], Result], jobs: Iterable[Job], workers: Workers, memory_needed: Callable[[Job], int]
) -> Iterator[tuple[Job, Result | Exception]]:
    """Each job with its result, or with what it raised. A job too large to share the memory runs alone."""
    started: deque[_Started] = deque()
    for job in jobs:
        memory = 0 if workers.memory is None else memory_needed(job)
        while started:
            busy = [one for one in started if not one.future.done()]
            if started[0].future.done():
                yield _collect(started.popleft())
            elif len(started) < _MAX_AHEAD * workers.slots and _has_room(workers, busy, memory):
                break
            else:
                wait([one.future for one in busy], return_when=FIRST_COMPLETED)
        started.append(_Started(job, memory, _submit(work, job, workers)))
    while started:
        yield _collect(started.popleft())


def _has_room(workers: Workers, busy: list[_Started], memory: int) -> bool:
    fits = workers.memory is None or memory + sum(one.memory for one in busy) <= workers.memory
    return fits and len(busy) < 2 * workers.slots  # one in hand for each, so that none idles


def _submit(work: Callable[[Job], Result], job: Job, workers: Workers) -> Future[Result]:
    try:
        return workers.executor.submit(work, job)
    except Exception as error:  # such as a lost scheduler
        future: Future[Result] = Future()
        future.set_exception(error)
        return future


def _collect(started: _Started) -> tuple[Job, Result | Exception]:
    try:
        return started.job, started.future.result()
    except Exception as error:
        return started.job, error

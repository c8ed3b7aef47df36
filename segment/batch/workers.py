"""Where jobs run: here or in local processes. Like a cluster, each is a standard `Executor`."""

from collections.abc import Callable, Iterator
from concurrent.futures import Executor, Future
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from segment.runtime.machine import available_memory, open_file_limit
from segment.runtime.threads import thread_count

_WORKER_BYTES = 200_000_000
_WORKER_FILES, _OWN_FILES = 12, 24  # descriptors in the main process


@dataclass(frozen=True)
class Workers:
    executor: Executor
    slots: int = 1  # how many jobs may run at once
    threads: int | None = None  # for each job; None for all cores
    memory: int | None = None  # bytes that the running jobs may share; None if they run one by one
    watch: Callable[[], None] = lambda: None  # called now and then; raises if waiting is in vain
    is_remote: bool = False


class Inline(Executor):
    """Runs each task at once, in this thread. `submit` itself raises a failure."""

    def submit(self, function: Callable[..., Any], /, *arguments: Any, **keywords: Any) -> Future[Any]:
        future: Future[Any] = Future()
        future.set_result(function(*arguments, **keywords))
        return future


@contextmanager
def local_workers(wanted: int, job_memory: int) -> Iterator[Workers]:
    """Up to `wanted` processes: as many as have room for a job of this many bytes each."""
    from segment.batch.processes import IsolatedProcesses

    budget = available_memory() * 4 // 5
    count = min(wanted, budget // (_WORKER_BYTES + job_memory))
    if files := open_file_limit():
        count = min(count, (files - _OWN_FILES) // _WORKER_FILES)
    count = max(1, count)
    memory = budget - count * _WORKER_BYTES if count > 1 else None
    with IsolatedProcesses(count) as executor:
        yield Workers(executor, count, -(-thread_count() // count), memory)

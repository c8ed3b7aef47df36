"""Where jobs run: here, in local processes, or on a Dask cluster. Each is a standard `Executor`."""

import logging
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, Future
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from segment.runtime.threads import thread_count

_WORKER_BYTES = 200_000_000
_CLUSTER_PATIENCE = 10  # seconds


class SetupError(Exception):
    """The run cannot start as it was asked for."""


@dataclass(frozen=True)
class Workers:
    executor: Executor
    slots: int = 1  # how many jobs may run at once
    threads: int | None = None  # for each job; None for all cores
    memory: int | None = None  # bytes that the running jobs may share; None if they run one by one


def open_workers(
    job_count: int, wanted: int | None, scheduler: str | None
) -> AbstractContextManager[Workers]:
    if scheduler is not None:
        return _cluster(scheduler, wanted)
    if job_count == 1:
        return nullcontext(Workers(_Inline()))
    return _processes(min(wanted or thread_count(), job_count))


def available_memory() -> int:
    """The machine's, or less under a container's limit."""
    import psutil

    available = int(psutil.virtual_memory().available)
    for limit in ("memory.max", "memory/memory.limit_in_bytes"):
        with suppress(OSError, ValueError):
            available = min(available, int(Path("/sys/fs/cgroup", limit).read_text()))
    return available


class _Inline(Executor):
    """Runs each task at once, in this thread. `submit` itself raises a failure."""

    def submit(self, function: Callable[..., Any], /, *arguments: Any, **keywords: Any) -> Future[Any]:
        future: Future[Any] = Future()
        future.set_result(function(*arguments, **keywords))
        return future


@contextmanager
def _processes(count: int) -> Iterator[Workers]:
    from segment.batch.processes import IsolatedProcesses

    memory = max(0, available_memory() * 4 // 5 - count * _WORKER_BYTES) if count > 1 else None
    with IsolatedProcesses(count) as executor:
        yield Workers(executor, count, max(1, thread_count() // count), memory)


@contextmanager
def _cluster(address: str, wanted: int | None) -> Iterator[Workers]:
    try:
        from distributed import Client
    except ImportError:
        raise SetupError('--scheduler needs Dask; in the checkout, run: pip install ".[dask]"') from None
    logging.getLogger("distributed").setLevel(logging.CRITICAL)  # we report failures ourselves, in one line
    try:
        client = Client(address or "no address", timeout=_CLUSTER_PATIENCE, set_as_default=False)
    except Exception:
        raise SetupError(f"no Dask scheduler answers at {address!r}; start one, or fix the address") from None
    with client:
        try:
            client.wait_for_workers(1, timeout=6 * _CLUSTER_PATIENCE)
        except TimeoutError:
            raise SetupError(f"the scheduler has no workers; start some: dask worker {address}") from None
        workers = client.scheduler_info(n_workers=-1)["workers"].values()
        limits = [worker["memory_limit"] for worker in workers]
        # Twice the threads there are now keeps workers that join later busy too.
        slots = wanted or 2 * sum(worker["nthreads"] for worker in workers)
        yield Workers(client.get_executor(pure=False), slots, 1, sum(limits) if all(limits) else None)

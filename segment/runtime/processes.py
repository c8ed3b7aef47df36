"""An executor of local processes, in which a crash costs only the task that caused it."""

import multiprocessing
import os
import signal
import threading
from collections.abc import Callable
from concurrent.futures import Future, ProcessPoolExecutor, ThreadPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from contextlib import suppress
from functools import partial
from multiprocessing.connection import Connection
from typing import Any

from segment.runtime import machine, progress


class IsolatedProcesses(ThreadPoolExecutor):
    """Each thread drives a process of its own; in one shared pool, a death would fail every task."""

    def __init__(self, count: int) -> None:
        super().__init__(count)
        self._own = threading.local()
        self._pools: list[ProcessPoolExecutor] = []
        # Workers end when the lifeline closes, be it through `shutdown` or through our own death.
        self._far_end, self._lifeline = multiprocessing.Pipe(duplex=False)
        self._news, self._news_sender = multiprocessing.Pipe(duplex=False)
        threading.Thread(target=self._relay_notices, daemon=True).start()

    def submit(self, function: Callable[..., Any], /, *arguments: Any, **keywords: Any) -> Future[Any]:
        return super().submit(self._run, partial(function, *arguments, **keywords))

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        """Stops at once: tasks that are under way are abandoned."""
        self._lifeline.close()
        super().shutdown(wait, cancel_futures=True)
        for pool in self._pools:
            pool.shutdown(wait)
        self._news_sender.close()

    def _run(self, task: Callable[[], Any], tries: int = 2) -> Any:
        if getattr(self._own, "pool", None) is None:
            spawn = multiprocessing.get_context("spawn")
            self._own.pool = ProcessPoolExecutor(1, spawn, _start_worker, (self._far_end, self._news_sender))
            self._pools.append(self._own.pool)
            if hasattr(signal, "pthread_sigmask"):  # inherited, so Ctrl-C spares a worker that is starting
                signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
        try:
            return self._own.pool.submit(task).result()
        except BrokenProcessPool:
            self._own.pool = None
            if tries == 1 or self._lifeline.closed:
                raise
            return self._run(task, tries - 1)

    def _relay_notices(self) -> None:
        with suppress(EOFError, OSError):
            while True:
                progress.tell(self._news.recv())


def _start_worker(lifeline: Connection, news: Connection) -> None:
    def watch() -> None:
        with suppress(EOFError, OSError):
            lifeline.recv_bytes()
        os._exit(0)

    machine.collect_rarely()
    machine.reuse_freed_memory()
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()
    progress.listen(news.send)

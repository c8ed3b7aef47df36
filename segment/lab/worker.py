"""The processes that do the lab's work. Unlike a thread, a process can be stopped at any moment.

A task carries all that it needs. What a process keeps between tasks is only a cache, so ending it is safe.
"""

import multiprocessing
import os
import shutil
import signal
import sys
import tempfile
import threading
import traceback
from collections.abc import Callable
from contextlib import suppress
from multiprocessing.connection import Connection
from multiprocessing.process import BaseProcess
from pathlib import Path
from typing import Any, TypeVar

from segment.runtime import progress

Result = TypeVar("Result")

_WORK = [f"segment.lab.{kind}_work" for kind in ("image", "brush", "table")]
_DIED = "the work ended abruptly, perhaps for lack of memory; try a smaller image"
_NO_MEMORY = "there is not enough memory; close other programs, or choose a smaller image or grid"

# A fork server imports the work's modules once, so that a stopped worker is replaced in an instant.
_context: Any = multiprocessing.get_context("forkserver" if sys.platform == "linux" else "spawn")


class StoppedError(Exception):
    """The user stopped the task."""


class OutdatedError(Exception):
    """A later request has taken the task's place."""


class Worker:
    """One process, started on demand, that works only for the latest request."""

    def __init__(self, scratch: Path) -> None:
        self.folder = Path(tempfile.mkdtemp(dir=scratch))  # for the files that it offers
        self._latest: object | None = None
        self._process: BaseProcess | None = None
        self._pipe: Connection
        self._state, self._busy = threading.Lock(), threading.Lock()

    def take_turn(self, *, interrupt: bool) -> object:
        """Outdate all earlier requests. Unless it is interrupted, a task under way finishes first."""
        with self._state:
            self._latest = turn = object()
            if interrupt and self._busy.locked():
                self._end_process()
        return turn

    def stop(self, *, even_if_idle: bool = False) -> None:
        with self._state:
            self._latest = None
            if even_if_idle or self._busy.locked():
                self._end_process()

    def run(self, turn: object, task: Callable[[], Result], on_notice: Callable[[str], None]) -> Result:
        """Run a task in the process. Any failure is raised as a ValueError whose message is for the user."""
        with self._busy:
            with self._state:
                self._check(turn)
                if not (self._process and self._process.is_alive()):
                    self._start_process()
                pipe = self._pipe
            try:
                pipe.send(task)
                while (reply := pipe.recv())[0] == "notice":
                    on_notice(reply[1])
            except (EOFError, OSError):
                reply = "error", ValueError(_DIED)
                with self._state:
                    self._end_process()  # it may still pass for alive
        self._check(turn)
        if reply[0] == "error":
            raise reply[1]
        return reply[1]

    def _check(self, turn: object) -> None:
        if self._latest is not turn:
            raise StoppedError if self._latest is None else OutdatedError

    def _start_process(self) -> None:
        self._pipe, far_end = _context.Pipe()
        with far_end:
            process = _context.Process(target=_work, args=(far_end,), daemon=True)
            process.start()
        self._process = process

    def _end_process(self) -> None:
        if self._process:
            self._process.kill()
            self._process.join()
            self._process = None


class TabWorkers:
    """A worker for each tab of each open page, so that none waits for another."""

    def __init__(self, scratch: Path) -> None:
        self._scratch, self._lock = scratch, threading.Lock()
        self._workers: dict[tuple[str | None, str], Worker] = {}
        if _context.get_start_method() == "forkserver":
            from multiprocessing import forkserver

            _context.set_forkserver_preload(_WORK)
            forkserver.ensure_running()  # now, so that it imports while Gradio does

    def get(self, page: str | None, tab: str) -> Worker:
        with self._lock:
            if (page, tab) not in self._workers:
                self._workers[page, tab] = Worker(self._scratch)
            return self._workers[page, tab]

    def close(self, page: str | None = None) -> None:
        """End one page's processes, or all."""
        with self._lock:
            ending = [worker for (owner, _), worker in self._workers.items() if page in (owner, None)]
        for worker in ending:
            worker.stop(even_if_idle=True)


def fresh_folder(parent: Path) -> Path:
    """Replace a worker's earlier files with an empty folder. Its name is new, so no browser has cached it."""
    for earlier in parent.iterdir():
        shutil.rmtree(earlier, ignore_errors=True)
    return Path(tempfile.mkdtemp(dir=parent))


def _work(pipe: Connection) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the server, which then ends us
    multiprocessing.current_process().daemon = False  # or else a batch could start no workers of its own
    threading.Thread(target=_end_with_server, daemon=True).start()
    with suppress(EOFError, OSError):
        while True:
            task = pipe.recv()
            progress.listen(lambda text: pipe.send(("notice", text)))
            pipe.send(_attempt(task))


def _attempt(task: Callable[[], object]) -> tuple[str, object]:
    try:
        return "result", task()
    except MemoryError:
        return "error", ValueError(_NO_MEMORY)
    except ValueError as error:
        return "error", error
    except OSError as error:
        return "error", ValueError(f"cannot write the results ({error.strerror or error}); make room")
    except Exception as error:
        traceback.print_exc()
        return "error", ValueError(f"unexpected {type(error).__name__}; the terminal has the details")


def _end_with_server() -> None:
    if server := multiprocessing.parent_process():
        server.join()
        os._exit(0)

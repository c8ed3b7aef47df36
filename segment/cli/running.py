"""Carrying out a run, and turning each way that it can end into a message and an exit status."""

import os
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from segment.cli.terminal import Terminal, print_error
from segment.runtime import notice
from segment.settings import Settings

if TYPE_CHECKING:
    from segment.batch.request import Request

FAILED, WRONG_CALL = 1, 2
_SIGNALLED, _SIGPIPE = 128, 13  # a shell adds the signal's number to 128


def carry_out(request: "Request", settings: Settings, terminal: Terminal) -> int:
    try:
        return _run(request, settings, terminal)
    except BrokenPipeError:  # whoever read our output has seen enough
        for stream in (sys.stdout, sys.stderr):
            os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())  # Python flushes them at exit
        return _SIGNALLED + _SIGPIPE


@contextmanager
def stopping_like_ctrl_c() -> Iterator[None]:
    """Raise KeyboardInterrupt, with the signal's number, on SIGTERM and when the terminal closes."""

    def interrupt(number: int, _frame: object) -> None:
        raise KeyboardInterrupt(number)

    is_main = threading.current_thread() is threading.main_thread()
    numbers = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if is_main and hasattr(signal, name)]
    numbers = [
        number for number in numbers if signal.getsignal(number) == signal.SIG_DFL
    ]  # nohup ignores one
    for number in numbers:
        signal.signal(number, interrupt)
    try:
        yield
    finally:
        for number in numbers:
            signal.signal(number, signal.SIG_DFL)


def _run(request: "Request", settings: Settings, terminal: Terminal) -> int:
    from segment.batch.failures import RunError, SetupError
    from segment.batch.run import run_batch

    notice.listen(terminal.note)
    try:
        with stopping_like_ctrl_c(), terminal:
            totals = run_batch(request, settings, terminal)
    except SetupError as error:
        print_error(str(error))
        return WRONG_CALL
    except RunError as error:
        if error.args:  # or else the last image's error has said it
            print_error(str(error))
        return FAILED
    except MemoryError:
        print_error("there is not enough memory; free some or raise its limit, then add --resume")
        return FAILED
    except KeyboardInterrupt as interrupt:
        print_error("interrupted; add --resume to go on from here")
        return _SIGNALLED + int(next(iter(interrupt.args), signal.SIGINT))
    terminal.closing(totals)
    return FAILED if totals.failed or totals.overview_error else 0

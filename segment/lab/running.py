"""Between a tab and its worker: what the page shows while work is under way, and when it ends badly."""

from collections.abc import Callable, Iterable, Iterator
from html import escape
from typing import Any

import gradio as gr

from segment.lab import markup
from segment.lab.worker import OutdatedError, Result, StoppedError, Workers

# What a handler gets and gives: a value for each component.
Values = dict[Any, Any]


class Turn:
    """One request's use of a worker."""

    def __init__(self, workers: Workers, page: str | None, tab: str, interrupt: bool) -> None:
        self._worker = workers.get(page, tab)
        self._turn = self._worker.take_turn(interrupt=interrupt)
        self.folder = self._worker.folder

    def run(self, task: Callable[[], Result]) -> Result:
        return self._worker.run(self._turn, task, lambda text: gr.Info(escape(text)))


Handler = Callable[[Values, Turn], Iterator[Values]]


class Runner:
    """Binds one tab's handlers to events."""

    def __init__(
        self,
        workers: Workers,
        tab: str,
        message: gr.HTML,
        stop: gr.Button,
        blank: Values,
        outputs: Iterable[Any],
    ) -> None:
        """`blank` replaces earlier results after a failure, so that they cannot pass for this run's."""
        self._workers, self._tab, self._message, self._blank = workers, tab, message, blank
        self._outputs = list(dict.fromkeys([message, *blank, *outputs]))

        def stop_worker(request: gr.Request) -> None:
            workers.get(request.session_hash, tab).stop()

        stop.click(stop_worker, queue=False)

    def on(
        self, events: list[Any], handler: Handler, inputs: Iterable[Any], *, interrupt: bool = True
    ) -> None:
        def respond(values: Values, request: gr.Request) -> Iterator[Any]:
            try:
                yield from handler(values, Turn(self._workers, request.session_hash, self._tab, interrupt))
            except OutdatedError:
                yield gr.skip()
            except StoppedError:
                yield self._blank | {self._message: markup.STOPPED}
            except ValueError as error:
                yield self._blank | {self._message: markup.messages("error", [str(error)])}

        # No event waits in Gradio's queue: the worker itself drops all but the latest.
        options = {"trigger_mode": "multiple", "concurrency_limit": None, "show_progress": "hidden"}
        for event in events:
            event(respond, set(inputs), self._outputs, **options)

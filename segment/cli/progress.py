"""Progress bars on a terminal: one for the batch, and one for the step that an image is at."""

import sys
import threading
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from rich.progress import Progress

PATIENCE = 1.5  # seconds; quicker work shows no bar, and does not wait for one to be drawn

BATCH, STEP = "batch", "step"


class Bars:
    """Any thread may call these methods."""

    def __init__(self) -> None:
        self._lock = threading.RLock()
        self._tasks: dict[str, tuple[str, int | None, int]] = {}  # the title, the total and how many are done
        self._display: Progress | None = None
        self._timer: threading.Timer | None = None

    def begin(self, bar: str, title: str | None, total: int | None = None, done: int = 0) -> None:
        """Give a bar a new task, or with no title, take it away."""
        with self._lock:
            self._tasks.pop(bar, None)
            if title:
                self._tasks[bar] = title, total, done
            if bar == BATCH or self._display:
                self._show()
            elif not self._timer:
                self._timer = threading.Timer(PATIENCE, self._show)
                self._timer.daemon = True
                self._timer.start()

    def advance(self, bar: str) -> None:
        with self._lock:
            if bar in self._tasks:
                title, total, done = self._tasks[bar]
                self._tasks[bar] = title, total, done + 1
                for task in self._display.tasks if self._display else ():
                    if self._display and task.fields["bar"] == bar:
                        self._display.advance(task.id)

    def close(self) -> None:
        with self._lock:
            self._tasks.clear()
            if self._timer:
                self._timer.cancel()
            if self._display:
                self._display.stop()
            self._display = self._timer = None

    def _show(self) -> None:
        with self._lock:
            if not (self._tasks or self._display):
                self._timer = None
                return
            display = self._display = self._display or _start_display()
            shown = {task.fields["bar"]: task for task in display.tasks}
            for bar in (BATCH, STEP):
                title, total, done = self._tasks.get(bar, (None, None, 0))
                if bar in shown and (shown[bar].description, shown[bar].total) == (title, total):
                    display.update(shown[bar].id, completed=done)
                    continue
                if bar in shown:
                    display.remove_task(shown[bar].id)
                if title:
                    display.add_task(title, total=total, completed=done, bar=bar)


def _start_display() -> "Progress":
    from rich import progress
    from rich.console import Console

    display = progress.Progress(
        progress.TextColumn("{task.description}"),
        progress.BarColumn(),
        progress.TaskProgressColumn("{task.completed:,.0f}/{task.total:,.0f}"),
        progress.TimeRemainingColumn(),
        console=Console(stderr=True, soft_wrap=True, color_system="truecolor"),
        transient=True,
        redirect_stdout=sys.stdout.isatty(),  # piped results must not end up on stderr
    )
    display.start()
    return display

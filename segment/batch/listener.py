"""What a run tells whoever started it."""

from typing import Protocol

from segment.batch.work import Outcome
from segment.runtime.progress import Display


class Listener(Display, Protocol):
    def stage(self, title: str, job_count: int) -> None:
        """A pass over all the jobs begins."""

    def advance(self) -> None: ...

    def outcome(self, outcome: Outcome) -> None: ...
    def note(self, text: str) -> None: ...
    def warn(self, text: str) -> None: ...
    def confirm(self, text: str) -> bool: ...

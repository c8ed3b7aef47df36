"""What a run tells whoever started it."""

from typing import Protocol

from segment.batch.work import Outcome


class Listener(Protocol):
    def stage(self, title: str, job_count: int) -> None:
        """A pass over all the jobs begins."""

    def advance(self) -> None: ...

    def step(self, title: str | None, total: int | None = None) -> None:
        """A part of one job's work begins, with so many pieces if that is known; None for its end."""

    def advance_step(self) -> None: ...
    def outcome(self, outcome: Outcome) -> None: ...
    def note(self, text: str) -> None: ...
    def warn(self, text: str) -> None: ...
    def confirm(self, text: str) -> bool: ...

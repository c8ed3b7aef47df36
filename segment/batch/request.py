"""What a run is asked to do, and what it has done."""

from collections.abc import Sequence
from dataclasses import dataclass, field


@dataclass(frozen=True)
class Request:
    """How a run is carried out. Nothing here changes a result."""

    names: Sequence[str]
    output: str
    recursive: bool = False
    resume: bool = False
    jobs: int | None = None
    scheduler: str | None = None
    given: tuple[str, ...] = ()  # the names of the settings that the user typed, even if at their defaults


@dataclass
class Totals:
    done: int = 0
    reused: int = 0
    failed: int = 0
    unreadable: int = 0  # pictures in the folders that were passed over
    overview: list[str] = field(default_factory=list)  # the gallery and the tables, if they were written
    overview_error: str | None = None
    model: list[str] = field(default_factory=list)  # lines about the model that the run made

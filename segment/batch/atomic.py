"""Writing files so that none is ever seen half-written."""

import os
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from segment.batch.jobs import Job, stem_of_output

_DRAFT_NAME = re.compile(r"\.(.*)\.[0-9a-f]{8}\.part", re.DOTALL)


class Drafts:
    """Hidden files that take their real names together, once all of them are whole."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self.paths: dict[str, Path] = {}

    def add(self, name: str) -> Path:
        self.paths[name] = self._folder / f".{name}.{os.urandom(4).hex()}.part"
        return self.paths[name]


@contextmanager
def drafting(folder: Path) -> Iterator[Drafts]:
    """On success the drafts are renamed, in the order of their adding; on any failure they are removed."""
    folder.mkdir(parents=True, exist_ok=True)
    drafts = Drafts(folder)
    try:
        yield drafts
        for name, path in drafts.paths.items():
            path.replace(folder / name)
    except BaseException:
        for path in drafts.paths.values():
            with suppress(OSError):
                path.unlink()
        raise


def sweep(jobs: Iterable[Job], other_files: Iterable[Path] = ()) -> None:
    """Remove the drafts that killed processes left for these files. Other runs may share the folder."""
    ours = defaultdict(set)
    for job in jobs:
        ours[job.folder].add(job.stem)
    for path in other_files:
        ours[path.parent].add(path.name)
    for folder, names in ours.items():
        with suppress(OSError), os.scandir(folder) as entries:
            for entry in entries:
                if (draft := _DRAFT_NAME.fullmatch(entry.name)) and (
                    stem_of_output(draft[1]) or draft[1]
                ) in names:
                    Path(entry).unlink()

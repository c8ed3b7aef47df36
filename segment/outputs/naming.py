"""Choosing output names that replace no input, no other input's result and no stranger's file."""

import os
import unicodedata
from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from itertools import count
from pathlib import Path

from segment.outputs import report
from segment.outputs.jobs import REPORT, Input, Job, starts_with_marker, stem_of_output
from segment.reading.formats import HEAD_BYTES

_MAX_STEM_BYTES = 180  # leaves room, within 255, for the endings and for a temporary name


def plan_jobs(inputs: Sequence[Input], output: str) -> list[Job]:
    root = os.path.realpath(output)
    real_paths = (os.path.realpath(one.path) for one in inputs)
    protected = {path for path in real_paths if stem_of_output(Path(path).name) is not None}
    folders: dict[str, _Folder] = {}
    jobs = []
    for one in inputs:
        if (key := _folded(one.subfolder)) not in folders:
            folders[key] = _Folder(protected)
        stem = "" if one.problem else folders[key].claim(one, Path(root, one.subfolder))
        jobs.append(Job(one, output, root, stem))
    return jobs


def free_name(folder: Path, name: str, marker: str) -> Path:
    """For a file about the whole run: `name`, or if a stranger's file has that, a numbered one."""
    first = folder / name
    paths = (first.with_stem(f"{first.stem}_{number}") if number > 1 else first for number in count(1))
    return next(path for path in paths if not os.path.lexists(path) or starts_with_marker(path, marker))


class _Folder:
    """Hands out the stems of one output folder."""

    def __init__(self, protected: set[str]) -> None:
        self._protected = protected
        self._taken: set[str] = set()
        self._first_open: dict[str, int] = {}  # spares thousands of namesakes a search from the start
        self._listings: dict[Path, dict[str, list[str]]] = {}

    def claim(self, one: Input, folder: Path) -> str:
        name = Path(one.path).name
        for attempt in count(self._first_open.get(name, 0)):
            stem = _candidate(name, attempt)
            if _folded(stem) in self._taken:
                if attempt == self._first_open.get(name, 0):
                    self._first_open[name] = attempt + 1
            elif self._may_write(one, folder, stem):
                break
        self._taken.add(_folded(stem))
        return stem

    def _may_write(self, one: Input, folder: Path, stem: str) -> bool:
        paths = [folder / name for name in self._listing(folder).get(_folded(stem), [])]
        if self._protected and any(os.path.realpath(path) in self._protected for path in paths):
            return False
        reports = [path for path in paths if path.name.lower().endswith(REPORT)]
        images = [path for path in paths if path not in reports]
        if reports and (earlier := report.load(reports[0])):
            is_ours = all(_is_as_we_left_it(path, earlier["files"].get(path.name)) for path in images)
            return is_ours and report.is_about(earlier, folder, one.path)
        # With no readable report, our own images are what an interrupted run left.
        return all(map(starts_with_marker, images)) and bool(images or not reports)

    def _listing(self, folder: Path) -> dict[str, list[str]]:
        if folder not in self._listings:
            self._listings[folder] = defaultdict(list)
            with suppress(OSError), os.scandir(folder) as entries:
                for entry in entries:
                    if (stem := stem_of_output(entry.name)) is not None:
                        self._listings[folder][_folded(stem)].append(entry.name)
        return self._listings[folder]


def _is_as_we_left_it(path: Path, listed_size: int | None) -> bool:
    """Whether the file may be replaced. One that was cut short may; one that was edited is the user's."""
    if listed_size is None:
        return starts_with_marker(path)
    with suppress(OSError):
        size = path.stat().st_size
        if size == listed_size or size < HEAD_BYTES:
            return True
        if path.suffix != ".png":
            return size < listed_size and starts_with_marker(path)
        with path.open("rb") as file:
            file.seek(-8, os.SEEK_END)
            return file.read(4) != b"IEND"
    return False


def _candidate(name: str, attempt: int) -> str:
    """photo, photo_jpg, photo_jpg_2, photo_jpg_3 and so on."""
    stem = Path(name).stem
    if attempt and Path(name).suffix:
        stem += "_" + Path(name).suffix[1:]
    while len(os.fsencode(stem)) > _MAX_STEM_BYTES:
        stem = stem[:-1]
    return f"{stem}_{attempt}" if attempt > 1 else stem


def _folded(name: str) -> str:
    """The name without letter case and with accents composed, as many file systems compare names."""
    return unicodedata.normalize("NFC", name).casefold()

"""A slide's finished windows, in a hidden folder, so that a run that was cut short can go on."""

import re
import shutil
import zipfile
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from segment.outputs.jobs import Job
from segment.reading.picture import Picture
from segment.runtime.atomic import atomic_files
from segment.streaming.labelling import Labelled
from segment.streaming.slide import Window

_BULKY = ("tiles", "overview")


@dataclass(frozen=True)
class WindowStore:
    folder: Path

    @classmethod
    def open(cls, job: Job, key: str, *, keep: bool) -> "WindowStore":
        """The store for one input and way of labelling, `key`. Those of other ways are removed."""
        store = cls(job.folder / f".{job.stem}.{key[:16]}.windows")
        store.folder.mkdir(parents=True, exist_ok=True)
        for path in job.folder.glob(".*.windows"):
            is_this_inputs = re.fullmatch(rf"\.{re.escape(job.stem)}\.[0-9a-f]{{16}}\.windows", path.name)
            if is_this_inputs and not (keep and path == store.folder):
                shutil.rmtree(path, ignore_errors=True)
        return store

    def has(self, window: Window) -> bool:
        """Whether the window is stored, and its checksums hold."""
        with (
            suppress(OSError, ValueError, EOFError, zipfile.BadZipFile),
            zipfile.ZipFile(self._path(window)) as file,
        ):
            return file.testzip() is None
        return False

    def put(self, window: Window, preview: Picture, results: dict[str, Labelled]) -> None:
        arrays: dict[str, Any] = {"pixels": preview.pixels, "visible": preview.visible}
        arrays |= {
            f"{method} {name}": array
            for method, one in results.items()
            for name, array in one._asdict().items()
        }
        with atomic_files(self.folder) as pending, pending.add(self._path(window).name).open("wb") as file:
            np.savez(file, **arrays)

    def summary(self, window: Window) -> tuple[Picture, dict[str, Labelled]]:
        """All but the bulky fields, which are left empty."""
        with np.load(self._path(window)) as arrays:
            methods = dict.fromkeys(name.split()[0] for name in arrays if " " in name)
            return Picture(arrays["pixels"], arrays["visible"]), {
                method: Labelled(
                    *(
                        np.empty(0) if name in _BULKY else arrays[f"{method} {name}"]
                        for name in Labelled._fields
                    )
                )
                for method in methods
            }

    def field(self, window: Window, method: str, name: str) -> Any:
        with np.load(self._path(window)) as arrays:
            return arrays[f"{method} {name}"]

    def remove(self) -> None:
        shutil.rmtree(self.folder, ignore_errors=True)

    def _path(self, window: Window) -> Path:
        return self.folder / f"{window[0].start}-{window[1].start}.npz"

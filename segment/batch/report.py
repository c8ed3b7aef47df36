"""The JSON report: what was found, and enough about its source to tell whether it is still current."""

import hashlib
import json
import os
from contextlib import suppress
from pathlib import Path
from typing import Any

from segment.batch.jobs import REPORT, Input, Job
from segment.settings import DEFAULTS, Settings

FORMAT = 1

Report = dict[str, Any]


def failure(one: Input, error: str) -> Report:
    return {"format": FORMAT, "input": one.name, "status": "error", "error": error}


def as_text(report: Report, indent: int | None = None) -> str:
    return json.dumps(report, indent=indent, allow_nan=False)


def load(path: Path) -> Report | None:
    """None unless it is a whole report of ours."""
    with suppress(OSError, ValueError, LookupError, TypeError, RecursionError):
        report: Report = json.loads(path.read_bytes()) if path.is_file() else {}
        fields = report["source"]["path"], report["source"]["sha256"], report["files"], report["settings"]
        if report["format"] >= 1 and tuple(map(type, fields)) == (str, str, dict, dict):
            return report
    return None


def describe_source(job: Job) -> dict[str, str]:
    """The path is relative to the report, so that inputs and results can move together."""
    try:
        path = os.path.relpath(job.input.path, job.folder)
    except ValueError:  # on another drive
        path = job.input.path
    return {"path": Path(path).as_posix(), "sha256": _sha256(job.input.path)}


def is_about(report: Report, folder: Path, path: str) -> bool:
    """Whether the report is of the file at this path, or of the same bytes before they were moved here."""
    source = os.path.normpath(folder / report["source"]["path"])
    if source == path:
        return True
    with suppress(OSError):
        if os.path.lexists(source):
            return Path(source).samefile(path) and Path(source).name.lower() == Path(path).name.lower()
        return bool(report["source"]["sha256"] == _sha256(path))
    return False


def have_same_labels(one: Report, other: Report) -> bool:
    def basis(report: Report) -> tuple[Any, ...]:
        settings = DEFAULTS.as_json() | report["settings"] | {"save": None, "method": None}
        return settings, report["source"]["sha256"], report.get("shared_palette_id")

    return basis(one) == basis(other)


def still_current(job: Job, settings: Settings, palette_digest: str | None) -> Report | None:
    """The job's earlier report, if its input, settings and files are all as they were."""
    report = load(job.folder / job.file_name(REPORT))
    with suppress(OSError, LookupError):
        if (
            report
            and report["format"] == FORMAT
            and DEFAULTS.as_json() | report["settings"] == settings.as_json()
            and report.get("shared_palette_id") == palette_digest
            and all((job.folder / name).stat().st_size == size for name, size in report["files"].items())
            and report["source"]["sha256"] == _sha256(job.input.path)
        ):
            return _as_seen_from(job, report)
    return None


def _as_seen_from(job: Job, report: Report) -> Report:
    """The folders may have been named differently then."""

    def renamed(path: str | None) -> str | None:
        return path and job.shown(Path(path).name)

    for entry in (report, *report["results"].values()):
        for key in entry.keys() & {"triptych", "explain", "file", "overlay", "memberships"}:
            entry[key] = renamed(entry[key])
        if "masks" in entry:
            entry["masks"] = [renamed(path) for path in entry["masks"]]
    return report | {"input": job.input.name}


def _sha256(path: str) -> str:
    if not Path(path).is_file():  # opening a pipe would wait for ever
        raise FileNotFoundError(path)
    with Path(path).open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()

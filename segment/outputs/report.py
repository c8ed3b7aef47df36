"""The JSON report: what was found, and enough about its source to tell whether it is still current."""

import hashlib
import json
import os
from contextlib import suppress
from pathlib import Path
from typing import Any

from segment.output_kinds import KINDS
from segment.outputs.jobs import Input, Job
from segment.settings import DEFAULTS

FORMAT = 1

Report = dict[str, Any]


def failure(one: Input, error: str) -> Report:
    return {"format": FORMAT, "input": one.name, "status": "error", "error": error}


def as_text(report: Report, indent: int | None = None) -> str:
    return json.dumps(report, indent=indent, allow_nan=False)


def load(path: Path) -> Report | None:
    """The report in this file, or None unless it is a whole one of ours."""
    with suppress(OSError, ValueError, LookupError, TypeError, RecursionError):
        report: Report = json.loads(path.read_bytes()) if path.is_file() else {}
        fields = report["source"]["path"], report["source"]["sha256"], report["files"], report["settings"]
        if report["format"] >= 1 and tuple(map(type, fields)) == (str, str, dict, dict):
            return report
    return None


def describe_source(job: Job) -> dict[str, str]:
    """The input's hash, and its path from the report, so that inputs and results can move together."""
    try:
        path = os.path.relpath(job.input.path, job.folder)
    except ValueError:  # on another drive
        path = job.input.path
    return {"path": Path(path).as_posix(), "sha256": sha256(job.input.path)}


def is_about(report: Report, folder: Path, path: str) -> bool:
    """Whether the report is of the file at this path, or of the same bytes before they were moved here."""
    source = os.path.normpath(folder / report["source"]["path"])
    if source == path:
        return True
    with suppress(OSError):
        if os.path.lexists(source):
            return Path(source).samefile(path) and Path(source).name.lower() == Path(path).name.lower()
        return bool(report["source"]["sha256"] == sha256(path))
    return False


def have_same_labels(one: Report, other: Report) -> bool:
    def basis(report: Report) -> tuple[Any, ...]:
        settings = DEFAULTS.as_json() | report["settings"] | {"save": None, "method": None}
        return settings, report["source"]["sha256"], report.get("shared_palette_id")

    return basis(one) == basis(other)


def as_seen_from(job: Job, report: Report) -> Report:
    """The report with its paths as this job writes them; the folders may have been named differently then."""

    for entry in (report, *report["results"].values()):
        for kind in KINDS:
            if paths := entry.get(kind.key):
                shown = [job.shown(Path(path).name) for path in (paths if kind.is_per_label else [paths])]
                entry[kind.key] = shown if kind.is_per_label else shown[0]
    return report | {"input": job.input.name}


def sha256(path: str) -> str:
    if not Path(path).is_file():  # opening a pipe would wait for ever
        raise FileNotFoundError(path)
    with Path(path).open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()

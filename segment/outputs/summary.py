"""What a run remembers of each image, and the tables `summary.csv` and `classes.csv`."""

import csv
import sys
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from segment.output_kinds import LABELS, PYRAMID
from segment.outputs.classes import ClassRow, class_rows
from segment.outputs.jobs import Job, starts_with_marker
from segment.outputs.report import Report, settings_of
from segment.outputs.tables import write_table
from segment.settings import option_words

COLUMNS = (
    *("input", "status", "method", "width", "height", "clusters", "n_iter", "rmse", "psnr"),
    *("colors", "shares", "file", "warnings", "error"),
)
CLASS_COLUMNS = ("input", "method", *ClassRow._fields, "unit")


class MethodRow(NamedTuple):
    method: str
    n_iter: int
    rmse: float
    psnr: float | None
    classes: tuple[ClassRow, ...]
    is_streamed: bool

    @property
    def labels_ending(self) -> str:
        return (PYRAMID if self.is_streamed else LABELS).ending.format(method=self.method)


class Row(NamedTuple):
    job: Job
    width: int = 0
    height: int = 0
    methods: tuple[MethodRow, ...] = ()
    warnings: str = ""
    error: str = ""
    options: str = ""  # the settings, as the command takes them
    unit: str = ""  # of length, if there are areas
    has_regions: bool = False


def row_from(job: Job, report: Report) -> Row:
    if report["status"] != "ok":
        return Row(job, error=report["error"])
    methods = tuple(_method_row(job, method, result) for method, result in report["results"].items())
    settings = settings_of(report)
    options = " ".join(["-c", str(settings["clusters"]), *option_words(settings, skip={"clusters"})])
    warnings = "; ".join(report["warnings"])
    size = int(report["width"]), int(report["height"])
    unit = sys.intern(report["pixel_size"]["unit"]) if "pixel_size" in report else ""
    return Row(job, *size, methods, warnings, "", sys.intern(options), unit, bool(settings["regions"]))


def write_csv(path: Path, rows: Iterable[Row]) -> None:
    write_table(path, COLUMNS, (cells for row in rows for cells in _cells(row)))


def write_classes(path: Path, rows: Iterable[Row]) -> None:
    cells = (
        {"input": row.job.input.name, "method": one.method, **each._asdict(), "unit": row.unit}
        for row in rows
        for one in row.methods
        for each in one.classes
    )
    write_table(path, CLASS_COLUMNS, cells)


def looks_untouched(path: Path) -> bool:
    """Whether a file has our columns and our way of quoting, which editors and spreadsheets do not keep."""
    if not starts_with_marker(path, ",".join(COLUMNS) + "\r\n"):
        return False
    with suppress(ValueError, csv.Error), path.open(encoding="utf-8-sig", newline="") as file:
        lines = file.readlines()[1:]
        rows = csv.reader(lines, quoting=csv.QUOTE_NONNUMERIC)
        return all(len(row) == len(COLUMNS) for row in rows) and "".join(lines[-1:]).endswith('"\r\n')
    return False


def _method_row(job: Job, method: str, result: dict[str, Any]) -> MethodRow:
    classes = class_rows(result, job.folder / job.file_name(f"{method}.png"))
    return MethodRow(
        method, result["n_iter"], result["rmse"], result["psnr"], classes, result["file"].endswith(".tif")
    )


def _cells(row: Row) -> list[dict[str, Any]]:
    job = row.job
    if row.error:
        return [{"input": job.input.name, "status": "error", "error": row.error}]
    image = {"input": job.input.name, "status": "ok", "width": row.width, "height": row.height}
    return [image | _method_cells(job, one) | {"warnings": row.warnings} for one in row.methods]


def _method_cells(job: Job, row: MethodRow) -> dict[str, Any]:
    found = [one for one in row.classes if one.share]
    return {
        "method": row.method,
        "clusters": len(found),
        "n_iter": row.n_iter,
        "rmse": row.rmse,
        "psnr": row.psnr,
        "colors": " ".join(one.color for one in found),
        "shares": " ".join(f"{one.share:.4g}" for one in found),
        "file": job.shown(job.file_name(row.labels_ending)),
    }

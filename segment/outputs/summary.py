"""What a run remembers of each image, and `summary.csv`."""

import csv
import sys
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from segment.outputs.jobs import Job, starts_with_marker
from segment.outputs.report import Report, settings_of
from segment.outputs.tables import write_table
from segment.settings import option_words

COLUMNS = (
    *("input", "status", "method", "width", "height", "clusters", "n_iter", "rmse", "psnr"),
    *("colors", "shares", "file", "warnings", "error"),
)


class MethodRow(NamedTuple):
    method: str
    n_iter: int
    rmse: float
    psnr: float | None
    colors: str  # these two are joined by spaces, which keeps a row small
    shares: str


class Row(NamedTuple):
    job: Job
    width: int = 0
    height: int = 0
    methods: tuple[MethodRow, ...] = ()
    warnings: str = ""
    error: str = ""
    options: str = ""  # the settings, as the command takes them


def row_from(job: Job, report: Report) -> Row:
    if report["status"] != "ok":
        return Row(job, error=report["error"])
    methods = tuple(_method_row(method, result) for method, result in report["results"].items())
    settings = settings_of(report)
    options = " ".join(["-c", str(settings["clusters"]), *option_words(settings, skip={"clusters"})])
    warnings = "; ".join(report["warnings"])
    return Row(
        job, int(report["width"]), int(report["height"]), methods, warnings, options=sys.intern(options)
    )


def write_csv(path: Path, rows: Iterable[Row]) -> None:
    write_table(path, COLUMNS, (cells for row in rows for cells in _cells(row)))


def looks_untouched(path: Path) -> bool:
    """Whether a file has our columns and our way of quoting, which editors and spreadsheets do not keep."""
    if not starts_with_marker(path, ",".join(COLUMNS) + "\r\n"):
        return False
    with suppress(ValueError, csv.Error), path.open(encoding="utf-8-sig", newline="") as file:
        lines = file.readlines()[1:]
        rows = csv.reader(lines, quoting=csv.QUOTE_NONNUMERIC)
        return all(len(row) == len(COLUMNS) for row in rows) and "".join(lines[-1:]).endswith('"\r\n')
    return False


def _method_row(method: str, result: dict[str, Any]) -> MethodRow:
    colors = " ".join(cluster["color"] for cluster in result["clusters"])
    shares = " ".join(f"{cluster['share']:.4g}" for cluster in result["clusters"])
    return MethodRow(method, result["n_iter"], result["rmse"], result["psnr"], colors, shares)


def _cells(row: Row) -> list[dict[str, Any]]:
    job = row.job
    if row.error:
        return [{"input": job.input.name, "status": "error", "error": row.error}]
    image = {"input": job.input.name, "status": "ok", "width": row.width, "height": row.height}
    return [
        {
            **image,
            **one._asdict(),
            "clusters": len(one.colors.split()),
            "file": job.shown(job.file_name(f"{one.method}.png")),
            "warnings": row.warnings,
        }
        for one in row.methods
    ]

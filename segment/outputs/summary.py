"""What a run remembers of each image, and `summary.csv`."""

import csv
from collections.abc import Iterable
from pathlib import Path
from typing import Any, NamedTuple

from segment.outputs.jobs import Job
from segment.outputs.report import Report

COLUMNS = (
    *("input", "status", "method", "width", "height", "clusters", "n_iter", "rmse", "psnr"),
    *("colors", "shares", "file", "warnings", "error"),
)
CSV_MARKER = ",".join(COLUMNS[:5])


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


def row_from(job: Job, report: Report) -> Row:
    if report["status"] != "ok":
        return Row(job, error=report["error"])
    methods = tuple(_method_row(method, result) for method, result in report["results"].items())
    return Row(job, report["width"], report["height"], methods, "; ".join(report["warnings"]))


def write_csv(path: Path, rows: Iterable[Row]) -> None:
    # Excel takes a file for UTF-8 only after a byte order mark.
    with path.open("w", encoding="utf-8-sig", errors="backslashreplace", newline="") as file:
        csv.writer(file).writerow(COLUMNS)
        writer = csv.DictWriter(file, COLUMNS, quoting=csv.QUOTE_NONNUMERIC)
        for row in rows:
            for cells in _cells(row):
                writer.writerow({column: _inert(value) for column, value in cells.items()})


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


def _inert(value: Any) -> Any:
    """The cell, behind an apostrophe if a spreadsheet would otherwise run it as a formula."""
    if isinstance(value, str) and (
        value.lstrip().startswith(("=", "+", "-", "@")) or value[:1] in ("\t", "\r", "\n")
    ):
        return f"'{value}"
    return value

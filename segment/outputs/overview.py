"""The files about a whole folder: the gallery and the table."""

from pathlib import Path

from segment.outputs.atomic import atomic_files, sweep
from segment.outputs.gallery import write_gallery
from segment.outputs.jobs import MARKER
from segment.outputs.naming import free_name
from segment.outputs.summary import CSV_MARKER, Row, write_csv


def write_overview(folder: Path, rows: list[Row]) -> list[Path]:
    """Write the gallery and the table, and return their paths."""
    page, table = free_name(folder, "index.html", MARKER), free_name(folder, "summary.csv", CSV_MARKER)
    sweep([], [page, table])
    with atomic_files(folder) as pending:
        write_csv(pending.add(table.name), rows)
        write_gallery(pending.add(page.name), rows, table.name)
    return [page, table]

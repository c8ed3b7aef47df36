"""The files about a whole output folder: the gallery and the tables."""

import json
import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from segment.outputs import report
from segment.outputs.gallery import write_gallery
from segment.outputs.jobs import REPORT, Input, Job, starts_with_marker
from segment.outputs.naming import free_name
from segment.outputs.ownership import checksum
from segment.outputs.summary import Row, looks_untouched, row_from, write_classes, write_csv
from segment.outputs.sweeping import sweep
from segment.runtime.atomic import atomic_files

RECORD = ".segment.json"  # the checksum of each of these files, as we wrote it
_PAGE, _SUMMARY, _CLASSES = "index.html", "summary.csv", "classes.csv"
_COPY_SLACK = 2  # seconds; copying a folder can give its files slightly different times


def has_overview(folder: Path) -> bool:
    return (folder / RECORD).exists() or starts_with_marker(folder / _PAGE)


def write_overview(output: str, latest: list[Row], *, with_summary: bool = True) -> list[Path]:
    """Write the whole folder's gallery and classes, and a summary of the `latest` run. Returns the paths."""
    folder = Path(output)
    record = _load_record(folder)
    page, summary, classes = (
        free_name(folder / name, lambda path: _is_unedited(path, record))
        for name in (_PAGE, _SUMMARY, _CLASSES)
    )
    rows = [*latest, *_earlier_rows(output, latest)]
    sweep([], [page, summary, classes, folder / RECORD])
    with atomic_files(folder) as pending:
        if with_summary:
            write_csv(pending.add(summary.name), latest)
        write_classes(pending.add(classes.name), rows)
        summary_name = summary.name if with_summary or summary.exists() else None
        write_gallery(pending.add(page.name), rows, classes.name, summary_name)
        record |= {name: checksum(path) for name, path in pending.paths.items()}
        pending.add(RECORD).write_text(json.dumps(record), "utf-8")
    return [page, summary, classes] if with_summary else [page, classes]


def _load_record(folder: Path) -> dict[str, str]:
    with suppress(OSError, ValueError, TypeError):
        return dict(json.loads((folder / RECORD).read_bytes()))
    return {}


def _is_unedited(path: Path, record: dict[str, str]) -> bool:
    with suppress(OSError):
        if path.name in record:
            return path.is_file() and checksum(path) == record[path.name]
        # Version 0.1 kept no record. It wrote the table just before the page.
        if path.suffix == ".html":
            return starts_with_marker(path)
        page = path.with_name(_PAGE)
        is_newer = page.exists() and path.stat().st_mtime > page.stat().st_mtime + _COPY_SLACK
        return not is_newer and looks_untouched(path)
    return False


def _earlier_rows(output: str, latest: list[Row]) -> Iterator[Row]:
    """A row for each report in the folder, or below it, that the latest run did not give."""
    root = os.path.realpath(output)
    known = {row.job.report_path for row in latest if not row.error}
    for folder, subfolders, names in os.walk(root):
        subfolders[:] = sorted(name for name in subfolders if not name.startswith("."))
        subfolder = "/".join(Path(folder).relative_to(root).parts)
        for name in sorted(name for name in names if name.endswith(f"_{REPORT}")):
            if Path(folder, name) not in known and (earlier := report.load(Path(folder, name))):
                with suppress(LookupError, TypeError, ValueError, AttributeError):  # a report that was edited
                    source = Input(str(earlier["input"]), "", subfolder)
                    yield row_from(Job(source, output, root, name.removesuffix(f"_{REPORT}")), earlier)

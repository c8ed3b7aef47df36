"""CSV files in which users' text stays text."""

import csv
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TextIO


@contextmanager
def open_table(path: Path, columns: Sequence[str]) -> Iterator[TextIO]:
    """Open a new table, and write its header."""
    # Excel takes a file for UTF-8 only after a byte order mark.
    with path.open("w", encoding="utf-8-sig", errors="backslashreplace", newline="") as file:
        csv.writer(file).writerow(columns)
        yield file


def write_table(path: Path, columns: Sequence[str], rows: Iterable[dict[str, Any]]) -> None:
    with open_table(path, columns) as file:
        writer = csv.DictWriter(file, columns, quoting=csv.QUOTE_NONNUMERIC)
        writer.writerows({column: inert(value) for column, value in cells.items()} for cells in rows)


def inert(value: Any) -> Any:
    """The cell, behind an apostrophe if a spreadsheet would otherwise run it as a formula."""
    if isinstance(value, str) and (
        value.lstrip().startswith(("=", "+", "-", "@")) or value[:1] in ("\t", "\r", "\n")
    ):
        return f"'{value}"
    return value

"""A result as lists: its objects as CSV, and its colours as a GIMP palette."""

from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from segment.output_kinds import MARKER
from segment.outputs.tables import inert, open_table
from segment.pipeline.result import Segmentation, objects_of
from segment.reading.color_names import hex_color
from segment.runtime.arrays import Array
from segment.runtime.text import printable
from segment.settings import METHOD_NAMES

_ROWS_AT_ONCE = 20_000


def write_objects(path: Path, result: Segmentation) -> None:
    """Rows are formatted by one template, as the `csv` module is several times slower on a million."""
    table = objects_of(result)
    formats, columns = zip(*(_formatted(name, column) for name, column in table.items()), strict=True)
    template = ",".join(formats) + "\r\n"
    with open_table(path, list(table)) as file:
        for first in range(0, len(table["object"]), _ROWS_AT_ONCE):
            cells: list[Any] = [column[first : first + _ROWS_AT_ONCE].tolist() for column in columns]
            file.writelines(template % row for row in zip(*cells, strict=True))


def _formatted(name: str, column: Array) -> tuple[str, Array]:
    """Return a column's format, and the values to fill it with. A number that is unknown is left empty."""
    if name == "name":
        return '"%s"', np.frompyfunc(cache(lambda text: inert(text).replace('"', '""')), 1, 1)(column)
    if column.dtype.kind == "f":
        return "%.0s" if np.isnan(column).all() else "%.10g", column
    return "%d" if column.dtype.kind == "i" else '"%s"', column


def write_palette(path: Path, result: Segmentation) -> None:
    """Write the labels' colours as a GIMP palette, which Inkscape, Krita and `--colors` read too."""
    names = result.names or [hex_color(color) for color in result.palette]
    lines = ["GIMP Palette", f"Name: {METHOD_NAMES[result.method]}", "Columns: 0", f"# {MARKER}"]
    for (red, green, blue), name in zip(result.palette.tolist(), names, strict=True):
        lines.append(f"{red:3} {green:3} {blue:3}\t{printable(name)}")
    path.write_text("\n".join(lines) + "\n", "utf-8", newline="\n")

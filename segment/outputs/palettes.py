"""The labels' colours as a GIMP palette, which Inkscape, Krita and `--colors` read too."""

from pathlib import Path

from segment.output_kinds import MARKER
from segment.pipeline.result import Segmentation
from segment.reading.palettes import hex_color
from segment.runtime.text import printable
from segment.settings import METHOD_NAMES


def write_palette(path: Path, result: Segmentation) -> None:
    names = result.names or [hex_color(color) for color in result.palette]
    lines = ["GIMP Palette", f"Name: {METHOD_NAMES[result.method]}", "Columns: 0", f"# {MARKER}"]
    for (red, green, blue), name in zip(result.palette.tolist(), names, strict=True):
        lines.append(f"{red:3} {green:3} {blue:3}\t{printable(name)}")
    path.write_text("\n".join(lines) + "\n", "utf-8", newline="\n")

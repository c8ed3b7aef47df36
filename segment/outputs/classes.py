"""What a run remembers of each label, from which `classes.csv` and the gallery are made."""

import sys
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple


class ClassRow(NamedTuple):
    label: int
    name: str
    color: str
    pixels: int | None
    share: float
    area: float | None


def class_rows(result: dict[str, Any], labels_path: Path) -> tuple[ClassRow, ...]:
    """Return a row for each label in a report's result. A model's label that has no pixels gets zeros."""
    clusters = {int(cluster["label"]): cluster for cluster in result["clusters"]}
    names = dict(enumerate(result.get("names", ())))
    first = result["clusters"][0]
    total = None if "pixels" in first else _count_labelled(labels_path)
    absent = {"pixels": 0, "share": 0, "area": 0 if "area" in first else None}
    for label, color in enumerate(result.get("palette", ())):
        clusters.setdefault(label, {"color": color, **absent})
    return tuple(
        ClassRow(
            label,
            sys.intern(cluster.get("name", names.get(label, ""))),
            sys.intern(cluster["color"]),
            cluster.get("pixels", total and round(total * cluster["share"])),
            float(cluster["share"]),
            None if cluster.get("area") is None else float(cluster["area"]),
        )
        for label, cluster in sorted(clusters.items())
    )


def _count_labelled(path: Path) -> int | None:
    """Count the pixels that were not left out. Version 0.1 reported only their shares."""
    from PIL import PngImagePlugin

    with suppress(OSError, SyntaxError, ValueError), PngImagePlugin.PngImageFile(path) as image:
        return sum(image.histogram()[:255]) if "transparency" in image.info else image.width * image.height
    return None

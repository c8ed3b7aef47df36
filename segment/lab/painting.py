"""What teaching and cutting share: a request, its pictures, and the files for the command."""

import shutil
from dataclasses import replace
from functools import lru_cache
from itertools import starmap
from pathlib import Path
from typing import Any, NamedTuple

from segment.lab.commands import pack, run_command
from segment.lab.layers import photo_layer
from segment.lab.photos import Photo
from segment.lab.sketch import Drawing, Sketch
from segment.pipeline.leaving_out import leave_out
from segment.pipeline.result import Segmentation, basis_of
from segment.reading.errors import named
from segment.reading.picture import Picture
from segment.reading.sources import load_picture
from segment.reading.stroke_files import strokes_name
from segment.reading.strokes import Key
from segment.settings import DEFAULTS, Settings
from segment.settings.options import ClassName


class UnpaintedError(ValueError):
    """Fewer than two classes have strokes. That is how every painting begins, so it is no mistake."""


class Painting(NamedTuple):
    photos: tuple[Photo, ...]  # all whose strokes count
    shown: Photo
    sketch: Sketch
    settings: Settings  # but for the classes, which the sketch gives


class Preview(NamedTuple):
    layers: dict[str, str]  # images as data URLs, by the names that the painter knows
    summary: str  # HTML
    command: str
    warnings: list[str]


class Download(NamedTuple):
    path: Path
    warnings: list[str]


def with_classes(painting: Painting, colors: set[Key], **source: Any) -> Settings:
    """The settings with the classes that have strokes, and their `source`."""
    if len(colors) < 2:
        raise UnpaintedError
    names = tuple(starmap(ClassName, painting.sketch.names_for(colors).items()))
    return replace(painting.settings, method="hamfcm", names=names, **source)


@lru_cache(maxsize=2)
def picture_of(photo: Photo, ignore: str | None) -> Picture:
    with named(photo.name):
        if ignore:
            return leave_out(picture_of(photo, None), Settings(ignore=ignore))
        return load_picture(photo.path, DEFAULTS)


@lru_cache(maxsize=16)
def canvas_of(photo: Photo) -> dict[str, str]:
    """The photo as the painter shows it, upright and in sRGB like the pixels that are segmented."""
    return {"key": str(photo.path), "url": photo_layer(picture_of(photo, None))}


def warnings_of(result: Segmentation) -> list[str]:
    return [*result.warnings, *basis_of(result).ruler.warnings]


def copy_with_strokes(photo: Photo, drawing: Drawing, folder: Path) -> None:
    """Put a photo in a folder, with any strokes under the name by which the command finds them."""
    folder.mkdir(exist_ok=True)
    shutil.copyfile(photo.path, folder / photo.name)
    if drawing.colors and drawing.strokes(picture := picture_of(photo, None)).keys:
        drawing.save(folder / strokes_name(Path(photo.name)), picture)


def run_and_pack(name: str, settings: Settings, archive: Path) -> Download:
    """Run the command in the archive's folder, and zip its inputs and outputs."""
    warnings = run_command(name, settings, archive.parent)
    files = sorted(path for path in archive.parent.rglob("*") if path.is_file())
    return Download(pack(archive, files), warnings)

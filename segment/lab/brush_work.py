"""The work behind the two tabs with a brush: teaching classes, and cutting out an object."""

import shutil
from dataclasses import replace
from functools import lru_cache
from itertools import starmap
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from PIL import Image

from segment.drawing.triptych import panel_size
from segment.imaging.labels import LEFT_OUT
from segment.imaging.matting import soft_cutout
from segment.imaging.resize import nearest_resize, shrink
from segment.lab import markup
from segment.lab.commands import command_line, pack, run_command
from segment.lab.markup import photo_layer, striped_layer, tint_layer
from segment.lab.photos import Photo
from segment.lab.sketch import Drawing, Sketch
from segment.lab.worker import fresh_folder
from segment.models.calibration import Calibration
from segment.models.lessons import Lesson, marking_of, take_lesson
from segment.models.model import Model
from segment.models.teaching import learn, legend_of
from segment.output_kinds import EXTRAS
from segment.outputs.png import write_cutout
from segment.pipeline.result import Segmentation, basis_of
from segment.pipeline.steps import open_picture, resolve_model, segment
from segment.reading.errors import named
from segment.reading.picture import Picture
from segment.reading.scale import PixelSize
from segment.regions.cut import Cutter
from segment.runtime.arrays import Array
from segment.runtime.text import percent
from segment.settings import Settings
from segment.settings.options import ClassName
from segment.strokes.marks import Key
from segment.strokes.pairs import strokes_name

_FOLDER = "marked"
_SURE = 0.75  # a pixel is uncertain if no class has this much of its membership
_SAMPLED_SIDE = 600

Examples = tuple[tuple[Photo, Drawing], ...]

_OBJECT = 0  # the first class is the one that is cut out


class UnpaintedError(ValueError):
    """Fewer than two classes have strokes. That is how every painting begins, so it is no mistake."""


class Painting(NamedTuple):
    """All that a request from a tab with a brush carries."""

    photos: tuple[Photo, ...]  # all whose strokes count
    shown: Photo
    sketch: Sketch
    settings: Settings  # but for the classes, which the sketch gives


class Preview(NamedTuple):
    """What the tab shows of a result."""

    layers: dict[str, str]  # images as data URLs, by the names that the painter knows
    summary: str  # HTML
    command: str
    warnings: list[str]


class Download(NamedTuple):
    """A file for the browser to fetch."""

    path: Path
    warnings: list[str]


def with_classes(painting: Painting, colors: set[Key], **others: Any) -> Settings:
    """The settings with the classes that have strokes, and with these others."""
    if len(colors) < 2:
        raise UnpaintedError
    names = tuple(starmap(ClassName, painting.sketch.names_for(colors).items()))
    return replace(painting.settings, method="hamfcm", names=names, **others)


@lru_cache(maxsize=2)
def picture_of(photo: Photo, ignore: str | None) -> Picture:
    with named(photo.name):
        return open_picture(photo.path, Settings(ignore=ignore))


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


def preview_taught(painting: Painting) -> Preview:
    """Teach from all the strokes, and label the photo that is shown."""
    model, settings = _taught(painting)
    result, doubt = _labelled(painting.shown, model, replace(settings, save=()))
    advice = [*model.describe_check(), f"Striped, as uncertain: {percent(doubt.mean())} of this photo."]
    summary = markup.legend(result) + "".join(f"<p>{markup.safe(line)}</p>" for line in advice)
    layers = {"result": tint_layer(result), "doubt": striped_layer(doubt)}
    return Preview(layers, summary, command_line(_FOLDER, settings), [*model.warnings, *warnings_of(result)])


def save_model(painting: Painting, scratch: Path) -> Download:
    """Write the taught model's file."""
    path = fresh_folder(scratch) / "model.json"
    _taught(painting)[0].save(path)
    return Download(path, [])


def save_all_taught(painting: Painting, scratch: Path) -> Download:
    """Zip the photos, their strokes, and what the command makes of them."""
    settings, folder = _taught(painting)[1], fresh_folder(scratch)
    for photo in painting.photos:
        copy_with_strokes(photo, painting.sketch.drawing_on(photo), folder / _FOLDER)
    return run_and_pack(_FOLDER, settings, folder / "taught.zip")


def _taught(painting: Painting) -> tuple[Model, Settings]:
    # In the order in which the command finds them, so that it learns the very same model.
    drawn = ((photo, painting.sketch.drawing_on(photo)) for photo in sorted(painting.photos))
    examples = tuple(example for example in drawn if example[1].colors and _keys(*example))
    colors = {key for example in examples for key in _keys(*example)}
    settings = with_classes(painting, colors, source="examples", examples=_FOLDER)
    deciding = Settings(
        "examples", method=settings.method, names=settings.names, pixel_size=settings.pixel_size
    )
    return _model(examples, deciding), settings


@lru_cache(maxsize=256)
def _keys(photo: Photo, drawing: Drawing) -> list[Key]:
    return drawing.strokes(picture_of(photo, None)).keys


@lru_cache(maxsize=16)
def _calibration(photo: Photo, pixel_size: PixelSize | None) -> Calibration:
    return Calibration.of(picture_of(photo, None), pixel_size)


@lru_cache(maxsize=32)
def _lesson(photo: Photo, drawing: Drawing, calibration: Calibration, pixel_size: PixelSize | None) -> Lesson:
    picture = picture_of(photo, None)
    return take_lesson(
        picture, marking_of(picture, drawing.strokes(picture)), calibration, pixel_size, photo.name
    )


@lru_cache(maxsize=1)
def _model(examples: Examples, settings: Settings) -> Model:
    calibration = _calibration(examples[0][0], settings.pixel_size)
    lessons = [_lesson(*example, calibration, settings.pixel_size) for example in examples]
    return learn(lessons, legend_of(lessons, settings), calibration, settings)


@lru_cache(maxsize=1)
def _labelled(photo: Photo, model: Model, settings: Settings) -> tuple[Segmentation, Array]:
    """The result, and where it is uncertain."""
    picture = picture_of(photo, settings.ignore)
    result = segment(picture, resolve_model(settings, model)[1], model)[settings.method]
    return result, _uncertain_places(result)


def _uncertain_places(result: Segmentation) -> Array:
    """Where no class is sure. A large photo is sampled, since memberships cost as much as the labels did."""
    basis = basis_of(result)
    picture, memberships = basis.picture, basis.memberships
    assert memberships
    step = max(1, max(picture.width, picture.height) // _SAMPLED_SIDE)
    parts = picture.strips() if step == 1 else [slice(y, y + 1) for y in range(0, picture.height, step)]
    greatest = np.vstack([memberships(rows)[:, ::step].max(axis=2) for rows in parts])
    return (greatest < _SURE) & (result.labels[::step, ::step] != LEFT_OUT)


def preview_cut(painting: Painting) -> Preview:
    """Cut the photo along its strokes."""
    result, settings = _cut(painting)
    small = _reduced(painting.shown, settings.ignore)  # a soft edge at full size would keep the user waiting
    cutout = soft_cutout(small, nearest_resize(result.labels, small.width, small.height), _OBJECT)
    figure = markup.figure(Image.fromarray(cutout), "The cut-out", markup.legend(result), style="checked")
    layers = {"result": tint_layer(result, clear=_OBJECT)}
    return Preview(layers, figure, command_line(painting.shown.name, settings), warnings_of(result))


def save_cutout(painting: Painting, scratch: Path) -> Download:
    """Write the first class's cut-out at full size."""
    result, _ = _cut(painting)
    ending = EXTRAS["cutouts"].ending.format(method=result.method, label=_OBJECT)
    path = fresh_folder(scratch) / f"{Path(painting.shown.name).stem}_{ending}"
    write_cutout(path, result, _OBJECT)
    return Download(path, [])


def save_all_cut(painting: Painting, scratch: Path) -> Download:
    """Zip the photo, its strokes, and what the command makes of them."""
    photo, settings, folder = painting.shown, _cut(painting)[1], fresh_folder(scratch)
    copy_with_strokes(photo, painting.sketch.drawing_on(photo), folder)
    return run_and_pack(photo.name, settings, folder / f"{Path(photo.name).stem}_cutouts.zip")


def _cut(painting: Painting) -> tuple[Segmentation, Settings]:
    photo, ignore = painting.shown, painting.settings.ignore
    picture = picture_of(photo, ignore)
    cutter = _cutter(picture)  # even before there are strokes, so that the first ones are answered quickly
    strokes = painting.sketch.drawing_on(photo).strokes(picture)
    save = tuple(kind for kind in EXTRAS if kind in ("cutouts", *painting.settings.save))
    settings = with_classes(painting, set(strokes.keys), source="strokes", mode="strokes", save=save)
    return segment(picture, settings, strokes=strokes, cutter=cutter)[settings.method], settings


_cutter = lru_cache(maxsize=1)(Cutter)


@lru_cache(maxsize=1)
def _reduced(photo: Photo, ignore: str | None) -> Picture:
    picture = picture_of(photo, ignore)
    return shrink(picture.for_display, *panel_size(picture.width, picture.height))[0]

"""Teaching classes from what was painted, and trying them on the photo that is shown."""

from dataclasses import replace
from functools import lru_cache
from pathlib import Path

import numpy as np

from segment.imaging.labelling import LEFT_OUT
from segment.lab import captions, markup
from segment.lab.commands import command_line
from segment.lab.layers import striped_layer, tint_layer
from segment.lab.painting import (
    Download,
    Painting,
    Preview,
    copy_with_strokes,
    picture_of,
    run_and_pack,
    warnings_of,
    with_classes,
)
from segment.lab.photos import Photo
from segment.lab.sketch import Drawing
from segment.lab.worker import fresh_folder
from segment.models.model import Model
from segment.models.teaching import Lesson, learn, take_lesson
from segment.pipeline.preparing import settings_for
from segment.pipeline.result import Segmentation, basis_of
from segment.pipeline.run import segment_picture
from segment.runtime.arrays import Array
from segment.runtime.text import percent
from segment.settings import Settings

_FOLDER = "marked"
_SURE = 0.75  # a pixel is uncertain if no class has this much of its membership
_SAMPLED_SIDE = 600

Examples = tuple[tuple[Photo, Drawing], ...]


def preview(painting: Painting) -> Preview:
    model, settings = _taught(painting)
    result, doubt = _labelled(painting.shown, model, replace(settings, save=()))
    advice = [*model.describe_confusion(), f"Striped, as uncertain: {percent(doubt.mean())} of this photo."]
    summary = captions.legend(result) + "".join(f"<p>{markup.safe(line)}</p>" for line in advice)
    layers = {"result": tint_layer(result), "doubt": striped_layer(doubt)}
    return Preview(layers, summary, command_line(_FOLDER, settings), warnings_of(result))


def save_result(painting: Painting, scratch: Path) -> Download:
    path = fresh_folder(scratch) / "model.json"
    _taught(painting)[0].save(path)
    return Download(path, [])


def save_all(painting: Painting, scratch: Path) -> Download:
    settings, folder = _taught(painting)[1], fresh_folder(scratch)
    for photo in painting.photos:
        copy_with_strokes(photo, painting.sketch.drawing_on(photo), folder / _FOLDER)
    return run_and_pack(_FOLDER, settings, folder / "taught.zip")


def _taught(painting: Painting) -> tuple[Model, Settings]:
    # In the order in which the command finds them, so that it learns the very same model.
    drawn = ((photo, painting.sketch.drawing_on(photo)) for photo in sorted(painting.photos))
    examples = tuple(example for example in drawn if example[1].colors and _lesson(*example).keys)
    colors = {key for example in examples for key in _lesson(*example).keys}
    settings = with_classes(painting, colors, examples=_FOLDER)
    deciding = Settings(method=settings.method, examples=_FOLDER, names=settings.names)
    return _model(examples, deciding), settings


@lru_cache(maxsize=256)
def _lesson(photo: Photo, drawing: Drawing) -> Lesson:
    picture = picture_of(photo, None)
    return take_lesson(picture, drawing.strokes(picture))


@lru_cache(maxsize=1)
def _model(examples: Examples, settings: Settings) -> Model:
    return learn([_lesson(*example) for example in examples], settings)


@lru_cache(maxsize=1)
def _labelled(photo: Photo, model: Model, settings: Settings) -> tuple[Segmentation, Array]:
    """The result, and where it is uncertain."""
    picture = picture_of(photo, settings.ignore)
    result = segment_picture(picture, settings_for(model, settings), model)[settings.method]
    return result, _uncertain_places(result)


def _uncertain_places(result: Segmentation) -> Array:
    """Where no class is sure. A large photo is sampled, since memberships cost as much as the labels did."""
    basis = basis_of(result)
    picture, memberships = basis.picture, basis.memberships
    assert memberships
    step = max(1, max(picture.width, picture.height) // _SAMPLED_SIDE)
    parts = picture.bands() if step == 1 else [slice(y, y + 1) for y in range(0, picture.height, step)]
    greatest = np.vstack([memberships(rows)[:, ::step].max(axis=2) for rows in parts])
    return (greatest < _SURE) & (result.labels[::step, ::step] != LEFT_OUT)

"""The one way in, for the library, batches and the lab: resolve a model, open a picture, segment it.

Importing this loads no numba, so a picture can be decoded while that is under way.
"""

import os
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

from segment.reading.errors import named
from segment.reading.load import ImageSource, load_picture
from segment.reading.picture import Picture
from segment.runtime import progress
from segment.settings import METHOD_NAMES, Settings
from segment.strokes.pairs import find_examples, find_masked_examples

if TYPE_CHECKING:
    from segment.models.model import Model
    from segment.pipeline.result import Segmentation
    from segment.regions.cut import Cutter
    from segment.strokes.marks import Strokes

Example = tuple[ImageSource, ImageSource]  # an image and its strokes

_DECIDED_BY = {"colors": "the colours give", "examples": "the strokes give"}


def resolve_model(settings: Settings, held: "Model | None" = None) -> tuple["Model | None", Settings]:
    """The model that is `held`, taught, saved or given, and the settings with what it decides.

    There is none if the inputs themselves decide the classes. A choice that it cannot follow is an error.
    """
    model = held or _named_model(settings)
    return model, _settings_under(model, settings) if model else settings


def open_picture(
    source: ImageSource, settings: Settings, mask: ImageSource | None = None, model: "Model | None" = None
) -> Picture:
    """Read an image, without the ignored backdrop and what the mask, by default the settings', covers.

    A model that was taught on named channels picks those.
    """
    picture = load_picture(source, model.reading(source, settings) if model else settings)
    mask = settings.mask if mask is None else mask
    if mask is None and not settings.ignore:
        return picture
    from segment.imaging.mask import leave_out

    return leave_out(picture, settings, mask)


def segment(
    picture: Picture,
    settings: Settings,
    model: "Model | None" = None,
    strokes: "Strokes | None" = None,
    cutter: "Cutter | None" = None,
) -> dict[str, "Segmentation"]:
    """A segmentation for each of the settings' methods, by the model's classes or by the picture's own.

    `strokes` are for the mode of that name. A `cutter` of this picture, if it is kept, makes that quicker.
    """
    from segment.pipeline.labelling import start_mode
    from segment.pipeline.result import make_result

    progress.stage("Preparing")
    if strokes and strokes.notes:
        picture = replace(picture, warnings=(*picture.warnings, *strokes.notes))
    mode = start_mode(model.on_common_scale(picture) if model else picture, settings, strokes, cutter)
    progress.stage("Clustering")
    classes, results = model.classes if model else mode.own_classes(), {}
    for method in settings.methods:
        progress.stage(f"Labelling by {METHOD_NAMES[method]}")
        adapted = classes[method].adapted_to(mode.picture, settings.pixel_size)
        results[method] = make_result(method, mode.picture, adapted, mode.label(adapted), mode.settings)
    return results


def teach_from(examples: Sequence[Example], settings: Settings, *, are_masks: bool = False) -> "Model":
    """Learn classes from examples, reading one at a time. `--mask` and `--ignore` do not apply to them."""
    from segment.models.calibration import Calibration
    from segment.models.lessons import take_lesson
    from segment.models.teaching import learn
    from segment.strokes.masks import MaskReader
    from segment.strokes.read import open_strokes

    read = (
        MaskReader([marks for _, marks in examples], settings).read
        if are_masks
        else partial(open_strokes, settings=settings)
    )
    calibration, lessons = None, []
    for image, marks in examples:
        title = os.fspath(image) if isinstance(image, str | os.PathLike) else ""
        with named(image):
            picture = load_picture(image, calibration.reading(image, settings) if calibration else settings)
        calibration = calibration or Calibration.of(picture, settings.pixel_size)
        strokes = read(marks, picture)
        with named(image):
            lessons.append(take_lesson(picture, strokes, calibration, settings.pixel_size, title))
    assert calibration
    return learn(lessons, calibration, settings)


def _named_model(settings: Settings) -> "Model | None":
    if settings.examples and settings.labels:
        return teach_from(find_masked_examples(settings.examples, settings.labels), settings, are_masks=True)
    if settings.examples:
        return teach_from(find_examples(settings.examples), settings)
    if settings.model:
        from segment.models.model import read_model

        return read_model(settings.model)
    if settings.colors:
        from segment.models.palette import given_palette

        return given_palette(settings)
    return None


def _settings_under(model: "Model", settings: Settings) -> Settings:
    own, decider = model.settings, _DECIDED_BY.get(settings.source, "the model has")
    for name in ("clusters", "space"):
        if name in settings.given and getattr(settings, name) != getattr(own, name):
            raise ValueError(
                f"{name} is {getattr(settings, name)!r}, but {decider} {getattr(own, name)!r}; leave it out"
            )
    if settings.method != "both" and settings.method not in model.classes:
        raise ValueError(f"the model was made by {METHOD_NAMES[own.method]} alone; leave out the method")
    if settings.mode == "grid" and model.is_taught:
        raise ValueError("the grid is too coarse for taught classes; leave it out")
    if not model.is_taught and (settings.bands == "all" or len(settings.bands or ()) > 3):
        raise ValueError("only taught classes go by more than three bands; give a palette one or three")
    method = own.method if settings.method == "both" else settings.method
    return replace(
        settings, method=method, clusters=own.clusters, space=own.space, bands=settings.bands or own.bands
    )

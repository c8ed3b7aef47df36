"""The one way in, for the library, batches and the lab: resolve a model, open a picture, segment it.

Importing this loads no numba, so a picture can be decoded while that is under way.
"""

from collections.abc import Iterable
from dataclasses import replace
from typing import TYPE_CHECKING

from segment.reading.errors import named
from segment.reading.load import ImageSource, load_picture
from segment.reading.picture import Picture
from segment.runtime import progress
from segment.settings import METHOD_NAMES, Settings
from segment.strokes.pairs import find_examples

if TYPE_CHECKING:
    from segment.models.model import Model
    from segment.pipeline.result import Segmentation
    from segment.regions.cut import Cutter
    from segment.strokes.read import Strokes

Example = tuple[ImageSource, ImageSource]  # an image and its strokes

_DECIDED_BY = {"colors": "the colours give", "examples": "the strokes give"}


def resolve_model(settings: Settings, held: "Model | None" = None) -> tuple["Model | None", Settings]:
    """The model that is `held`, taught, saved or given, and the settings with what it decides.

    There is none if the inputs themselves decide the classes. A choice that it cannot follow is an error.
    """
    model = held or _named_model(settings)
    return model, _settings_under(model, settings) if model else settings


def open_picture(source: ImageSource, settings: Settings, mask: ImageSource | None = None) -> Picture:
    """Read an image, without the ignored backdrop and what the mask, by default the settings', covers."""
    picture, mask = load_picture(source, settings), settings.mask if mask is None else mask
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
    mode = start_mode(model.on_common_scale(picture) if model else picture, settings, strokes, cutter)
    progress.stage("Clustering")
    classes, results = model.classes if model else mode.own_classes(), {}
    for method in settings.methods:
        progress.stage(f"Labelling by {METHOD_NAMES[method]}")
        adapted = classes[method].adapted_to(mode.picture)
        results[method] = make_result(method, mode.picture, adapted, mode.label(adapted), mode.settings)
    return results


def teach_from(examples: Iterable[Example], settings: Settings) -> "Model":
    """Learn classes from examples, reading one at a time. A mask or a backdrop does not apply to them."""
    from segment.models.teaching import Lesson, learn, take_lesson
    from segment.strokes.read import open_strokes

    def lesson(image: ImageSource, strokes: ImageSource) -> Lesson:
        with named(image):
            picture = load_picture(image, settings)
        return take_lesson(picture, open_strokes(strokes, picture, settings))

    return learn([lesson(image, strokes) for image, strokes in examples], settings)


def _named_model(settings: Settings) -> "Model | None":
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
    method = own.method if settings.method == "both" else settings.method
    return replace(
        settings, method=method, clusters=own.clusters, space=own.space, bands=settings.bands or own.bands
    )

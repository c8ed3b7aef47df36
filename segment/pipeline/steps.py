"""The one way in, for the library, batches and the lab: resolve a model, open a picture, segment it."""

from collections.abc import Collection, Iterable
from dataclasses import replace

from segment.models.model import Model
from segment.models.palette import fit_classes
from segment.pipeline.labelling import choose_mode
from segment.pipeline.result import Segmentation, colored, select_memberships
from segment.reading.errors import named
from segment.reading.load import ImageSource, load_picture
from segment.reading.picture import Picture
from segment.runtime import progress
from segment.settings import DEFAULTS, METHOD_NAMES, Settings
from segment.strokes.pairs import find_examples

Example = tuple[ImageSource, ImageSource]  # an image and its strokes

_select_memberships = select_memberships  # the name in the results that version 0.1 pickled


def prepare_model(settings: Settings) -> Model | None:
    """The model that is taught, saved or given; None if the inputs themselves decide the classes."""
    if settings.examples:
        return teach_from(find_examples(settings.examples), settings)
    if settings.model:
        from segment.models.storage import read_model

        return read_model(settings.model)
    if settings.colors:
        from segment.models.palette import given_palette

        return given_palette(settings)
    return None


def teach_from(examples: Iterable[Example], settings: Settings) -> Model:
    """Learn classes from examples, reading one at a time."""
    from segment.models.teaching import Lesson, learn, take_lesson
    from segment.strokes.read import read_strokes

    def lesson(image: ImageSource, strokes: ImageSource) -> Lesson:
        with named(image):
            picture: Picture = load_picture(image, settings)
        with named(strokes):
            keys = [key for _, key in settings.names or ()]
            return take_lesson(picture, read_strokes(strokes, picture, keys, settings.max_pixels))

    return learn([lesson(image, strokes) for image, strokes in examples], settings)


def settings_for(model: Model, settings: Settings, given: Collection[str] = ()) -> Settings:
    """The settings with what a saved model decides. A choice that it cannot follow is an error.

    A default counts as a choice if its name is `given`.
    """
    own = model.settings
    source = (
        "the colours give"
        if settings.colors
        else "the strokes give"
        if settings.examples
        else "the model has"
    )
    for name in ("clusters", "space"):
        is_chosen = name in given or getattr(settings, name) != getattr(DEFAULTS, name)
        if is_chosen and getattr(settings, name) != getattr(own, name):
            raise ValueError(
                f"{name} is {getattr(settings, name)!r}, but {source} {getattr(own, name)!r}; leave it out"
            )
    if settings.method != "both" and settings.method not in model.classes:
        raise ValueError(f"the model was made by {METHOD_NAMES[own.method]} alone; leave out the method")
    if settings.grid and model.confusion is not None:
        raise ValueError("the grid is too coarse for taught classes; leave it out")
    method = own.method if settings.method == "both" else settings.method
    return replace(
        settings, method=method, clusters=own.clusters, space=own.space, bands=settings.bands or own.bands
    )


def segment_picture(
    picture: Picture, settings: Settings, model: Model | None = None
) -> dict[str, Segmentation]:
    """A segmentation for each of the settings' methods, by the model's classes or by the picture's own."""
    progress.stage("Preparing")
    mode = choose_mode(model.on_common_scale(picture) if model else picture, settings)
    progress.stage("Clustering")
    classes = model.classes if model else fit_classes(mode.to_fit, settings)
    if settings.pixel_size:  # a cell of the grid covers many pixels
        cell = picture.width / mode.picture.width, picture.height / mode.picture.height
        settings = replace(settings, pixel_size=settings.pixel_size.scaled(*cell))
    results = {}
    for method in settings.methods:
        progress.stage(f"Labelling by {METHOD_NAMES[method]}")
        adapted = classes[method].adapted_to(mode.picture)
        results[method] = colored(
            method, mode.picture, adapted, mode.label(adapted), settings, is_shared=bool(model)
        ).result
    return results

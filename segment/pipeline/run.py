"""The pipeline: from a picture to its segmentations."""

from dataclasses import replace

from segment.models.fitting import fit_classes
from segment.models.model import Model
from segment.pipeline.coloring import colored, select_memberships
from segment.pipeline.modes import choose_mode
from segment.pipeline.result import Segmentation
from segment.reading.picture import Picture
from segment.runtime import progress
from segment.settings import METHOD_NAMES, Settings

_select_memberships = select_memberships  # the name in the results that version 0.1 pickled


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

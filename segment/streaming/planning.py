"""Before a slide's windows, its classes; after them, its segmentations."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from segment.imaging.labelling import Tally, tally_nearest
from segment.imaging.sampling import pixel_sample
from segment.measuring.areas import Extents, Ruler, ruler_for
from segment.models.classes import Classes, Labelling, dark_to_light
from segment.models.fitting import PROBE, fit_classes
from segment.models.model import Model
from segment.pipeline.coloring import colored
from segment.pipeline.result import Segmentation, with_extents
from segment.reading.picture import Picture
from segment.reading.raster import darkness_warning
from segment.runtime.arrays import Array
from segment.settings import Settings
from segment.streaming.labelling import Labelled, Plan, preview_step
from segment.streaming.slide import Slide, Window

# Gives a window's part of the preview, and each method's result, without its tiles.
Lookup = Callable[[Window], tuple[Picture, dict[str, Labelled]]]


class Gathered(NamedTuple):
    preview: Picture
    results: dict[str, Segmentation]  # of the preview, with the figures of the whole
    orders: dict[str, Array]  # the labels of the stored windows, in their final order


def slide_ruler(slide: Picture, settings: Settings) -> Ruler:
    scale = (settings.pixel_size, None) if settings.pixel_size else (slide.pixel_size, slide.georeference)
    return ruler_for(*scale, (slide.width, slide.height))


def plan_slide(slide: Slide, settings: Settings, model: Model | None) -> dict[str, Plan]:
    """Each method's classes: the very ones that the picture would get if it were held whole."""
    if model:
        adapted = {method: model.classes[method].adapted_to(slide) for method in settings.methods}
        return {method: Plan(classes, np.arange(_count(classes))) for method, classes in adapted.items()}
    fitted, plans = fit_classes(slide, settings), {}
    probe = pixel_sample(slide, PROBE).as_picture()
    for method, classes in fitted.items():
        tally = tally_nearest(probe, classes.centers, classes.space)
        plans[method] = Plan(replace(classes, sample=None), dark_to_light(tally.means, tally.counts))
    return plans


def gather(
    slide: Slide, plans: dict[str, Plan], lookup: Lookup, settings: Settings, *, is_shared: bool
) -> Gathered:
    """Add up the windows, and put the preview together."""
    step = preview_step(slide)
    shape = -(-slide.height // step), -(-slide.width // step)
    pixels, visible = np.empty((*shape, slide.pixels.shape[2]), slide.pixels.dtype), np.empty(shape, bool)
    labels = {method: np.empty(shape, np.uint8) for method in plans}
    sums = {method: np.zeros((len(plan.order), 5)) for method, plan in plans.items()}
    squares = dict.fromkeys(plans, 0.0)
    for window in slide.windows():
        place = tuple(slice(-(-span.start // step), -(-span.stop // step)) for span in window)
        part, found = lookup(window)
        pixels[place], visible[place] = part.pixels, part.visible
        for method, one in found.items():
            labels[method][place] = one.preview
            sums[method] += one.sums
            squares[method] += float(one.squares)

    preview = Picture(
        pixels, None if visible.all() else visible, slide.levels, slide.warnings, slide.stretched
    )
    if warning := darkness_warning(preview):
        preview = replace(preview, warnings=(*preview.warnings, warning))
    gathered, ruler = Gathered(preview, {}, {}), slide_ruler(slide, settings)
    for method, plan in plans.items():
        stored = np.argsort(plan.order)  # each class's label in the windows
        totals = sums[method][stored]
        tally = Tally(totals[:, 0], totals[:, 1:4], squares[method])
        table = np.append(plan.order, np.full(256 - len(stored), 255)).astype(np.uint8)
        labelling = Labelling(table[labels[method]], len(stored), _not_kept)
        result, order = colored(
            method, preview, plan.classes, labelling, settings, is_shared=is_shared, tally=tally
        )
        counts = tally.counts[order].astype(np.int64)
        areas = totals[order, 4] if ruler.lattice is not None else ruler.areas_of(counts)
        gathered.results[method], gathered.orders[method] = (
            with_extents(result, Extents(counts, areas, ruler)),
            stored[order],
        )
    return gathered


def _count(classes: Classes) -> int:
    assert classes.colors is not None
    return len(classes.colors)


def _not_kept(_rows: slice) -> Array:
    raise ValueError("the memberships of a streamed image are not kept")

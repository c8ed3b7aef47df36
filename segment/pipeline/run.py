"""The pipeline: from a picture to its segmentations."""

import math
from functools import partial

import numpy as np

from segment.clustering.fit import rearranged
from segment.imaging.color import rescale, to_bytes, to_space
from segment.imaging.labelling import renumber, tally_labels
from segment.models.classes import ColorClasses, Labelling, Memberships, dark_to_light
from segment.models.fitting import fit_classes
from segment.models.model import Model
from segment.pipeline.modes import choose_mode
from segment.pipeline.result import Basis, Segmentation
from segment.reading.picture import SLIVER, Picture
from segment.reading.scale import PixelSize
from segment.runtime.arrays import Array
from segment.settings import METHOD_NAMES, Settings


def segment_picture(
    picture: Picture, settings: Settings, model: Model | None = None
) -> dict[str, Segmentation]:
    """A segmentation for each of the settings' methods, by the model's classes or by the picture's own."""
    mode = choose_mode(model.on_common_scale(picture) if model else picture, settings)
    classes = model.classes if model else fit_classes(mode.to_fit, settings)
    return {
        method: _colored(
            method,
            mode.picture,
            classes[method],
            mode.label(classes[method]),
            bool(model),
            settings.pixel_size,
        )
        for method in settings.methods
    }


def _colored(
    method: str,
    picture: Picture,
    classes: ColorClasses,
    labelling: Labelling,
    is_shared: bool,
    pixel_size: PixelSize | None,
) -> Segmentation:
    """Colour the labels. Unless other images share them, also sort them and drop the empty ones."""
    labels, fit, memberships = labelling.labels, classes.fit, labelling.memberships
    tally = tally_labels(picture, labels, labelling.total)
    warnings = [*picture.warnings, *(classes.warnings if memberships else ()), *labelling.warnings]
    colors = classes.colors if memberships and classes.colors is not None else tally.means
    if not is_shared:
        order, used = dark_to_light(colors, tally.counts), int(np.count_nonzero(tally.counts))
        if used < len(order):
            warnings.append(f"{METHOD_NAMES[method]} has pixels in only {used} of its {len(order)} clusters")
        if memberships:
            fit, memberships = (
                rearranged(fit, fit.centers, order),
                partial(_select, memberships, order[:used]),
            )
        renumber(labels, order)
        colors, tally = colors[order[:used]], tally.select(order[:used])
    palette = to_bytes(colors)
    if memberships and picture.for_display is not picture and len(set(map(bytes, palette))) < len(palette):
        warnings.append("some labels have the same 8-bit colour; tell them apart by index, or save masks")
    # Rounding to 8 bits would swamp the error of a deep image that uses a sliver of its range.
    error = tally.mean_squared_error(palette if picture.levels == (0, 255) else colors)
    return Segmentation(
        method=method,
        labels=labels,
        palette=palette,
        centers=fit.centers[: len(palette)] if memberships else to_space(colors, classes.space),
        shares=tally.counts / tally.counts.sum(),
        rmse=math.sqrt(error),
        fit=fit,
        scores=classes.scores,
        warnings=tuple(warnings),
        names=None,
        _basis=Basis(
            picture,
            classes.space,
            to_bytes(_display_colors(colors, picture, is_shared)),
            memberships,
            pixel_size,
        ),
    )


def _display_colors(colors: Array, picture: Picture, is_shared: bool) -> Array:
    """The colours stretched like the picture's display; shared ones by their own range, to look the same."""
    if not is_shared or picture.for_display is picture:
        return rescale(colors, picture.levels, picture.for_display.levels)
    is_sliver = 0 < np.ptp(colors) < 255 * SLIVER
    return rescale(colors, (0, 255), (colors.min(), colors.max())) if is_sliver else colors


def _select(memberships: Memberships, order: Array, rows: slice) -> Array:
    """The memberships in some of the clusters, scaled to sum to 1 again."""
    kept = memberships(rows)[..., order] + 1e-30  # a pixel may have belonged wholly to a dropped cluster
    return kept / kept.sum(axis=-1, keepdims=True)

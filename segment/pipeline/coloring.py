"""The last step: from labels to a `Segmentation`, with its palette and figures."""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from segment.clustering.fit import rearranged
from segment.imaging.color import rescale, to_bytes, to_space
from segment.imaging.labelling import Tally, renumber, tally_labels
from segment.models.classes import Classes, ColorClasses, Labelling, Memberships, dark_to_light
from segment.pipeline.leaving_out import NOTHING_LEFT
from segment.pipeline.result import Basis, Segmentation
from segment.reading.errors import ImageError
from segment.reading.picture import SLIVER, Picture
from segment.runtime.arrays import Array
from segment.settings import METHOD_NAMES, Settings


class Colored(NamedTuple):
    result: Segmentation
    order: Array  # the labels as they came, in their new order


def colored(
    method: str,
    picture: Picture,
    classes: Classes,
    labelling: Labelling,
    settings: Settings,
    *,
    is_shared: bool,
    tally: Tally | None = None,
) -> Colored:
    """Colour the labels. Unless other images share them, also sort them and drop the empty ones.

    `tally` is that of the whole image, if the picture is only its preview.
    """
    labels, fit, memberships = labelling.labels, classes.fit, labelling.memberships
    if settings.min_area > 1:
        from segment.measuring.specks import absorb_specks

        absorb_specks(labels, settings.min_area)
    tally = tally or tally_labels(picture, labels, labelling.total)
    if not tally.counts.any():
        raise ImageError(NOTHING_LEFT)
    order, used = np.arange(labelling.total), labelling.total
    warnings = [*picture.warnings, *(classes.warnings if memberships else ()), *labelling.warnings]
    colors = classes.colors if memberships and classes.colors is not None else tally.means
    if not is_shared:
        order, used = dark_to_light(colors, tally.counts), int(np.count_nonzero(tally.counts))
        if used < len(order):
            warnings.append(f"{METHOD_NAMES[method]} has pixels in only {used} of its {len(order)} clusters")
        if memberships:
            fit, memberships = (
                rearranged(fit, fit.centers, order),
                partial(select_memberships, memberships, order[:used]),
            )
        renumber(labels, order)
        colors, tally = colors[order[:used]], tally.select(order[:used])
    palette = to_bytes(colors)
    if memberships and picture.for_display is not picture and len(set(map(bytes, palette))) < len(palette):
        warnings.append("some labels have the same 8-bit colour; tell them apart by index, or save masks")
    # The colour of a stroke says nothing about the pixels, so such classes are measured by their means.
    is_stroked = not isinstance(classes, ColorClasses)
    # Rounding to 8 bits would swamp the error of a deep image that uses a sliver of its range.
    error = tally.mean_squared_error(
        tally.means if is_stroked else palette if picture.levels == (0, 255) else colors
    )
    has_centers = memberships and not is_stroked
    display = palette if is_stroked else to_bytes(_display_colors(colors, picture, is_shared))
    basis = Basis(picture, classes.space, display, memberships, settings.pixel_size, settings.strokes)
    result = Segmentation(
        method=method,
        labels=labels,
        palette=palette,
        centers=fit.centers[: len(palette)] if has_centers else to_space(tally.means, classes.space),
        shares=tally.counts / tally.counts.sum(),
        rmse=math.sqrt(error),
        fit=fit,
        scores=classes.scores,
        warnings=(*warnings, *basis.ruler.warnings),
        names=classes.names,
        _basis=basis,
    )
    return Colored(result, order[:used])


def _display_colors(colors: Array, picture: Picture, is_shared: bool) -> Array:
    """The colours stretched like the picture's display; shared ones by their own range, to look the same."""
    if not is_shared or picture.for_display is picture:
        return rescale(colors, picture.levels, picture.for_display.levels)
    is_sliver = 0 < np.ptp(colors) < 255 * SLIVER
    return rescale(colors, (0, 255), (colors.min(), colors.max())) if is_sliver else colors


def select_memberships(memberships: Memberships, order: Array, rows: slice) -> Array:
    """The memberships in some of the clusters, scaled to sum to 1 again."""
    kept = memberships(rows)[..., order] + 1e-30  # a pixel may have belonged wholly to a dropped cluster
    return kept / kept.sum(axis=-1, keepdims=True)

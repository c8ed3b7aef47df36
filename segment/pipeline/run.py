"""The pipeline: from a picture to its segmentations."""

import math
from functools import partial

import numpy as np

from segment.clustering.fit import rearranged
from segment.imaging.color import rescale, to_bytes, to_space
from segment.imaging.labelling import renumber
from segment.pipeline.classes import dark_to_light
from segment.pipeline.modes import Draft, Soft, drafts
from segment.pipeline.result import Segmentation
from segment.pipeline.shared import SharedPalette
from segment.reading.picture import SLIVER, Picture
from segment.runtime.arrays import Array
from segment.settings import METHOD_NAMES, Settings


def segment_picture(
    picture: Picture, settings: Settings, shared: SharedPalette | None = None
) -> dict[str, Segmentation]:
    """A segmentation for each of the settings' methods."""
    if shared:
        picture = shared.on_common_scale(picture)
    return {
        method: _finish(method, draft, settings.space, is_shared=shared is not None)
        for method, draft in zip(settings.methods, drafts(picture, settings, shared), strict=True)
    }


def _finish(method: str, draft: Draft, space: str, *, is_shared: bool) -> Segmentation:
    """Colour the labels. Unless other images share them, also sort them and drop the empty ones."""
    picture, classes, tally, soft = draft.picture, draft.classes, draft.tally, draft.soft
    fit, warnings = classes.fit, [*picture.warnings, *draft.warnings]
    colors = classes.colors if soft and (is_shared or classes.exact) else tally.means
    if not is_shared:
        order, used = dark_to_light(colors, tally.counts), int(np.count_nonzero(tally.counts))
        if used < len(order):
            warnings.append(f"{METHOD_NAMES[method]} has pixels in only {used} of its {len(order)} clusters")
        if soft:
            fit, soft = rearranged(fit, fit.centers, order), partial(_select_memberships, soft, order[:used])
        renumber(draft.labels, order)
        colors, tally = colors[order[:used]], tally.select(order[:used])
    palette = to_bytes(colors)
    if soft and picture.for_display is not picture and len(set(map(bytes, palette))) < len(palette):
        warnings.append("some labels have the same 8-bit colour; tell them apart by index, or save masks")
    # Rounding to 8 bits would swamp the error of a deep image that uses a sliver of its range.
    error = tally.mean_squared_error(palette if picture.levels == (0, 255) else colors)
    return Segmentation(
        method=method,
        labels=draft.labels,
        palette=palette,
        centers=fit.centers[: len(palette)] if soft else to_space(colors, space),
        shares=tally.counts / tally.counts.sum(),
        rmse=math.sqrt(error),
        fit=fit,
        scores=classes.scores,
        warnings=tuple(warnings),
        _picture=picture,
        _display_palette=to_bytes(_display_colors(colors, picture, is_shared)),
        _soft=soft,
    )


def _display_colors(colors: Array, picture: Picture, is_shared: bool) -> Array:
    """A shared palette is stretched by its own range, so that it looks the same beside every image."""
    if not is_shared or picture.for_display is picture:
        return rescale(colors, picture.levels, picture.for_display.levels)
    is_sliver = 0 < np.ptp(colors) < 255 * SLIVER
    return rescale(colors, (0, 255), (colors.min(), colors.max())) if is_sliver else colors


def _select_memberships(soft: Soft, order: Array, rows: slice) -> Array:
    kept = soft(rows)[..., order] + 1e-30  # a pixel may have belonged wholly to a dropped cluster
    return kept / kept.sum(axis=-1, keepdims=True)

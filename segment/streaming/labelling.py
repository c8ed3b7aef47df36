"""Labelling one window of a slide, into compressed tiles and the sums that the report needs."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import imagecodecs
import numpy as np

from segment.imaging.context import CELL
from segment.imaging.labelling import LEFT_OUT, Tally, renumber, tally_labels
from segment.measuring.areas import Ruler
from segment.models.classes import Classes
from segment.reading.picture import Picture, row_bands
from segment.runtime.arrays import Array
from segment.runtime.deflate import deflate_quickly
from segment.streaming.slide import Slide, Window

SHRINK = 4  # from each level of the pyramid to the next
_PREVIEW_SIDE = 1800
_PART_PIXELS = 1 << 23


@dataclass(frozen=True, eq=False)
class Plan:
    """How every window is labelled by one method."""

    classes: Classes  # adapted to the whole slide
    order: Array  # the labels as they will likely be sorted, so that tiles need not be compressed twice


class Labelled(NamedTuple):
    """One method's result for one window. Each field is an array, so that it can be stored."""

    tiles: Array  # the bytes of all its compressed tiles, row by row
    ends: Array  # where each tile's bytes end
    overview: Array  # the compressed labels of the pyramid's next level
    preview: Array
    sums: Array  # (labels, 5): the pixels, their three colours and their area
    squares: Array

    @property
    def tally(self) -> Tally:
        return Tally(self.sums[:, 0], self.sums[:, 1:4], float(self.squares))


def preview_step(slide: Picture) -> int:
    """The preview has every so many of the slide's pixels, down and across."""
    return math.ceil(max(slide.height, slide.width) / _PREVIEW_SIDE)


def label_window(
    slide: Slide, window: Window, plans: dict[str, Plan], ruler: Ruler
) -> tuple[Picture, dict[str, Labelled]]:
    """The window's part of the preview, and each method's result."""
    rows, columns = window
    shape, step = (rows.stop - rows.start, columns.stop - columns.start), preview_step(slide)
    labels = {method: np.empty(shape, np.uint8) for method in plans}
    tallies: dict[str, list[Tally]] = {method: [] for method in plans}
    halo, pixels, visible = max(plan.classes.reach for plan in plans.values()), [], []
    for band in row_bands(shape, max(_PART_PIXELS // shape[1] // CELL * CELL, 2 * halo, CELL) * shape[1]):
        first, stop = rows.start + band.start, rows.start + band.stop
        top, left = max(0, first - halo), max(0, columns.start - halo)
        surrounded = slide.window(slice(top, stop + halo), slice(left, columns.stop + halo))
        inner = slice(first - top, stop - top), slice(columns.start - left, columns.stop - left)
        part = surrounded.window(*inner)
        for method, plan in plans.items():
            labels[method][band] = (
                plan.classes.label(surrounded).labels[inner] if part.visible_count else LEFT_OUT
            )
            renumber(labels[method][band], plan.order)
            tallies[method].append(tally_labels(part, labels[method][band], len(plan.order)))
        sparse = part.window(slice(-first % step, None, step), slice(-columns.start % step, None, step))
        pixels.append(sparse.pixels.copy())
        visible.append(
            np.ones(sparse.pixels.shape[:2], bool) if sparse.visible is None else sparse.visible.copy()
        )
    preview = Picture(np.vstack(pixels), np.vstack(visible))
    return preview, {
        method: _packed(labels[method], tallies[method], slide, window, ruler) for method in plans
    }


def compress(labels: Array) -> bytes:
    return b"".join(deflate_quickly([np.ascontiguousarray(labels)]))


def expand(data: bytes, width: int) -> Array:
    return np.frombuffer(imagecodecs.deflate_decode(data), np.uint8).reshape(-1, width).copy()


def compressed_tiles(labels: Array, side: int) -> list[bytes]:
    """Row by row. Those that reach beyond the labels are filled up as left out."""
    tiles = []
    for top in range(0, len(labels), side):
        for left in range(0, labels.shape[1], side):
            tile = labels[top : top + side, left : left + side]
            if tile.shape != (side, side):
                tile = np.pad(tile, [(0, side - length) for length in tile.shape], constant_values=LEFT_OUT)
            tiles.append(compress(tile))
    return tiles


def _packed(labels: Array, tallies: list[Tally], slide: Slide, window: Window, ruler: Ruler) -> Labelled:
    top, left, step = window[0].start, window[1].start, preview_step(slide)
    tiles, counts = compressed_tiles(labels, slide.tile), sum(tally.counts for tally in tallies)
    # Where all pixels are alike, their count gives the area in the end.
    areas = None if ruler.lattice is None else ruler.areas(labels, len(tallies[0].counts), left, top)
    return Labelled(
        tiles=np.frombuffer(b"".join(tiles), np.uint8),
        ends=np.cumsum([len(tile) for tile in tiles]),
        overview=np.frombuffer(compress(labels[::SHRINK, ::SHRINK]), np.uint8),
        preview=labels[-top % step :: step, -left % step :: step].copy(),
        sums=np.column_stack(
            [counts, sum(tally.sums for tally in tallies), counts if areas is None else areas]
        ),
        squares=np.array(sum(tally.squares for tally in tallies)),
    )

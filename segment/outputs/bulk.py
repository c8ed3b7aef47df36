"""Foreseeing exports that will be huge, so that the user hears of it before they are written."""

from collections.abc import Collection, Iterator

import numpy as np

from segment.pipeline.result import Segmentation, basis_of
from segment.reading.picture import row_bands
from segment.runtime.arrays import Array
from segment.runtime.text import counted, printable

HUGE_RASTER = 500e6  # bytes
HUGE_TEXT = 50e6  # editors and spreadsheets labour much sooner

# The bytes for each object, and for each corner of an outline.
_COSTS = {"objects": (85, 0), "geojson": (260, 13), "svg": (20, 18)}
_BYTES_PER_CORNER_IN_DEGREES = 36


def bulk_notices(name: str, results: Collection[Segmentation], save: Collection[str]) -> Iterator[str]:
    """Yield a notice, with the remedy, for each kind of export that will be huge."""

    def notice(kind: str, size: float, remedy: str) -> str:
        amount = f"{size / 1e9:.1f} GB" if size >= 1e9 else f"{size / 1e6:.0f} MB"
        return f"{printable(name)}: --save {kind} will write about {amount}{remedy}"

    one_method = ", or one --method" * (len(results) > 1)
    size = sum(4 * len(result.palette) * result.labels.size for result in results)
    if "memberships" in save and size >= HUGE_RASTER:
        yield notice("memberships", size, f"; for less, use fewer clusters (-c), a smaller image{one_method}")
    if kinds := [kind for kind in save if kind in _COSTS]:
        from segment.measuring.pieces import find_pieces

        objects = sum(len(find_pieces(result.labels).labels) for result in results)
        corners = sum(_count_corners(result.labels) for result in results)
        is_map = any(basis_of(result).picture.georeference for result in results)
        remedy = f"; for less, clear away specks with --min-area 20 or more, or use --smooth{one_method}"
        for kind in kinds:
            per_object, per_corner = _COSTS[kind]
            per_corner = _BYTES_PER_CORNER_IN_DEGREES if is_map and kind == "geojson" else per_corner
            if (size := per_object * objects + per_corner * corners) >= HUGE_TEXT:
                yield notice(kind, size, f" for {counted(objects, 'object')}{remedy}")


def _count_corners(labels: Array) -> int:
    """Count the corners of all outlines, roughly: two outlines turn wherever a border is not straight."""
    count = 0
    for rows in row_bands(labels.shape):
        band = labels[rows.start : rows.stop + 1]
        across, down = band[:, 1:] != band[:, :-1], band[1:] != band[:-1]
        count += 2 * int(np.count_nonzero((across[1:] | across[:-1]) & (down[:, 1:] | down[:, :-1])))
    return count

"""A slide's labels as a tiled TIFF with overviews, put together from its stored windows."""

import tempfile
from collections.abc import Iterable, Iterator
from itertools import groupby
from pathlib import Path
from typing import IO, Any

import numpy as np
import tifffile

from segment.imaging.labelling import renumber
from segment.outputs.tiffs import label_tags
from segment.outputs.windows import WindowStore
from segment.pipeline.result import Segmentation, basis_of
from segment.reading.scale import METRES_PER_UNIT, PixelSize
from segment.runtime.arrays import Array
from segment.runtime.threads import thread_map
from segment.streaming.labelling import SHRINK, compress, compressed_tiles, expand
from segment.streaming.slide import Slide, Window

_CLASSIC_LIMIT = 3_000_000_000  # pixels; more might pass the 4 GB that a classic TIFF can hold


def write_pyramid(path: Path, slide: Slide, store: WindowStore, result: Segmentation, order: Array) -> None:
    """`order` lists the windows' labels as the result has them."""
    tags = label_tags(result.palette, result.names, None, slide.georeference)
    tags |= _resolution(basis_of(result).ruler.pixel_size)
    rows = [list(row) for _, row in groupby(slide.windows(), lambda window: window[0].start)]
    height, width, side = slide.height, slide.width, slide.tile
    layout: dict[str, Any] = {"dtype": np.uint8, "tile": (side, side), "compression": "zlib"}
    with path.open("wb") as file, tifffile.TiffWriter(file, bigtiff=height * width > _CLASSIC_LIMIT) as tiff:
        tiles = (tile for row in rows for tile in _full_tiles(row, store, result.method, order, side))
        tiff.write(tiles, shape=(height, width), **layout, **tags)

        tags = label_tags(result.palette, None, None, None) | {"description": None, "subfiletype": 1}
        bands: Iterable[Array] = (_overview_band(row, store, result.method, order) for row in rows)
        while max(height, width) > side:
            height, width = -(-height // SHRINK), -(-width // SHRINK)
            coarser = tempfile.TemporaryFile(dir=store.folder)  # noqa: SIM115 - closed once it has been read
            tiff.write(_level_tiles(bands, side, coarser), shape=(height, width), **layout, **tags)
            bands = _read_bands(coarser, side, -(-width // SHRINK))
        coarser.close()


def _full_tiles(
    row: list[Window], store: WindowStore, method: str, order: Array, side: int
) -> Iterator[bytes]:
    """The tiles of a row of windows, in the order of the file. They are compressed anew only if need be."""

    def renumbered(tile: bytes) -> bytes:
        labels = expand(tile, side)
        renumber(labels, order)
        return compress(labels)

    stored = [
        np.split(store.field(one, method, "tiles"), store.field(one, method, "ends")[:-1]) for one in row
    ]
    across = [-(-(columns.stop - columns.start) // side) for _, columns in row]
    for line in range(len(stored[0]) // across[0]):
        tiles = [
            tile.tobytes()
            for own, count in zip(stored, across, strict=True)
            for tile in own[line * count : (line + 1) * count]
        ]
        yield from tiles if (order == np.arange(len(order))).all() else thread_map(renumbered, tiles)


def _overview_band(row: list[Window], store: WindowStore, method: str, order: Array) -> Array:
    band = np.hstack(
        [
            expand(store.field(one, method, "overview").tobytes(), -(-(one[1].stop - one[1].start) // SHRINK))
            for one in row
        ]
    )
    renumber(band, order)
    return band


def _level_tiles(bands: Iterable[Array], side: int, coarser: IO[bytes]) -> Iterator[bytes]:
    """One level's tiles, from its rows in bands of any height. The next level's rows go to `coarser`."""
    for band in _regrouped(bands, side):
        coarser.write(band[::SHRINK, ::SHRINK].tobytes())
        yield from compressed_tiles(band, side)


def _regrouped(bands: Iterable[Array], height: int) -> Iterator[Array]:
    waiting = None
    for band in bands:
        waiting = band if waiting is None else np.vstack([waiting, band])
        while len(waiting) >= height:
            yield waiting[:height]
            waiting = waiting[height:]
    if waiting is not None and len(waiting):
        yield waiting


def _read_bands(file: IO[bytes], height: int, width: int) -> Iterator[Array]:
    with file:
        file.seek(0)
        while data := file.read(height * width):
            yield np.frombuffer(data, np.uint8).reshape(-1, width)


def _resolution(size: PixelSize | None) -> dict[str, Any]:
    """The pixel size as slide viewers read it. ImageJ's way would make the overviews a stack."""
    if not size:
        return {}
    across, down = (0.01 / (side * METRES_PER_UNIT[size.unit]) for side in size[:2])
    fits = all(1e-9 < count < 1e9 for count in (across, down))
    return {"resolution": (across, down), "resolutionunit": "centimeter"} if fits else {}

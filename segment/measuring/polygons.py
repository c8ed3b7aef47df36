"""Each object as a Shapely geometry, in pixels or in longitude and latitude."""

from collections.abc import Iterator

import numpy as np
import shapely

from segment.measuring.earth import Globe, PlacingError
from segment.measuring.outlines import polygon_rings
from segment.reading.scale import Georeference
from segment.runtime.arrays import Array

_STRIDE = 32  # pixels between the points of a straight edge, which is curved in degrees
_NODES = 65
_DECIMALS = 10  # of a degree: a hundredth of a millimetre


class Placing:
    """Turns a map's pixels into degrees, with longitudes that run on smoothly past 180."""

    def __init__(self, georeference: Georeference, width: int, height: int) -> None:
        """Raise `PlacingError` for a map whose polygons cannot be given in degrees."""
        self._globe, self._cell = Globe(georeference), np.divide((width, height), _NODES - 1)
        nodes = np.meshgrid(np.linspace(0, width, _NODES), np.linspace(0, height, _NODES))
        longitudes = np.unwrap(self._globe.degrees(*nodes)[0], period=360, axis=1)
        self._longitudes = np.unwrap(longitudes, period=360, axis=0)
        if (abs(np.diff(self._longitudes, axis=1)) > 135).any():
            raise PlacingError("the map holds a pole, around which longitudes make no polygon")

    def __call__(self, points: Array) -> Array:
        longitudes, latitudes = self._globe.degrees(*points.T)
        column, row = np.rint(points / self._cell).astype(int).T
        longitudes += 360 * np.rint((self._longitudes[row, column] - longitudes) / 360)
        return np.column_stack([longitudes, latitudes]).round(_DECIMALS)


def object_polygons(labels: Array, placing: Placing | None) -> Iterator[Array]:
    """Yield the objects' geometries in their order, a batch at a time. Shells run anticlockwise.

    An object whose parts touch only at corners is a multipolygon, as a valid polygon cannot be pinched.
    """
    rings, object_of_parts = polygon_rings(labels, _STRIDE if placing else None)
    order = np.lexsort((rings.owners, object_of_parts[rings.owners]))
    for batch in rings.in_batches(order, object_of_parts[rings.owners[order]]):
        points = placing(batch.points) if placing else batch.points
        is_shell = np.append(True, batch.owners[1:] != batch.owners[:-1])
        outlines = shapely.linearrings(points, indices=batch.ring_of_points)
        parts = shapely.polygons(outlines, indices=is_shell.cumsum() - 1)
        objects = object_of_parts[batch.owners[is_shell]]
        objects = objects - objects[0]
        shapes = shapely.multipolygons(parts, indices=objects)
        is_single = np.bincount(objects) == 1
        shapes[is_single] = parts[is_single[objects]]
        if placing:
            west, _, east, _ = shapely.bounds(shapes).T
            for index in np.flatnonzero((west < -180) | (east > 180)):
                shapes[index] = _cut_at_antimeridian(shapes[index])
        yield shapely.orient_polygons(shapes)


def _cut_at_antimeridian(shape: shapely.Geometry) -> shapely.Geometry:
    """Bring every part within 180 degrees east and west, as RFC 7946 asks."""
    parts = []
    for shift in (-360, 0, 360):
        moved = shapely.transform(shape, lambda points, shift=shift: points + np.array([shift, 0]))
        within = shapely.get_parts(shapely.make_valid(moved).intersection(shapely.box(-180, -90, 180, 90)))
        parts += [part for part in within if part.area]
    return shapely.union_all(parts)

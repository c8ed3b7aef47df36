"""From a map's pixels to the Earth. This needs the `geo` extra, and raises ImportError without it."""

import io
from contextlib import suppress

import numpy as np
import pyproj

from segment.reading.scale import Georeference
from segment.runtime.arrays import Array

_REACH = 0.25  # pixels; steps are measured this far to either side, so never beyond the map


class PlacingError(ValueError):
    """Says why a map cannot be placed on the Earth."""


class Globe:
    """Where the pixels of one map lie. Columns and rows count from the top left corner of the image."""

    def __init__(self, georeference: Georeference) -> None:
        self._transform, self._crs = georeference.transform, _coordinate_system(georeference)

    def degrees(self, columns: Array, rows: Array, *, own_datum: bool = False) -> tuple[Array, Array]:
        """Return longitudes and latitudes on WGS 84, or on the map's own ellipsoid."""
        x0, a, b, y0, d, e = self._transform
        try:
            target = pyproj.CRS(proj="longlat", **self._ellipsoid) if own_datum else "OGC:CRS84"
            transformer = pyproj.Transformer.from_crs(self._crs, target, always_xy=True)
        except pyproj.exceptions.ProjError:
            raise PlacingError("its coordinates cannot be turned into longitude and latitude") from None
        longitudes, latitudes = transformer.transform(
            x0 + a * columns + b * rows, y0 + d * columns + e * rows
        )
        # Grids of the whole world often overhang the poles by half a pixel.
        if not (np.isfinite(longitudes).all() and (abs(latitudes) < 91.5).all()):
            raise PlacingError("part of the map lies off the globe")
        return longitudes, latitudes.clip(-90, 90)

    def metric(self, columns: Array, rows: Array) -> Array:
        """Return, in m² on the ground, pixels' squared width and height and their edges' dot product."""
        across = self._in_space(columns + _REACH, rows) - self._in_space(columns - _REACH, rows)
        down = self._in_space(columns, rows + _REACH) - self._in_space(columns, rows - _REACH)
        return np.sum([across * across, down * down, across * down], axis=1) / (2 * _REACH) ** 2

    @property
    def _ellipsoid(self) -> dict[str, float]:
        ellipsoid = self._crs.ellipsoid
        assert ellipsoid is not None
        return {"a": ellipsoid.semi_major_metre, "b": ellipsoid.semi_minor_metre}

    def _in_space(self, columns: Array, rows: Array) -> Array:
        cartesian = pyproj.Transformer.from_pipeline("+proj=cart +a={a} +b={b}".format(**self._ellipsoid))
        return np.array(cartesian.transform(*self.degrees(columns, rows, own_datum=True), 0 * columns))


def _coordinate_system(georeference: Georeference) -> pyproj.CRS:
    for definition in (lambda: georeference.epsg, lambda: _as_gdal_reads(georeference)):
        with suppress(pyproj.exceptions.CRSError):
            if (crs := pyproj.CRS(definition())).is_geographic or crs.is_projected:
                return crs
    raise PlacingError("the file does not say which coordinate system its map is in")


def _as_gdal_reads(georeference: Georeference) -> str:
    """Return the WKT of a coordinate system that has no EPSG code, by showing GDAL a file with its keys."""
    import rasterio
    import tifffile

    tifffile.imwrite(file := io.BytesIO(), np.zeros((1, 1), np.uint8), extratags=georeference.extratags())
    with rasterio.MemoryFile(file.getvalue()) as memory, memory.open() as dataset:
        return dataset.crs.to_wkt() if dataset.crs else ""

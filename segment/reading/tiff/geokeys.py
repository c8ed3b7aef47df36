"""Reads a GeoTIFF's georeferencing, and the size of its pixels on the map."""

from contextlib import suppress

import numpy as np
from tifffile import TiffPage

from segment.reading import scale
from segment.reading.scale import METRES_PER_UNIT, Georeference, PixelSize, Transform

_MODEL, _RASTER_TYPE, _GEOGRAPHIC_CRS, _PROJECTED_CRS, _UNIT, _UNIT_SIZE = 1024, 1025, 2048, 3072, 3076, 3077
_GEOGRAPHIC, _PIXEL_IS_AREA, _PIXEL_IS_POINT, _USER_DEFINED = 2, 1, 2, 32767
_METRES_BY_UNIT_CODE = {9001: 1, 9002: 0.3048, 9003: 1200 / 3937, 9036: 1e3, 1025: 1e-3, 1033: 1e-2}
# Web Mercator, and UTM on WGS 84, ETRS89 and NAD83.
_METRIC_CRS = {3857, *range(32601, 32661), *range(32701, 32761), *range(25828, 25839), *range(26901, 26924)}


def read_georeference(page: TiffPage) -> Georeference | None:
    """Give None for a page that has no affine transform, or whose tags cannot be parsed."""
    with suppress(LookupError, TypeError, ValueError):
        x0, a, b, y0, d, e = transform = _transform(page)
        if not (np.isfinite(transform).all() and a * e - b * d):
            return None
        directory = [int(number) for number in _numbers(page, scale.KEY_DIRECTORY)]
        doubles = _numbers(page, scale.KEY_DOUBLES)
        keys = _keys(tuple(directory), doubles)
        if keys.get(_RASTER_TYPE) == _PIXEL_IS_POINT:
            x0, y0 = x0 - (a + b) / 2, y0 - (d + e) / 2
            directory[4 * directory[::4].index(_RASTER_TYPE) + 3] = _PIXEL_IS_AREA
        is_geographic = keys.get(_MODEL) == _GEOGRAPHIC or (
            _GEOGRAPHIC_CRS in keys and keys.keys().isdisjoint({_MODEL, _PROJECTED_CRS})
        )
        code = int(keys.get(_GEOGRAPHIC_CRS if is_geographic else _PROJECTED_CRS, 0))
        text = page.tags.valueof(scale.KEY_TEXT, "")
        return Georeference(
            (x0, a, b, y0, d, e),
            tuple(directory),
            doubles,
            text if isinstance(text, str) else text.decode("latin-1"),
            code if 0 < code < _USER_DEFINED else None,
            is_geographic,
        )
    return None


def map_pixel_size(georeference: Georeference) -> PixelSize | None:
    """Give a pixel's size in a projected map's units, with no regard to the projection's distortion."""
    if georeference.is_geographic or not (metres := _metres_per_unit(georeference)):
        return None
    unit = next((name for name, size in METRES_PER_UNIT.items() if abs(metres / size - 1) < 1e-4), "m")
    factor = metres / METRES_PER_UNIT[unit]  # the US survey foot is two millionths longer than the foot
    _, a, b, _, d, e = georeference.transform
    width, height = georeference.steps
    if b or d:
        height = abs(a * e - b * d) / width  # so that a sheared pixel keeps its area
    return PixelSize(width * factor, height * factor, unit)


def _metres_per_unit(georeference: Georeference) -> float | None:
    keys = _keys(georeference.key_directory, georeference.key_doubles)
    if metres := _METRES_BY_UNIT_CODE.get(int(keys.get(_UNIT, 0)), keys.get(_UNIT_SIZE)):
        return metres
    if georeference.epsg in _METRIC_CRS:
        return 1
    if georeference.epsg:  # GeoTIFF 1.1 leaves the unit to the EPSG database
        with suppress(ImportError, RuntimeError):
            from pyproj import CRS

            return CRS.from_epsg(georeference.epsg).axis_info[0].unit_conversion_factor
    return None


def _transform(page: TiffPage) -> Transform:
    if matrix := _numbers(page, scale.TRANSFORMATION):
        return matrix[3], matrix[0], matrix[1], matrix[7], matrix[4], matrix[5]
    width, height = _numbers(page, scale.PIXEL_SCALE)[:2]
    column, row, _, x, y = _numbers(page, scale.TIEPOINTS)[:5]
    return x - column * width, width, 0, y + row * height, 0, -height


def _numbers(page: TiffPage, code: int) -> tuple[float, ...]:
    return tuple(np.ravel(page.tags.valueof(code, ())).astype(float).tolist())


def _keys(directory: tuple[int, ...], doubles: tuple[float, ...]) -> dict[int, float]:
    """Collect the keys whose value is one number."""
    keys: dict[int, float] = {}
    for start in range(4, len(directory) - 3, 4):
        key, location, _, value = directory[start : start + 4]
        if location == 0:
            keys[key] = value
        elif location == scale.KEY_DOUBLES and value < len(doubles):
            keys[key] = doubles[value]
    return keys

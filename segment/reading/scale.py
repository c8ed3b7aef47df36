"""How large a pixel is, and where on Earth it lies."""

import math
import re
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

# The TIFF tags of GeoTIFF.
PIXEL_SCALE, TIEPOINTS, TRANSFORMATION = 33550, 33922, 34264
KEY_DIRECTORY, KEY_DOUBLES, KEY_TEXT = 34735, 34736, 34737

# The units that a file's pixel size may come in.
METRES_PER_UNIT = {"nm": 1e-9, "um": 1e-6, "mm": 1e-3, "cm": 1e-2, "m": 1.0, "km": 1e3, "ft": 0.3048}
_OTHER_UNITS = {
    "pm": (1e-3, "nm"),
    "å": (0.1, "nm"),
    "angstrom": (0.1, "nm"),
    "nanometer": (1, "nm"),
    "micron": (1, "um"),
    "micrometer": (1, "um"),
    "millimeter": (1, "mm"),
    "centimeter": (1, "cm"),
    "meter": (1, "m"),
    "kilometer": (1, "km"),
    "foot": (1, "ft"),
    "feet": (1, "ft"),
    "in": (25.4, "mm"),
    "inch": (25.4, "mm"),
}
_MICRO = str.maketrans("\N{MICRO SIGN}\N{GREEK SMALL LETTER MU}", "uu")

# What screens, cameras and printing write into any picture.
_NOMINAL_DPIS = (72, 96, 120, 144, 150, 180, 200, 240, 300, 350, 600, 1200)

Transform = tuple[float, float, float, float, float, float]
ExtraTag = tuple[int, str, int, Any, bool]


class PixelSize(NamedTuple):
    """The width and height of one pixel, in a unit from `METRES_PER_UNIT`."""

    x: float
    y: float
    unit: str

    def __str__(self) -> str:
        return "x".join(f"{side:.15g}" for side in dict.fromkeys((self.x, self.y))) + self.unit

    @property
    def dpi(self) -> float:
        """The pixels to an inch, across."""
        return 0.0254 / (self.x * METRES_PER_UNIT[self.unit])

    @property
    def is_nominal(self) -> bool:
        """Whether it is a screen's or a printer's, which says nothing about what the picture shows."""
        return math.isclose(self.x, self.y, rel_tol=1e-3) and any(
            abs(self.dpi / dpi - 1) < 1e-3 for dpi in _NOMINAL_DPIS
        )

    def scaled(self, across: float, down: float) -> "PixelSize":
        """Return the size of a pixel that is so many times as wide and as high."""
        return PixelSize(self.x * across, self.y * down, self.unit)


class Marker(NamedTuple):
    """A class whose largest piece has a known area."""

    name: str
    area: float
    unit: str  # of length

    def __str__(self) -> str:
        return f"{self.name}={self.area:.15g}{self.unit}2"


def parse_marker(name: str, value: str) -> Marker:
    """Read card=4cm2. `name` is the option's, for the error."""
    title, _, area = value.rpartition("=")
    match = re.fullmatch(
        r"([0-9]+\.?[0-9]*|\.[0-9]+)([a-z]+)\^?[2²]", "".join(area.lower().split()).translate(_MICRO)
    )
    if not (title.strip() and match and (length := _length(math.sqrt(float(match[1])), match[2]))):
        raise ValueError(
            f"{name} is {value!r}; give a class and its area, with a point for decimals, as in card=4cm2"
        )
    return Marker(title.strip(), float(f"{length[0] ** 2:.14g}"), length[1])


def pixel_size_from(x: float, y: float, x_unit: str, y_unit: str) -> PixelSize | None:
    """Make a pixel size from a file's own words for units. Give None if they are not lengths."""
    across, down = _length(x, x_unit), _length(y, y_unit)
    if not (across and down):
        return None
    (x, unit), (y, other) = across, down
    return PixelSize(x, y if other == unit else y * METRES_PER_UNIT[other] / METRES_PER_UNIT[unit], unit)


def _length(value: float, spelling: str) -> tuple[float, str] | None:
    spelling = re.sub(
        r"\\u([0-9a-fA-F]{4})", lambda code: chr(int(code[1], 16)), spelling
    )  # as ImageJ escapes
    word = spelling.strip().lower().translate(_MICRO).replace("inches", "inch").removesuffix("s")
    factor, unit = _OTHER_UNITS.get(word.replace("metre", "meter"), (1, word))
    return (value * factor, unit) if unit in METRES_PER_UNIT and 0 < value < math.inf else None


def parse_pixel_size(name: str, value: object) -> PixelSize:
    """Read 0.5um, 0.5x0.8um (width, then height) or 300dpi. `name` is the option's, for the error."""
    number = r"((?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:e[-+]?[0-9]+)?)"
    text = re.sub("[µμ]", "u", "".join(str(value).lower().split()))
    if match := re.fullmatch(rf"{number}(?:[x×]{number})?([a-z]+)", text):
        x, y, unit = float(match[1]), float(match[2] or match[1]), match[3]
        if all(1e-12 < side < 1e12 for side in (x, y)):
            if unit in ("dpi", "ppi"):
                return PixelSize(25.4 / x, 25.4 / y, "mm")
            if unit in METRES_PER_UNIT:
                return PixelSize(x, y, unit)
    if re.search(r"[1-9]\d*,\d{3}(?!\d)", text):
        either = f"{text.replace(',', '')}, or {text.replace(',', '.')} if those are decimals"
        raise ValueError(f"{name} is {value!r}; write it without a comma: {either}")
    if re.search(r"\d,\d", text):
        raise ValueError(f"{name} is {value!r}; write decimals with a point, as in {text.replace(',', '.')}")
    raise ValueError(
        f"{name} is {value!r}; give a length above 0 with its unit ({', '.join(METRES_PER_UNIT)}), "
        "such as 0.5um or 0.5x0.8um, or a scan's 300dpi"
    )


@dataclass(frozen=True)
class Georeference:
    """Places an image on a map.

    `transform` is in GDAL's order: with `x0, a, b, y0, d, e = transform`, the top left corner of a pixel
    lies at `x0 + a * column + b * row, y0 + d * column + e * row`.
    """

    transform: Transform
    # The GeoKey tags, which define the coordinate system. Their raster type is always PixelIsArea.
    key_directory: tuple[int, ...] = ()
    key_doubles: tuple[float, ...] = ()
    key_text: str = ""
    epsg: int | None = None
    is_geographic: bool = False  # whether coordinates are longitude and latitude
    # Each is a column, a row, x, y and z. With any, `transform` only leads to the pixels that they refer to.
    control_points: tuple[tuple[float, ...], ...] = ()

    def extratags(self) -> list[ExtraTag]:
        """Return the `extratags` with which tifffile writes this georeferencing."""
        x0, a, b, y0, d, e = self.transform
        numbers: dict[int, tuple[float, ...]]
        if self.control_points:
            ties = ((*self.pixel_at(column, row), 0, *place) for column, row, *place in self.control_points)
            numbers = {TIEPOINTS: tuple(number for tie in ties for number in tie)}
        elif b == d == 0 and a > 0 > e:
            numbers = {PIXEL_SCALE: (a, -e, 0), TIEPOINTS: (0, 0, 0, x0, y0, 0)}
        else:
            numbers = {TRANSFORMATION: (a, b, 0, x0, d, e, 0, y0, 0, 0, 0, 0, 0, 0, 0, 1)}
        tags: list[ExtraTag] = [(code, "d", len(values), values, True) for code, values in numbers.items()]
        keys: list[ExtraTag] = [
            (KEY_DIRECTORY, "H", len(self.key_directory), self.key_directory, True),
            (KEY_DOUBLES, "d", len(self.key_doubles), self.key_doubles, True),
            (KEY_TEXT, "s", 0, self.key_text.encode(), True),
        ]
        return tags + [tag for tag in keys if tag[3]]

    def place_of(self, column: Any, row: Any) -> tuple[Any, Any]:
        """Return x and y on the map, for numbers or arrays that count from the image's top left corner."""
        x0, a, b, y0, d, e = self.transform
        return x0 + a * column + b * row, y0 + d * column + e * row

    def pixel_at(self, x: Any, y: Any) -> tuple[Any, Any]:
        """Return the column and the row of a place on the map; the inverse of `place_of`."""
        x0, a, b, y0, d, e = self.transform
        return (e * (x - x0) - b * (y - y0)) / (a * e - b * d), (a * (y - y0) - d * (x - x0)) / (
            a * e - b * d
        )

    @property
    def keys(self) -> dict[int, float]:
        """The GeoKeys whose value is one number."""
        keys: dict[int, float] = {}
        for start in range(4, len(self.key_directory) - 3, 4):
            key, location, _, value = self.key_directory[start : start + 4]
            if location == 0:
                keys[key] = value
            elif location == KEY_DOUBLES and value < len(self.key_doubles):
                keys[key] = self.key_doubles[value]
        return keys

    def resized(self, old: tuple[int, int], new: tuple[int, int]) -> "Georeference":
        """Return the georeferencing of the same ground, resized from one (width, height) to another."""
        return self._after((0, old[0] / new[0], 0, 0, 0, old[1] / new[1]))

    def cropped(self, left: int, top: int) -> "Georeference":
        """Return the georeferencing of the part that begins at this column and row."""
        return self._after((int(left), 1, 0, int(top), 0, 1))

    def upright(self, orientation: int, width: int, height: int) -> "Georeference":
        """Return the georeferencing after an image stored at this size is turned by its EXIF orientation."""
        left, across = (width, -1) if orientation in (2, 3, 7, 8) else (0, 1)
        top, down = (height, -1) if orientation in (3, 4, 6, 7) else (0, 1)
        is_transposed = orientation > 4
        return self._after(
            (left, 0, across, top, down, 0) if is_transposed else (left, across, 0, top, 0, down)
        )

    @property
    def steps(self) -> tuple[float, float]:
        """The lengths of a pixel's top and left edges, in the map's units."""
        _, a, b, _, d, e = self.transform
        return math.hypot(a, d), math.hypot(b, e)

    def _after(self, to_old_pixels: Transform) -> "Georeference":
        x0, a, b, y0, d, e = self.transform
        u0, p, q, v0, r, s = to_old_pixels
        xs = x0 + a * u0 + b * v0, a * p + b * r, a * q + b * s
        ys = y0 + d * u0 + e * v0, d * p + e * r, d * q + e * s
        return replace(self, transform=(*xs, *ys))

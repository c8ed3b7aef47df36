"""The options, with their defaults, and in the command's words."""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

from segment.reading.color_names import NamedColor
from segment.reading.formats import Bands
from segment.reading.scale import Marker, PixelSize
from segment.runtime.text import listed

MAX_LABELS = 255
METHOD_NAMES = {"hamfcm": "HAmFCM", "fcm": "FCM"}
RESAMPLINGS = ("pixel", "area")
SPACES = ("rgb", "lab")

Count = int | Literal["auto"]
Size = tuple[int, int] | Literal["full"]
ClassSource = Literal["image", "shared", "examples", "model", "colors", "strokes"]
Mode = Literal["pixel", "grid", "smooth", "regions", "strokes"]

# The option that chooses each source of classes. Without any, each image's own colours give them.
SOURCE_OPTIONS: dict[str, ClassSource] = {
    "shared_palette": "shared",
    "examples": "examples",
    "strokes": "strokes",
    "model": "model",
    "colors": "colors",
}
MODE_OPTIONS: tuple[Mode, ...] = ("grid", "smooth", "regions", "strokes")  # each chooses the mode of its name
# All the options, in the report's order.
_OPTIONS = (
    *("clusters", "size", "resample", "method", "m_min", "m_max", "fcm_m", "runs", "seed", "grid", "space"),
    *("smooth", "regions", "shared_palette", "examples", "strokes", "model", "colors", "names", "mask"),
    *("ignore", "min_area", "pixel_size", "save", "bands", "level", "min_alpha", "max_pixels"),
    *("labels", "answers", "ask", "check", "truth", "count", "zones"),
)
# These change no image's result, so they are not in its report.
_UNREPORTED = ("max_pixels", "ask", "check", "truth")


class ClassName(NamedTuple):
    """One entry of `--names`."""

    name: str
    key: str | int  # the strokes' colour as #rrggbb, or their value in a label image

    @property
    def hint(self) -> str:
        """What to add to an error about this name, if its value may have been meant as a colour."""
        if not ((isinstance(self.key, int) and 100 <= self.key <= 999) or self.key == 0):
            return ""
        return f" ({self.key:03} is taken as a label image's value; for the colour, write #{self.key:03})"


class Grid(NamedTuple):
    """Zones of one size that cover the image."""

    rows: int
    columns: int

    def __str__(self) -> str:
        return f"{self.rows}x{self.columns}"


class Joined(NamedTuple):
    """Zones that are the pieces which some classes form together."""

    names: tuple[str, ...]

    def __str__(self) -> str:
        return "+".join(self.names)


def find_labels(option: str, wanted: Iterable[str], names: Sequence[str] | None, count: int) -> list[int]:
    """The labels that these names or numbers stand for. An unknown one is a ValueError."""
    known = {str(label): label for label in range(count)}
    for spell in (str.casefold, str):
        known |= {spell(name): label for label, name in reversed(list(enumerate(names or ())))}
    for name in wanted:
        if name not in known and name.casefold() not in known:
            choices = listed(names) if names else f"numbered from 0 to {count - 1}"
            raise ValueError(f"{option} has {name!r}, but there is no such class; they are {choices}")
    return list(dict.fromkeys(known[name if name in known else name.casefold()] for name in wanted))


@dataclass(frozen=True)
class Settings:
    """What a run is asked for. Build one from a user's values with `checked_settings`."""

    source: ClassSource = "image"  # where the classes come from
    mode: Mode = "pixel"  # how they reach the pixels
    clusters: Count = 3
    size: Size = (48, 48)
    resample: str | None = None  # None unless the user chose
    method: str = "both"
    m_min: float = 2.0
    m_max: float = 40.0
    fcm_m: tuple[float, ...] = (2.0,)
    runs: int = 10
    seed: int = 0
    space: str = "rgb"
    regions: Count | None = None
    examples: str | None = None  # these two are paths; None if the library was handed the thing itself
    model: str | None = None
    labels: str | None = None  # the folder of the examples' full masks
    answers: tuple[str, ...] = ()  # tables of answered questions, to teach from
    ask: int | None = None  # these two are numbers of questions
    check: int | None = None
    truth: str | None = None
    colors: tuple[NamedColor, ...] | None = None
    names: tuple[ClassName, ...] | None = None
    mask: str | None = None
    ignore: str | None = None
    min_area: int = 0
    pixel_size: PixelSize | None = None
    marker: Marker | None = None  # in place of a pixel size
    count: tuple[str, ...] = ()  # the names or the numbers of some labels
    zones: "Grid | Joined | str | None" = None  # a path, or None if the library was handed an image
    save: tuple[str, ...] = ()
    bands: Bands = None
    level: int = 0
    min_alpha: int = 1
    max_pixels: int = 300_000_000
    given: frozenset[str] = field(default=frozenset(), compare=False)  # the options that the user chose

    @property
    def methods(self) -> tuple[str, ...]:
        return tuple(METHOD_NAMES) if self.method == "both" else (self.method,)

    @property
    def makes_a_model(self) -> bool:
        return self.source in ("shared", "examples")

    @property
    def fits_colors(self) -> bool:
        """Whether this run clusters its inputs' colours."""
        return self.source in ("image", "shared")

    @property
    def has_fixed_labels(self) -> bool:
        """Whether the classes decide the labels' order, so that labels are neither sorted nor dropped."""
        return self.source != "image"

    @property
    def has_questions(self) -> bool:
        """Whether the run asks any, or scores itself by their answers."""
        return bool(self.ask or self.check or self.truth)

    @property
    def zones_file(self) -> str | None:
        return self.zones if isinstance(self.zones, str) else None

    @property
    def averages_cells(self) -> bool:
        return self.mode == "grid" or self.resample == "area"

    def named_classes(self) -> dict[str, tuple[str, ...]]:
        """The classes that options name, by the option."""
        zones, marker = self.zones.names if isinstance(self.zones, Joined) else (), self.marker
        return {"count": self.count, "zones": zones, "pixel_size": (marker.name,) if marker else ()}

    def m_ranges(self, method: str) -> list[tuple[float, float]]:
        """The ranges of exponents to try by a method. Each of FCM's is a single value."""
        return [(self.m_min, self.m_max)] if method == "hamfcm" else [(m, m) for m in self.fcm_m]

    def options(self) -> dict[str, Any]:
        """Each option's value, with the source and the mode as the switches that chose them."""
        values = vars(self) | {name: self.mode == name for name in ("grid", "smooth", "strokes")}
        values["shared_palette"] = self.source == "shared"
        values["pixel_size"] = self.pixel_size or self.marker
        return {name: values[name] for name in _OPTIONS}

    def as_json(self) -> dict[str, Any]:
        """All that decides the result, as the report has it."""
        values = self.options()
        values["resample"] = "area" if self.averages_cells else "pixel"
        values["colors"] = self.colors and tuple(color for _, color in self.colors)
        values["names"] = self.names and tuple(f"{name}={key}" for name, key in self.names)
        values |= {name: values[name] and str(values[name]) for name in ("pixel_size", "zones")}
        values = {name: value for name, value in values.items() if name not in _UNREPORTED}
        return {name: list(value) if isinstance(value, tuple) else value for name, value in values.items()}


DEFAULTS = Settings()


def flag(name: str) -> str:
    """An option as the command spells it."""
    return "--" + name.replace("_", "-")


def as_option(name: str, value: Any) -> str:
    """A setting, as the report stores it, in the command's words: `--size 64x48`, or `no --smooth`."""
    return " ".join(_words(name, value)) or f"no {flag(name)}"


def option_words(values: dict[str, Any], skip: Collection[str] = ()) -> list[str]:
    """The command's arguments for those of a report's settings that are not the default."""
    defaults = Settings(mode="grid" if values.get("grid") else "pixel").as_json() | {"grid": False}
    changed = {
        name: value for name, value in values.items() if name not in skip and value != defaults.get(name)
    }
    return [word for name, value in changed.items() for word in _words(name, value)]


def _words(name: str, value: Any) -> list[str]:
    if name == "answers":
        return [word for path in value for word in (flag(name), str(path))]
    if value is None or value == [] or isinstance(value, bool):
        return [flag(name)] if value else []
    parts = [
        f"{part:.15g}" if isinstance(part, float) else str(part)
        for part in (value if isinstance(value, list) else [value])
    ]
    return [flag(name), ("x" if name == "size" else ",").join(parts)]

"""The options, with their defaults, and in the command's words."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

from segment.reading.color_names import NamedColor
from segment.reading.scale import PixelSize

MAX_LABELS = 255
METHOD_NAMES = {"hamfcm": "HAmFCM", "fcm": "FCM"}
RESAMPLINGS = ("pixel", "area")
SPACES = ("rgb", "lab")

Count = int | Literal["auto"]
Size = tuple[int, int] | Literal["full"]


class ClassName(NamedTuple):
    name: str
    key: str | int  # the strokes' colour as #rrggbb, or their value in a label image


@dataclass(frozen=True)
class Settings:
    """Build one from a user's values with `checked_settings`."""

    clusters: Count = 3
    size: Size = (48, 48)
    resample: str | None = None  # None unless the user chose
    method: str = "both"
    m_min: float = 2.0
    m_max: float = 40.0
    fcm_m: tuple[float, ...] = (2.0,)
    runs: int = 10
    seed: int = 0
    grid: bool = False
    space: str = "rgb"
    smooth: bool = False
    regions: Count | None = None
    shared_palette: bool = False
    examples: str | None = None
    strokes: bool = False
    model: str | None = None
    colors: tuple[NamedColor, ...] | None = None
    names: tuple[ClassName, ...] | None = None
    mask: str | None = None
    ignore: str | None = None
    min_area: int = 0
    pixel_size: PixelSize | None = None
    save: tuple[str, ...] = ()
    bands: tuple[int, ...] | None = None
    level: int = 0
    min_alpha: int = 1
    max_pixels: int = 300_000_000
    limit_is_given: bool = False  # if not, a larger TIFF is streamed

    @property
    def methods(self) -> tuple[str, ...]:
        return tuple(METHOD_NAMES) if self.method == "both" else (self.method,)

    @property
    def makes_a_model(self) -> bool:
        return bool(self.shared_palette or self.examples)

    @property
    def averages_cells(self) -> bool:
        return self.grid or self.resample == "area"

    def as_json(self) -> dict[str, Any]:
        """All that decides the result."""
        values = vars(DEFAULTS) | vars(self)
        values["resample"] = "area" if self.averages_cells else "pixel"
        values["colors"] = self.colors and tuple(color for _, color in self.colors)
        values["names"] = self.names and tuple(f"{name}={key}" for name, key in self.names)
        values["pixel_size"] = self.pixel_size and str(self.pixel_size)
        del values["max_pixels"], values["limit_is_given"]
        return {name: list(value) if isinstance(value, tuple) else value for name, value in values.items()}


DEFAULTS = Settings()


def flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def as_option(name: str, value: Any) -> str:
    """A setting, as the report stores it, in the command's words: `--size 64x48`, or `no --smooth`."""
    return " ".join(_words(name, value)) or f"no {flag(name)}"


def option_words(values: dict[str, Any], skip: Collection[str] = ()) -> list[str]:
    """The command's arguments for those of a report's settings that are not the default."""
    defaults = Settings(grid=bool(values.get("grid"))).as_json() | {"grid": False}
    changed = {
        name: value for name, value in values.items() if name not in skip and value != defaults.get(name)
    }
    return [word for name, value in changed.items() for word in _words(name, value)]


def _words(name: str, value: Any) -> list[str]:
    if value is None or value == [] or isinstance(value, bool):
        return [flag(name)] if value else []
    parts = [
        f"{part:.15g}" if isinstance(part, float) else str(part)
        for part in (value if isinstance(value, list) else [value])
    ]
    return [flag(name), ("x" if name == "size" else ",").join(parts)]

"""The options that the command, the library and the lab share, with their defaults and checks."""

import re
from collections.abc import Callable, Collection, Iterable
from dataclasses import asdict, dataclass
from typing import Any, Literal

from segment.output_kinds import EXTRAS
from segment.runtime import checks

MAX_LABELS = 255
METHOD_NAMES = {"hamfcm": "HAmFCM", "fcm": "FCM"}
RESAMPLINGS = ("pixel", "area")
SPACES = ("rgb", "lab")

Count = int | Literal["auto"]
Size = tuple[int, int] | Literal["full"]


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
    save: tuple[str, ...] = ()
    bands: tuple[int, ...] | None = None
    level: int = 0
    min_alpha: int = 1
    max_pixels: int = 300_000_000

    @property
    def methods(self) -> tuple[str, ...]:
        return tuple(METHOD_NAMES) if self.method == "both" else (self.method,)

    @property
    def averages_cells(self) -> bool:
        return self.grid or self.resample == "area"

    def as_json(self) -> dict[str, Any]:
        """All that decides the result."""
        values = {name: value for name, value in asdict(self).items() if name != "max_pixels"}
        values["resample"] = "area" if self.averages_cells else "pixel"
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


def checked_settings(spell: Callable[[str], str] = str, /, **values: Any) -> Settings:
    """Settings from values or from their text. `spell` gives an option's name as the user knows it."""
    given = asdict(DEFAULTS) | values
    given["m_min"], given["m_max"] = checks.exponent_range(
        given["m_min"], given["m_max"], (spell("m_min"), spell("m_max"))
    )
    settings = Settings(
        **{
            name: _PARSERS[name](spell(name), value) if name in _PARSERS else value
            for name, value in given.items()
        }
    )
    for first, second, reason in _clashes(settings):
        raise ValueError(f"{spell(first)} does not go with {spell(second)}: {reason}; drop one of them")
    return settings


def _clashes(settings: Settings) -> Iterable[tuple[str, str, str]]:
    if settings.grid and (settings.smooth or settings.regions):
        yield (
            "grid",
            "smooth" if settings.smooth else "regions",
            "the grid shows the paper's labels untouched",
        )
    if settings.grid and settings.resample == "pixel":
        yield "grid", "resample pixel", "the paper's grid shows each cell's mean"
    if settings.regions and settings.smooth:
        yield "smooth", "regions", "regions have no speckle to smooth"
    if settings.regions and settings.shared_palette:
        yield "shared_palette", "regions", "a region belongs to one image"
    if settings.regions and "memberships" in settings.save:
        yield "save memberships", "regions", "memberships belong to colour classes, not to regions"
    if settings.method == "fcm" and "explain" in settings.save:
        yield "save explain", "method fcm", "the plots explain HAmFCM's exponents"


def _number(value: Any, kind: type) -> Any:
    try:
        return kind(value) if isinstance(value, str) else value
    except ValueError:
        return value


def _listed(value: Any) -> list[Any]:
    if isinstance(value, str):
        return [part.strip() for part in value.split(",")]
    return list(value) if isinstance(value, Iterable) else [value]


def _count(name: str, value: Any) -> Count:
    if isinstance(value, str) and value.lower() == "auto":
        return "auto"
    return checks.whole_number(name, _number(value, int), 1, MAX_LABELS, also=", or auto")


def _size(name: str, value: Any) -> Size:
    if isinstance(value, str) and value.lower() == "full":
        return "full"
    sides = re.split("[xX×]", value) if isinstance(value, str) else _listed(value)
    try:
        width, height = sides * 2 if len(sides) == 1 else sides
        return checks.whole_number(name, _number(width, int), 1), checks.whole_number(
            name, _number(height, int), 1
        )
    except ValueError:
        raise ValueError(
            f"{name} is {value!r}; give a side (48), a width and a height (64x48), or full"
        ) from None


def _exponents(name: str, value: Any) -> tuple[float, ...]:
    return tuple(dict.fromkeys(checks.exponent(name, _number(m, float)) for m in _listed(value) or [value]))


def _bands(name: str, value: Any) -> tuple[int, ...] | None:
    if value is None:
        return None
    bands = tuple(checks.whole_number(name, _number(band, int), 1) for band in _listed(value))
    if len(bands) not in (1, 3):
        raise ValueError(f"{name} is {value!r}; give one band (2), or three for red, green and blue (4,3,2)")
    return bands


def _one_of(name: str, value: Any, allowed: Collection[str]) -> str:
    if not (isinstance(value, str) and value.lower() in allowed):
        raise ValueError(f"{name} is {value!r}; choose from {', '.join(allowed)}")
    return value.lower()


def _extras(name: str, value: Any) -> tuple[str, ...]:
    wanted = {_one_of(name, kind, EXTRAS) for kind in _listed(value) if kind}
    return tuple(kind for kind in EXTRAS if kind in wanted)


_PARSERS: dict[str, Callable[[str, Any], Any]] = {
    "clusters": _count,
    "size": _size,
    "method": lambda name, value: _one_of(name, value, ("both", *METHOD_NAMES)),
    "fcm_m": _exponents,
    "runs": lambda name, value: checks.whole_number(name, value, 1),
    "seed": lambda name, value: checks.whole_number(name, value, 0),
    "space": lambda name, value: _one_of(name, value, SPACES),
    "regions": lambda name, value: None if value is None else _count(name, value),
    "resample": lambda name, value: None if value is None else _one_of(name, value, RESAMPLINGS),
    "save": _extras,
    "bands": _bands,
    "level": lambda name, value: checks.whole_number(name, value, 0),
    "min_alpha": lambda name, value: checks.whole_number(name, value, 0, 255),
    "max_pixels": lambda name, value: checks.whole_number(name, value, 1),
}

"""From a user's values to `Settings`, with a reason for each pair that is refused."""

from collections.abc import Callable, Iterable
from typing import Any

from segment.runtime import checks
from segment.settings.options import DEFAULTS, Settings
from segment.settings.parsing import PARSERS

# Each brings its own classes, so at most one can be given.
_SOURCES = ("shared_palette", "examples", "strokes", "model", "colors", "regions")


def checked_settings(spell: Callable[[str], str] = str, /, **values: Any) -> Settings:
    """Settings from values or from their text. `spell` gives an option's name as the user knows it."""
    given = vars(DEFAULTS) | values
    given["m_min"], given["m_max"] = checks.exponent_range(
        given["m_min"], given["m_max"], (spell("m_min"), spell("m_max"))
    )
    settings = Settings(
        **{
            name: PARSERS[name](spell(name), value) if name in PARSERS else value
            for name, value in given.items()
        }
    )
    for first, second, reason in _clashes(settings):
        raise ValueError(f"{spell(first)} does not go with {spell(second)}: {reason}; drop one of them")
    if settings.names and not (settings.examples or settings.strokes or settings.colors):
        raise ValueError(
            f"{spell('names')} needs {spell('examples')}, {spell('strokes')} or {spell('colors')}; "
            "a model has its names in its file"
        )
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
    sources = [name for name in _SOURCES if getattr(settings, name)]
    if len(sources) > 1:
        yield sources[0], sources[1], "each decides the classes in its own way"
    if settings.grid and (settings.examples or settings.strokes):
        yield "grid", sources[0], "the grid is too coarse for strokes"
    if settings.strokes and settings.smooth:
        yield "smooth", "strokes", "a cut-out has no speckle to smooth"
    if "explain" in settings.save and (
        settings.examples or settings.strokes or settings.colors or settings.model
    ):
        yield "save explain", sources[0], "the plots explain this run's own clustering of colours"
    if settings.regions and "memberships" in settings.save:
        yield "save memberships", "regions", "memberships belong to colour classes, not to regions"
    if settings.method == "fcm" and "explain" in settings.save:
        yield "save explain", "method fcm", "the plots explain HAmFCM's exponents"

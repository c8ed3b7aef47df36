"""Which options have an effect in which kind of run. Any other that is given is named in a warning."""

from collections.abc import Callable
from typing import NamedTuple

from segment.runtime.text import listed
from segment.settings.options import DEFAULTS, SOURCE_OPTIONS, Settings

_ALL = set(DEFAULTS.options())
_READING = {"bands", "level", "min_alpha", "max_pixels"}
_LEAVING_OUT = {"mask", "ignore"}
_LABELLING = {"smooth", "regions", "min_area", "pixel_size", "save", "count", "zones"}
_QUESTIONS = {"ask", "check", "truth"}
_EVERY_RUN = {"method", "grid", *SOURCE_OPTIONS, *_QUESTIONS, *_READING, *_LEAVING_OUT, *_LABELLING}
_EXPONENTS = {"m_min", "m_max", "fcm_m"}
_GRID = {"size", "resample"}


class _Use(NamedTuple):
    options: set[str]
    case: str = ""  # for the warning; an option's name stands in braces


# By the source of the classes, by the method, and by the library's function.
# Where the classes are settled, `clusters` and `space` count as used: they are checked against them.
USES = {
    "image": _Use(_EVERY_RUN | _GRID | _EXPONENTS | {"clusters", "space", "runs", "seed"}),
    "shared": _Use(_EVERY_RUN | _GRID | _EXPONENTS | {"clusters", "space", "runs", "seed"}),
    "examples": _Use(
        _EVERY_RUN | _EXPONENTS | {"clusters", "names", "labels", "answers", "runs", "seed"},
        "on taught classes, which go by the strokes' own colour and texture",
    ),
    "model": _Use(_EVERY_RUN | {"clusters", "space"}, "with a model, which is fitted already"),
    "colors": _Use(
        _EVERY_RUN | {"clusters", "space", "names", "m_min", "fcm_m"}, "with {colors}, as nothing is fitted"
    ),
    "strokes": _Use(
        _EVERY_RUN | _EXPONENTS | {"space", "names", "seed"}, "with {strokes}, which decide the classes"
    ),
    "both": _Use(_ALL),
    "hamfcm": _Use(_ALL - {"fcm_m"}, "when the method is HAmFCM alone"),
    "fcm": _Use(_ALL - {"m_min", "m_max"}, "when the method is FCM alone"),
    "teach": _Use(
        _ALL - _QUESTIONS - _LEAVING_OUT - (_LABELLING - {"pixel_size"}), "in teach, only in segment_image"
    ),
    "fit_palette": _Use(_ALL - _LABELLING, "in fit_palette, only in segment_image"),
}


def idle_options(settings: Settings, spell: Callable[[str], str] = str, function: str = "") -> list[str]:
    """Warnings about the given options that do nothing in this run, or in this function of the library."""
    left, warnings = settings.given - (_GRID if settings.mode == "grid" else set()), []
    left -= {"seed"} if settings.ask or settings.check else set()
    for options, case in (USES[key] for key in (function, settings.source, settings.method) if key):
        if idle := [spell(name) for name in settings.options() if name in left - options]:
            case = case.format_map({name: spell(name) for name in SOURCE_OPTIONS})
            warnings.append(f"{listed(idle)} {'has' if len(idle) == 1 else 'have'} no effect {case}")
        left &= options
    if "fcm_m" in left and len(settings.fcm_m) > 1 and not settings.fits_colors:
        warnings.append(
            f"only the first of {spell('fcm_m')}, {settings.fcm_m[0]:g}, is used; "
            "the others have no effect, as there is no colour error to choose by"
        )
    return warnings

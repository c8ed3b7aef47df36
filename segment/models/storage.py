"""Model files: versioned JSON that holds numbers and names, and nothing that could run."""

import json
import re
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from segment.clustering.algebra import HEDGES, HedgeAlgebra
from segment.clustering.fit import Fit, HAmFCMFit, predictor_of, restored_fit
from segment.clustering.prediction import Predictor
from segment.imaging.color import to_bytes
from segment.models.classes import Classes, ColorClasses
from segment.models.format1.classes import Format1Classes, pooled_fit
from segment.models.format1.texture import FEATURES, FeatureSpace
from segment.output_kinds import MARKER
from segment.reading.color_names import hex_color, parse_color, rgb_of
from segment.runtime import checks
from segment.runtime.arrays import Array
from segment.settings import MAX_LABELS, METHOD_NAMES, Settings, checked_settings

FORMAT = 1
MAX_BYTES = 4_000_000
_MAX_CENTERS = 64  # for one class

Entry = dict[str, Any]


class Contents(NamedTuple):
    """What a model's file holds: the fields of a `Model`."""

    settings: Settings
    classes: dict[str, Classes]
    levels: tuple[float, float] | None
    confusion: Array | None


def as_text(model: Contents) -> str:
    """The file's content, with each row of numbers on one line."""
    first = next(iter(model.classes.values()))
    content: Entry = {
        "format": FORMAT,
        "generator": MARKER,
        "kind": "taught" if isinstance(first, Format1Classes) else "palette",
        "names": first.names,
        "bands": model.settings.bands,
        "levels": model.levels and [float(level) for level in model.levels],
    }
    if isinstance(first, Format1Classes):
        content |= {
            "colors": [hex_color(color) for color in to_bytes(first.colors)],  # type: ignore[arg-type]
            "confusion": model.confusion,
            "features": FEATURES,
            "span": [float(end) for end in first.feature_space.span],
            "whitening": first.feature_space.whitening,
        }
    else:
        content["space"] = first.space
    content["methods"] = {method: _describe(classes) for method, classes in model.classes.items()}
    text = json.dumps(content, indent=1, ensure_ascii=False, allow_nan=False, default=np.ndarray.tolist)
    text = re.sub(r"\[\n[-+0-9.e,\s]+\]", lambda row: f"[{' '.join(row[0][1:-1].split())}]", text)
    return text.encode("utf-8", "backslashreplace").decode() + "\n"


def from_text(text: str) -> Contents:
    """What a file's text holds. Anything amiss in it is a ValueError that names the cause."""
    remedy = "restore it from a copy, or make it again with --examples or --shared-palette"
    try:
        content = json.loads(text)
    except (ValueError, RecursionError) as error:
        place = f" at line {error.lineno}" if isinstance(error, json.JSONDecodeError) else ""
        raise ValueError(f"the model is damaged, or is none: it is not valid JSON{place}; {remedy}") from None
    if not (isinstance(content, dict) and content.get("generator") == MARKER):
        raise ValueError("this is not a model; give the model.json that --examples or --shared-palette wrote")
    try:
        version = checks.whole_number("format", content["format"], 1)
        if version <= FORMAT:
            return _restore(content)
    except (ValueError, TypeError, LookupError, AttributeError, OverflowError) as error:
        cause = f"it lacks {error}" if isinstance(error, KeyError) else str(error).split(";")[0][:100]
        raise ValueError(f"the model is damaged ({cause}); {remedy}") from None
    raise ValueError(
        f"the model has format {version}, from a newer version of segment; upgrade segment to use it"
    )


def _describe(classes: Classes) -> Entry:
    fit = classes.fit
    entry: Entry = {"m": [fit.m_min, fit.m_max], "n_iter": fit.n_iter, "converged": bool(fit.converged)}
    if isinstance(fit, HAmFCMFit):
        entry["measures"] = {word: fit.algebra.measures[word] for word in ("small", *HEDGES)}
    if isinstance(classes, Format1Classes):
        return entry | {"centers": classes.class_centers}
    predictor = predictor_of(fit)
    entry |= {"t_range": predictor.t_range, "progress": predictor.progress}
    entry |= {"scores": classes.scores, "warnings": classes.warnings}
    return entry | {"colors": classes.colors, "centers": fit.centers}


def _restore(content: Entry) -> Contents:
    methods = {method: content["methods"][method] for method in METHOD_NAMES if method in content["methods"]}
    if not methods or content["kind"] not in ("taught", "palette"):
        raise ValueError("its kind or its methods are unknown")
    restore = _taught_classes if content["kind"] == "taught" else _color_classes
    classes = {method: restore(content, entry, method) for method, entry in methods.items()}
    counts = [one.count for one in classes.values()]
    names = None if content["names"] is None else _texts("names", content["names"])
    if names is not None and {len(names)} != set(counts):
        raise ValueError(f"it has {len(names)} names for {counts[0]} classes")
    if names and isinstance(next(iter(classes.values())), Format1Classes) and len(set(names)) < len(names):
        raise ValueError("two classes have the same name")
    settings = checked_settings(
        method="both" if len(methods) > 1 else next(iter(methods)),
        clusters=counts[0],
        space=next(iter(classes.values())).space,
        bands=content["bands"],
    )
    levels = None if content["levels"] is None else _interval("levels", content["levels"], 1e300)
    confusion = content.get("confusion")
    confusion = None if confusion is None else _numbers("confusion", confusion, (counts[0], counts[0]))
    return Contents(
        settings, {method: replace(one, names=names) for method, one in classes.items()}, levels, confusion
    )


def _color_classes(content: Entry, entry: Entry, method: str) -> Classes:
    centers = _numbers("centers", entry["centers"], (range(1, MAX_LABELS + 1), 3))
    low, high, progress = _numbers(
        "t_range and progress", [*entry["t_range"], entry["progress"]], (3,)
    ).tolist()
    if not (0 <= low <= high <= 1.001 and progress >= 0):
        raise ValueError("its t_range or its progress is out of range")
    scores = entry["scores"] and {
        int(count): float(_numbers("scores", score, ())) for count, score in entry["scores"].items()
    }
    return ColorClasses(
        _fit(Predictor(centers, _exponents(entry), (low, high), progress), entry, method),
        checked_settings(space=content["space"]).space,
        _numbers("colors", entry["colors"], centers.shape),
        scores=scores,
        warnings=_texts("warnings", entry["warnings"]),
    )


def _taught_classes(content: Entry, entry: Entry, method: str) -> Classes:
    size = len(FEATURES)
    if content["features"] != list(FEATURES) or content["names"] is None:
        raise ValueError("its features or its names are not those of a taught model")
    space = FeatureSpace(
        _interval("span", content["span"]), _numbers("whitening", content["whitening"], (size, size))
    )
    centers = tuple(_numbers("centers", one, (range(1, _MAX_CENTERS + 1), size)) for one in entry["centers"])
    colors = [parse_color(color) for color in content["colors"]]
    if not (2 <= len(centers) == len(colors) <= MAX_LABELS and all(colors)):
        raise ValueError("it needs a colour and centres for each class")
    fit = pooled_fit(method, space, centers, _fit(Predictor(centers[0], _exponents(entry)), entry, method))
    palette = np.array([rgb_of(color) for color in colors if color], float)
    return Format1Classes(fit, colors=palette, feature_space=space, class_centers=centers)


def _fit(predictor: Predictor, entry: Entry, method: str) -> Fit:
    algebra = HedgeAlgebra(**entry["measures"]) if method == "hamfcm" else None
    return restored_fit(
        method,
        predictor,
        algebra,
        checks.whole_number("n_iter", entry["n_iter"], 0),
        bool(entry["converged"]),
    )


def _exponents(entry: Entry) -> tuple[float, float]:
    low, high = entry["m"]
    return checks.exponent_range(low, high, ("m", "m"))


def _numbers(name: str, value: Any, shape: tuple[int | range, ...], limit: float = 1e12) -> Array:
    with suppress(ValueError):
        array = np.array(value)
        sides = [side if isinstance(side, range) else [side] for side in shape]
        has_shape = array.ndim == len(shape) and all(
            map(lambda side, length: length in side, sides, array.shape)
        )
        if has_shape and array.dtype.kind in "if" and (np.abs(array) < limit).all():
            return array.astype(float)
    raise ValueError(f"its {name} are not the right count of finite numbers")


def _interval(name: str, value: Any, limit: float = 1e12) -> tuple[float, float]:
    low, high = _numbers(name, value, (2,), limit).tolist()
    if low >= high:
        raise ValueError(f"its {name} must rise")
    return low, high


def _texts(name: str, value: Any) -> tuple[str, ...]:
    if not (isinstance(value, list) and all(isinstance(text, str) for text in value)):
        raise ValueError(f"its {name} are not a list of texts")
    return tuple(value)

"""Reading the entries of a model file. Each function raises a ValueError that says what is amiss."""

from contextlib import suppress
from typing import Any

import numpy as np

from segment.clustering.algebra import HedgeAlgebra
from segment.clustering.fit import Fit, restored_fit
from segment.clustering.prediction import Predictor
from segment.reading.color_names import parse_color, rgb_of
from segment.runtime import checks
from segment.runtime.arrays import Array
from segment.settings import MAX_LABELS

Entry = dict[str, Any]


def numbers(name: str, value: Any, shape: tuple[int | range, ...], limit: float = 1e12) -> Array:
    """An array of this shape, whose sides may be ranges."""
    with suppress(ValueError):
        array = np.array(value)
        sides = [side if isinstance(side, range) else [side] for side in shape]
        has_shape = array.ndim == len(shape) and all(
            map(lambda side, length: length in side, sides, array.shape)
        )
        if has_shape and array.dtype.kind in "if" and (np.abs(array) < limit).all():
            return array.astype(float)
    raise ValueError(f"its {name} are not the right count of finite numbers")


def interval(name: str, value: Any, limit: float = 1e12) -> tuple[float, float]:
    """Two rising numbers."""
    low, high = numbers(name, value, (2,), limit).tolist()
    if low >= high:
        raise ValueError(f"its {name} must rise")
    return low, high


def texts(name: str, value: Any) -> tuple[str, ...]:
    """A list of texts, as a tuple."""
    if not (isinstance(value, list) and all(isinstance(text, str) for text in value)):
        raise ValueError(f"its {name} are not a list of texts")
    return tuple(value)


def exponents(entry: Entry) -> tuple[float, float]:
    """A method's least and greatest exponent."""
    low, high = entry["m"]
    return checks.exponent_range(low, high, ("m", "m"))


def stored_fit(predictor: Predictor, entry: Entry, method: str) -> Fit:
    """A method's fit, around its centres."""
    algebra = HedgeAlgebra(**entry["measures"]) if method == "hamfcm" else None
    return restored_fit(
        method,
        predictor,
        algebra,
        checks.whole_number("n_iter", entry["n_iter"], 0),
        bool(entry["converged"]),
    )


def class_colors(content: Entry) -> Array:
    """The (classes, 3) colours of taught classes."""
    colors = [parse_color(color) for color in content["colors"]]
    if not (2 <= len(colors) <= MAX_LABELS and all(colors)) or content["names"] is None:
        raise ValueError("it needs a colour and a name for each class")
    return np.array([rgb_of(color) for color in colors if color], float)

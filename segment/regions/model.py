"""The constants of the merge cost, fitted to BSDS500's train split by `benchmarks/fit_regions.py`."""

from typing import NamedTuple


class Model(NamedTuple):
    weights: dict[str, float]  # in the order in which `merging._describe` gives the features
    threshold: float  # `auto` stops before the first merge that costs more


FITTED = Model(
    weights={
        "bias": 0.95,
        "size": 0.61,
        "border length": -0.34,
        "border relief": 0.76,
        "border sharpness": 0.74,
        "border hue change": 0.07,
        "inner relief": -0.8,
        "lightness": -0.58,
        "colours": 1.73,
        "texture": 0.69,
        "memberships": 0.38,
        "wide contrast": 1.76,
    },
    threshold=-0.3,
)

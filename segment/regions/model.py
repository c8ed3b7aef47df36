"""The constants of the merge cost, as `python -m benchmarks.fit_regions` fits them to BSDS500's train split."""

from typing import NamedTuple


class Model(NamedTuple):
    weights: dict[str, float]  # in the order in which `merging._describe` gives the features
    threshold: float  # `auto` stops before the first merge that costs more


FITTED = Model(
    weights={
        "bias": 0.27,
        "size": 0.72,
        "border length": -0.44,
        "border relief": 0.87,
        "border sharpness": 0.67,
        "border hue change": 0.11,
        "inner relief": -0.78,
        "lightness": -0.59,
        "colours": 2.5,
        "texture": 0.76,
        "memberships": 0.31,
    },
    threshold=-0.3,
)

"""The constants of the merge cost, as `python -m benchmarks.fit_regions` fits them to BSDS500's train split."""

from typing import NamedTuple


class Model(NamedTuple):
    weights: dict[str, float]  # in the order in which `merging._describe` gives the features
    threshold: float  # `auto` stops before the first merge that costs more


FITTED = Model(
    weights={
        "bias": 0.0,
        "size": 0.5,
        "border length": 0.0,
        "border relief": 1.0,
        "border sharpness": 0.0,
        "border hue change": 0.0,
        "inner relief": 0.0,
        "lightness": 0.0,
        "colours": 1.5,
        "texture": 0.0,
        "memberships": 0.0,
    },
    threshold=0.0,
)

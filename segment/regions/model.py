"""The fitted constants. `benchmarks/fit_regions.py` writes them to `model.json`."""

import json
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from segment.regions.rows import multiply
from segment.runtime.arrays import Array

MODEL_FILE = Path(__file__).with_name("model.json")
LIMIT = 3.0  # standard deviations; a polynomial cannot be trusted beyond its data


@dataclass(frozen=True, eq=False)
class Quadratic:
    """Log-odds, as a polynomial of the second degree in standardised features."""

    names: tuple[str, ...]
    means: Array
    scales: Array
    bias: float
    weights: Array
    products: Array  # lower triangular: the weight of each product of two features

    def standardize(self, features: dict[str, Array]) -> Array:
        """Return (features, samples) standard scores. A feature that is not given counts as average."""
        scores = np.empty((len(self.names), len(next(iter(features.values())))), np.float32)
        for row, name, mean in zip(scores, self.names, self.means, strict=True):
            row[:] = features.get(name, mean)
        return ((scores - self.means[:, None]) / self.scales[:, None]).clip(-LIMIT, LIMIT)

    def evaluate(self, scores: Array) -> Array:
        return self.bias + ((self.weights[:, None] + multiply(self.products, scores)) * scores).sum(axis=0)

    def predict(self, features: dict[str, Array]) -> Array:
        return self.evaluate(self.standardize(features))

    @classmethod
    def from_table(cls, bias: float, features: dict[str, list[float]]) -> "Quadratic":
        """Read rows of a mean, a scale, a weight, and the products with the features up to that one."""
        table = np.zeros((len(features), 3 + len(features)), np.float32)
        for row, values in zip(table, features.values(), strict=True):
            row[: len(values)] = values
        return cls(tuple(features), table[:, 0], table[:, 1], bias, table[:, 2], table[:, 3:].copy())


class Model(NamedTuple):
    """Two estimates of the log-odds that people draw a border."""

    edges: Quadratic  # between two superpixels
    merges: Quadratic  # between two regions


@cache
def fitted_model() -> Model:
    stored = json.loads(MODEL_FILE.read_text("utf-8"))
    return Model(*(Quadratic.from_table(**stored[part]) for part in Model._fields))

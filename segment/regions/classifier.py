"""Judging a border: its features, and the constants that `benchmarks/fit_regions.py` fits to them."""

import json
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from segment.imaging.filters import norm
from segment.imaging.matrices import distances, multiply
from segment.regions.graph import Graph, totals_around
from segment.runtime.arrays import Array

CONSTANTS_FILE = Path(__file__).with_name("classifier.json")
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
        """Return the log-odds, given standard scores."""
        return self.bias + ((self.weights[:, None] + multiply(self.products, scores)) * scores).sum(axis=0)

    def predict(self, features: dict[str, Array]) -> Array:
        """Return the log-odds, given the features by name."""
        return self.evaluate(self.standardize(features))

    @classmethod
    def from_table(cls, bias: float, features: dict[str, list[float]]) -> "Quadratic":
        """Read rows of a mean, a scale, a weight, and the products with the features up to that one."""
        table = np.zeros((len(features), 3 + len(features)), np.float32)
        for row, values in zip(table, features.values(), strict=True):
            row[: len(values)] = values
        return cls(tuple(features), table[:, 0], table[:, 1], bias, table[:, 2], table[:, 3:].copy())


class BorderClassifier(NamedTuple):
    """Two estimates of the log-odds that people draw a border."""

    edges: Quadratic  # between two superpixels
    merges: Quadratic  # between two regions


@cache
def fitted_classifier() -> BorderClassifier:
    """Load the constants that come with the package."""
    stored = json.loads(CONSTANTS_FILE.read_text("utf-8"))
    return BorderClassifier(*(Quadratic.from_table(**stored[part]) for part in BorderClassifier._fields))


def border_features(graph: Graph) -> dict[str, Array]:
    """Describe each border, its two regions and their differences.

    Most features are logarithms, with an offset below which differences are taken for noise.
    """
    areas, means, features = graph.surfaces.sizes, graph.surfaces.means(), graph.borders.means()
    a, b = graph.pairs.T
    small, large = np.where(areas[a] <= areas[b], [a, b], [b, a])
    for name, trait in _region_traits(graph, means, features["edge"]).items():
        features[f"smaller's {name}"], features[f"larger's {name}"] = trait.take(small), trait.take(large)

    histograms = graph.histograms
    roots = np.sqrt(histograms.values / histograms.values[:, :1])
    hellinger = distances(roots, graph.pairs, np.array(list(histograms.starts.values())))
    features |= zip((f"unlike {name}" for name in histograms.starts), np.log(0.08 + hellinger), strict=True)

    change = {name: mean.take(large) - mean.take(small) for name, mean in means.items()}
    distance = 0.01 + norm(change["y"], change["x"])
    lighter, below = np.tanh(change["lightness"] / 20), change["y"] / distance
    return features | {
        "size": np.log(areas[a] * areas[b] / (areas[a] + areas[b])),
        "length": np.log(graph.borders.sizes),
        "distance": np.log(distance),
        "stacked": abs(below),
        "lightness change": np.log(2 + abs(change["lightness"])),
        "chroma change": np.log(1 + norm(change["a"], change["b"])),
        "grain change": np.log(0.1 + abs(change["grain"])),
        "turn": np.log(0.1 + norm(change["cosine"], change["sine"])),
        "shade": lighter * np.tanh(change["b"] / 8),  # shadows are darker and bluer at once
        "lighter below": lighter * below,
        "grainier below": np.tanh(change["grain"]) * below,
    }


def _region_traits(graph: Graph, means: dict[str, Array], edges: Array) -> dict[str, Array]:
    areas, lengths = graph.surfaces.sizes, graph.borders.sizes
    inner = totals_around(graph.pairs, lengths, len(graph)) + 1e-6
    framed = means["frame"] * areas
    spread = (means["squared radius"] - means["y"] ** 2 - means["x"] ** 2).clip(0)
    return {
        "area": np.log(areas),
        "elongation": np.log(0.1 + spread / areas),
        "frame": np.sqrt(framed / (framed + inner)),
        "outline": totals_around(graph.pairs, lengths * edges, len(graph)) / inner,
        "relief": means["relief"],
        "lightness": means["lightness"] / 100,
        "contrast": np.log(2 + np.sqrt((means["squared lightness"] - means["lightness"] ** 2).clip(0))),
        "chroma": np.log(3 + norm(means["a"], means["b"])),
    }

"""Fit the constants of segment/regions/classifier.json on the train split, and on some drawn scenes.

python -m benchmarks.fit_regions BSDS_FOLDER
"""

import argparse
import json
import re
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize
from scipy.special import expit

from benchmarks import bsds
from benchmarks.scenes import draw_scene
from segment import segment_image
from segment.imaging.matrices import sum_rows
from segment.reading.picture import Picture
from segment.regions.classifier import CONSTANTS_FILE, LIMIT, BorderClassifier, Quadratic, border_features
from segment.regions.edges import Edges
from segment.regions.find import EVEN_ODDS, RegionFinder
from segment.regions.graph import Graph
from segment.regions.merge import build_hierarchy, merge_greedily
from segment.runtime.arrays import Array

SCENES, SCENE_WEIGHT = 80, 0.3  # a photograph weighs 1
FIRST_GUESS = Quadratic.from_table(
    0, {"edge": [-2, 1.5, 1.5], "size": [-5, 2, 1], "unlike colours": [-1, 1, 1]}
)
LEVELS = (900, 600, 400, 260, 170, 110, 75, 50, 35, 25, 17, 12, 8, 5, 3, 2)  # counts of regions
ROUNDS = 2
SAMPLES = 1000  # borders from each picture in each round
EDGE_RIDGE, MERGE_RIDGE = 0.005, 0.1  # penalties on the products' weights


class Example(NamedTuple):
    edges: Edges
    memberships: Array  # (pieces, c)
    tables: list[Array]  # for each reference, the pixels that each piece shares with each of its regions
    weight: float

    def graph(self, model: Quadratic) -> Graph:
        return self.edges.graph(model).with_histogram("memberships", self.memberships)


class Borders(NamedTuple):
    features: dict[str, Array]
    drawn: Array  # how far people draw each, from 0 to 1
    importance: Array


def fit_model(paths: Sequence[Path], without: str | None = None) -> tuple[BorderClassifier, bsds.Scores]:
    """Fit the model, perhaps without one histogram. Returns it with its scores on the same photographs."""
    photos = [make_example(bsds.load_photo(path), 1) for path in paths]
    examples = photos + [make_example(draw_scene(number), SCENE_WEIGHT) for number in range(SCENES)]
    model = BorderClassifier(*fit_polynomials(examples, without))
    return model, bsds.mean_scores([score_example(photo, model) for photo in photos])


def fit_polynomials(examples: list[Example], without: str | None = None) -> tuple[Quadratic, Quadratic]:
    """Fit to the superpixels' borders, and then to those that merging meets, under a guess and each fit."""
    random = np.random.default_rng(0)
    samples = []
    for example in examples:
        drawn = _drawn(example.tables, example.edges.pairs)
        samples.append(
            _thin([Borders(example.edges.features, drawn, example.edges.lengths)], example, random)
        )
    edges, merges, samples = _regress(samples, EDGE_RIDGE), FIRST_GUESS, []
    for _ in range(ROUNDS):
        samples += [_thin(_borders_met(example, edges, merges), example, random) for example in examples]
        merges = _regress(samples, MERGE_RIDGE, f"unlike {without}")
    return edges, merges


def prepare(image: Array) -> tuple[RegionFinder, Array]:
    with warnings.catch_warnings(action="ignore"):  # some drawn scenes have fewer colours than clusters
        return RegionFinder(Picture(image)), np.moveaxis(segment_image(image).memberships, 0, -1)


def make_example(photo: bsds.Photo, weight: float) -> Example:
    finder, memberships = prepare(photo.image)
    tables = [bsds.overlaps(finder.pieces, reference) for reference in photo.references]
    return Example(finder.edges, finder.piece_means(memberships), tables, weight)


def score_example(example: Example, model: BorderClassifier) -> bsds.Scores:
    """Score the regions of `auto`, as unions of superpixels."""
    hierarchy = build_hierarchy(example.graph(model.edges), model.merges)
    count = hierarchy.count_at(EVEN_ODDS)
    tables = [sum_rows(table, hierarchy.cut(count), count).astype(float) for table in example.tables]
    return bsds.mean_scores([bsds.score_overlaps(table) for table in tables])


def _borders_met(example: Example, edges: Quadratic, merges: Quadratic) -> list[Borders]:
    graph = example.graph(edges)
    hierarchy, met = merge_greedily(graph, merges), []
    for level in LEVELS:
        labels = hierarchy.cut(level)
        regions = graph.contracted(labels)
        features = border_features(regions)
        drawn = _drawn([sum_rows(table, labels, len(regions)) for table in example.tables], regions.pairs)
        importance = np.exp((features["size"] + features["length"]) / 2)
        met.append(Borders(features, drawn, importance / importance.sum() * min(1, level / 8)))
    return met


def _drawn(tables: list[Array], pairs: Array) -> Array:
    """Return one less the cosine between two regions' overlaps with a reference, averaged over these."""
    directions = [table / np.linalg.norm(table, axis=1, keepdims=True) for table in tables]
    return (1 - np.mean([rows[pairs].prod(axis=1).sum(axis=1) for rows in directions], axis=0)).clip(0, 1)


def _join(parts: list[Borders]) -> Borders:
    features, drawn, importance = zip(*parts, strict=True)
    joined = {name: np.concatenate([one[name] for one in features]) for name in features[0]}
    return Borders(joined, np.concatenate(drawn), np.concatenate(importance))


def _thin(parts: list[Borders], example: Example, random: np.random.Generator) -> Borders:
    """Keep a sample of one picture's borders, in which the important ones are likelier."""
    features, drawn, importance = _join(parts)
    importance = importance / importance.sum() * example.weight
    chances = np.minimum(1, importance * SAMPLES)
    kept = random.random(len(chances)) < chances
    return Borders(
        {name: one[kept] for name, one in features.items()}, drawn[kept], (importance / chances)[kept]
    )


def _regress(samples: list[Borders], ridge: float, without: str | None = None) -> Quadratic:
    """Run a logistic regression on the features and their products, without ever storing the products."""
    features, drawn, importance = _join(samples)
    features.pop(without, None)
    values, count = np.float32(list(features.values())), len(features)
    drawn, importance = np.float32(drawn), np.float32(importance / importance.sum())
    means = values @ importance
    scales = np.sqrt((values - means[:, None]) ** 2 @ importance)
    scores = ((values - means[:, None]) / scales[:, None]).clip(-LIMIT, LIMIT)
    # The search runs in nearly whitened coordinates, where it needs far fewer steps.
    variances, axes = np.linalg.eigh(scores * importance @ scores.T)
    linear, quadratic = axes / np.sqrt(variances + 0.01), 0.4 * axes / np.sqrt(variances + 0.3)

    def unpack(point: Array) -> tuple[float, Array, Array]:
        bias, weights, products = np.split(np.float32(point), [1, 1 + count])
        return bias[0], linear @ weights, quadratic @ products.reshape(count, count) @ quadratic.T

    def loss(point: Array) -> tuple[float, Array]:
        bias, weights, products = unpack(point)
        odds = bias + weights @ scores + np.einsum("ij,ij->j", products @ scores, scores)
        errors = importance * (expit(odds) - drawn)
        value = (importance * (np.logaddexp(0, odds) - drawn * odds)).sum(dtype=float)
        by_weights = linear.T @ (scores @ errors + 2e-4 * weights)
        by_products = quadratic.T @ (scores * errors @ scores.T + 2 * ridge * products) @ quadratic
        penalty = 1e-4 * weights @ weights + ridge * (products**2).sum()
        return value + penalty, np.concatenate([[errors.sum()], by_weights, by_products.ravel()], dtype=float)

    start = np.zeros(1 + count + count**2)
    bias, weights, products = unpack(minimize(loss, start, jac=True, method="L-BFGS-B", tol=1e-6).x)
    triangle = np.tril(products + products.T) - np.diag(products.diagonal())
    rounded = _table(Quadratic(tuple(features), means, scales, bias, weights, triangle))
    return Quadratic.from_table(**rounded)


def _table(model: Quadratic) -> dict[str, object]:
    rows = np.column_stack([model.means, model.scales, model.weights, model.products]).astype(float).round(3)
    features = {name: (rows[k, : 4 + k] + 0).tolist() for k, name in enumerate(model.names)}
    return {"bias": round(float(model.bias), 3), "features": features}


def write_model(model: BorderClassifier) -> None:
    """Write the model file, with one line for each feature."""
    stored = {
        "about": "A row holds a mean, a scale, a weight, and the weights of products with the rows so far.",
        "edges": _table(model.edges),
        "merges": _table(model.merges),
    }
    text = re.sub(r"\[[^]]*]", lambda row: json.dumps(json.loads(row[0])), json.dumps(stored, indent=2))
    CONSTANTS_FILE.write_text(text + "\n", "utf-8")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    model, scores = fit_model(bsds.photo_paths(parser.parse_args().folder, "train"))
    write_model(model)
    print(f"On train: PRI {scores.pri:.3f}, VI {scores.vi:.3f}, covering {scores.covering:.3f}")


if __name__ == "__main__":
    main()

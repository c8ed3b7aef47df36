"""Fit the constants of segment/regions/model.py on the train split.

python -m benchmarks.fit_regions BSDS_FOLDER
"""

import argparse
from collections.abc import Sequence
from functools import partial
from pathlib import Path

import numpy as np
from sklearn.linear_model import LogisticRegression

from benchmarks import bsds
from segment import segment_image
from segment.reading.picture import Picture
from segment.regions.finder import RegionFinder
from segment.regions.graph import build_graph
from segment.regions.merging import border_features
from segment.regions.model import FITTED, Model
from segment.runtime.arrays import Array

FIRST_GUESS = {"size": 0.5, "border relief": 1.0, "colours": 1.5}
LEVELS = (600, 300, 150, 80, 40, 25, 15, 8)  # borders are sampled when this many regions are left
ROUNDS = 2
THRESHOLDS = np.arange(-1.5, 1.01, 0.05)


def fit_model(paths: Sequence[Path], without: str | None = None) -> tuple[Model, bsds.Scores]:
    """Logistic regression on the borders that merging meets, under the guess and then under the first fit."""
    model = Model({name: FIRST_GUESS.get(name, 0.0) for name in FITTED.weights}, 0)
    used = np.array([name != without for name in model.weights])
    samples = []
    for _ in range(ROUNDS):
        samples += bsds.for_each(partial(_sample_borders, model), paths)
        features, drawn, importance = map(np.concatenate, zip(*samples, strict=True))
        # A target between 0 and 1 enters as a yes and a no, weighted by it.
        regression = LogisticRegression(C=100, fit_intercept=False, solver="newton-cholesky").fit(
            np.vstack([features * used] * 2),
            np.repeat([1, 0], len(drawn)),
            np.append(drawn * importance, (1 - drawn) * importance),
        )
        model = Model(dict(zip(model.weights, regression.coef_[0].round(2).tolist(), strict=True)), 0)
    by_photo = np.array(bsds.for_each(partial(_score_thresholds, model), paths))
    scores = [bsds.mean_scores(by_photo[:, index]) for index in range(len(THRESHOLDS))]
    best = int(np.argmax([one.merit for one in scores]))
    return Model(model.weights, round(float(THRESHOLDS[best]), 2)), scores[best]


def prepare(image: Array) -> tuple[RegionFinder, Array]:
    return RegionFinder(Picture(image)), np.moveaxis(segment_image(image).memberships, 0, -1)


def _sample_borders(model: Model, path: Path) -> tuple[Array, Array, Array]:
    """Features, how far people draw each border, and how much getting it wrong would matter."""
    photo = bsds.load_photo(path)
    finder, memberships = prepare(photo.image)
    hierarchy = finder.hierarchy(memberships, model)
    samples = []
    for level in LEVELS:
        labels = hierarchy.cut(level)[finder.pieces]
        graph = build_graph(finder.cues, labels).with_memberships(labels, memberships)
        a, b = graph.pairs.T
        tables = [bsds.overlaps(labels, reference) for reference in photo.references]
        directions = [table / np.linalg.norm(table, axis=1, keepdims=True) for table in tables]
        drawn = 1 - np.mean([(rows[a] * rows[b]).sum(axis=1) for rows in directions], axis=0)
        areas = graph.surfaces[:, 0]
        importance = np.sqrt(areas[a] * areas[b] / (areas[a] + areas[b]) * graph.borders[:, 0])
        samples.append((border_features(graph), drawn.clip(0, 1), importance / importance.sum()))
    features, drawn, importance = map(np.concatenate, zip(*samples, strict=True))
    return features, drawn, importance


def _score_thresholds(model: Model, path: Path) -> list[bsds.Scores]:
    photo = bsds.load_photo(path)
    finder, memberships = prepare(photo.image)
    hierarchy = finder.hierarchy(memberships, model)
    tables = [bsds.overlaps(finder.pieces, reference) for reference in photo.references]
    counts = [hierarchy.count_at(threshold) for threshold in THRESHOLDS]
    scores = {}
    for count in set(counts):
        belongs = np.eye(count)[hierarchy.cut(count)].T
        scores[count] = bsds.mean_scores([bsds.score_overlaps(belongs @ table) for table in tables])
    return [scores[count] for count in counts]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    model, scores = fit_model(bsds.photo_paths(parser.parse_args().folder, "train"))
    print(f"FITTED = {model}")
    print(f"On train: PRI {scores.pri:.3f}, VI {scores.vi:.3f}, covering {scores.covering:.3f}")


if __name__ == "__main__":
    main()

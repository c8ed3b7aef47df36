"""Fit the weights in segment/regions/spreading.py, with simulated strokes on the train split's objects.

python -m benchmarks.fit_cutouts BSDS_FOLDER
"""

import argparse
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
from scipy.optimize import minimize
from scipy.special import expit

from benchmarks import bsds
from benchmarks.strokes import find_objects, fuller_strokes, sparse_strokes
from segment import hamfcm
from segment.reading.picture import Picture
from segment.regions.cut import WEIGHTS, Cutter
from segment.runtime.arrays import Array

RIDGE = 1e-3


def trials(photo: bsds.Photo, random: np.random.Generator) -> Iterator[tuple[Array, Array]]:
    """Yield each superpixel's evidence for an object, and its area outside and inside that object."""
    cutter = Cutter(Picture(photo.image))
    memberships = cutter.cluster(partial(hamfcm, n_init=1)).memberships
    for mask in find_objects(photo.references):
        areas = cutter.piece_totals(np.dstack([~mask, mask])) / mask.sum()
        finest = sorted(photo.references, key=np.max)[-2:]
        for marks in (fuller_strokes(mask, random), *(sparse_strokes(mask, one, random) for one in finest)):
            classes, strokes = cutter.count_marks(marks, 2)
            if len(classes) == 2:
                evidence = cutter.walker.evidence(cutter.piece_totals(strokes), memberships)
                yield np.column_stack([evidence[name] @ [-1, 1] for name in WEIGHTS]), areas


def fit_weights(cases: list[tuple[Array, Array]]) -> Array:
    """Maximise the mean intersection over union, with each superpixel counted by its probability."""

    def loss(weights: Array) -> float:
        taken = np.array([expit(evidence @ weights) @ areas for evidence, areas in cases])
        return RIDGE * weights @ weights - np.mean(taken[:, 1] / (1 + taken[:, 0]))

    return minimize(loss, np.ones(len(WEIGHTS)), method="L-BFGS-B").x


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    random, paths = np.random.default_rng(0), bsds.photo_paths(parser.parse_args().folder, "train")
    cases = [case for path in paths for case in trials(bsds.load_photo(path), random)]
    weights = dict(zip(WEIGHTS, fit_weights(cases).round(1).tolist(), strict=True))
    print(f"From {len(cases)} sets of strokes: WEIGHTS = {weights}")


if __name__ == "__main__":
    main()

"""The Berkeley Segmentation Data Set (BSDS500), and its three scores."""

from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy.io import loadmat

from segment import read_image
from segment.runtime.arrays import Array


class Photo(NamedTuple):
    image: Array
    references: list[Array]  # one segmentation for each person, numbered from 0


class Scores(NamedTuple):
    pri: float
    vi: float
    covering: float

    @property
    def merit(self) -> float:
        """One number to tune by, in which each score's usual spread counts about equally."""
        return 1.5 * self.pri - self.vi / 5 + self.covering


def photo_paths(folder: Path, split: str) -> list[Path]:
    paths = sorted((folder / "images" / split).glob("*.jpg"))
    if not paths:
        raise SystemExit(f"{folder} has no images/{split}/*.jpg; give the folder that holds groundTruth")
    return paths


def load_photo(path: Path) -> Photo:
    people = loadmat(path.parents[2] / "groundTruth" / path.parent.name / f"{path.stem}.mat")["groundTruth"][
        0
    ]
    return Photo(read_image(path), [person["Segmentation"][0, 0].astype(int) - 1 for person in people])


def for_each(function: Callable[[Path], Any], paths: Sequence[Path]) -> list[Any]:
    with ProcessPoolExecutor() as pool:
        return list(pool.map(function, paths))


def overlaps(labels: Array, reference: Array) -> Array:
    """(labels, reference labels): the pixels that each pair shares."""
    rows, columns = int(labels.max()) + 1, int(reference.max()) + 1
    codes = labels.astype(int).ravel() * columns + reference.ravel()
    return np.bincount(codes, minlength=rows * columns).reshape(rows, columns).astype(float)


def score(labels: Array, references: list[Array]) -> Scores:
    return mean_scores([score_overlaps(overlaps(labels, reference)) for reference in references])


def score_overlaps(table: Array) -> Scores:
    ours, theirs, total = table.sum(axis=1), table.sum(axis=0), table.sum()
    disagreeing = (ours**2).sum() + (theirs**2).sum() - 2 * (table**2).sum()
    unions = np.maximum(ours[:, None] + theirs - table, 1)
    return Scores(
        pri=1 - disagreeing / (total * (total - 1)),
        vi=2 * _entropy(table) - _entropy(ours) - _entropy(theirs),
        covering=(table / unions).max(axis=0) @ theirs / total,
    )


def mean_scores(scores: Sequence[Sequence[float]]) -> Scores:
    return Scores(*np.mean(scores, axis=0).tolist())


def _entropy(counts: Array) -> float:
    shares = counts[counts > 0] / counts.sum()
    return float(-shares @ np.log2(shares))

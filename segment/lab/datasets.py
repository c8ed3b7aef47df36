"""Iris and Wine, as the paper uses them."""

from typing import NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment
from sklearn import datasets
from sklearn.preprocessing import maxabs_scale, minmax_scale

from segment.runtime.arrays import Array


class Dataset(NamedTuple):
    points: Array
    classes: Array
    m_range: tuple[float, float]


def load_datasets() -> dict[str, Dataset]:
    """The paper does not say how it scales them. These scalings give its figures for FCM."""
    iris, wine = datasets.load_iris(), datasets.load_wine()
    return {
        "Iris": Dataset(maxabs_scale(iris.data), iris.target, (1.5, 20)),
        "Wine": Dataset(minmax_scale(wine.data), wine.target, (1.1, 40)),
    }


def matched_classes(truth: Array, labels: Array) -> Array:
    """Each label as the class that it stands for under the best one-to-one matching."""
    count = max(int(truth.max()), int(labels.max())) + 1
    table = np.zeros((count, count))
    np.add.at(table, (labels.ravel(), truth.ravel()), 1)
    return linear_sum_assignment(table, maximize=True)[1][labels]


def accuracy(truth: Array, labels: Array) -> float:
    return float((matched_classes(truth, labels) == truth).mean())

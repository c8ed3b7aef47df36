"""Clearing away pieces that are too small to matter."""

import numpy as np

from segment.measuring.pieces import find_runs, first_runs, merge_small
from segment.runtime.arrays import Array


def absorb_specks(labels: Array, min_area: int) -> None:
    """In place, give each 8-connected piece under `min_area` pixels the label along most of its border.

    No such piece remains, unless it touches no other label. Pixels that were left out stay so.
    """
    if min_area > 1:
        runs = find_runs(labels)
        merge_small(*runs, first_runs(runs), min(min_area, labels.size))
        labels[:] = runs.labels.repeat(np.diff(runs.starts)).reshape(labels.shape)

"""Taught classes beside a random forest, on jobs with people's masks.

python -m benchmarks.teaching JOBS_FOLDER

A job is a folder with examples/ (images and strokes), images/, truth/ (each pixel's class; 255 is not
scored) and classes.txt (a line for each class: its number, name and stroke colour).
"""

import argparse
import time
from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
from PIL import Image
from skimage.feature import multiscale_basic_features
from sklearn.ensemble import RandomForestClassifier

from benchmarks.measuring import print_table
from segment import read_image, segment_image, teach
from segment.models.format1.texture import NO_GAIN
from segment.models.model import Model
from segment.reading.color_names import rgb_of
from segment.reading.picture import Picture
from segment.runtime.arrays import Array
from segment.strokes.pairs import find_examples

Labeller = Callable[[Array], Array]
OURS, FOREST = "HAmFCM", "Random forest"
DIM_AND_WARM = np.array([0.75, 0.7, 0.62])

_features = partial(multiscale_basic_features, channel_axis=-1, sigma_min=1, sigma_max=16)


def train_forest(job: Path, colors: list[str]) -> Labeller:
    """The recipe of ilastik and of scikit-image's example of trainable segmentation."""
    rows, classes = [], []
    for image, strokes in find_examples(str(job / "examples")):
        features, paint = _features(read_image(image)), read_image(strokes)
        for label, color in enumerate(colors):
            rows.append(features[(paint == (*rgb_of(color), 255)).all(axis=2)])
            classes += [label] * len(rows[-1])
    forest = RandomForestClassifier(
        50, n_jobs=-1, max_depth=10, max_samples=min(len(classes), 10_000), random_state=0
    )
    forest.fit(np.vstack(rows), classes)
    return lambda image: forest.predict(_features(image).reshape(-1, rows[0].shape[1])).reshape(
        image.shape[:2]
    )


def our_labellers(model: Model) -> dict[str, Labeller]:
    unadapted = replace(model.classes["hamfcm"], gain=NO_GAIN)
    return {
        OURS: lambda image: segment_image(image, model=model).labels,
        "FCM": lambda image: segment_image(image, model=model, method="fcm").labels,
        "HAmFCM, not adapted": lambda image: unadapted.label(Picture(image)),
        "HAmFCM, in dim warm light": lambda image: segment_image(_dimmed(image), model=model).labels,
        "The same, not adapted": lambda image: unadapted.label(Picture(_dimmed(image))),
    }


def score_job(
    job: Path, labellers: dict[str, Labeller], count: int
) -> tuple[dict[str, Array], dict[str, float]]:
    """Each labeller's table of (true class, its class), and its seconds."""
    tables, seconds = defaultdict(lambda: np.zeros((count, count))), defaultdict(float)
    for path in sorted((job / "images").iterdir()):
        image, truth = read_image(path), np.asarray(Image.open(job / "truth" / f"{path.stem}.png"))
        known = truth != 255
        for name, labeller in labellers.items():
            start = time.perf_counter()
            labels = labeller(image)
            seconds[name] += time.perf_counter() - start
            tables[name] += np.bincount(
                truth[known].astype(int) * count + labels[known], minlength=count**2
            ).reshape(count, count)
    return tables, seconds


def mean_iou(table: Array) -> float:
    return float(np.mean(np.diag(table) / (table.sum(axis=0) + table.sum(axis=1) - np.diag(table))))


def class_names(job: Path) -> dict[str, str]:
    return dict(line.split()[1:] for line in (job / "classes.txt").read_text().splitlines())


def _dimmed(image: Array) -> Array:
    return (image * DIM_AND_WARM).astype(np.uint8)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    jobs = sorted(path.parent for path in parser.parse_args().folder.glob("*/classes.txt"))
    scores, areas, times = defaultdict(list), [], []
    for job in jobs:
        names = class_names(job)
        segment_image(np.zeros((9, 9), np.uint8), model=teach(job / "examples", names))  # loads the kernels
        start = time.perf_counter()
        model = teach(job / "examples", names)
        teaching = time.perf_counter() - start
        tables, seconds = score_job(
            job, our_labellers(model) | {FOREST: train_forest(job, list(names.values()))}, len(names)
        )
        for name, table in tables.items():
            scores[name].append(mean_iou(table))
        errors = [tables[one].sum(axis=0) / tables[one].sum(axis=1) - 1 for one in (OURS, FOREST)]
        areas += [[job.name, name, *(f"{error[k]:+.0%}" for error in errors)] for k, name in enumerate(names)]
        times.append(
            [
                job.name,
                *(f"{one:.2f} s" for one in (teaching, seconds[OURS], seconds[FOREST])),
                f"{seconds[FOREST] / seconds[OURS]:.1f}×",
            ]
        )
    rows = (
        [name, *(f"{value:.3f}" for value in (*values, np.mean(values)))] for name, values in scores.items()
    )
    print_table("Mean intersection over union", ["Method", *(job.name for job in jobs), "Mean"], rows)
    print_table("The error in each class's total area", ["Job", "Class", OURS, FOREST], areas)
    print_table("Time", ["Job", "Teaching", "Applying", "The forest, applying", "Its time over ours"], times)


if __name__ == "__main__":
    main()

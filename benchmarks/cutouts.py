"""Cut-outs from people's strokes, beside cv2.grabCut: the object's intersection over union, and the time.

python -m benchmarks.cutouts TASKS_FOLDER

The folder holds `cutouts-*/images/`, with each photograph and its `_strokes.png` (red on the background,
green on the object), and `cutouts-*/truth/`, with masks in which 1 is the object and 255 is not scored.
"""

import argparse
from collections.abc import Callable
from functools import partial
from pathlib import Path

import cv2
import numpy as np
from PIL import Image

from benchmarks.measuring import print_table, time_calls
from benchmarks.strokes import iou
from segment import fcm, hamfcm, read_image
from segment.reading.picture import Picture
from segment.regions.cut import Clusterer, Cutter
from segment.runtime.arrays import Array
from segment.strokes.marks import UNMARKED

STROKE_COLORS = ((255, 0, 0), (0, 255, 0))


def ours(fit: Clusterer, image: Array, marks: Array) -> Array:
    cutter = Cutter(Picture(image))
    return cutter.cut(marks, 2, cutter.cluster(fit)).labels == 1


def grab_cut(image: Array, marks: Array) -> Array:
    """Run five iterations, with the unmarked pixels starting as probable background."""
    mask = np.select([marks == 0, marks == 1], [cv2.GC_BGD, cv2.GC_FGD], cv2.GC_PR_BGD).astype(np.uint8)
    cv2.setRNGSeed(0)
    cv2.grabCut(image, mask, None, np.zeros((1, 65)), np.zeros((1, 65)), 5, cv2.GC_INIT_WITH_MASK)
    return np.isin(mask, [cv2.GC_FGD, cv2.GC_PR_FGD])


METHODS: dict[str, Callable[[Array, Array], Array]] = {
    "HAmFCM": partial(ours, partial(hamfcm, n_init=1)),
    "FCM": partial(ours, partial(fcm, n_init=1)),
    "`cv2.grabCut`": grab_cut,
}


def load(truth_path: Path) -> tuple[Array, Array, Array]:
    """Return the photograph, its marks and its mask."""
    images = truth_path.parents[1] / "images"
    strokes = np.asarray(Image.open(images / f"{truth_path.stem}_strokes.png").convert("RGBA"))
    marks = np.select([(strokes == (*color, 255)).all(axis=2) for color in STROKE_COLORS], [0, 1], UNMARKED)
    image = read_image(next(images.glob(f"{truth_path.stem}.*")))
    return image, marks.astype(np.uint8), np.asarray(Image.open(truth_path))


def measure(truth_path: Path) -> list[tuple[float, float]]:
    """Return each method's intersection over union, and its seconds."""
    image, marks, truth = load(truth_path)
    masks = {}

    def run(name: str) -> None:
        masks[name] = METHODS[name](image, marks)

    seconds = time_calls({name: partial(run, name) for name in METHODS}, repeats=1)
    return [(iou(masks[name] & (truth != 255), truth == 1), seconds[name]) for name in METHODS]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("folder", type=Path)
    folder = parser.parse_args().folder
    if not (jobs := sorted(folder.glob("cutouts-*"))):
        raise SystemExit(f"{folder} has no cutouts-*; give the folder that holds them")
    for job in jobs:
        results = np.array([measure(path) for path in sorted((job / "truth").glob("*.png"))])
        print_table(
            f"{job.name}: {len(results)} photographs, in a running process",
            ["Method", "Mean IoU", "Worst IoU", "Median time"],
            (
                [name, f"{ious.mean():.3f}", f"{ious.min():.3f}", f"{np.median(seconds):.2f} s"]
                for name, (ious, seconds) in zip(METHODS, results.transpose(1, 2, 0), strict=True)
            ),
        )


if __name__ == "__main__":
    main()

"""Agreement with people on BSDS500, for each mode and its peers. All tuning is on the train split."""

import argparse
import time
from collections.abc import Callable, Sequence
from functools import partial
from itertools import product
from pathlib import Path

import numpy as np
from PIL import Image
from skimage.segmentation import felzenszwalb
from sklearn.cluster import KMeans

from benchmarks import bsds
from benchmarks.fit_regions import fit_model, prepare
from benchmarks.measuring import difference, print_table
from benchmarks.palettes import beside_pngquant
from segment import segment_image
from segment.regions.classifier import BorderClassifier
from segment.runtime.arrays import Array
from segment.settings import METHOD_NAMES

Segmenter = Callable[[Array], Array]

MODES = {
    "-c 4": {"clusters": 4},
    "-c 4 --space lab": {"clusters": 4, "space": "lab"},
    "-c auto": {"clusters": "auto"},
    "-c 4 --smooth": {"clusters": 4, "smooth": True},
    "-c 4 --smooth --space lab": {"clusters": 4, "smooth": True, "space": "lab"},
    "--regions 12": {"regions": 12},
    "--regions auto": {"regions": "auto"},
}
FELZENSZWALB_GRID = {"scale": (250, 400, 600), "sigma": (0.8, 1.2, 1.8), "min_size": (400, 1000, 2500)}
COMPARISONS = [
    ("HAmFCM `-c 4`", "FCM `-c 4`"),
    ("HAmFCM `--regions auto`", "FCM `--regions auto`"),
    ("HAmFCM `--regions auto`", "Regions, refitted without memberships"),
]


def ours(image: Array, **options: object) -> Array:
    return segment_image(image, **options).labels


def kmeans(image: Array) -> Array:
    grid = np.float32(Image.fromarray(image).resize((48, 48), Image.Resampling.BOX)).reshape(-1, 3)
    model = KMeans(4, n_init=10, random_state=0).fit(grid)
    return model.predict(np.float32(image).reshape(-1, 3)).reshape(image.shape[:2])


def regions_by(model: BorderClassifier, image: Array) -> Array:
    finder, memberships = prepare(image)
    return finder.find(memberships, None, model).labels


def measure(segmenter: Segmenter, path: Path) -> list[float]:
    """PRI, VI, covering, the number of labels, and seconds."""
    photo = bsds.load_photo(path)
    start = time.perf_counter()
    labels = segmenter(photo.image)
    seconds = time.perf_counter() - start
    return [*bsds.score(labels, photo.references), len(np.unique(labels)), seconds]


def tuned_felzenszwalb(train: Sequence[Path]) -> dict[str, float]:
    def merit(options: dict[str, float]) -> float:
        results = bsds.for_each(partial(measure, partial(felzenszwalb, **options)), train)
        return bsds.mean_scores([result[:3] for result in results]).merit

    return max(
        (dict(zip(FELZENSZWALB_GRID, one, strict=True)) for one in product(*FELZENSZWALB_GRID.values())),
        key=merit,
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="holds images/ and groundTruth/")
    parser.add_argument("--split", default="val")
    arguments = parser.parse_args()
    train, paths = (bsds.photo_paths(arguments.folder, split) for split in ("train", arguments.split))
    tuned = tuned_felzenszwalb(train)
    segmenters = {
        f"{METHOD_NAMES[method]} `{flags}`": partial(ours, method=method, **options)
        for (flags, options), method in product(MODES.items(), METHOD_NAMES)
    } | {
        "Regions, refitted without memberships": partial(
            regions_by, fit_model(train, without="memberships")[0]
        ),
        "k-means, c = 4": kmeans,
        "Felzenszwalb ({scale}, {sigma}, {min_size})".format(**tuned): partial(felzenszwalb, **tuned),
    }
    results = {name: np.array([measure(one, path) for path in paths]) for name, one in segmenters.items()}
    print_table(
        f"Means over the {len(paths)} images of {arguments.split}, with the median time",
        ["Method", "PRI", "VI", "Covering", "Labels", "Time"],
        (_row(name, result) for name, result in results.items()),
    )
    print_table(
        "Differences image by image, ± two standard errors",
        ["This", "Less this", "PRI", "VI", "Covering"],
        ([one, other, *map(difference, (results[one] - results[other]).T[:3])] for one, other in COMPARISONS),
    )
    beside_pngquant(paths)


def _row(name: str, results: Array) -> list[str]:
    pri, vi, covering, labels, _ = results.mean(axis=0)
    return [
        name,
        f"{pri:.3f}",
        f"{vi:.2f}",
        f"{covering:.3f}",
        f"{labels:.1f}",
        f"{np.median(results[:, 4]):.2f} s",
    ]


if __name__ == "__main__":
    main()

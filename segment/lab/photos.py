"""The images that the page offers: our samples, with their model-labelled strokes."""

from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from segment.reading.picture import Picture
from segment.runtime.arrays import Array

_WIDTH = 0.012

# For each class, its lines on the sample: x, y, x, y and so on, in hundredths of the sample's sides.
SampleLines = dict[str, list[list[int]]]

TO_TEACH: SampleLines = {
    "table": [[28, 5, 10, 24, 3, 60, 8, 92, 30, 97], [72, 6, 96, 12, 96, 44, 86, 84]],
    "red china": [[24, 32, 16, 48, 21, 70, 40, 86], [72, 42, 76, 58, 71, 76], [42, 56, 48, 64, 47, 80]],
    "white china": [[34, 38, 30, 20, 40, 7, 56, 7, 64, 22, 58, 22, 49, 17, 39, 22]],
    "coffee": [[46, 26, 37, 33, 44, 43, 56, 40, 54, 31]],
}
TO_CUT: SampleLines = {
    "object": [[48, 9, 45, 34, 38, 58, 20, 50, 22, 76, 48, 92, 72, 76, 74, 52, 64, 44]],
    "background": [[24, 8, 7, 30, 8, 68, 22, 94, 34, 98], [72, 5, 90, 24, 88, 62, 70, 96, 60, 98]],
}


class Photo(NamedTuple):
    """An image that the page offers."""

    name: str  # as a command names it
    path: Path


def sample_images() -> dict[str, Path]:
    """The images that come with the package, by name."""
    here = Path(__file__).parent
    folder = here / "images" if (here / "images").is_dir() else here.parents[1] / "images"  # in a checkout
    return {path.name: path for path in sorted(folder.iterdir()) if path.suffix in (".png", ".jpg")}


def choices(photos: Iterable[Photo]) -> list[tuple[str, str]]:
    """The photos as a radio group takes them."""
    return [(photo.name, str(photo.path)) for photo in photos]


SAMPLE = Photo("coffee.png", sample_images()["coffee.png"])


def sample_lines(lines: list[list[int]], picture: Picture) -> Iterator[tuple[float, list[list[float]]]]:
    """Yield each line's width and its points, in the sample's pixels."""
    for corners in lines:
        yield _WIDTH * picture.width, (_rounded_off(corners) * (picture.width, picture.height)).tolist()


def _rounded_off(corners: list[int]) -> Array:
    """The points of a smooth line, by cutting its corners again and again."""
    points = np.reshape(corners, (-1, 2)) / 100
    for _ in range(3):
        cuts = np.stack([3 * points[:-1] + points[1:], points[:-1] + 3 * points[1:]], axis=1) / 4
        points = np.vstack([points[0], *cuts, points[-1]])
    return points

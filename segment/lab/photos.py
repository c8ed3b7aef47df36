"""The images that the page offers: our samples, and the user's uploads."""

from collections.abc import Iterable
from itertools import count
from pathlib import Path
from typing import NamedTuple

from segment.outputs.naming import folded
from segment.reading.formats import IMAGE_SUFFIXES
from segment.reading.stroke_files import is_strokes


class Photo(NamedTuple):
    name: str  # as a command names it
    path: Path


def sample_images() -> dict[str, Path]:
    here = Path(__file__).parent
    folder = here / "images" if (here / "images").is_dir() else here.parents[1] / "images"  # in a checkout
    return {path.name: path for path in sorted(folder.iterdir()) if path.suffix in (".png", ".jpg")}


def choices(photos: Iterable[Photo]) -> list[tuple[str, str]]:
    """The photos as a radio group takes them."""
    return [(photo.name, str(photo.path)) for photo in photos]


def with_uploads(photos: Iterable[Photo], uploads: Iterable[Path]) -> list[Photo]:
    """Add photos to paint on. Each gets a stem of its own, since its strokes are found by that."""
    result = list(photos)
    for path in uploads:
        if is_strokes(path):
            raise ValueError(
                f"{path.name} is named like a file of strokes; give the photo, and paint on it here"
            )
        if path.suffix.lower() not in IMAGE_SUFFIXES:
            raise ValueError(f"{path.name} is not named like an image; give a .jpg, .png or .tif file")
        if all(path != photo.path for photo in result):
            taken, own = {folded(Path(photo.name).stem) for photo in result}, path.stem.lstrip(".")
            stems = (f"{own}_{number}" if number > 1 else own for number in count(1))
            result.append(
                Photo(next(stem for stem in stems if folded(stem) not in taken) + path.suffix, path)
            )
    return result

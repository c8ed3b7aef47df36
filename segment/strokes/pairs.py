"""Pairs an image with the file that holds its strokes: photo.jpg with photo_strokes.png."""

from contextlib import suppress
from pathlib import Path

from segment.reading.formats import IMAGE_SUFFIXES

_ENDING = "_strokes"
# Of several, one that is likely lossless is taken.
_SUFFIXES = [".png", ".tif", ".tiff", *sorted(IMAGE_SUFFIXES - {".png", ".tif", ".tiff"})]


def is_strokes(path: Path) -> bool:
    """Say whether a file is named as strokes are."""
    return path.stem.lower().endswith(_ENDING)


def strokes_name(image: Path) -> str:
    """Return the usual name of an image's strokes."""
    return f"{image.stem}{_ENDING}.png"


def find_strokes(image: Path) -> Path | None:
    """Find the strokes beside an image, in any format."""
    for suffix in _SUFFIXES:
        for ending in (_ENDING + suffix, _ENDING + suffix.upper(), _ENDING.title() + suffix):
            with suppress(OSError):
                if (path := image.with_name(image.stem + ending)).is_file():
                    return path
    return None


def find_examples(name: str) -> list[tuple[Path, Path]]:
    """Return each image that has strokes, with them. `name` is a folder, or either file of one pair."""
    path = Path(name)
    if not path.exists():
        raise ValueError(f"{name}: no such file or folder; give the folder of the images that have strokes")
    folder = path if path.is_dir() else path.parent
    files = sorted(
        one for one in folder.iterdir() if one.suffix.lower() in IMAGE_SUFFIXES and one.name[0] != "."
    )
    pairs = [
        (image, strokes) for image in files if not is_strokes(image) and (strokes := find_strokes(image))
    ]
    if not path.is_dir():
        pairs = [pair for pair in pairs if path.name in (pair[0].name, pair[1].name)]
    owned = {strokes.stem.lower() for _, strokes in pairs}
    for one in files if path.is_dir() else [path]:
        if is_strokes(one) and one.stem.lower() not in owned:
            raise ValueError(
                f"{one}: there is no image {one.stem[: -len(_ENDING)]} beside these strokes; add it"
            )
    if not pairs:
        example = "photo_strokes.png beside photo.jpg" if path.is_dir() else f"{strokes_name(path)} beside it"
        raise ValueError(f"{name}: there are no strokes; paint some, and save them as {example}")
    return pairs

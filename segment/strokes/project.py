"""What a folder of examples holds beside its strokes: the names that the lab saved, and answers."""

from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from segment.output_kinds import MARKER
from segment.reading.color_names import read_gimp_palette
from segment.settings import Settings
from segment.settings.options import ClassName
from segment.strokes.answers import read_answers


def names_file(folder: Path) -> Path:
    """The GIMP palette in which the lab keeps the classes. Another program's is left alone."""
    path = folder / "classes.gpl"
    return path if _mentions(path, MARKER) or not path.exists() else folder / "lab_classes.gpl"


def saved_names(folder: Path) -> tuple[ClassName, ...]:
    """The classes that the lab has saved in a folder."""
    path = names_file(folder)
    return tuple(ClassName(*one) for one in read_gimp_palette(path)) if _mentions(path, MARKER) else ()


def saved_answers(folder: Path) -> list[Path]:
    """The tables in a folder that are named as answers, are of our questions, and have some filled in."""
    tables = (path for path in sorted(folder.glob("answers*.csv")) if _mentions(path, "image"))
    return [path for path in tables if any(one.name and one.stamp for one in read_answers(path))]


def with_saved(settings: Settings, examples: str) -> Settings:
    """The settings with a folder's own answers, and with its names unless some are given."""
    if not (folder := Path(examples)).is_dir() or settings.labels:
        return settings
    given = {Path(table).resolve() for table in settings.answers}
    own = tuple(path.as_posix() for path in saved_answers(folder) if path.resolve() not in given)
    return replace(
        settings, names=settings.names or saved_names(folder) or None, answers=(*own, *settings.answers)
    )


def _mentions(path: Path, word: str) -> bool:
    """Whether a word stands near the start of a file, which an editor may have saved as UTF-16."""
    with suppress(OSError):
        if path.is_file():
            with path.open("rb") as file:
                return word.encode() in file.read(2048).replace(b"\0", b"")
    return False

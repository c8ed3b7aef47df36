"""What the user has painted. Strokes are kept as lines, so they can be drawn again at a photo's full size."""

import json
from pathlib import Path
from typing import NamedTuple

import imageio.v3 as imageio
import numpy as np
from PIL import Image, ImageDraw

from segment.imaging.labels import paint
from segment.lab.photos import Photo
from segment.reading.color_names import rgb_of
from segment.reading.picture import Picture
from segment.strokes.marks import UNMARKED, Key, Strokes


class Line(NamedTuple):
    color: str | None  # None erases
    width: float  # as a share of the photo's longer side
    points: tuple[tuple[float, float], ...]  # x and y, from 0 to 1


class Drawing(NamedTuple):
    """The lines on one photo."""

    colors: tuple[str, ...]  # those that are used, in the order of the classes
    lines: tuple[Line, ...]

    def strokes(self, picture: Picture) -> Strokes:
        """The lines at the picture's size, as the reader of strokes would find them in `save`'s file."""
        size = picture.width, picture.height
        canvas = Image.new("L", size, UNMARKED)
        pen = ImageDraw.Draw(canvas)
        for color, width, points in self.lines:
            mark, thickness = (
                self.colors.index(color) if color else UNMARKED,
                max(1, round(width * max(size))),
            )
            corners = [(x, y) for x, y in np.floor(np.multiply(points, size)).tolist()]
            pen.line(corners, mark, thickness)
            pen.point(corners, mark)
            for corner in corners:
                pen.circle(corner, (thickness - 1) / 2, mark)
        if picture.visible is not None:
            canvas.paste(UNMARKED, mask=Image.fromarray(~picture.visible))
        # A colour may be erased, or painted over, or lie only on hidden pixels.
        left = np.flatnonzero(canvas.histogram()[:UNMARKED]).tolist()
        marks = canvas.point([left.index(mark) if mark in left else UNMARKED for mark in range(256)])
        keys: list[Key] = [self.colors[mark] for mark in left]
        return Strokes(np.array(marks), keys)

    def save(self, path: Path, picture: Picture) -> None:
        """Write the strokes as a transparent layer."""
        marks, keys, *_ = self.strokes(picture)
        palette = np.array([rgb_of(str(key)) for key in keys], np.uint8).reshape(-1, 3)
        # An open file, because imageio would take some names for URLs or archive members.
        with path.open("wb") as file:
            layer = paint(marks, palette, transparent=True)
            imageio.imwrite(file, layer, extension=".png", plugin="pillow", compress_level=3)


class Sketch:
    """The painter's value: the classes, and each photo's lines."""

    def __init__(self, text: str) -> None:
        content = json.loads(text)
        self._names: dict[str, str] = {one["color"]: one["name"].strip() for one in content["classes"]}
        self._lines = {
            path: tuple(Line(one["color"], one["width"], tuple(map(tuple, one["points"]))) for one in lines)
            for path, lines in content["lines"].items()
        }

    def drawing_on(self, photo: Photo) -> Drawing:
        """The lines on one photo."""
        lines = self._lines.get(str(photo.path), ())
        used = {line.color for line in lines}
        return Drawing(tuple(color for color in self._names if color in used), lines)

    def names_for(self, colors: set[Key]) -> dict[str, str]:
        """The colours by their classes' names, as `--names` takes them."""
        named = [(name, color) for color, name in self._names.items() if color in colors]
        for name, _ in named:
            if not name:
                raise ValueError("a class has no name; type one beside its colour")
            if "," in name:
                raise ValueError(
                    f"the name “{name}” has a comma, which the command cannot take; leave it out"
                )
            if sum(name == other for other, _ in named) > 1:
                raise ValueError(f"two classes are named “{name}”; give each a name of its own")
        return dict(named)

"""Classes that many images share."""

import hashlib
import os
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np

from segment.models.classes import Classes
from segment.reading.picture import Picture
from segment.runtime.arrays import Array
from segment.runtime.text import counted, listed
from segment.settings import METHOD_NAMES, Settings

_CONFUSED = 0.02  # of two classes' strokes


@dataclass(frozen=True, eq=False, repr=False)
class Model:
    """Classes that were taught, or fitted to many images. Pass it to `segment_image` as `model`.

    Printing it names the classes, and says how well taught ones are told apart. Only `save` is public.
    """

    settings: Settings  # of these, the method, the clusters, the space and the bands
    classes: dict[str, Classes]  # by method
    levels: tuple[float, float] | None  # black and white, for images whose dtype has no fixed range
    confusion: Array | None = None  # the share of each class's left-out strokes that went to each class

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the model as JSON. A file that holds anything else is not replaced: that is an error."""
        from segment.models.storage import save_model

        save_model(self, Path(path))

    def __repr__(self) -> str:
        count = len(next(iter(self.classes.values())).colors)  # type: ignore[arg-type]
        return f"<Model: {counted(count, 'label')} by {listed(METHOD_NAMES[one] for one in self.classes)}>"

    def __str__(self) -> str:
        return "\n".join(self.describe_confusion()) or repr(self)

    @property
    def names(self) -> tuple[str, ...] | None:
        return next(iter(self.classes.values())).names

    def describe_confusion(self) -> list[str]:
        """Lines that tell where to paint more."""
        if self.confusion is None or not self.names:
            return []
        names, table = self.names, self.confusion
        scores = [
            f"{name} {row[k]:.0%}" if row.any() else f"{name} (too few pixels)"
            for k, (name, row) in enumerate(zip(names, table, strict=True))
        ]
        mixed = np.triu(table + table.T, 1) / 2
        one, other = divmod(int(mixed.argmax()), len(names))
        advice = (
            f"Most confused: {names[one]} and {names[other]} ({mixed.max():.0%}); "
            "paint more of both where they look alike."
            if mixed.max() >= _CONFUSED
            else "No two classes are confused."
        )
        return [f"Told apart on strokes left out of the fit: {', '.join(scores)}.", advice]

    def on_common_scale(self, picture: Picture) -> Picture:
        """The picture with the model's black and white, if it has none of its own."""
        if not (self.levels and has_free_range(picture)):
            return picture
        return replace(picture, levels=self.levels)

    def has_centers(self, method: str, centers: dict[int, list[float]]) -> bool:
        """Whether these labels have these centres, to within one level of colour."""
        own = self.classes[method].fit.centers
        return all(
            label < len(own) and len(own[label]) == len(center) and abs(own[label] - center).max() < 1
            for label, center in centers.items()
        )

    @cached_property
    def digest(self) -> str:
        """A hash that changes whenever an image's result might."""
        from segment.models.storage import as_text

        return hashlib.sha256(as_text(self).encode()).hexdigest()


def has_free_range(picture: Picture) -> bool:
    return picture.stretched or picture.pixels.dtype.kind == "f"

"""Classes that many images share."""

import hashlib
from dataclasses import dataclass, replace

from segment.models.classes import ColorClasses
from segment.reading.picture import Picture
from segment.settings import Settings


@dataclass(frozen=True, eq=False, repr=False)
class Model:
    """Pass it to `segment_image` as `shared_palette`. Its attributes are private."""

    settings: Settings
    classes: dict[str, ColorClasses]  # by method
    levels: tuple[float, float] | None  # black and white, for images whose dtype has no fixed range

    def on_common_scale(self, picture: Picture) -> Picture:
        """The picture with the model's black and white, if it has none of its own."""
        if not (self.levels and has_free_range(picture)):
            return picture
        return replace(picture, levels=self.levels)

    def has_centers(self, method: str, centers: dict[int, list[float]]) -> bool:
        """Whether these labels have these centres, to within one level of colour."""
        own = self.classes[method].centers
        return all(
            label < len(own) and abs(own[label] - center).max() < 1 for label, center in centers.items()
        )

    @property
    def digest(self) -> str:
        """A hash that changes whenever an image's result might."""
        arrays = [array for one in self.classes.values() for array in (one.fit.centers, one.colors)]
        return hashlib.sha256(repr([self.levels, *(array.tolist() for array in arrays)]).encode()).hexdigest()  # type: ignore[union-attr]


def has_free_range(picture: Picture) -> bool:
    return picture.stretched or picture.pixels.dtype.kind == "f"

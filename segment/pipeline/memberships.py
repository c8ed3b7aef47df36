"""How a result comes by its memberships. They take 4 bytes a pixel and class, so only the way is kept.

Each class here is called with some rows, and gives their (rows, width, classes) memberships.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

from segment.clustering.fit import predictor_of, restored_fit
from segment.clustering.prediction import Predictor
from segment.imaging.labels import Memberships
from segment.models.classes import Classes, ColorClasses
from segment.models.model import Model, model_from
from segment.reading.picture import Picture
from segment.runtime.arrays import Array
from segment.settings import DEFAULTS

if TYPE_CHECKING:
    from segment.imaging.upsample import Upsampler

Plain = dict[str, Any]


@dataclass(frozen=True, eq=False)
class ByPixel:
    """Worked out anew from each pixel."""

    picture: Picture
    classes: Classes

    def __call__(self, rows: slice) -> Array:
        return self._adapted.memberships(self.picture, rows)

    @cached_property
    def _adapted(self) -> Classes:
        return self.classes.adapted_to(self.picture)


@dataclass(frozen=True, eq=False)
class ByCell:
    """Blended from those of a reduced copy's cells."""

    upsampler: "Upsampler"
    values: Array

    def __call__(self, rows: slice) -> Array:
        return self.upsampler.blend(self.values, rows)


@dataclass(frozen=True, eq=False)
class Listed:
    """Held as they are, for the paper's small grid."""

    values: Array

    def __call__(self, rows: slice) -> Array:
        return self.values[rows]


@dataclass(frozen=True, eq=False)
class Selected:
    """Those in some of the clusters, in a new order, scaled to sum to 1 again."""

    memberships: Memberships
    order: Array

    def __call__(self, rows: slice) -> Array:
        # A pixel may have belonged wholly to a dropped cluster.
        kept = self.memberships(rows)[..., self.order] + 1e-30
        return kept / kept.sum(axis=-1, keepdims=True)


def as_plain(way: Memberships, method: str) -> Plain:
    """The way as pickles store it, without the picture and the labels."""
    match way:
        case Selected(inner, order):
            return {"way": "selected", "of": as_plain(inner, method), "order": order}
        case Listed(values):
            return {"way": "listed", "values": values}
        case ByPixel(_, classes) if classes.is_taught:
            text = Model(DEFAULTS, {method: classes}, None).text
            return {"way": "taught", "model": text, "adaptation": classes.adaptation_as_plain()}
        case ByPixel(_, classes):
            return {
                "way": "colors",
                "space": classes.space,
                "predictor": predictor_of(classes.fit).as_plain(),
            }
        case ByCell(upsampler, values):
            return {
                "way": "cells",
                "cells": upsampler.cells,
                "tolerance": upsampler.tolerance,
                "values": values,
            }
    from segment.regions.cut import AlongStrokes

    assert isinstance(way, AlongStrokes)
    marks = {"stroked": way.stroked, "count": way.count, "marked": way.marked}
    return as_plain(ByCell(way.upsampler, way.shares), method) | marks | {"way": "strokes"}


def from_plain(plain: Plain, method: str, picture: Picture, labels: Array) -> Memberships:
    """The way that `as_plain` described."""
    match plain["way"]:
        case "selected":
            return Selected(from_plain(plain["of"], method, picture, labels), plain["order"])
        case "listed":
            return Listed(plain["values"])
        case "taught":
            classes = model_from(plain["model"]).classes[method]
            return ByPixel(picture, classes.with_adaptation(plain.get("adaptation")))
        case "colors":
            fit = restored_fit(method, Predictor(**plain["predictor"]))
            return ByPixel(picture, ColorClasses(fit, plain["space"]))
    from segment.imaging.upsample import Upsampler

    if plain["way"] == "cells":
        return ByCell(Upsampler(picture, plain["cells"], plain["tolerance"]), plain["values"])
    from segment.regions.cut import AlongStrokes

    subject = picture.cropped().with_levels(picture.for_display.levels)
    upsampler, marks = Upsampler(subject, plain["cells"], plain["tolerance"]), plain["marked"]
    return AlongStrokes(picture, labels, upsampler, plain["values"], plain["stroked"], plain["count"], marks)

"""Cutting one photo along what was painted on it."""

from functools import lru_cache
from pathlib import Path

from PIL import Image

from segment.drawing.panels import panel_size
from segment.imaging.resizing import nearest_resize, shrink
from segment.lab import captions, markup
from segment.lab.commands import command_line
from segment.lab.layers import tint_layer
from segment.lab.painting import (
    Download,
    Painting,
    Preview,
    copy_with_strokes,
    picture_of,
    run_and_pack,
    warnings_of,
    with_classes,
)
from segment.lab.photos import Photo
from segment.lab.worker import fresh_folder
from segment.output_kinds import EXTRAS
from segment.outputs.images import write_cutout
from segment.pipeline.cutting import cut_picture
from segment.pipeline.result import Segmentation
from segment.reading.picture import Picture
from segment.regions.cutting import Cutter
from segment.regions.matting import soft_cutout
from segment.settings import Settings

_OBJECT = 0  # the first class is the one that is cut out


def preview(painting: Painting) -> Preview:
    result, settings = _cut(painting)
    small = _reduced(painting.shown, settings.ignore)  # a soft edge at full size would keep the user waiting
    cutout = soft_cutout(small, nearest_resize(result.labels, small.width, small.height), _OBJECT)
    figure = markup.figure(Image.fromarray(cutout), "The cut-out", captions.legend(result), style="checked")
    layers = {"result": tint_layer(result, clear=_OBJECT)}
    return Preview(layers, figure, command_line(painting.shown.name, settings), warnings_of(result))


def save_result(painting: Painting, scratch: Path) -> Download:
    result, _ = _cut(painting)
    ending = EXTRAS["cutouts"].ending.format(method=result.method, label=_OBJECT)
    path = fresh_folder(scratch) / f"{Path(painting.shown.name).stem}_{ending}"
    write_cutout(path, result, _OBJECT)
    return Download(path, [])


def save_all(painting: Painting, scratch: Path) -> Download:
    photo, settings, folder = painting.shown, _cut(painting)[1], fresh_folder(scratch)
    copy_with_strokes(photo, painting.sketch.drawing_on(photo), folder)
    return run_and_pack(photo.name, settings, folder / f"{Path(photo.name).stem}_cutouts.zip")


def _cut(painting: Painting) -> tuple[Segmentation, Settings]:
    photo, ignore = painting.shown, painting.settings.ignore
    picture = picture_of(photo, ignore)
    cutter = _cutter(picture)  # even before there are strokes, so that the first ones are answered quickly
    strokes = painting.sketch.drawing_on(photo).strokes(picture)
    save = tuple(kind for kind in EXTRAS if kind in ("cutouts", *painting.settings.save))
    settings = with_classes(painting, set(strokes.keys), strokes=True, save=save)
    return cut_picture(picture, strokes, settings, cutter)[settings.method], settings


_cutter = lru_cache(maxsize=1)(Cutter)


@lru_cache(maxsize=1)
def _reduced(photo: Photo, ignore: str | None) -> Picture:
    picture = picture_of(photo, ignore)
    return shrink(picture.for_display, *panel_size(picture.width, picture.height))[0]

"""What the painter shows under the strokes: the photo, and layers that tell the result. All are data URLs."""

import numpy as np
from PIL import Image

from segment.drawing.panels import original_panel, panel_size
from segment.imaging.painting import paint
from segment.imaging.resizing import nearest_resize
from segment.lab.markup import data_url
from segment.pipeline.result import Segmentation
from segment.reading.picture import Picture
from segment.runtime.arrays import Array

_SIDE = 1200  # at most
_TINT, _STRIPE = 110, 190  # opacities, of 255
_STRIPES = 200  # along the longer side


def photo_layer(picture: Picture) -> str:
    return data_url(original_panel(picture, _layer_size(picture.pixels)), "jpeg")


def tint_layer(result: Segmentation, clear: int | None = None) -> str:
    """A wash of each label's colour, with a firm line along its border. The `clear` label gets no wash."""
    labels = nearest_resize(result.labels, *_layer_size(result.labels))
    opacity = np.where(labels == clear, 0, _TINT)
    opacity[:-1][labels[:-1] != labels[1:]] = 255
    opacity[:, :-1][labels[:, :-1] != labels[:, 1:]] = 255
    layer = paint(labels, result.palette, transparent=True)
    layer[..., 3] = np.minimum(layer[..., 3], opacity)
    return data_url(Image.fromarray(layer))


def striped_layer(where: Array) -> str:
    """Black and white stripes, which show on any photo and belong to no class."""
    where = nearest_resize(where, *_layer_size(where))
    y, x = np.ogrid[: where.shape[0], : where.shape[1]]
    is_white = (x + y) // max(1, max(where.shape) // _STRIPES) % 2
    return data_url(Image.fromarray(np.dstack([where * is_white * 255, where * _STRIPE]).astype(np.uint8)))


def _layer_size(image: Array) -> tuple[int, int]:
    height, width = image.shape[:2]
    return panel_size(width, height, min(_SIDE, max(width, height)))

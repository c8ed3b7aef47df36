"""An image and its labels, at a size for the screen."""

import numpy as np
from PIL import Image, ImageDraw

from segment.drawing.lettering import plain_font
from segment.imaging.labelling import LEFT_OUT
from segment.imaging.painting import as_bytes, paint
from segment.imaging.resizing import nearest_resize, shrink
from segment.reading.picture import Picture
from segment.runtime.arrays import Array

PANEL_SIDE = 600  # at most, so that three fit across a 1920-pixel screen
_QUICK_IN_PILLOW = 1_000_000  # pixels; copying more into Pillow costs more than our own kernel
_DARK, _LIGHT = (20, 20, 20), (255, 255, 255)
_NUMBER_SIZES = (10, 20)


def panel_size(width: int, height: int, side: int = PANEL_SIDE) -> tuple[int, int]:
    """A panel's width and height. Small images grow by a whole factor, so that their pixels stay sharp."""
    longest = max(width, height)
    scale = side // longest or side / longest
    return max(1, round(width * scale)), max(1, round(height * scale))


def original_panel(picture: Picture, size: tuple[int, int]) -> Image.Image:
    if (
        picture.is_8_bit_rgb
        and picture.visible is None
        and picture.height * picture.width <= _QUICK_IN_PILLOW
    ):
        resampling = Image.Resampling.BOX if size[0] < picture.width else Image.Resampling.NEAREST
        return Image.fromarray(picture.pixels).resize(size, resampling)
    reduced, coverage = shrink(picture.for_display, *size)
    image = as_bytes(reduced)
    if coverage is not None:
        image[..., 3] = (coverage * 255).round()
    return _on_checkerboard(nearest_resize(image, *size))


def label_panel(
    picture: Picture, labels: Array, palette: Array, size: tuple[int, int], *, numbered: bool = False
) -> Image.Image:
    """The labels in their colours. If `numbered`, each has a border and its number, as regions need."""
    labels = nearest_resize(labels, *size)
    if not numbered and picture.visible is None:
        panel = Image.fromarray(labels)
        panel.putpalette(palette.tobytes())
        return panel.convert("RGB")
    image = paint(labels, palette, transparent=picture.visible is not None)
    if not numbered:
        return _on_checkerboard(image)
    inks = np.where((palette @ [0.299, 0.587, 0.114] > 110)[:, None], _DARK, _LIGHT)
    border = np.zeros(labels.shape, bool)
    border[:-1] = labels[:-1] != labels[1:]
    border[:, :-1] |= labels[:, :-1] != labels[:, 1:]
    border &= labels != LEFT_OUT
    image[border, :3] = inks[labels[border]]
    panel = _on_checkerboard(image)
    pen = ImageDraw.Draw(panel)
    for label, (x, y, room) in innermost_points(labels, border).items():
        font_size = int(np.clip(1.3 * room, *_NUMBER_SIZES))
        x = np.clip(x, half := 0.3 * font_size * len(str(label)), size[0] - half)
        y = np.clip(y, font_size / 2, size[1] - font_size / 2)
        ink, halo = tuple(inks[label].tolist()), tuple(palette[label].tolist())
        pen.text((x, y), str(label), ink, plain_font(font_size), "mm", stroke_width=2, stroke_fill=halo)
    return panel


def innermost_points(labels: Array, border: Array) -> dict[int, tuple[int, int, float]]:
    """Return each label's x and y farthest from any border, and that distance. A centroid may lie outside."""
    from scipy import ndimage

    depth = ndimage.distance_transform_edt(np.pad(~border & (labels != LEFT_OUT), 1))[1:-1, 1:-1]
    points = {}
    for label, box in enumerate(ndimage.find_objects(labels + np.uint8(1))):  # left out wraps round to 0
        if box:
            own = np.where(labels[box] == label, depth[box], -1)
            ties = np.argwhere(own == own.max())
            row, column = ties[len(ties) // 2].tolist()
            points[label] = box[1].start + column, box[0].start + row, float(own.max())
    return points


def _on_checkerboard(image: Array) -> Image.Image:
    if image.shape[2] == 3:
        return Image.fromarray(image)
    y, x = np.ogrid[: image.shape[0], : image.shape[1]]
    board = Image.fromarray(np.where((y // 10 + x // 10) % 2, 218, 246).astype(np.uint8)).convert("RGBA")
    return Image.alpha_composite(board, Image.fromarray(image)).convert("RGB")

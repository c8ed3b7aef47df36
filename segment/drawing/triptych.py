"""The original beside each method's result."""

from collections.abc import Sequence
from functools import cache

import numpy as np
from PIL import Image, ImageDraw, ImageFont

from segment.imaging.color import hex_color
from segment.imaging.painting import as_bytes, paint
from segment.imaging.resizing import nearest_resize, shrink
from segment.pipeline.result import Segmentation, basis_of
from segment.reading.picture import Picture
from segment.runtime.arrays import Array
from segment.runtime.text import counted, percent
from segment.settings import METHOD_NAMES

PANEL_SIDE = 600  # at most, so that three fit across a 1920-pixel screen
_MIN_COLUMN = 360
_MARGIN, _HEADING, _BAR, _CHIP, _CHIP_WIDTH, _LINE = 20, 52, 16, 14, 120, 22
_MAX_CHIPS = 12
_PAPER, _INK, _FAINT, _RULE = "#ffffff", "#1c1e21", "#5f6670", "#c4c8ce"


def panel_size(width: int, height: int) -> tuple[int, int]:
    """A panel's width and height. Small images grow by a whole factor, so that their pixels stay sharp."""
    longest = max(width, height)
    scale = PANEL_SIDE // longest or PANEL_SIDE / longest
    return max(1, round(width * scale)), max(1, round(height * scale))


def original_panel(picture: Picture, size: tuple[int, int]) -> Image.Image:
    reduced, coverage = shrink(picture.for_display, *size)
    image = as_bytes(reduced)
    if coverage is not None:
        image[..., 3] = (coverage * 255).round()
    return _on_checkerboard(nearest_resize(image, *size))


def label_panel(picture: Picture, labels: Array, palette: Array, size: tuple[int, int]) -> Image.Image:
    transparent = picture.visible is not None
    return _on_checkerboard(paint(nearest_resize(labels, *size), palette, transparent=transparent))


def draw_triptych(original: Picture, results: Sequence[Segmentation]) -> Image.Image:
    picture = basis_of(results[0]).picture  # the original, or its grid
    size = panel_size(original.width, original.height)
    column = max(size[0], _MIN_COLUMN)
    chip_rows = -(-min(max(len(one.palette) for one in results), _MAX_CHIPS) // (column // _CHIP_WIDTH))
    legend_top = _MARGIN + _HEADING + size[1] + 12
    height = legend_top + _BAR + 8 + chip_rows * _LINE + _MARGIN - 6
    sheet = Image.new("RGB", ((column + _MARGIN) * (len(results) + 1) + _MARGIN, height), _PAPER)
    pen = ImageDraw.Draw(sheet)

    def place(index: int, title: str, caption: str, panel: Image.Image) -> int:
        left = _MARGIN + index * (column + _MARGIN)
        pen.text((left + column // 2, _MARGIN - 4), title, _INK, _font(22), anchor="ma")
        pen.text((left + column // 2, _MARGIN + 26), caption, _FAINT, _font(14), anchor="ma")
        x, y = left + (column - size[0]) // 2, _MARGIN + _HEADING
        pen.rectangle((x - 1, y - 1, x + size[0], y + size[1]), outline=_RULE)
        sheet.paste(panel, (x, y))
        return left

    place(0, "Original", _original_caption(original, picture), original_panel(picture, size))
    for index, result in enumerate(results, 1):
        panel = label_panel(picture, result.labels, basis_of(result).display_palette, size)
        left = place(index, METHOD_NAMES[result.method], result_caption(result), panel)
        _draw_legend(pen, result, left, legend_top, column)
    return sheet


def result_caption(result: Segmentation) -> str:
    fit = result.fit
    exponent = f"m = {fit.m_min:g}" if fit.m_min == fit.m_max else f"m = {fit.m_min:g} to {fit.m_max:g}"
    error = f"PSNR {result.psnr:.1f} dB" if result.rmse else "exact colours"
    return f"{exponent}, {counted(fit.n_iter, 'iteration')}, {error}"


def _original_caption(original: Picture, shown: Picture) -> str:
    caption = f"{original.width} x {original.height}"  # the font has no multiplication sign
    if (shown.width, shown.height) != (original.width, original.height):
        caption += f", as a {shown.width} x {shown.height} grid"
    return caption if shown.for_display is shown else f"{caption}, contrast stretched"


def _draw_legend(pen: ImageDraw.ImageDraw, result: Segmentation, left: int, top: int, width: int) -> None:
    """A bar of all the shares, then a chip for each label, or for the largest if there are many."""
    colors = [hex_color(color) for color in basis_of(result).display_palette]
    edges = (left + np.append(0, result.shares.cumsum()) * width).round().astype(int).tolist()
    for color, start, end in zip(colors, edges, edges[1:], strict=False):
        if end > start:
            pen.rectangle((start, top, end - 1, top + _BAR - 1), color)
    pen.rectangle((left - 1, top - 1, left + width, top + _BAR), outline=_RULE)

    count, per_row = len(colors), width // _CHIP_WIDTH
    listed = np.sort(np.argsort(-result.shares, kind="stable")[: _MAX_CHIPS - (count > _MAX_CHIPS)])
    for position in range(min(count, _MAX_CHIPS)):
        x, y = left + position % per_row * _CHIP_WIDTH, top + _BAR + 10 + position // per_row * _LINE
        if position < len(listed):
            label = listed[position]
            pen.rectangle((x, y, x + _CHIP, y + _CHIP), colors[label], _RULE)
            text = f"{hex_color(result.palette[label])} {percent(result.shares[label])}"
            pen.text((x + _CHIP + 6, y - 1), text, _INK, _font(13))
        else:
            pen.text((x, y - 1), f"and {count - len(listed)} smaller", _FAINT, _font(13))


def _on_checkerboard(image: Array) -> Image.Image:
    if image.shape[2] == 3:
        return Image.fromarray(image)
    y, x = np.ogrid[: image.shape[0], : image.shape[1]]
    board = Image.fromarray(np.where((y // 10 + x // 10) % 2, 218, 246).astype(np.uint8)).convert("RGBA")
    return Image.alpha_composite(board, Image.fromarray(image)).convert("RGB")


@cache
def _font(size: int) -> ImageFont.FreeTypeFont | ImageFont.ImageFont:
    """Pillow's own font, so that a figure is the same on every machine."""
    return ImageFont.load_default(size)

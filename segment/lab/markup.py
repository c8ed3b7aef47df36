"""What the page shows, as HTML and data URLs: messages, figures, captions and layers. All text is escaped."""

import base64
import io
from collections.abc import Iterable
from html import escape
from pathlib import Path
from urllib.parse import quote

import numpy as np
from PIL import Image

from segment.clustering.fit import Fit, HAmFCMFit
from segment.drawing.plots import draw_paths, rendered
from segment.drawing.triptych import original_panel, panel_size
from segment.imaging.labels import find_borders, paint
from segment.imaging.resize import nearest_resize
from segment.pipeline.result import Segmentation, basis_of
from segment.reading.color_names import hex_color
from segment.reading.picture import Picture
from segment.runtime.arrays import Array
from segment.runtime.text import percent, printable

WORKING = '<p class="working" role="status">Working…</p>'
STOPPED = '<p class="note" role="status">Stopped.</p>'

_SIDE = 1200  # at most
_TINT, _STRIPE = 110, 190  # opacities, of 255
_STRIPES = 200  # along the longer side


def safe(text: str) -> str:
    """A user's text as HTML that shows it and does nothing else."""
    return escape(printable(text))


def messages(kind: str, texts: Iterable[str]) -> str:
    """`kind` is error, warning or note."""
    start = f'<p class="{kind}" role="alert">{kind.title()}: ' if kind != "note" else '<p class="note">'
    return "".join(f"{start}{safe(text)}</p>" for text in texts)


def data_url(image: Image.Image, kind: str = "png") -> str:
    file = io.BytesIO()
    image.save(file, kind, compress_level=1, quality=92)
    return f"data:image/{kind};base64,{base64.b64encode(file.getvalue()).decode()}"


def figure(image: Image.Image, title: str, caption: str = "", *, style: str = "", alt: str = "") -> str:
    """A titled picture that can be enlarged. `caption` is HTML, and `style` a class of the style sheet."""
    picture = f'<img src="{data_url(image)}" alt="{safe(alt or title)}" class="{style}">'
    button = f'<button type="button" class="enlarge" title="Enlarge">{picture}</button>'
    return f"<figure><h3>{safe(title)}</h3>{button}<figcaption>{caption}</figcaption></figure>"


def side_by_side(figures: Iterable[str], style: str = "") -> str:
    """The figures in as many columns as fit."""
    return f'<div class="figures {style}">{"".join(figures)}</div>'


def file_url(path: Path) -> str:
    """The address at which the server offers a file."""
    return f"gradio_api/file={quote(path.as_posix())}"


def downloads(files: Iterable[Path], archive: Path) -> str:
    """A link to each file, after one to their archive."""

    def link(path: Path, text: str, style: str = "") -> str:
        return f'<a class="{style}" href="{file_url(path)}" download="{escape(path.name)}">{safe(text)}</a>'

    links = "".join(link(path, path.name) for path in files)
    return f'<div class="downloads">{link(archive, "Download all", "all")}{links}</div>'


def legend(result: Segmentation) -> str:
    """A chip for each label: its number, colour, name, share and any area."""
    chips = []
    for label, shown in enumerate(basis_of(result).display_palette):
        name = result.names[label] if result.names else hex_color(result.palette[label])
        area = "" if result.areas is None else f", {result.areas[label]:,.6g} {result.unit}²"
        size = safe(percent(result.shares[label]) + area)
        swatch = f'<i style="background:{hex_color(shown)}"></i>'
        chips.append(f'<span class="chip"><b>{label}</b>{swatch}{safe(name)} <small>{size}</small></span>')
    return f'<div class="legend">{"".join(chips)}</div>'


def measures(fit: Fit) -> str:
    """HAmFCM's tuned measures, with what they are. Other methods have none."""
    if not isinstance(fit, HAmFCMFit):
        return ""
    values = ", ".join(f"{word} {measure:.4f}" for word, measure in fit.algebra.measures.items())
    meaning = "HAmFCM describes an exponent in words, such as “very small”. Each word's share, after tuning"
    return f"<details><summary>Fuzziness measures</summary>{meaning}: {values}.</details>"


def path_figure(
    method: str, points: Array, paints: Array, fit: Fit, iteration: int, ringed: Array | None = None
) -> str:
    """A plot of the points, with the centres' paths up to an iteration."""
    plot = Image.fromarray(rendered(draw_paths(points, paints, fit, iteration, ringed)))
    title = f"{method}, iteration {min(iteration, fit.n_iter)} of {fit.n_iter}"
    return figure(plot, title, alt="The centres' paths")


def photo_layer(picture: Picture) -> str:
    """The photo as the painter shows it under the strokes."""
    return data_url(original_panel(picture, _layer_size(picture.pixels)), "jpeg")


def tint_layer(result: Segmentation, clear: int | None = None) -> str:
    """A wash of each label's colour, with a firm line along its border. The `clear` label gets no wash."""
    labels = nearest_resize(result.labels, *_layer_size(result.labels))
    opacity = np.where(find_borders(labels), 255, np.where(labels == clear, 0, _TINT))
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

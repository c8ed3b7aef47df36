"""Messages, pictures and links as HTML. All text is escaped here."""

import base64
import io
from collections.abc import Iterable
from html import escape
from pathlib import Path
from urllib.parse import quote

from PIL import Image

from segment.runtime.text import printable

WORKING = '<p class="working" role="status">Working…</p>'
STOPPED = '<p class="note" role="status">Stopped.</p>'


def safe(text: str) -> str:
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
    return f"gradio_api/file={quote(path.as_posix())}"


def downloads(files: Iterable[Path], archive: Path) -> str:
    def link(path: Path, text: str, style: str = "") -> str:
        return f'<a class="{style}" href="{file_url(path)}" download="{escape(path.name)}">{safe(text)}</a>'

    links = "".join(link(path, path.name) for path in files)
    return f'<div class="downloads">{link(archive, "Download all", "all")}{links}</div>'

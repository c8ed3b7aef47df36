"""`index.html`: one page that needs no network, and loads and lays out only what is in view."""

import html
import json
import os
from collections.abc import Sequence
from pathlib import Path
from urllib.parse import quote

from segment.outputs.classes import ClassRow
from segment.outputs.gallery_page import HEAD, SORTING
from segment.outputs.jobs import REPORT, Job
from segment.outputs.summary import MethodRow, Row
from segment.runtime.text import counted, printable, short_number, square_for
from segment.settings import METHOD_NAMES

_CARDS_PER_SECTION = 60
_MAX_OPEN_FAILURES = 20
_MAX_SWATCHES = 12
_SMALL_SIDE = 300  # an image under this is enlarged without blurring


def write_gallery(path: Path, rows: Sequence[Row], classes_name: str, summary_name: str | None) -> None:
    done, failed = [row for row in rows if not row.error], [row for row in rows if row.error]
    titles = dict.fromkeys(title for row in done for title in _shares(row))
    numbers = {title: number for number, title in enumerate(titles)}
    with path.open("w", encoding="utf-8", newline="\n") as page:
        page.write(
            f"{HEAD}<h1>Segmentations</h1>\n<p>{counted(len(done), 'image')} done, {len(failed):,} failed."
            f' The figures of every class are in <a href="{classes_name}">{classes_name}</a>.'
        )
        if summary_name:
            page.write(f' The latest run is summed up in <a href="{summary_name}">{summary_name}</a>.')
        page.write("</p>\n")
        if failed:
            state = " open" * (len(failed) <= _MAX_OPEN_FAILURES)
            page.write(f"<details{state}><summary>{counted(len(failed), 'failure')}</summary>\n")
            page.writelines(
                f"<p><b>{_text(row.job.input.name)}</b>: {_text(row.error)}</p>\n" for row in failed
            )
            page.write("</details>\n")
        if is_sortable := len(done) > 1 and bool(titles):
            page.write(_sorting_controls(numbers))
        for first in range(0, len(done), _CARDS_PER_SECTION):
            cards = (_card(row, numbers) for row in done[first : first + _CARDS_PER_SECTION])
            page.write(f"<section>\n{''.join(cards)}</section>\n")
        page.write(SORTING * is_sortable)


def _shares(row: Row) -> dict[str, float]:
    """Return the first method's shares by the titles of their classes. Regions are no classes."""
    classes = () if row.has_regions or not row.methods else row.methods[0].classes
    return {one.name or f"label {one.label}": one.share for one in classes}


def _sorting_controls(numbers: dict[str, int]) -> str:
    options = (f'<option value="{n}">share of {_text(title)}</option>' for title, n in numbers.items())
    return (
        '<p><label>Sort by <select autocomplete="off"><option value="">input order</option>'
        f"{''.join(options)}</select></label>\n"
        '<select aria-label="Order" autocomplete="off" disabled><option value="-1">largest first</option>'
        '<option value="1">smallest first</option></select></p>\n'
    )


def _card(row: Row, numbers: dict[str, int]) -> str:
    job = row.job
    shares = {numbers[title]: float(f"{share:.7g}") for title, share in _shares(row).items()}
    warnings = f'<p class="warning">{_text(row.warnings)}</p>' if row.warnings else ""
    return (
        f"<article data-shares='{json.dumps(shares, separators=(',', ':'))}'><h2>{_text(job.input.name)} "
        f'<small>{row.width}×{row.height}, <a href="{_link(job, REPORT)}">report</a></small></h2>'
        f"<p><small><code>{_text(row.options)}</code></small></p>"
        f"{_figure(row)}{''.join(_legend(row, one) for one in row.methods)}{warnings}</article>\n"
    )


def _figure(row: Row) -> str:
    """The size given here only holds the figure's place until it is loaded."""
    if len(row.methods) > 1 or row.methods[0].is_streamed:
        link, attributes = _link(row.job, "triptych.png"), 'width="3" height="1"'
    else:
        link = _link(row.job, row.methods[0].labels_ending)
        attributes = f'width="{row.width}" height="{row.height}"'
        attributes += ' class="small"' * (max(row.width, row.height) < _SMALL_SIDE)
    return f'<a href="{link}"><img src="{link}" {attributes} loading="lazy" alt="The segmented image"></a>'


def _legend(row: Row, result: MethodRow) -> str:
    largest = sorted(sorted(result.classes, key=lambda one: -one.share)[:_MAX_SWATCHES])
    square = square_for(max((one.area or 0 for one in largest), default=0), row.unit)
    unlisted = len(result.classes) - len(largest)
    return (
        f'<p><a href="{_link(row.job, result.labels_ending)}">{METHOD_NAMES[result.method]}</a></p>'
        f"<ul>{''.join(_swatch(one, *square) for one in largest)}"
        f"{f'<li><small>and {unlisted} smaller</small>' if unlisted else ''}</ul>"
    )


def _swatch(one: ClassRow, square: str, size: float) -> str:
    share = "&lt;0.1%" if 0 < one.share < 0.0005 else f"{one.share:.1%}"
    area = "" if one.area is None else f", {short_number(one.area / size)}&nbsp;{_text(square)}"
    return (
        f'<li>{one.label}<i style="background:{_text(one.color)}"></i> '
        f"<bdi>{_text(one.name or one.color)}</bdi> <small>{share}{area}</small>"
    )


def _link(job: Job, part: str) -> str:
    return quote(os.fsencode(Path(job.input.subfolder, job.file_name(part)).as_posix()))


def _text(text: str) -> str:
    return html.escape(printable(text))

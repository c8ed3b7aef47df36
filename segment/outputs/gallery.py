"""`index.html`: one static page with no script, which loads and lays out only what is in view."""

import html
import os
from collections.abc import Sequence
from pathlib import Path
from urllib.parse import quote

from segment.output_kinds import MARKER
from segment.outputs.jobs import REPORT, Job
from segment.outputs.summary import MethodRow, Row
from segment.runtime.text import counted, printable
from segment.settings import METHOD_NAMES

_CARDS_PER_SECTION = 60
_MAX_OPEN_FAILURES = 20
_MAX_SWATCHES = 12

_HEAD = f"""<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="generator" content="{MARKER}">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>Segmentations</title>
<link rel="icon" href="data:,">
<style>
body {{ margin: 0 auto; padding: 16px 24px; max-width: 1700px; background: #f3f4f6; color: #1c1e21;
       font: 15px/1.45 system-ui, sans-serif; overflow-wrap: anywhere }}
h1 {{ margin: 0 }} h2 {{ margin: 0 0 6px; font-size: 16px }} p {{ margin: 4px 0 }} a {{ color: #1f5fa8 }}
section {{ display: grid; gap: 16px; margin-top: 16px; content-visibility: auto;
          grid-template-columns: repeat(auto-fill, minmax(min(560px, 100%), 1fr));
          contain-intrinsic-height: auto 11000px }}
article, details {{ padding: 12px 16px; border-radius: 8px; background: #fff }}
details {{ margin-top: 16px; border-left: 4px solid #b3261e }} summary {{ font-weight: 600 }}
img {{ width: 100%; aspect-ratio: 3; object-fit: contain }}
i {{ display: inline-block; width: 14px; height: 14px; margin: 0 4px -2px 8px; outline: 1px solid #c4c8ce }}
small {{ color: #5f6670; font-weight: 400 }} .warning {{ color: #8a5300 }}
</style>
"""


def write_gallery(path: Path, rows: Sequence[Row], table_name: str | None) -> None:
    done, failed = [row for row in rows if not row.error], [row for row in rows if row.error]
    with path.open("w", encoding="utf-8", newline="\n") as page:
        page.write(
            f"{_HEAD}<h1>Segmentations</h1>\n<p>{counted(len(done), 'image')} done, {len(failed):,} failed."
        )
        if table_name:
            page.write(f' The latest run\'s figures are also in <a href="{table_name}">{table_name}</a>.')
        page.write("</p>\n")
        if failed:
            state = " open" * (len(failed) <= _MAX_OPEN_FAILURES)
            page.write(f"<details{state}><summary>{counted(len(failed), 'failure')}</summary>\n")
            page.writelines(
                f"<p><b>{_text(row.job.input.name)}</b>: {_text(row.error)}</p>\n" for row in failed
            )
            page.write("</details>\n")
        for first in range(0, len(done), _CARDS_PER_SECTION):
            page.write(
                f"<section>\n{''.join(map(_card, done[first : first + _CARDS_PER_SECTION]))}</section>\n"
            )


def _card(row: Row) -> str:
    job = row.job
    figure = _link(job, "triptych.png" if len(row.methods) > 1 else f"{row.methods[0].method}.png")
    warnings = f'<p class="warning">{_text(row.warnings)}</p>' if row.warnings else ""
    return (
        f"<article><h2>{_text(job.input.name)} "
        f'<small>{row.width}×{row.height}, <a href="{_link(job, REPORT)}">report</a></small></h2>'
        f"<p><small><code>{_text(row.options)}</code></small></p>"
        f'<a href="{figure}"><img src="{figure}" loading="lazy" alt="The segmented image"></a>'
        f"{''.join(_palette(job, one) for one in row.methods)}{warnings}</article>\n"
    )


def _palette(job: Job, row: MethodRow) -> str:
    colors = [_text(color) for color in row.colors.split()]
    swatches = "".join(f' <i style="background:{color}"></i>{color}' for color in colors[:_MAX_SWATCHES])
    more = f" and {len(colors) - _MAX_SWATCHES} more" if len(colors) > _MAX_SWATCHES else ""
    return (
        f'<p><a href="{_link(job, f"{row.method}.png")}">{METHOD_NAMES[row.method]}</a>{swatches}{more}</p>'
    )


def _link(job: Job, part: str) -> str:
    return quote(os.fsencode(Path(job.input.subfolder, job.file_name(part)).as_posix()))


def _text(text: str) -> str:
    return html.escape(printable(text))

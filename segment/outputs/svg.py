"""The labels as an SVG drawing, with a group for each.

Where two shapes only abut, a renderer smooths each edge apart and the background shows between them. So,
as printers trap their inks, each label also has a thin line that lies under the labels drawn after it.
"""

import html
from pathlib import Path
from typing import TextIO

import numpy as np

from segment.imaging.labelling import LEFT_OUT
from segment.measuring.curves import Curves, smooth
from segment.measuring.outlines import Rings, label_rings
from segment.output_kinds import MARKER
from segment.pipeline.result import Segmentation
from segment.reading.palettes import hex_color
from segment.runtime.arrays import Array
from segment.runtime.text import printable

_TRAP = 'fill="none" stroke-linejoin="round" vector-effect="non-scaling-stroke"'
# An edge may begin with a move, go on with a line, turn in a curve, and close its ring.
_COMMANDS = ("\nM%.9g %.9g", "l%.9g %.9g", "q%.9g %.9g %.9g %.9g", "z")
_TEMPLATES = np.array(
    ["".join(text for bit, text in enumerate(_COMMANDS) if code >> bit & 1) for code in range(16)], object
)


def write_svg(path: Path, result: Segmentation) -> None:
    rings, (height, width) = label_rings(result.labels), result.labels.shape
    with path.open("w", encoding="utf-8", newline="\n") as file:
        file.write(
            f'<?xml version="1.0" encoding="UTF-8"?>\n<!-- {MARKER} -->\n'
            '<svg xmlns="http://www.w3.org/2000/svg" '
            'xmlns:inkscape="http://www.inkscape.org/namespaces/inkscape" '
            f'width="{width}" height="{height}" viewBox="0 0 {width} {height}">\n'
        )
        for label, color in enumerate(map(hex_color, result.palette)):
            name = html.escape(printable(result.names[label]) if result.names else f"Label {label}")
            file.write(f'<g id="label-{label}" inkscape:label="{name}" fill="{color}" stroke-width="2">')
            file.write(f"<title>{name}</title>\n")
            _write_paths(file, rings, label, color)
            file.write("</g>\n")
        file.write("</svg>\n")


def _write_paths(file: TextIO, rings: Rings, label: int, color: str) -> None:
    shapes, traps = [], []
    for curves in map(smooth, rings.in_batches(np.flatnonzero(rings.owners == label))):
        across = curves.rings.across
        shapes.append(_path_data(curves, np.ones(len(across), bool)))
        traps.append(_path_data(curves, (across > label) & (across != LEFT_OUT)))
    if any(traps):
        file.writelines([f'<path id="trap-{label}" stroke="{color}" {_TRAP} d="', *traps, '"/>\n'])
        # Chromium leaves pinholes in a wider stroke where its curves are tiny, so a thin one goes over it.
        file.write(f'<use href="#trap-{label}" stroke-width="1"/>\n')
    if shapes:
        file.writelines(['<path d="', *shapes, '"/>\n'])


def _path_data(curves: Curves, is_drawn: Array) -> str:
    """Return the path along the edges that leave the chosen points."""
    rings = curves.rings
    before, after = rings.neighbours()
    # In whole hundredths of a pixel, so that relative steps add up exactly.
    start, turn, control, end = (
        np.rint(100 * points).astype(np.int64)
        for points in (curves.exits, curves.entries[after], rings.points[after], curves.exits[after])
    )
    places = np.arange(len(start))
    is_whole = np.logical_and.reduceat(is_drawn, rings.offsets[:-1])[rings.ring_of_points]
    moves, closes = (before >= places) | ~is_drawn[before], (after <= places) & is_whole
    commands = np.column_stack([moves, (turn != start).any(axis=1), (end != turn).any(axis=1), closes])
    commands &= is_drawn[:, None]
    numbers = np.hstack([start, turn - start, control - turn, end - turn])[
        commands.repeat([2, 2, 4, 0], axis=1)
    ]
    text = "".join(_TEMPLATES[commands @ [1, 2, 4, 8]]) % tuple((numbers / 100).tolist())
    return text.replace(" -", "-").replace(" 0.", " .").replace("-0.", "-.")

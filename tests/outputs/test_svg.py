"""The SVG, as Chromium draws it."""

import io
from collections import Counter
from dataclasses import replace
from xml.etree import ElementTree

import numpy as np
import pytest
from PIL import Image

from segment import segment_image
from segment.imaging.labels import LEFT_OUT
from segment.measuring.outlines import OUTSIDE, label_rings
from segment.outputs.svg import smooth, write_svg
from tests.helpers import COFFEE, picture, pixels
from tests.outputs.test_save import NAMES, speckled


def rendered(page, path, width, background):
    """The drawing at this width over a colour."""
    path.with_suffix(".html").write_text(
        f'<body bgcolor="{background}"><img src="{path.name}" width="{width}">'
    )
    page.goto(path.with_suffix(".html").as_uri())
    return np.array(Image.open(io.BytesIO(page.locator("img").screenshot())).convert("RGB")).astype(int)


def test_no_seam_shows_at_any_zoom(page, tmp_path):
    result = segment_image(pixels(COFFEE)[100:220, 150:330], 6)
    write_svg(path := tmp_path / "a.svg", result)
    for width in (99, 180, 309, 1323):
        leak = abs(rendered(page, path, width, "white") - rendered(page, path, width, "black"))[1:-1, 1:-1]
        assert leak.max() <= 20 and leak.mean() < 0.1, width
    at_centres = rendered(page, path, 900, "white")[2::5, 2::5]
    assert (at_centres == result.image).all(axis=2).mean() > 0.97


def test_a_disc_is_round_a_square_is_sharp_and_what_is_left_out_is_clear(page, tmp_path):
    def scene(zoom):
        y, x = (np.mgrid[: 60 * zoom, : 120 * zoom] + 0.5) / zoom
        return np.hypot(x - 30.3, y - 29.6) < 24, (abs(x - 90) < 20) & (abs(y - 30) < 20)

    disc, square = scene(1)
    image = (255 * np.dstack([disc, square, 0 * disc, disc | square])).astype(np.uint8)
    write_svg(path := tmp_path / "a.svg", segment_image(image, 2))
    drawn, (true_disc, true_square) = rendered(page, path, 1200, "blue") > 127, scene(10)
    assert np.array_equal(drawn[..., 1], true_square)
    assert (drawn[..., 0] != true_disc).sum() < 0.8 * (np.kron(disc, np.ones((10, 10))) != true_disc).sum()
    assert drawn[0, 0].tolist() == [False, False, True]


@pytest.mark.parametrize("source", ["photograph", "two inks", "noise"])
def test_neighbours_share_every_curve(source):
    image = speckled(colors=4) if source == "noise" else COFFEE
    rings, entries, exits = smooth(label_rings(segment_image(image, 2 if source == "two inks" else 4).labels))
    after = rings.neighbours()[1]
    sides = np.sort([rings.owners[rings.ring_of_points], rings.across], axis=0).T
    ends = np.hstack([rings.points, exits]).tolist(), np.hstack([rings.points, entries])[after].tolist()
    edges = Counter(
        (*pair, *sorted(map(tuple, points))) for pair, *points in zip(sides.tolist(), *ends, strict=True)
    )
    assert {count for edge, count in edges.items() if edge[0] != OUTSIDE} == {2}
    assert (LEFT_OUT in rings.owners) == (source == "noise")


def test_each_label_is_a_named_group_in_its_colour(tmp_path):
    write_svg(tmp_path / "a.svg", result := replace(segment_image(picture()), names=NAMES))
    groups = list(ElementTree.parse(tmp_path / "a.svg").getroot())
    assert tuple(group.findtext("{*}title") for group in groups) == NAMES
    assert [group.get("fill") for group in groups] == [f"#{bytes(color).hex()}" for color in result.palette]

"""Masks and backdrops."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from segment import segment_image
from tests.helpers import picture, pixels, save


@pytest.mark.slow
@pytest.mark.parametrize(
    "make",
    [
        lambda kept: save("in/mask.png", kept),
        lambda kept: save("in/mask.png", kept.astype(np.uint8)),
        lambda kept: save("in/mask.jpg", kept * np.uint8(255)),
        lambda kept: save("in/mask.png", np.dstack([np.full((40, 60, 3), 200), kept * 255]).astype(np.uint8)),
    ],
)
def test_one_mask_serves_all_inputs_of_its_size(cli, make):
    kept = np.indices((40, 60)).sum(axis=0) > 30
    save("in/a.png"), save("in/b.png", picture(height=41))
    first, second = cli("in", "--mask", make(kept), "--json", status=1).reports
    assert_array_equal(pixels(first["results"]["fcm"]["file"]) != 255, kept)
    assert "mask is 60×40, but that of the image is 60×41" in second["error"]


def test_resume_notices_a_changed_mask(cli):
    cli(save("a.png"), "--mask", save("m.png", np.tri(40, 60, dtype=bool)))
    assert "Kept" in cli("a.png", "--mask", "./m.png", "--resume").out
    assert "Wrote" in cli("a.png", "--mask", save("m.png", ~np.tri(40, 60, dtype=bool)), "--resume").out


@pytest.mark.parametrize("scale", [1, 6])
def test_a_backdrop_goes_by_its_colour_or_by_touching_the_border(scale):
    y, x = np.indices((200 * scale, 300 * scale)) / scale
    distance = np.hypot(y - 100, x - 150)
    ring = (distance > 20) & (distance < 70)
    noise = np.random.default_rng(0).normal(0, 2, (*ring.shape, 3))
    flat, shaded = (
        np.uint8(np.where(ring[..., None], (60, 130, 50), paper) + noise)
        for paper in (240, 240 - x[..., None] / 3)
    )
    assert_array_equal(segment_image(flat, ignore="white").labels != 255, ring)
    assert_array_equal(segment_image(shaded, ignore="border").labels != 255, distance < 70)


def test_leaving_everything_out_is_an_error():
    with pytest.raises(ValueError, match="no pixel is left"):
        segment_image(np.full((9, 9), 255, np.uint8), ignore="border")

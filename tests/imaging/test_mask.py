"""Masks and backdrops."""

import numpy as np
import pytest
import rasterio
import tifffile
from numpy.testing import assert_array_equal
from PIL import Image
from rasterio.transform import Affine
from rasterio.warp import calculate_default_transform, reproject

from segment import segment_image
from tests.helpers import picture, pixels, save
from tests.measuring.test_areas import UTM, save_map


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


KEPT = np.hypot(*(np.indices((40, 60)) // 4 - np.array([4, 6])[:, None, None])) < 3.5


@pytest.mark.parametrize("mask", [KEPT[::4, ::4], KEPT.repeat(3, 0).repeat(3, 1)])
def test_a_mask_of_the_same_shape_is_scaled_with_a_note(mask):
    with pytest.warns(UserWarning, match="is scaled to the image's 60×40"):
        assert_array_equal(segment_image(picture(), mask=mask).labels != 255, KEPT)


def test_a_mask_of_another_shape_is_refused():
    with pytest.raises(ValueError, match="the size of the mask is 20×20"):
        segment_image(picture(), mask=KEPT[:20, :20])


@pytest.mark.parametrize("crs", ["EPSG:32633", "EPSG:4326"])
def test_a_georeferenced_mask_goes_by_its_coordinates(cli, crs):
    save_map("a.tif", "EPSG:32633", UTM)
    with rasterio.open(save_map("m.tif", "EPSG:32633", UTM, np.dstack([KEPT * 255] * 3))) as own:
        finer, *_ = calculate_default_transform(
            own.crs, crs, 60, 40, *own.bounds, dst_width=900, dst_height=600
        )
        place = finer @ Affine.translation(90, 0)  # it no longer covers the left edge
        moved = reproject(
            own.read(), np.zeros((3, 600, 900), np.uint8), UTM, None, None, own.crs, None, place, crs
        )[0]
    save_map("m.tif", crs, place, np.moveaxis(moved, 0, -1))
    assert cli("a.tif", "--mask", "m.tif").messages == []
    assert_array_equal(pixels("outputs/a_fcm.png") != 255, KEPT)


@pytest.mark.parametrize("name", ["m.tif", "m.png"])
def test_imagejs_inverting_lut_is_honoured_and_named(tmp_path, name):
    values, path = KEPT * np.uint8(255), tmp_path / name
    if name == "m.tif":
        tifffile.imwrite(path, values, photometric="miniswhite", description="ImageJ=1.54f\n", metadata=None)
    else:
        (
            (image := Image.fromarray(values)).putpalette(np.arange(255, -1, -1).repeat(3).tolist()),
            image.save(path),
        )
    with pytest.warns(UserWarning, match="inverting LUT"):
        assert_array_equal(segment_image(picture(), mask=path).labels != 255, KEPT)

"""Counting objects, and parting those that touch."""

import json
import pickle
from pathlib import Path

import numpy as np
import pytest
import shapely
import tifffile
from numpy.testing import assert_array_equal
from scipy import ndimage

from segment import load_model, segment_image, teach
from tests.helpers import disc, photo, pixels, save, table

PAIRS = [(40 + 70 * (k // 3), 40 + 90 * (k % 3) + 25 * side) for k in range(6) for side in (0, 1)]
SEEDS = np.any([disc(y, x, 14) for y, x in PAIRS], axis=0)


def count(truth, **options):
    return segment_image(photo(truth), 2, count=1, **options)


@pytest.mark.parametrize(("radius", "apart", "shift"), [(5, 1.95, 0), (14, 1.6, 0.9), (60, 1.6, 0.9)])
def test_packed_discs_are_parted_at_any_size(radius, apart, shift):
    shape = 8 * radius, 11 * radius
    middles = [
        (radius * (2 + apart * row), radius * (2 + max(apart, 1.85) * column + shift * (row % 2)))
        for row in range(3)
        for column in range(4)
    ]
    result = count(np.any([disc(y, x, radius, shape=shape) for y, x in middles], axis=0))
    assert result.counts == {"1": 12}
    assert len({result.instances[int(y), int(x)] for y, x in middles}) == 12


def test_long_grains_stay_whole_and_small_holes_close():
    grains = np.any([disc(25 + 35 * k, 150, 9, 40 + 6 * k) for k in range(5)], axis=0)
    result = count(grains & ~disc(60, 150, 3))
    assert (result.counts, result.instances[60, 150], result.labels[60, 150]) == ({"1": 5}, 2, 0)
    assert_array_equal(result.labels, segment_image(photo(grains & ~disc(60, 150, 3)), 2).labels)


@pytest.mark.parametrize("width", [3, 7, 12])
def test_a_rim_is_not_chopped_into_objects(cli, width):
    shape, random = (440, 440), np.random.default_rng(0)
    wobble = ndimage.gaussian_filter(random.normal(size=shape), 5)
    rim = np.abs(np.hypot(*(np.indices(shape) - 220)) - 200) < width / 2 * (1 + 0.25 * wobble / wobble.std())
    colonies = np.any(
        [disc(y, x, 7, shape=shape) for y in range(120, 330, 50) for x in range(120, 330, 50)], axis=0
    )
    (report,) = cli(save("a.png", photo(rim | colonies)), "-c", 2, "--count", 1, "--json").reports
    cluster = report["results"]["hamfcm"]["clusters"][1]
    assert (cluster["count"], cluster["uncounted"]) == (25, pytest.approx(rim.sum(), rel=0.05))
    assert "went uncounted" in report["warnings"][0]


def test_a_chain_of_objects_is_no_rim():
    chain = np.any(
        [disc(100 + 60 * np.sin(k / 6), 20 + 13 * k, 8.5, shape=(200, 600)) for k in range(42)], axis=0
    )
    assert count(chain).counts["1"] == pytest.approx(42, abs=1)


def test_the_tiniest_objects_count_if_all_are_like_that():
    y, x = np.indices((40, 60))
    assert segment_image(np.uint8((y % 4 < 2) & (x % 4 < 2)) * 200, 2, count=1).counts == {"1": 150}


def test_a_seam_parts_what_the_outline_does_not():
    y, x = np.indices((120, 200))
    lumps = [((y - 60) / 20) ** 2 + ((x - middle) / 20) ** 2 for middle in (90, 110)]
    inside = np.minimum(*lumps) < 1
    tone = inside * (1 - 0.4 * np.exp(-(((x - 100) / 2) ** 2)))
    assert segment_image(40 / 255 + 0.7 * ndimage.gaussian_filter(tone, 0.7), 2, count=1).counts == {"1": 2}


def test_all_outputs_share_the_counts_and_the_numbers(cli):
    save("in/a.png", photo(SEEDS)), save("in/empty.png", photo(SEEDS & False))
    options = "--colors 1e328c,d7b464 --names cloth=1e328c,seed=d7b464 --count seed --method fcm -j 1"
    call = cli("in", *options.split(), "--save", "objects,geojson,instances,overlay")
    assert ("(12 objects)" in call.out, "(0 objects)" in call.out) == (True, True)
    assert [row["count"] for row in table("outputs/classes.csv")] == ["", "12", "", "0"]
    assert "12 objects" in Path("outputs/index.html").read_text("utf-8")
    instances, rows = tifffile.imread("outputs/a_fcm_instances.tif"), table("outputs/a_fcm_objects.csv")
    features = json.loads(Path("outputs/a_fcm.geojson").read_text())["features"]
    assert [row["name"] for row in rows] == ["seed"] * 12 + ["cloth"]
    for row, feature in zip(rows[:12], features, strict=False):
        shape, number = shapely.geometry.shape(feature["geometry"]), int(row["object"])
        assert (
            feature["properties"]["object"]
            == number
            == instances[int(shape.centroid.y), int(shape.centroid.x)]
        )
        assert shape.area == int(row["pixels"]) == (instances == number).sum()
    assert (pixels("outputs/a_fcm_overlay.png")[40, 48:57] == (255, 230, 0)).all(axis=1).sum() == 2
    assert (
        "2 already done"
        in cli("in", *options.split(), "--save", "objects,geojson,instances,overlay", "--resume").out
    )


def test_two_classes_are_counted_apart_and_a_pickle_keeps_them():
    truth = SEEDS * 1
    truth[disc(40, 36, 4)] = 2
    image = photo(truth, [(30, 50, 140), (215, 180, 100), (255, 0, 0)])
    result = pickle.loads(
        pickle.dumps(segment_image(image, colors=["1e328c", "d7b464", "red"], count=[1, "red"], zones="1x2"))
    )
    assert result.counts == {"#d7b464": 12, "red": 1}
    assert result.objects["name"][result.instances[40, 36] - 1] == "red"
    assert np.nansum(result.zones["count"]) == 13


def test_numbered_masks_teach_the_parting(tmp_path):
    def blocks(seed):
        """Bricks that abut, and show only a faint joint."""
        random, numbers = np.random.default_rng(seed), np.zeros((200, 300), np.uint16)
        for k in range(80):
            top, left = 6 + 24 * (k // 10), 8 + 58 * (k % 10 // 2) + 18 * (k % 2)
            numbers[top : top + 16, left : left + 18] = k + 1
        joints = ndimage.maximum_filter(numbers, 2) != ndimage.minimum_filter(numbers, 2)
        return (40 + (numbers > 0) * (160 - 25 * joints) + random.normal(0, 3, numbers.shape)).astype(
            np.uint8
        ), numbers

    teach([blocks(0)], {"gap": 0, "brick": 1}, labels=True, method="fcm").save(tmp_path / "m.json")
    assert segment_image(blocks(1)[0], 2, count=1).counts == {"1": 40}
    assert segment_image(blocks(1)[0], model=load_model(tmp_path / "m.json"), count="brick").counts == {
        "brick": 80
    }


@pytest.mark.parametrize(
    ("options", "status", "cause"),
    [
        ("--colors red,blue --count seed", 2, "they are red and blue"),
        ("--count 5", 1, "numbered from 0 to 2"),
        ("--save instances", 2, "needs --count"),
    ],
)
def test_an_unknown_class_is_named(cli, options, status, cause):
    assert cause in cli(save("a.png"), *options.split(), status=status).messages[0]

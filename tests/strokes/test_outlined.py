"""Outlines from QuPath, QGIS, LabelMe and ImageJ."""

import base64
import io
import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import rasterio
from matplotlib.path import Path as Polygon
from numpy.testing import assert_array_equal
from PIL import Image
from pyproj import Transformer
from roifile import ROI_TYPE, ImagejRoi, roiwrite

from segment import teach
from segment.reading.errors import ImageError
from segment.reading.load import load_picture
from segment.reading.picture import Picture
from segment.settings import DEFAULTS
from segment.strokes.read import open_strokes
from tests.helpers import pixels, save, scene

PICTURE = Picture(scene()[0])
BOXES = {"soil": (5, 5, 190, 15), "leaf": (60, 50, 90, 100), "spot": (118, 70, 132, 80)}


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def ring(left, top, right, bottom):
    return [[left, top], [right, top], [right, bottom], [left, bottom], [left, top]]


def feature(rings, kind="Polygon", **properties):
    return {"type": "Feature", "geometry": {"type": kind, "coordinates": rings}, "properties": properties}


def written(content, name="a_strokes.geojson"):
    Path(name).write_text(json.dumps(content), "utf-8")
    return name


def qupath():
    named = [feature([ring(*box)], classification={"name": name}) for name, box in BOXES.items()]
    return written({"type": "FeatureCollection", "features": named})


def qgis():
    return written(
        [feature([[[x, -y] for x, y in ring(*box)]], id=1, Art=name) for name, box in BOXES.items()]
    )


def labelme():
    shapes = [
        {"label": name, "points": [box[2:], box[:2]], "shape_type": "rectangle"}
        for name, box in BOXES.items()
    ]
    return written({"shapes": shapes, "imageWidth": 200, "imageHeight": 150}, "a_strokes.json")


def imagej():
    rois = [ImagejRoi.frompoints(ring(*box), name=f"{name}-1") for name, box in BOXES.items()]
    rois[0] = ImagejRoi(roitype=ROI_TYPE.RECT, name="soil", left=5, top=5, right=190, bottom=15)
    roiwrite("a_strokes.zip", rois)
    return "a_strokes.zip"


def covered(path, picture=PICTURE):
    strokes = open_strokes(path, picture, DEFAULTS)
    return {str(key): strokes.marks == index for index, key in enumerate(strokes.keys)}


def assert_has_the_boxes(found):
    assert set(found) == set(BOXES)
    for name, (left, top, right, bottom) in BOXES.items():
        assert found[name][top:bottom, left:right].all()
        assert found[name].sum() == (right - left) * (bottom - top)


@pytest.mark.parametrize("program", [qupath, qgis, labelme, imagej])
def test_each_program_gives_exactly_the_pixels_that_were_outlined(program):
    assert_has_the_boxes(covered(program()))


def test_the_command_takes_the_names_from_the_outlines(cli):
    save("a.png", scene()[0]), qupath()
    result = cli("a.png", "--examples", ".", "--json").reports[0]["results"]["hamfcm"]
    assert result["names"] == ["leaf", "soil", "spot"]
    assert (np.array([1, 0, 2])[pixels(result["file"])] == scene()[1]).mean() > 0.97


def test_names_give_the_order_and_must_be_there():
    example = [(scene()[0], labelme())]
    assert teach(example, {"Spot": "blue", "soil": "red"}).names == ("Spot", "soil", "leaf")
    with pytest.raises(ValueError, match="no strokes for 'stem'"):
        teach(example, {"stem": "red"})


@pytest.mark.parametrize("seed", range(5))
def test_a_pixel_is_inside_if_its_centre_is(seed):
    corners = np.random.default_rng(seed).uniform(-20, 210, (9, 2))
    centers = np.indices((150, 200))[::-1].reshape(2, -1).T + 0.5
    found = covered(written(feature([corners.tolist()], label="a")))["a"]
    assert_array_equal(found.ravel(), Polygon(corners).contains_points(centers))


def test_holes_stay_open_and_the_smaller_shape_wins():
    spot, leaf = [ring(50, 50, 60, 60)], [ring(0, 0, 100, 100), ring(10, 10, 20, 20)]
    found = covered(written([feature(spot, name="spot"), feature([leaf], "MultiPolygon", name="leaf")]))
    assert (found["spot"].sum(), found["leaf"].sum()) == (100, 9800)


def test_lines_points_circles_and_masks_are_marks():
    Image.fromarray(np.tri(10, dtype=np.uint8)).save(file := io.BytesIO(), "PNG")
    kinds = {
        "linestrip": [[0, 0], [9, 0]],
        "point": [[20, 20]],
        "circle": [[70, 70], [90, 70]],
        "mask": [[150, 100], [159, 109]],
    }
    mask = base64.b64encode(file.getvalue()).decode()
    shapes = [{"label": kind, "shape_type": kind, "points": own, "mask": mask} for kind, own in kinds.items()]
    found = covered(written({"shapes": shapes}, "a.json"))
    assert [found[kind].sum() for kind in kinds] == [10, 9, pytest.approx(np.pi * 400, 0.01), 55]
    assert_array_equal(found["mask"][100:110, 150:160], np.tri(10))


def test_outlines_of_a_slide_fit_a_coarser_level():
    slide = written(
        [feature([(4 * np.array(ring(*box))).tolist()], name=name) for name, box in BOXES.items()]
    )
    assert_has_the_boxes(covered(slide, replace(PICTURE, full_size=(800, 600))))


@pytest.mark.parametrize(("code", "is_named"), [(32633, True), (32633, False), (4326, False), (3857, True)])
def test_outlines_on_a_map_go_by_their_coordinates(code, is_named):
    place = rasterio.Affine(0.5, 0, 500_000, 0, -0.5, 5_000_000)
    with rasterio.open("a.tif", "w", "GTiff", 200, 150, 3, "EPSG:32633", place, "uint8") as file:
        file.write(np.moveaxis(scene()[0], 2, 0))
    project = Transformer.from_crs(32633, code, always_xy=True).transform
    rings = {
        name: [project(500_000 + x / 2, 5e6 - y / 2) for x, y in ring(*box)] for name, box in BOXES.items()
    }
    content = {"features": [feature([own], CLASS=name) for name, own in rings.items()]}
    if is_named:
        content["crs"] = {"properties": {"name": f"urn:ogc:def:crs:EPSG::{code}"}}
    assert_has_the_boxes(covered(written(content), load_picture("a.tif", DEFAULTS)))


def test_outlines_that_are_left_out_are_counted():
    shapes = [feature([ring(0, 0, 9, 9)], name="a"), feature([ring(0, 0, 5, 5)])]
    strokes = open_strokes(written([*shapes, feature([ring(300, 0, 309, 9)], name="a")]), PICTURE, DEFAULTS)
    assert [note.split()[:4] for note in strokes.notes] == [
        ["left", "out", "1", "outline"],
        ["left", "out", "1", "outline"],
    ]


@pytest.mark.parametrize(
    ("content", "name", "cause"),
    [
        ([feature([ring(0, 0, 9, 9)])], "a.geojson", "no outline has a class"),
        ([feature([ring(900, 0, 909, 9)], name="a")], "a.geojson", "no outline lies on the image"),
        ([feature([ring(0, 0, float("nan"), 9)], name="a")], "a.geojson", "not a number"),
        ({"type": "Topology"}, "a.geojson", "'geometry' is missing"),
        (7, "a.json", "damaged"),
        ({"shapes": [], "imageWidth": 9, "imageHeight": 9}, "a.json", "the size of the outlines is 9×9"),
        ("text", "a.zip", "ImageJ"),
        ("text", "a.roi", "damaged"),
    ],
)
def test_bad_outlines_are_refused_with_the_cause(content, name, cause):
    with pytest.raises(ImageError, match=f"{name}: .*{cause}"):
        covered(written(content, name))

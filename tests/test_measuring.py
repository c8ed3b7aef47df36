"""Areas and objects, against scikit-image's `regionprops` and PROJ's geodesics."""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pyproj
import pytest
import rasterio
from affine import Affine
from skimage import measure

from segment import segment_image
from segment.measuring.areas import ruler_for
from segment.reading.load import load_picture
from segment.settings import DEFAULTS
from tests.helpers import COFFEE, ROOT, picture, pixels, python, save

UTM = Affine(30, 0, 400_000, 0, -20, 5_000_000)
WITHOUT_GEO = (
    "import sys, segment.cli as cli; sys.modules.update(pyproj=None, shapely=None, rasterio=None); cli.main()"
)
DISTORTED = {
    "degrees": ("EPSG:4326", Affine(0.5, 0, 10, 0, -0.5, 70)),
    "centimetres in degrees": ("EPSG:4326", Affine(2e-7, 0, 10, 0, -1e-7, 50)),
    "web mercator": ("EPSG:3857", Affine(2e4, 0, 1e6, 0, -2e4, 9e6)),
    "turned": ("EPSG:3857", Affine(3, 1, 1e6, 2, -4, 8e6)),
    "polar": ("EPSG:3413", Affine(1e4, 0, 3e6, 0, -1e4, 2e6)),
    "no code": ("+proj=merc +lon_0=12 +lat_ts=20 +datum=WGS84", Affine(100, 0, 0, 0, -100, 7e6)),
}


def save_map(path, crs, transform, array=None):
    bands = np.moveaxis(picture() if array is None else array, 2, 0)
    profile = {"count": 3, "height": bands.shape[1], "width": bands.shape[2], "dtype": "uint8"}
    with rasterio.open(path, "w", "GTiff", crs=crs, transform=transform, **profile) as file:
        file.write(bands)
    return path


def on_the_ground(crs, transform, left, top, right, bottom):
    """The area and the perimeter of a box of pixels, in metres."""
    along = np.linspace(0, 1, 200)
    x = np.interp(
        np.concatenate([along + side for side in range(4)]), range(5), [left, right, right, left, left]
    )
    y = np.interp(
        np.concatenate([along + side for side in range(4)]), range(5), [top, top, bottom, bottom, top]
    )
    degrees = pyproj.Transformer.from_crs(crs, 4326, always_xy=True).transform(*(transform @ (x, y)))
    return np.abs(pyproj.Geod(ellps="WGS84").polygon_area_perimeter(*degrees))


def clusters(report):
    return report["results"]["hamfcm"]["clusters"]


def test_objects_agree_with_regionprops():
    image = pixels(COFFEE)[100:220, 150:330]
    result = segment_image(image, 5)
    table = pd.DataFrame(result.objects)
    regions = measure.regionprops(measure.label(result.labels, background=255), image)
    expected = {
        ("object", "pixels"): [(one.label, one.area) for one in regions],
        ("y", "x"): [one.centroid for one in regions],
        ("top", "left", "height", "width"): [(*one.bbox[:2], *one.image.shape) for one in regions],
        ("major_axis", "minor_axis"): [(one.axis_major_length, one.axis_minor_length) for one in regions],
        ("perimeter", "label"): [(one.perimeter, result.labels[tuple(one.coords[0])]) for one in regions],
        ("red", "green", "blue"): [one.intensity_mean for one in regions],
    }
    assert len(regions) > 100
    for columns, values in expected.items():
        np.testing.assert_allclose(table[list(columns)], values, atol=1e-4, err_msg=str(columns))
    assert table.area.isna().all() and (result.areas, result.unit) == (None, None)


def test_pixels_that_are_not_square():
    result = segment_image(picture(), pixel_size="0.5x2um")
    table = pd.DataFrame(result.objects)
    regions = measure.regionprops(measure.label(result.labels, background=255), spacing=(2, 0.5))
    expected = [(one.area, one.axis_major_length, one.axis_minor_length) for one in regions]
    np.testing.assert_allclose(table[["area", "major_axis", "minor_axis"]], expected)
    np.testing.assert_allclose(table.perimeter, 2 * (0.5 * (table.width - 1) + 2 * (table.height - 1)))
    assert (result.areas.sum(), result.unit) == (2400, "um")


def test_a_photograph_has_pixels_and_no_area(cli):
    report = cli(save("a.jpg", dpi=(72, 72)), "--json").reports[0]
    assert sum(one["pixels"] for one in clusters(report)) == 2400
    assert "pixel_size" not in report and not any("area" in one for one in clusters(report))


@pytest.mark.parametrize(("crs", "unit"), [("EPSG:32633", "m"), ("EPSG:27700", "m"), ("EPSG:2263", "ft")])
def test_an_even_map_is_measured_in_its_own_units(cli, crs, unit):
    report = cli(save_map("a.tif", crs, Affine(30, 0, 400_000, 0, -20, 200_000)), "--json").reports[0]
    assert report["pixel_size"] == {"x": pytest.approx(30, 1e-5), "y": pytest.approx(20, 1e-5), "unit": unit}
    assert [one["area"] / one["pixels"] for one in clusters(report)] == pytest.approx([600] * 3, rel=1e-5)
    assert report["warnings"] == []


@pytest.mark.parametrize("name", DISTORTED)
def test_a_map_that_distorts_is_measured_on_the_ground(tmp_path, name):
    result = segment_image(save_map(tmp_path / "a.tif", *DISTORTED[name]))
    boxes = np.array([(0, 0, 30, 13), (0, 13, 30, 40), (30, 0, 60, 40)])
    areas = [on_the_ground(*DISTORTED[name], *box)[0] for box in boxes]
    # A perimeter runs through the centres of the outermost pixels.
    perimeters = [on_the_ground(*DISTORTED[name], *box)[1] for box in boxes + np.array([1, 1, -1, -1]) / 2]
    table = pd.DataFrame(result.objects).sort_values("label")
    assert result.unit == "m"
    np.testing.assert_allclose([result.areas, table.area], [areas, areas], rtol=1e-3)
    np.testing.assert_allclose(table.perimeter, perimeters, rtol=0.01)


def test_the_whole_world_and_its_windows(tmp_path):
    path = save_map(tmp_path / "a.tif", "EPSG:4326", Affine(1, 0, -180, 0, -1, 90), picture(0, 180, 360))
    result = segment_image(path)
    assert result.areas.sum() == pytest.approx(510.0656e12, rel=2e-4)
    ruler = ruler_for(None, load_picture(path, DEFAULTS).georeference, (360, 180))
    corners = [(left, top) for left in (0, 200) for top in (0, 100)]
    windows = [ruler.areas(result.labels[y : y + 100, x : x + 200], 3, x, y) for x, y in corners]
    np.testing.assert_allclose(sum(windows), result.areas)


def test_a_given_size_goes_before_the_maps(tmp_path):
    result = segment_image(save_map(tmp_path / "a.tif", *DISTORTED["degrees"]), pixel_size="2m")
    assert result.areas.sum() == 4 * 2400


def test_a_map_off_the_globe_has_no_areas_and_says_why(cli):
    report = cli(save_map("a.tif", "EPSG:4326", UTM), "--json").reports[0]
    assert "area" not in clusters(report)[0] and "off the globe" in report["warnings"][0]


@pytest.mark.parametrize("name", ["degrees", "web mercator", "no code"])
def test_without_the_geo_extra_a_map_that_distorts_has_no_areas(cli, name):
    report = json.loads(python(WITHOUT_GEO, save_map("a.tif", *DISTORTED[name]), "--json").stdout)
    assert "area" not in clusters(report)[0] and ".[geo]" in report["warnings"][0]


def test_without_the_geo_extra_plain_areas_work_and_polygons_say_what_to_install(cli):
    save_map("a.tif", "EPSG:32633", UTM)
    report = json.loads(python(WITHOUT_GEO, "a.tif", "--json", "--save", "objects,tiff").stdout)
    assert (clusters(report)[0]["area"], report["warnings"]) == (390 * 600, [])
    refused = python(WITHOUT_GEO, "a.tif", "--save", "geojson")
    assert refused.returncode and 'pip install ".[geo]"' in refused.stderr


def test_the_table_of_classes_covers_the_folder(cli):
    save("in/a.png"), save("in/b.png", picture(1))
    cli("in", "--pixel-size", "0.5mm")
    cli(save("c.png"), "--method", "fcm")
    table = pd.read_csv("outputs/classes.csv")
    assert " ".join(table.columns) == "input method label name color pixels share area unit"
    assert table.groupby(["input", "method"]).pixels.sum().tolist() == [2400] * 5
    scaled = table[table.input != "c.png"]
    assert (scaled.area == scaled.pixels / 4).all() and set(scaled.unit) == {"mm"}
    assert table[table.input == "c.png"].area.isna().all()


def test_a_shared_label_with_no_pixels_has_a_row_of_zeros(cli):
    save("in/a.png"), save("in/b.png", picture()[20:])
    cli("in", "--shared-palette", "--method", "fcm")
    assert pd.read_csv("outputs/classes.csv").pixels.tolist() == [390, 810, 1200, 0, 600, 600]


def test_an_edited_table_of_classes_is_kept(cli):
    save("in/a.png"), cli("in")
    (table := Path("outputs/classes.csv")).write_bytes(edited := table.read_bytes() + b"mine")
    cli("in")
    assert table.read_bytes() == edited and len(pd.read_csv("outputs/classes_2.csv")) == 6


def test_reports_of_the_first_version_get_their_pixels(cli):
    shutil.copytree(ROOT / "tests" / "stored" / "format1", ".", dirs_exist_ok=True)
    save("in/b.png"), cli("in", "-o", "results")
    assert pd.read_csv("results/classes.csv").query("input == 'a.png'").pixels.tolist() == [8, 16, 24] * 2

"""Our results lie where GDAL puts their input, or a warning says that they do not."""

import json
from pathlib import Path

import numpy as np
import pytest
import rasterio
import rasterio.shutil
import rasterio.warp
import tifffile

from tests.helpers import picture, save
from tests.measuring.test_areas import UTM, save_map

pytestmark = pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning")


def tagged(name, keys, tags):
    directory = (
        1,
        1,
        0,
        len(keys),
        *(number for key, value in keys.items() for number in (key, 0, 1, value)),
    )
    numbers = [(code, "d", len(values), values, True) for code, values in tags.items()]
    tifffile.imwrite(name, picture(), extratags=[*numbers, (34735, "H", len(directory), directory, True)])
    return name


def converted(name, driver, **options):
    rasterio.shutil.copy(save_map("source.tif", "EPSG:32633", UTM), name, driver, **options)
    return name


def with_world_file(name, world, keys=None):
    Path(world).write_text("0.5\r\n0.1\r\n0.2\r\n-0.5\r\n500000.25\r\n4999999.75\r\n")
    return tagged(name, keys, {}) if keys else save(name)


ZONE_33 = {1024: 1, 1025: 1, 3072: 32633}
TIES = (0, 0, 0, 5e5, 4e6, 0, 60, 0, 0, 500_060, 4e6, 0, 0, 40, 0, 5e5, 3_999_950, 0)
MAPS = {
    "negative ScaleY": lambda: tagged("a.tif", ZONE_33, {33550: (1, -1, 0), 33922: TIES[:6]}),
    "control points": lambda: tagged("a.tif", ZONE_33, {33922: TIES}),
    "control points at centres": lambda: tagged("a.tif", ZONE_33 | {1025: 2}, {33922: TIES}),
    "GeoJP2": lambda: converted("a.jp2", "JP2OpenJPEG", gmljp2="NO"),
    "aux.xml": lambda: converted("a.png", "PNG"),
    "tfw": lambda: with_world_file("a.tif", "a.tfw"),
    "tfw and keys": lambda: with_world_file("a.tif", "a.TFW", ZONE_33),
    "jgw": lambda: with_world_file("a.jpg", "a.jgw"),
    "wld": lambda: with_world_file("a.png", "a.wld"),
}


def place(path):
    with rasterio.open(path) as file:
        points, system = file.gcps
        numbers = [number for one in points for number in (one.row, one.col, one.x, one.y)]
        return file.crs or system, pytest.approx([*file.transform, *numbers])


@pytest.mark.parametrize("kind", MAPS)
def test_the_labels_and_all_the_memberships_lie_where_gdal_puts_the_input(cli, kind):
    result = cli(name := MAPS[kind](), "--save", "tiff,memberships", "--json").reports[0]["results"]["fcm"]
    for key in ("tiff", "memberships"):
        (system, numbers), expected = place(result[key]), place(name)
        assert (system, numbers.expected) == expected
    with rasterio.open(result["memberships"]) as file:
        np.testing.assert_array_equal(file.read().argmax(axis=0), tifffile.imread(result["tiff"]))
        assert file.count == 3


def test_control_points_follow_the_grid_and_give_no_areas(cli):
    report = cli(
        MAPS["control points"](), "--grid", "--size", "30x10", "--save", "tiff,geojson", "--json"
    ).reports[0]
    with rasterio.open(report["results"]["fcm"]["tiff"]) as file:
        assert [(one.col, one.row) for one in file.gcps[0]] == [(0, 0), (30, 0), (0, 10)]
    assert "pixel_size" not in report
    assert ["control points" in text for text in report["warnings"]] == [True, True]


@pytest.mark.parametrize(
    ("code", "corner"), [(26943, (6_010_000, 2_110_000)), (32610, (1_810_000, 13_720_000))]
)
def test_a_unit_of_feet_overrules_a_metric_code(cli, code, corner):
    tagged(
        "a.tif", {1024: 1, 1025: 1, 3072: code, 3076: 9003}, {33550: (1, 1, 0), 33922: (0, 0, 0, *corner, 0)}
    )
    report = cli("a.tif", "-c", 1, "--save", "geojson", "--json").reports[0]
    result = report["results"]["fcm"]
    assert (report["pixel_size"]["unit"], result["clusters"][0]["area"]) == ("ft", pytest.approx(2400, 1e-4))
    with rasterio.open("a.tif") as file:
        expected = np.ravel(rasterio.warp.transform(file.crs, "EPSG:4326", *zip(corner)))
    ring = json.loads(Path(result["geojson"]).read_bytes())["features"][0]["geometry"]["coordinates"][0]
    assert ring[0] == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: converted("a.jp2", "JP2OpenJPEG", geojp2="NO"), "GMLJP2"),
        (lambda: (Path("a.tab").touch(), save("a.tif"))[1], "a.tab"),
        (lambda: (Path("a.pgw").write_text("1 0 0"), save("a.png"))[1], "a.pgw beside it is no world file"),
        (lambda: (Path("a.png.aux.xml").write_text("<SRS"), save("a.png"))[1], "damaged"),
    ],
)
def test_a_place_that_is_not_read_is_named(cli, make, cause):
    assert cause in cli(make()).messages[0]


def test_resume_notices_a_world_file_but_not_qgis_statistics(cli):
    cli(save("a.png"))
    Path("a.png.aux.xml").write_text("<PAMDataset><PAMRasterBand band='1'/></PAMDataset>")
    assert "Kept" in cli("a.png", "--resume").out
    assert "Wrote" in cli(with_world_file("a.png", "a.pgw"), "--resume").out

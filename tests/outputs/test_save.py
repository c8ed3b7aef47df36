"""Each export, read back by GDAL, GEOS, pandas or scikit-image."""

import json
import sys
from dataclasses import replace
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pyproj
import pytest
import rasterio
import shapely
import skimage.io
import tifffile
from affine import Affine
from PIL import Image
from rasterio.features import rasterize
from skimage import measure

from segment import segment_image
from segment.measuring import outlines
from segment.output_kinds import missing_packages
from segment.outputs import geojson, lists, tiff
from segment.outputs.jobs import starts_with_marker
from segment.reading.color_names import read_gimp_palette
from segment.runtime import progress
from tests.helpers import COFFEE, contents, picture, pixels, save
from tests.measuring.test_areas import DISTORTED, UTM, save_map

pytestmark = pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning")

EVERYTHING = "objects,geojson,svg,tiff,palette,cutouts,memberships"
NAMES = ('=1+1,"a"', "<b>&amp; 100%s</b>", "lá 葉")


def speckled(seed=0, colors=3, shape=(45, 70)):
    """An RGBA image of noise in a few greys, with transparent pixels."""
    random = np.random.default_rng(seed)
    grey = random.choice(colors, shape, p=[0.6, *[0.4 / (colors - 1)] * (colors - 1)]) * 60
    return np.dstack([grey, grey, grey, 255 * (random.random(shape) > 0.05)]).astype(np.uint8)


def features_of(path):
    features = json.loads(Path(path).read_bytes())["features"]
    return [one["properties"] for one in features], [
        shapely.geometry.shape(one["geometry"]) for one in features
    ]


@pytest.mark.parametrize("colors", [2, 4])
def test_polygons_are_valid_and_cover_their_objects_exactly(cli, monkeypatch, colors):
    monkeypatch.setattr(outlines, "_POINTS_AT_ONCE", 300)
    cli(save("a.png", speckled(colors=colors)), "-c", colors, "--save", "geojson,objects")
    labels, table = pixels("outputs/a_fcm.png"), pd.read_csv("outputs/a_fcm_objects.csv")
    properties, shapes = features_of("outputs/a_fcm.geojson")
    assert shapely.is_valid(shapes).all()
    assert shapely.area(shapes).tolist() == table.pixels.tolist()
    assert pd.DataFrame(properties)[["object", "label"]].equals(table[["object", "label"]])
    burnt = rasterize(zip(shapes, table.object, strict=True), labels.shape)
    assert np.array_equal(burnt, measure.label(labels, background=255))
    assert shapely.get_num_interior_rings(shapely.get_parts(shapes)).any()


@pytest.mark.parametrize("place", [("EPSG:32633", UTM), *DISTORTED.values()], ids=["utm", *DISTORTED])
def test_the_exports_of_a_map_lie_over_it(cli, place):
    cli(save_map("a.tif", *place, speckled()[..., :3]), "--method", "fcm", "--save", EVERYTHING)
    labels = pixels("outputs/a_fcm.png")
    with rasterio.open("a.tif") as source:
        for name in ("a_fcm.tif", "a_fcm_memberships.tif"):
            with rasterio.open(f"outputs/{name}") as file:
                assert (file.crs, file.transform, file.shape) == (source.crs, source.transform, source.shape)
    properties, shapes = features_of("outputs/a_fcm.geojson")
    assert shapely.is_valid(shapes).all()
    assert all(part.exterior.is_ccw for part in shapely.get_parts(shapes))
    to_map = pyproj.Transformer.from_crs(4326, place[0], always_xy=True).transform
    on_map = shapely.transform(shapes, to_map, interleaved=False)
    values = [one["label"] for one in properties]
    assert np.array_equal(
        rasterize(zip(on_map, values, strict=True), labels.shape, 9, transform=place[1]), labels
    )


def test_polygons_are_cut_at_the_antimeridian(cli):
    report = cli(
        save_map("a.tif", "EPSG:32660", Affine(3e3, 0, 7e5, 0, -3e3, 2e6)), "--save", "geojson", "--json"
    )
    _, shapes = features_of("outputs/a_fcm.geojson")
    west, _, east, _ = shapely.bounds(shapely.get_parts(shapes)).T
    assert (west.min(), east.max(), (east - west).max() < 2) == (-180, 180, True)
    areas = [pyproj.Geod(ellps="WGS84").geometry_area_perimeter(shape)[0] for shape in shapes]
    assert sum(areas) == pytest.approx(2400 * 9e6, rel=0.005)
    assert report.reports[0]["warnings"] == []


@pytest.mark.parametrize(("crs", "reason"), [("EPSG:3413", "pole"), (None, "coordinate system")])
def test_a_map_that_has_no_polygons_in_degrees_stays_in_pixels(cli, crs, reason):
    call = cli(save_map("a.tif", crs, Affine(1e3, 0, -2.1e4, 0, -1e3, 1.7e4)), "--save", "geojson", "--json")
    assert reason in call.reports[0]["warnings"][-1]
    assert shapely.total_bounds(features_of("outputs/a_fcm.geojson")[1]).tolist() == [0, 0, 60, 40]


def test_the_tiff_holds_numbers_with_their_colours_and_scale(cli):
    call = cli(save("a.png", speckled()), "--save", "tiff,memberships", "--pixel-size", "0.5x2um", "--json")
    result = call.reports[0]["results"]["fcm"]
    assert np.array_equal(skimage.io.imread(result["tiff"]), pixels(result["file"]))
    with rasterio.open(result["tiff"]) as file:
        assert (file.count, file.nodata, file.colormap(1)[2]) == (1, 255, (120, 120, 120, 255))
    for key in ("tiff", "memberships"):
        with tifffile.TiffFile(result[key]) as file:
            assert (file.imagej_metadata["unit"], file.pages[0].resolution) == ("um", (2, 0.5))


def test_cutouts_share_out_the_original_with_its_alpha(cli):
    image = np.dstack([picture(), np.tile(np.arange(60, dtype=np.uint8) * 4, (40, 1))])
    result = cli(save("a.png", image), "--save", "cutouts", "--json").reports[0]["results"]["hamfcm"]
    assert len(result["cutouts"]) == 3
    for label, path in enumerate(result["cutouts"]):
        assert np.array_equal(pixels(path), image * (pixels(result["file"]) == label)[..., None])


def test_names_stay_text(tmp_path):
    result = replace(segment_image(picture()), names=NAMES)
    lists.write_objects(tmp_path / "a.csv", result)
    assert set(pd.read_csv(tmp_path / "a.csv").name) == {f"'{NAMES[0]}", *NAMES[1:]}
    geojson.write_geojson(tmp_path / "a.geojson", result)
    for one in features_of(tmp_path / "a.geojson")[0]:
        label = one["label"]
        assert one["classification"] == {"name": NAMES[label], "color": result.palette[label].tolist()}
    lists.write_palette(tmp_path / "a.gpl", result)
    colors = [f"#{bytes(color).hex()}" for color in result.palette]
    assert read_gimp_palette(tmp_path / "a.gpl") == list(zip(NAMES, colors, strict=True))
    tiff.write_labels(tmp_path / "a.tif", result)
    with rasterio.open(tmp_path / "a.tif") as file:
        assert tuple(file.tags(1).values()) == NAMES


@pytest.mark.parametrize("mode", [(), ("--grid",), ("--smooth",), ("--regions", "3")])
def test_a_rerun_into_the_inputs_folder_gives_the_same_bytes(cli, mode):
    kinds = EVERYTHING.removesuffix(",memberships")
    save("in/a.png")
    cli("in", "-o", "in", "--save", kinds, *mode)
    first = contents("in")
    assert len(cli("in", "-o", "in", "--save", kinds, *mode, "--json").reports) == 1
    assert contents("in") == first
    Path("in/a_report.json").unlink()  # the files must then be known by their markers
    cli("in", "-o", "in", "--save", kinds, *mode)
    assert contents("in") == first


def test_a_huge_export_is_announced_before_it_is_written(cli, monkeypatch):
    monkeypatch.setattr("segment.outputs.save.HUGE_RASTER", 1e6)
    monkeypatch.setattr("segment.outputs.save.HUGE_TEXT", 1e5)
    heard = []
    monkeypatch.setattr(
        "segment.outputs.save.tell", lambda text: heard.append((text, list(Path().glob("outputs/*tif*"))))
    )
    call = cli(COFFEE, "--save", "memberships,geojson")
    assert [files for _, files in heard] == [[], []]
    assert "about 6 MB" in heard[0][0] and "--min-area" in heard[1][0]
    assert all(any(text in line for line in call.messages) for text, _ in heard)  # nobody listened
    monkeypatch.setattr("segment.outputs.save.tell", progress.tell)
    assert sum("will write" in line for line in cli(COFFEE, "--save", "memberships").messages) == 1


def test_a_missing_package_is_named(monkeypatch):
    assert missing_packages(["svg", "geojson"]) is None
    monkeypatch.setitem(sys.modules, "shapely", None)
    assert missing_packages(["objects", "tiff"]) is None
    assert ".[geo]" in missing_packages(["svg"])


def test_a_map_from_0_to_360_degrees_is_brought_within_180(cli):
    cli(save_map("a.tif", "EPSG:4326", Affine(5, 0, 2, 0, -2, 45), speckled()[..., :3]), "--save", "geojson")
    properties, shapes = features_of("outputs/a_fcm.geojson")
    assert shapely.is_valid(shapes).all() and shapely.total_bounds(shapes).tolist() == [-180, -45, 180, 45]
    assert shapely.area(shapes) == pytest.approx([10 * one["pixels"] for one in properties])


def test_a_stroked_cutout_has_a_soft_edge(cli):
    ramp = np.interp(np.arange(120), [56, 64], [0, 1])[:, None]
    save("a.png", np.tile((200, 60, 40) + ramp * (-180, 0, 160), (80, 1, 1)).astype(np.uint8))
    strokes = np.zeros((80, 120, 4), np.uint8)
    strokes[20:60, 10:14], strokes[20:60, 100:104] = (255, 0, 0, 255), (0, 0, 255, 255)
    save("a_strokes.png", strokes)
    cli("a.png", "--strokes", "--names", "left=red,right=blue", "--save", "cutouts")
    alpha = pixels("outputs/a_hamfcm_cutout_0.png")[40, :, 3]
    assert (alpha[0], alpha[-1]) == (255, 0) and 0 < alpha[60] < 255


@pytest.mark.parametrize("layout", [{"rowsperstrip": 1}, {"tile": (16, 16), "bigtiff": True}])
def test_the_marker_is_found_however_many_parts_a_tiff_has(tmp_path, layout):
    tags = tiff.label_tags(np.zeros((3, 3), np.uint8), NAMES, None, None)
    tifffile.imwrite(tmp_path / "a.tif", np.zeros((900, 900), np.uint8), **layout, **tags)
    assert starts_with_marker(tmp_path / "a.tif")


@pytest.mark.parametrize("options", [["--level", 1], ["--grid", "--size", "30x10"]])
def test_geojson_is_in_the_pixels_of_the_full_image_and_has_no_captions(cli, options):
    image = np.full((80, 120, 3), 240, np.uint8)
    image[16:40, 60:100] = 130, 60, 140
    with tifffile.TiffWriter("a.tif") as tiff:
        tiff.write(image, tile=(16, 16), subifds=1), tiff.write(image[::4, ::4], tile=(16, 16), subfiletype=1)
    cli("a.tif", "-c", 2, "--save", "geojson", *options)
    properties, shapes = features_of("outputs/a_fcm.geojson")
    assert shapely.bounds(shapes).tolist() == [[0, 0, 120, 80], [60, 16, 100, 40]]
    assert [(one["class"], "name" in one) for one in properties] == [("Label 1", False), ("Label 0", False)]


def test_with_a_scale_the_svg_and_the_cutouts_have_their_true_size(cli):
    cli(save("a.png"), "--pixel-size", "0.5x0.25mm", "--save", "svg,cutouts")
    root = ElementTree.parse("outputs/a_fcm.svg").getroot()
    assert [root.get(key) for key in ("width", "height", "preserveAspectRatio")] == ["30mm", "10mm", "none"]
    assert [one.get("{http://www.inkscape.org/namespaces/inkscape}groupmode") for one in root] == [
        "layer"
    ] * 3
    with Image.open("outputs/a_fcm_cutout_0.png") as cutout:
        assert cutout.info["dpi"] == pytest.approx((50.8, 101.6))

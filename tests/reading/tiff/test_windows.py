"""Windows of a TIFF equal the same crops of the whole."""

import tracemalloc
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import imagecodecs
import numpy as np
import pytest
import tifffile
from numpy.testing import assert_array_equal

from segment.reading.errors import ImageError, NotStreamableError
from segment.reading.load import load_picture
from segment.reading.tiff.windows import WindowReader
from segment.settings import DEFAULTS
from tests.helpers import picture, save

pytestmark = pytest.mark.filterwarnings("error")
IMAGE = picture(height=75, width=101)
PLANES = np.moveaxis(IMAGE, -1, 0)
HOLED = IMAGE * (np.arange(101) > 40)[:, None]
TILES = {"tile": (32, 48)}
LINEAR = imagecodecs.cms_profile(
    "rgb", whitepoint=(0.3127, 0.329), primaries=(0.64, 0.33, 0.3, 0.6, 0.15, 0.06), gamma=1
)
FILES = {
    "one plain strip": (IMAGE.astype(">u2") * np.array(257, ">u2"), {"byteorder": ">"}),
    "plain tiles": (IMAGE, TILES),
    "strips": (IMAGE, {"rowsperstrip": 7, "compression": "lzw", "predictor": True}),
    "bigtiff": (IMAGE, TILES | {"bigtiff": True, "compression": "zstd"}),
    "jpeg": (IMAGE, TILES | {"compression": "jpeg"}),
    "jpeg 2000": (IMAGE, TILES | {"compression": "jpeg2000"}),
    "planar": (PLANES, {"planarconfig": "separate", "photometric": "rgb", "rowsperstrip": 9}),
    "ome": (PLANES, TILES | {"ome": True, "photometric": "minisblack", "metadata": {"axes": "CYX"}}),
    "bilevel": (IMAGE[..., 1] > 100, {}),
    "palette": (IMAGE[..., 0], TILES | {"colormap": np.arange(768, dtype="u2").reshape(3, 256) * 85}),
    "profile": (IMAGE, TILES | {"iccprofile": LINEAR}),
    "alpha": (np.dstack([HOLED // 2, HOLED[..., 0] | HOLED[..., 2]]), {"extrasamples": ["assocalpha"]}),
    "no data": (HOLED, TILES | {"extratags": [(42113, "s", 0, "0")]}),
    "heights": (HOLED[..., 1] * np.float32(3) - 99, TILES | {"extratags": [(42113, "s", 0, "-99")]}),
    "unit floats": (IMAGE / np.float32(255), {"photometric": "rgb"}),
} | {f"turn {turn}": (IMAGE, TILES | {"extratags": [(274, "H", 1, turn)]}) for turn in range(2, 9)}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "image.tif"


def visible(picture):
    return np.ones(picture.pixels.shape[:2], bool) if picture.visible is None else picture.visible


def assert_windows_equal_the_whole(path, **options):
    whole = load_picture(path, replace(DEFAULTS, **options))
    with WindowReader(path, **options) as reader, ThreadPoolExecutor(4) as pool:
        assert (reader.height, reader.width) == (whole.height, whole.width)
        assert (reader.pixel_size, reader.georeference) == (whole.pixel_size, whole.georeference)
        tops, lefts = range(0, reader.height, 23), range(0, reader.width, 37)
        boxes = [np.s_[top : top + 23, left : left + 37] for top in tops for left in lefts]
        lows, highs = zip(*(reader.window(*box).value_range for box in boxes), strict=True)
        windows = list(pool.map(lambda box: reader.window(*box, (min(lows), max(highs))), boxes))
    for box, window in zip(boxes, windows, strict=True):
        assert_array_equal(window.pixels, whole.pixels[box], strict=True)
        assert_array_equal(visible(window), visible(whole)[box])
        assert_array_equal(window.alpha, None if whole.alpha is None else whole.alpha[box])
        assert (window.levels, window.warnings) == (whole.levels, whole.warnings)
    return whole


def overwrite_tags(path, **values):
    with tifffile.TiffFile(path, mode="r+") as tiff:
        for name, value in values.items():
            tiff.pages[0].tags[name].overwrite(value, dtype="I")


@pytest.mark.parametrize("name", FILES)
def test_windows_equal_the_whole(path, name):
    pixels, options = FILES[name]
    tifffile.imwrite(path, pixels, **options)
    assert_windows_equal_the_whole(path)
    assert_windows_equal_the_whole(path, bands=(1,))


def test_a_level_of_an_ome_pyramid(path):
    with tifffile.TiffWriter(path, ome=True) as tiff:
        metadata = {"axes": "CYX", "PhysicalSizeX": 0.5, "PhysicalSizeY": 0.5}
        tiff.write(PLANES[:, :74, :100], subifds=1, photometric="minisblack", metadata=metadata, **TILES)
        tiff.write(PLANES[:, :74:2, :100:2], subfiletype=1, photometric="minisblack", **TILES)
    whole = assert_windows_equal_the_whole(path, level=1, bands=(3, 1, 2))
    assert_array_equal(whole.pixels, IMAGE[:74:2, :100:2, [2, 0, 1]])
    assert whole.pixel_size == (1, 1, "um")
    with WindowReader(path) as reader:
        assert (reader.level_sizes, reader.tile_shape) == ([(100, 74), (50, 37)], (32, 48))


@pytest.mark.parametrize(
    "marks", [{"extratags": [(42113, "s", 0, "9")]}, {"description": "Aperio Library", "metadata": None}]
)
def test_tiles_that_are_left_out_hold_no_data(path, marks):
    tiles = iter([IMAGE[:32, :48], None])
    tifffile.imwrite(path, tiles, shape=(32, 96, 3), dtype="u1", compression="zlib", **TILES, **marks)
    assert_array_equal(assert_windows_equal_the_whole(path).visible[0], np.arange(96) < 48)
    with WindowReader(path) as reader:
        assert reader.window(slice(0, 32), slice(48, 96)).visible_count == 0


@pytest.mark.parametrize("codec", ["zlib", "jpeg", "jpeg2000"])
@pytest.mark.parametrize("kept", [0, 0.7])
def test_a_damaged_tile_is_named_and_spoils_no_other(path, codec, kept):
    tifffile.imwrite(path, IMAGE, compression=codec, **TILES)
    expected = tifffile.imread(path)
    with tifffile.TiffFile(path) as tiff:
        counts = list(tiff.pages[0].databytecounts)
    counts[4] = max(2, int(counts[4] * kept))
    overwrite_tags(path, TileByteCounts=counts)
    with WindowReader(path) as reader:
        assert_array_equal(reader.window(slice(0, 32), slice(None)).pixels, expected[:32])
        with pytest.raises(ImageError, match="tile 4, at x=48, y=32"):
            reader.window(slice(30, 40), slice(None))


@pytest.mark.parametrize(
    ("options", "claims"),
    [
        (TILES, {"ImageWidth": 300_000, "ImageLength": 300_000}),
        ({}, {"ImageWidth": 200_000, "ImageLength": 200_000, "RowsPerStrip": 200_000}),
        ({"tile": (112, 112), "compression": "zlib"}, {"TileWidth": 1 << 20, "TileLength": 1 << 20}),
        (TILES, {"TileByteCounts": [1 << 31] * 9}),
    ],
)
def test_a_header_that_claims_too_much_is_refused_at_once(path, options, claims):
    tifffile.imwrite(path, IMAGE, **options)
    overwrite_tags(path, **claims)
    with pytest.raises(ImageError, match="truncated or damaged"):
        WindowReader(path)


def test_what_cannot_be_streamed_says_so(path):
    with pytest.raises(NotStreamableError, match="tiled TIFF"):
        WindowReader(save(path, format="PNG"))
    tifffile.imwrite(path, np.zeros((12_000, 12_000), np.uint8), compression="zstd", rowsperstrip=12_000)
    with pytest.raises(NotStreamableError, match="144 MB"):
        WindowReader(path)


def test_gigapixels_of_one_repeated_tile_take_little_memory(path):
    tile = picture(height=256, width=256)
    tifffile.imwrite(path, tile, tile=(256, 256), compression="zlib", metadata=None)
    with tifffile.TiffFile(path) as tiff:
        offsets, counts = tiff.pages[0].dataoffsets * 400**2, tiff.pages[0].databytecounts * 400**2
    overwrite_tags(path, ImageWidth=102_400, ImageLength=102_400, TileOffsets=offsets, TileByteCounts=counts)
    tracemalloc.start()
    try:
        with WindowReader(path) as reader:
            assert tracemalloc.get_traced_memory()[0] < 25 * len(offsets)
            assert_array_equal(reader.window(slice(-256, None), slice(-256, None)).pixels, tile)
    finally:
        tracemalloc.stop()

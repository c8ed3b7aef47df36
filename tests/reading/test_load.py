import io
import os
import struct
import warnings
import zlib
from contextlib import nullcontext

import imagecodecs
import numpy as np
import pytest
import tifffile
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image, ImageOps

from segment import read_image, segment_image
from tests.helpers import ROOT, picture, save

pytestmark = pytest.mark.filterwarnings("error")
FORMATS = ["JPEG", "PNG", "TIFF", "WEBP", "AVIF", "GIF", "BMP"]
IMAGE = picture()


@pytest.fixture
def path(tmp_path):
    return tmp_path / "image.DAT"


def assert_looks_like(actual, expected, tolerance=5):
    assert actual.shape == expected.shape
    assert np.abs(actual.astype(float) - expected).mean() <= tolerance


def orientation_tag(value):
    exif = Image.Exif()
    exif[0x0112] = value
    return exif


def png_chunk(kind, data):
    return struct.pack(">I", len(data)) + kind + data + struct.pack(">I", zlib.crc32(kind + data))


@pytest.mark.parametrize("kind", FORMATS)
def test_formats_are_known_by_content(tmp_path, kind):
    assert_looks_like(read_image(save(tmp_path / "misnamed.JPG", format=kind)), IMAGE, 6)


def test_heic_is_read_upright():
    # `picture(height=64, width=96)`, stored on its side. The decoder that we depend on cannot write one.
    assert_looks_like(read_image(ROOT / "tests" / "turned.heic"), picture(height=64, width=96), 6)


@pytest.mark.parametrize("orientation", range(1, 9))
@pytest.mark.parametrize(
    ("kind", "mode"),
    [
        ("JPEG", "RGB"),
        ("JPEG", "L"),
        ("PNG", "P"),
        ("TIFF", "L"),
        ("TIFF", "1"),
        ("WEBP", "RGB"),
        ("AVIF", "RGB"),
    ],
)
def test_orientation(path, kind, mode, orientation):
    stored = Image.fromarray(IMAGE).convert(mode)
    stored.save(
        path, kind, exif=orientation_tag(orientation).tobytes(), quality=95
    ) if kind != "TIFF" else stored.save(path, kind, exif=orientation_tag(orientation))
    stored.info["exif"] = orientation_tag(orientation).tobytes()
    assert_looks_like(read_image(path), np.array(ImageOps.exif_transpose(stored.copy()).convert("RGB")))


@pytest.mark.parametrize("kind", ["JPEG", "PNG", "TIFF", "WEBP", "AVIF"])
def test_a_profile_is_converted_to_srgb(path, kind):
    rec709 = (0.64, 0.33, 0.3, 0.6, 0.15, 0.06)
    linear = imagecodecs.cms_profile("rgb", whitepoint=(0.3127, 0.329), primaries=rec709, gamma=1)
    save(path, np.full((16, 16, 3), 55, np.uint8), format=kind, icc_profile=linear)
    assert_allclose(read_image(path), 128, atol=2)


@pytest.mark.parametrize("kind", ["JPEG", "TIFF"])
def test_cmyk_is_not_taken_for_rgba(path, kind):
    Image.new("CMYK", (8, 8), (255, 0, 0, 55)).save(path, kind)
    with pytest.warns(UserWarning, match="approximate"):
        assert_allclose(read_image(path)[0, 0], (0, 200, 200), atol=2)


def test_lab_is_not_taken_for_rgb(path):
    tifffile.imwrite(path, np.tile(np.uint8([137, 0, 0]), (4, 4, 1)), photometric="cielab")
    assert_allclose(read_image(path), 128, atol=2)


def test_white_is_zero_and_planar_tiffs(path):
    tifffile.imwrite(path, IMAGE[..., 0], photometric="miniswhite")
    assert_array_equal(read_image(path)[..., 1], 255 - IMAGE[..., 0])
    tifffile.imwrite(path, np.moveaxis(IMAGE, -1, 0), photometric="rgb", planarconfig="separate")
    assert_array_equal(read_image(path), IMAGE)


@pytest.mark.parametrize("encode", [imagecodecs.png_encode, imagecodecs.tiff_encode])
@pytest.mark.parametrize("channels", [(), (3,)])
def test_sixteen_bits_keep_a_sliver_of_the_range(path, encode, channels):
    image = np.random.default_rng(0).integers(30_000, 30_004, (20, 30, *channels), np.uint16)
    image[:, 10:] += 20
    path.write_bytes(encode(image))
    assert_array_equal(read_image(path)[..., 0], np.atleast_3d(image)[..., 0])
    with pytest.warns(UserWarning, match="same 8-bit colour"):
        assert (segment_image(path, 2).labels == (np.arange(30) >= 10)).all()


def test_nan_in_a_float_tiff_is_no_data(path):
    image = (IMAGE / 255).astype(np.float32)
    image[:5, :, 1] = np.nan
    tifffile.imwrite(path, image, photometric="rgb")
    assert_array_equal(read_image(path), image)
    assert_array_equal(segment_image(path).labels == 255, np.isnan(image[..., 1]))


def test_floats_with_no_set_range_are_stretched(path):
    tifffile.imwrite(path, np.float32([[-40, 10, 960]]))
    with pytest.warns(UserWarning, match="from -40 to 960"):
        assert_allclose(read_image(path)[0, :, 0], [0, 0.05, 1])


@pytest.mark.parametrize(
    ("kind", "mode", "key"), [("PNG", "P", 0), ("GIF", "P", 0), ("PNG", "L", 0), ("PNG", "RGB", (0, 0, 0))]
)
def test_a_transparent_colour_key_is_alpha(path, kind, mode, key):
    Image.fromarray(np.uint8([[0, 200]])).convert(mode).save(path, kind, transparency=key)
    assert read_image(path)[0, :, 3].tolist() == [0, 255]


def test_premultiplied_alpha_is_divided_out(path):
    tifffile.imwrite(
        path, np.tile(np.uint8([40, 20, 10, 51]), (2, 2, 1)), extrasamples=["assocalpha"], photometric="rgb"
    )
    assert read_image(path)[0, 0].tolist() == [200, 100, 50, 51]


@pytest.mark.parametrize("kind", ["GIF", "PNG", "TIFF", "WEBP", "AVIF"])
def test_several_frames_give_the_first_with_a_warning(path, kind):
    save(path, format=kind, save_all=True, append_images=[Image.fromarray(255 - IMAGE)] * 2)
    with pytest.warns(UserWarning, match="only the first"):
        assert_looks_like(read_image(path), IMAGE, 6)


@pytest.mark.parametrize(
    ("kind", "metadata"),
    [
        ("JPEG", {"exif": b"Exif\0\0II*\0\xff\xff\xff\x7f"}),
        ("JPEG", {"icc_profile": b"not a profile"}),
        ("PNG", {"exif": b"garbage"}),
        ("PNG", {"icc_profile": b"not a profile"}),
    ],
)
def test_broken_metadata_is_a_warning_at_most(path, kind, metadata):
    with warnings.catch_warnings(action="ignore"):
        assert_looks_like(read_image(save(path, format=kind, **metadata)), IMAGE, 6)


def test_a_bad_checksum_in_metadata_does_not_cost_the_pixels(path):
    data = save(path, format="PNG").read_bytes()
    path.write_bytes(data[:33] + png_chunk(b"tEXt", b"a\0b")[:-4] + bytes(4) + data[33:])
    with pytest.warns(UserWarning, match="metadata is damaged"):
        assert_array_equal(read_image(path), IMAGE)


@pytest.mark.parametrize("kind", FORMATS)
@pytest.mark.parametrize("kept", [0.05, 0.7])
def test_a_truncated_file_is_refused(path, kind, kept):
    data = save(path, picture(height=200, width=200), format=kind).read_bytes()
    path.write_bytes(data[: int(len(data) * kept)])
    with pytest.raises(ValueError, match="truncated or damaged"):
        read_image(path)


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda path: path.write_bytes(b""), "empty"),
        (lambda path: path.write_text("hello"), "not an image"),
        (lambda path: path.mkdir(), "folder"),
        (lambda path: os.mkfifo(path), "pipe"),
        (lambda path: save(path, np.zeros((4, 4, 4), np.uint8), format="PNG"), "wholly transparent"),
        (lambda path: tifffile.imwrite(path, np.full((5, 5), np.nan, np.float32)), "no data"),
        (
            lambda path: tifffile.imwrite(
                path, np.ones((9, 9, 7), np.uint8), photometric="minisblack", planarconfig="contig"
            ),
            "7 bands",
        ),
    ],
)
def test_a_refusal_names_the_cause(path, make, cause):
    make(path)
    with pytest.raises(ValueError, match=cause):
        segment_image(path)


@pytest.mark.parametrize("rows", [10, 19, 20])
def test_a_png_that_is_closed_properly_needs_all_its_rows(path, rows):
    header = png_chunk(b"IHDR", struct.pack(">IIBBBBB", 9, 20, 8, 2, 0, 0, 0))
    data = png_chunk(b"IDAT", zlib.compress(bytes(28 * rows)))
    path.write_bytes(b"\x89PNG\r\n\x1a\n" + header + data + png_chunk(b"IEND", b""))
    with pytest.raises(ValueError, match="truncated") if rows < 20 else nullcontext():
        assert not read_image(path).any()


def test_too_many_pixels_are_refused_from_the_header(path):
    header = png_chunk(b"IHDR", struct.pack(">IIBBBBB", 50_000, 50_000, 8, 2, 0, 0, 0))
    path.write_bytes(b"\x89PNG\r\n\x1a\n" + header + png_chunk(b"IDAT", b""))
    with pytest.raises(ValueError, match="2,500,000,000 pixels"):
        read_image(path)


def test_pillows_own_limit_neither_applies_nor_changes(path, monkeypatch):
    monkeypatch.setattr(Image, "MAX_IMAGE_PIXELS", 10)
    assert_array_equal(read_image(save(path, format="PNG")), IMAGE)
    assert Image.MAX_IMAGE_PIXELS == 10


@pytest.mark.parametrize(
    "name", ["imageio:chelsea.png", "http://127.0.0.1:9/a.png", "a.zip/b.png", "<screen>"]
)
def test_a_name_is_always_a_local_file(tmp_path, monkeypatch, name):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(FileNotFoundError, match="only local files"):
        read_image(name)
    assert_array_equal(read_image(save(name, format="PNG").as_posix()), IMAGE)


@pytest.mark.parametrize(
    "array",
    [
        IMAGE.astype(int),
        IMAGE / 255,
        (IMAGE / 255).astype(np.float16),
        IMAGE.astype(">u2") * np.array(257, ">u2"),
        np.asfortranarray(IMAGE),
        np.dstack([IMAGE, np.full((40, 60), 255, np.uint8)]),
        IMAGE[..., 1],
        IMAGE[..., 1:2],
        Image.fromarray(IMAGE),
        Image.fromarray(IMAGE).convert("P", palette=Image.Palette.ADAPTIVE),
    ],
)
def test_usual_arrays_give_the_same_labels_and_stay_unchanged(array):
    before = np.array(array)
    labels = segment_image(array).labels
    assert (labels == segment_image(IMAGE).labels).mean() > 0.99
    assert_array_equal(np.asarray(array), before)


@pytest.mark.parametrize(
    ("array", "cause"),
    [
        (IMAGE.astype(float), "ambiguous"),
        (IMAGE.astype(int) * 200, "ambiguous"),
        (np.moveaxis(IMAGE, -1, 0), "channels first"),
        (np.zeros((0, 5, 3), np.uint8), "empty"),
        (np.zeros(5), "shape"),
        (io.BytesIO(), "a path or an array"),
    ],
)
def test_ambiguous_arrays_are_refused(array, cause):
    with pytest.raises(ValueError, match=cause):
        segment_image(array)

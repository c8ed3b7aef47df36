"""A model converts other kinds of file to what it was taught on, or says that it cannot."""

import warnings

import numpy as np
import pytest
import rasterio
import tifffile
from scipy import ndimage

from segment import load_model, segment_image, teach
from tests.helpers import marks, scene

pytestmark = pytest.mark.filterwarnings("error")
IMAGE, TRUTH = scene(1)


def geotiff(path, image, offset=None):
    place = rasterio.Affine(1, 0, 500_000, 0, -1, 5_000_000)
    with rasterio.open(path, "w", "GTiff", 200, 150, 3, "EPSG:32633", place, image.dtype) as file:
        file.write(np.moveaxis(image, 2, 0))
        file.descriptions = "red", "green", "blue"
        if offset is not None:
            file.scales, file.offsets = [1e-4] * 3, [offset] * 3
    return path


def stack(path, image, names):
    said = {"axes": "CYX", "Channel": {"Name": list(names)}}
    tifffile.imwrite(path, np.moveaxis(image, 2, 0), ome=True, photometric="minisblack", metadata=said)
    return path


def agreement(image, model, **options):
    return (segment_image(image, model=model, **options).labels == TRUTH).mean()


@pytest.fixture(scope="module")
def model():
    return teach([(scene()[0], marks())], method="fcm")


@pytest.mark.parametrize("image", [IMAGE / 255, IMAGE * np.uint16(257)])
def test_another_type_with_a_known_white_needs_no_warning(model, image):
    assert agreement(image, model) > 0.98


@pytest.mark.parametrize("image", [IMAGE.astype(np.float32), IMAGE * np.uint16(16)])
def test_a_white_that_is_guessed_is_named(tmp_path, model, image):
    image = geotiff(tmp_path / "a.tif", image)
    with pytest.warns(UserWarning) as caught:
        assert agreement(image, model) > 0.98
    assert any("multiplied by" in str(one.message) for one in caught)


def test_a_grey_image_is_named(model):
    with pytest.warns(UserWarning) as caught:
        segment_image(IMAGE[..., 1], model=model)
    assert "it is grey" in str(caught[0].message)


def test_reflectance_is_the_same_in_any_type(tmp_path):
    model = teach([(geotiff(tmp_path / "a.tif", scene()[0] * np.uint16(10), 0), marks())], method="fcm")
    values = IMAGE * np.uint16(10)
    for image, offset in (values + 1000, -0.1), (np.int16(values), 0), (np.float32(values / 1e4), None):
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".*the reported colours are dark")
            assert agreement(geotiff(tmp_path / "b.tif", image, offset), model) > 0.98


def test_channels_are_found_by_their_names(tmp_path):
    teach([(stack(tmp_path / "a.tif", scene()[0], "ABC"), marks())], method="fcm").save(tmp_path / "m.json")
    model = load_model(tmp_path / "m.json")
    assert agreement(stack(tmp_path / "b.tif", IMAGE[..., [2, 0, 1]], "CAB"), model) > 0.98
    with pytest.warns(UserWarning) as caught:
        segment_image(stack(tmp_path / "c.tif", IMAGE, "ABD"), model=model)
    assert "taught on the channels" in str(caught[-1].message)


@pytest.mark.parametrize("bands", ["all", (1, 2, 3, 5)])
def test_a_fifth_band_tells_classes_apart(tmp_path, bands):
    def field(name, seed):
        truth = scene(seed)[1]
        values = np.array([[90] * 5, [40, 120, 40, 99, 220], [40, 120, 40, 99, 130]])[truth]
        return stack(tmp_path / name, np.uint8(np.random.default_rng(seed).normal(values, 4)), "BGREN")

    model = teach([(field("a.tif", 0), marks())], bands=bands, method="fcm")
    assert agreement(field("b.tif", 1), model) > 0.99
    with pytest.raises(ValueError, match="band"):
        segment_image(IMAGE, model=model)


def test_texture_is_measured_at_the_examples_scale():
    def tissue(seed, step):
        noise = np.random.default_rng(seed).normal(size=(480, 480))
        fine, coarse = (ndimage.gaussian_filter(noise, sigma) for sigma in (2, 5))
        image = 128 + 25 * np.hstack([fine[:, :240] / fine.std(), coarse[:, 240:] / coarse.std()])
        return np.uint8(image.reshape(480 // step, step, -1, step).mean(axis=(1, 3)).clip(0, 255))

    strokes = np.zeros((240, 240), np.uint8)
    strokes[::20, 10:100], strokes[::20, 140:230] = 1, 2
    model = teach([(tissue(0, 2), strokes)], pixel_size="1um", method="fcm")
    labels = segment_image(tissue(1, 1), model=model, pixel_size="0.5um").labels
    assert (labels == np.arange(480) // 240).mean() > 0.9
    with pytest.warns(UserWarning) as caught:
        segment_image(tissue(1, 4), model=model, pixel_size="2um")
    assert "2 times coarser" in str(caught[0].message)


def test_a_dark_photo_that_uses_all_sixteen_bits_is_not_brightened(model):
    dark = np.where(np.arange(200)[:, None] < 150, IMAGE // 4, 250).astype(np.uint8)
    with pytest.warns(UserWarning, match="unlike the examples \\("):
        labels, deep = (segment_image(one, model=model).labels for one in (dark, dark * np.uint16(257)))
    assert (deep == labels).mean() > 0.999

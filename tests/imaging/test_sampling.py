"""The default sample takes real pixels, so that thin and small things keep their colours."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from PIL import Image, ImageDraw

from segment import segment_image
from segment.imaging.sampling import BLEND_WEIGHT, pixel_grid_sample
from segment.reading.picture import Picture
from tests.helpers import COFFEE

both = pytest.mark.parametrize("method", ["hamfcm", "fcm"])
PAPER, INKS = (245, 243, 235), [(25, 25, 30), (30, 60, 190), (200, 30, 40)]


def noisy(image):
    return (image + np.random.default_rng(0).normal(0, 2, image.shape)).clip(0, 255).astype(np.uint8)


def page_of_inks():
    page = np.full((900, 1200, 3), PAPER)
    for line, top in enumerate(range(10, 890, 25)):
        page[top : top + 3, 50:-50] = INKS[line % 3]
    return noisy(page)


@pytest.mark.parametrize("size", [(48, 48), (7, 5), (200, 300)])
def test_each_cell_gives_one_of_its_own_pixels(size):
    y, x = np.indices((301, 457), np.float32)
    sample = pixel_grid_sample(Picture(np.dstack([y, x, 0 * x])), *size)
    rows, columns = np.indices(size[::-1]).reshape(2, -1)
    assert (sample.colors % 1 == 0).all()
    assert (np.abs(sample.colors[:, 0] - (rows + 0.5) * 301 / size[1]) <= 301 / size[1] / 2 + 1).all()
    assert (np.abs(sample.colors[:, 1] - (columns + 0.5) * 457 / size[0]) <= 457 / size[0] / 2 + 1).all()


@both
def test_thin_inks_stay_apart(method):
    assert_allclose(segment_image(page_of_inks(), 4, method=method).centers, [*INKS, PAPER], atol=3)


def test_area_averaging_is_still_to_be_had():
    area, grid = segment_image(COFFEE, resample="area"), segment_image(COFFEE, grid=True)
    assert_allclose(area.centers, grid.centers)
    assert not np.allclose(area.centers, segment_image(COFFEE).centers, atol=0.1)


def test_stripes_as_wide_as_the_cells_do_not_alias():
    stripes = noisy(np.where(np.indices((480, 480, 3))[1] % 10 < 2, 200, 40))
    assert_allclose(segment_image(stripes, 2).shares, [0.8, 0.2])


@both
@pytest.mark.parametrize("shift", range(0, 200, 40))
def test_a_solid_accent_wins_over_the_blends_along_edges(method, shift):
    logo = Image.new("RGB", (3200, 1600), "white")
    pen = ImageDraw.Draw(logo)
    for left in range(100 + shift, 2400, 130):
        pen.line((left, 400, left + 90, 1100), (20, 40, 110), 50)
    pen.circle((2800 + shift, 900), 65, (230, 40, 40))
    image = np.array(logo.resize((800, 400), Image.Resampling.BILINEAR))
    assert_allclose(segment_image(image, 3, method=method).centers[1], (230, 40, 40), atol=35)


def test_a_blend_weighs_little_but_a_thin_line_does_not():
    row = np.uint8([0] * 10 + [128] + [255] * 10 + [128] + [255] * 10)
    sample = pixel_grid_sample(Picture(np.tile(row, (4, 1))[..., None]), len(row), 1)
    assert sample.weights[[0, 10, 21]].tolist() == [1, BLEND_WEIGHT, 1]

"""The soft edge of a cut-out."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from segment.imaging.matting import soft_cutout
from segment.reading.picture import Picture

pytestmark = pytest.mark.filterwarnings("error")


def furry_disc(scale=1):
    """A brown disc with tufts, over green. Returns the composite, its alpha and its foreground."""
    y, x = np.indices((300 * scale, 400 * scale)) / scale
    radius, angle = np.hypot(y - 150, x - 200), np.arctan2(y - 150, x - 200)
    alpha = ((90 + 2 * np.sin(60 * angle) - radius) / 4 + 0.5).clip(0, 1)[..., None]
    front = np.dstack([170 + 30 * np.sin(x / 25), 100 + y / 10, np.full(y.shape, 60)])
    back = np.dstack([np.full(y.shape, 30), 200 + 30 * np.cos(y / 30), 60 + x / 8])
    noise = np.random.default_rng(0).normal(0, 1, front.shape)
    return (alpha * front + (1 - alpha) * back + noise).round().astype(np.uint8), alpha[..., 0], front


@pytest.mark.parametrize("scale", [1, 4])
def test_alpha_and_the_foreground_of_a_composite_are_recovered(scale):
    image, alpha, front = furry_disc(scale)
    cutout = soft_cutout(Picture(image), np.uint8(alpha > 0.5), 1)
    edge, found = (alpha > 0) & (alpha < 1), cutout[..., 3] / 255
    assert abs(found - alpha)[edge].mean() < 0.05  # a hard edge has 0.25
    halo = found[..., None] * abs(cutout[..., :3] - front)
    assert halo[edge].mean() < 3  # the composite's own colours have 13


@pytest.mark.parametrize("scale", [1, 4])
def test_the_inside_is_the_original_and_the_outside_is_empty(scale):
    image, alpha, _ = furry_disc(scale)
    cutout = soft_cutout(Picture(image), np.uint8(alpha > 0.5), 1)
    y, x = np.indices(alpha.shape) / scale
    radius = np.hypot(y - 150, x - 200)
    assert (cutout[radius < 80, 3] == 255).all()
    assert_array_equal(cutout[radius < 80, :3], image[radius < 80])
    assert not cutout[radius > 100].any()


def test_a_thin_part_stays_opaque():
    labels = np.zeros((300, 400), np.uint8)
    labels[100:200, 100:200] = labels[150:152, 200:350] = 1
    image = np.uint8([[40, 160, 40], [200, 60, 60]])[labels]
    assert_array_equal(soft_cutout(Picture(image), labels, 1)[..., 3], 255 * labels)


def test_hidden_pixels_are_transparent_and_give_no_colour():
    image, alpha, _ = furry_disc()
    shown = np.indices(alpha.shape)[1] < 200
    labels = np.where(shown, alpha > 0.5, 255).astype(np.uint8)
    cutout = soft_cutout(Picture(image, shown), labels, 1)
    assert not cutout[~shown].any()
    assert (cutout[80:220, 199, 3] == 255).all()
    image[~shown] = 255
    assert_array_equal(soft_cutout(Picture(image, shown), labels, 1), cutout)


@pytest.mark.parametrize("shape", [(1, 1), (1, 2), (2, 1), (1, 50), (3, 3)])
def test_tiny_deep_grey_pictures_keep_their_labels(shape):
    labels = (np.arange(np.prod(shape)) >= np.prod(shape) / 2).reshape(shape).astype(np.uint8)
    picture = Picture(np.uint16([20 * 257, 220 * 257])[labels, None], levels=(0, 65535))
    for label, grey in enumerate((20, 220)):
        expected = (labels == label)[..., None] * np.uint8([grey, grey, grey, 255])
        assert_array_equal(soft_cutout(picture, labels, label), expected)

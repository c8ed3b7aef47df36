"""Dividing a picture among strokes."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import ndimage

from segment import fcm, hamfcm, read_image
from segment.reading.picture import Picture
from segment.regions.cut import Cutter
from segment.runtime.threads import thread_limit
from segment.strokes.marks import UNMARKED
from tests.helpers import COFFEE

pytestmark = pytest.mark.filterwarnings("error")


def fit(points, clusters, **options):
    return hamfcm(points, clusters, n_init=1, **options)


def cut_with(cutter, marks, count, method=fit):
    return cutter.cut(marks, count, cutter.cluster(method))


def iou(one, other):
    return (one & other).sum() / (one | other).sum()


def two_sheep(scale=1):
    """Two like discs on grass, with strokes on the left one and on the grass. Also returns the discs."""
    y, x = np.indices((200 * scale, 300 * scale)) / scale
    left, right = (np.hypot(y - 100, x - middle) < 40 for middle in (80, 220))
    image = np.where((left | right)[..., None], (230, 225, 210), (60, 130, 50))
    image = (image + np.random.default_rng(0).normal(0, 6, image.shape)).clip(0, 255).astype(np.uint8)
    marks = np.full(left.shape, UNMARKED, np.uint8)
    marks[(abs(y - 100) < 2) & (abs(x - 80) < 20)] = 1
    marks[(abs(y - 20) < 2) & (abs(x - 150) < 110)] = 0
    return image, marks, left, right


@pytest.mark.parametrize("method", [fit, fcm])
def test_of_two_like_objects_only_the_marked_one_is_taken(method):
    image, marks, left, _ = two_sheep()
    assert iou(cut_with(Cutter(Picture(image)), marks, 2, method).labels == 1, left) > 0.99


def test_another_stroke_adds_the_other_object_and_leaves_the_first_cut_alone():
    image, marks, left, right = two_sheep()
    cutter = Cutter(Picture(image))
    first = cut_with(cutter, marks, 2)
    before = first.memberships(slice(None))
    marks[98:102, 210:230] = 1
    assert iou(cut_with(cutter, marks, 2).labels == 1, left | right) > 0.99
    assert_array_equal(first.memberships(slice(None)), before)


def test_like_objects_can_be_different_classes_and_a_class_without_strokes_gets_nothing():
    image, marks, left, right = two_sheep()
    marks[98:102, 210:230] = 3
    cut = cut_with(Cutter(Picture(image)), marks, 4)
    assert min(iou(cut.labels == 1, left), iou(cut.labels == 3, right)) > 0.99
    assert not (cut.labels == 2).any()
    assert not cut.memberships(slice(None))[..., 2].any()


def test_the_order_of_the_classes_does_not_matter():
    image, marks = read_image(COFFEE), np.full((400, 600), UNMARKED, np.uint8)
    marks[140:144, 240:340], marks[20:380, 560:564] = 1, 0
    swapped = np.where(marks == UNMARKED, marks, 1 - marks)
    cutter = Cutter(Picture(image))
    assert (cut_with(cutter, marks, 2).labels != cut_with(cutter, swapped, 2).labels).mean() > 0.999


def test_stray_pixels_keep_their_label_and_do_little_harm():
    image, marks, left, _ = two_sheep()
    marks[[170, 150, 60], [30, 150, 280]], marks[[80, 120], [70, 90]] = 1, 0
    labels = cut_with(Cutter(Picture(image)), marks, 2).labels
    assert_array_equal(labels[marks != UNMARKED], marks[marks != UNMARKED])
    assert iou(labels == 1, left) > 0.98


def test_the_border_is_settled_at_full_size_whatever_the_threads():
    image, marks, left, _ = two_sheep(scale=6)
    labels = cut_with(Cutter(Picture(image)), marks, 2).labels
    assert ((labels == 1) != left).sum() < 20
    with thread_limit(1):
        assert_array_equal(cut_with(Cutter(Picture(image)), marks, 2).labels, labels)


@pytest.mark.parametrize("gain", [257, 4])
def test_a_deep_grey_picture_is_cut_even_if_it_is_dim(gain):
    image, marks, left, _ = two_sheep()
    picture = Picture(image[..., :1].astype(np.uint16) * gain, levels=(0, 65535))
    assert iou(cut_with(Cutter(picture), marks, 2).labels == 1, left) > 0.99


@pytest.mark.parametrize("seed", range(24))
def test_any_shape_and_transparency_gets_sound_labels_and_memberships(seed):
    random = np.random.default_rng(seed)
    shape = random.choice([1, 2, 5, 40, 450], 2)
    shown = ndimage.gaussian_filter(random.random(shape), seed % 3) >= seed % 2 * 0.5
    shown[: shape[0] // 3] &= seed % 2 == 0
    shown[-1, -1] = True
    marks = np.where(random.random(shape) < 0.02, random.integers(3, size=shape), UNMARKED).astype(np.uint8)
    marks[-1, -1] = 2
    image = random.integers(256 if seed % 5 else 1, size=(*shape, 3), dtype=np.uint8)
    cut = cut_with(Cutter(Picture(image, None if shown.all() else shown)), marks, 3)

    marked = shown & (marks != UNMARKED)
    assert_array_equal(cut.labels != 255, shown)
    assert_array_equal(cut.labels[marked], marks[marked])
    assert_array_equal(np.unique(cut.labels[shown]), np.unique(marks[marked]))
    memberships = np.concatenate([cut.memberships(slice(top, top + 7)) for top in range(0, shape[0], 7)])
    assert (memberships.shape, memberships.dtype) == ((*shape, 3), np.float32)
    assert_allclose(memberships.sum(axis=2), 1, atol=1e-5)
    assert (memberships.argmax(axis=2) == cut.labels)[shown].mean() > 0.99


def test_strokes_on_hidden_pixels_alone_are_refused():
    image, marks, _, _ = two_sheep()
    with pytest.raises(ValueError, match="no stroke lies on a visible pixel"):
        cut_with(Cutter(Picture(image, marks == UNMARKED)), marks, 2)

"""`segment_image` as the paper has it: colour classes."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from skimage.color import rgb2lab
from sklearn.cluster import KMeans

from segment import fcm, read_image, segment_image
from segment.imaging.color import to_space
from segment.imaging.resize import shrink
from segment.reading.picture import Picture
from tests import oracle
from tests.helpers import COFFEE, picture

both = pytest.mark.parametrize("method", ["hamfcm", "fcm"])


@pytest.fixture(scope="module")
def photo():
    return read_image(COFFEE)


@both
def test_labels_palette_and_figures_agree_with_the_pixels(photo, method):
    result = segment_image(photo, 4, method=method)
    nearest = oracle.distances(photo.reshape(-1, 3), result.centers).argmin(axis=1)
    assert (result.labels.ravel() == nearest).mean() > 0.9999
    assert_allclose(result.palette, [photo[mask].mean(axis=0) for mask in result.masks], atol=0.5)
    assert_allclose(result.shares, result.masks.mean(axis=(1, 2)))
    assert (np.diff(result.palette @ [0.2126, 0.7152, 0.0722]) > 0).all()
    assert_array_equal(result.image, result.palette[result.labels])
    assert result.rmse == pytest.approx(np.sqrt(((result.image - photo.astype(float)) ** 2).mean()))
    assert_allclose(result.memberships.sum(axis=0), 1, atol=1e-5)


@both
@pytest.mark.parametrize("color", [(0, 0, 0), (254, 254, 254), (0x00, 0x9F, 0x3C)])
def test_a_flat_image_is_one_cluster_of_its_colour(method, color):
    with pytest.warns(UserWarning, match="only 1 colour"):
        result = segment_image(np.full((70, 90, 3), color, np.uint8), 3, method=method)
    assert result.palette.tolist() == [list(color)]


@pytest.mark.parametrize("row", [[(9, 80, 7)], [(250, 1, 2), (3, 4, 5)]])
def test_tiny_images_keep_their_own_colours(row):
    with pytest.warns(UserWarning, match="only"):
        assert_array_equal(segment_image(np.uint8([row]), 5).image, [row])


@pytest.mark.filterwarnings("error")
def test_exactly_c_colours_come_back_though_the_grid_hides_one():
    image = np.full((500, 500, 3), 255, np.uint8)
    image[::7], image[3, 3] = 0, (255, 0, 0)
    assert_array_equal(segment_image(image, 3).image, image)


@both
@pytest.mark.parametrize(("clusters", "size"), [(10, 48), (40, 3)])
def test_no_cluster_is_empty(photo, method, clusters, size):
    result = segment_image(photo, clusters, method=method, size=size, runs=1)
    assert len(np.unique(result.labels)) == len(result.palette) == clusters


def test_an_exponent_near_one_is_kmeans(photo):
    result = segment_image(photo, method="fcm", fcm_m=1.0001, size="full", runs=1)
    kmeans = KMeans(3, init=result.centers, n_init=1).fit(photo.reshape(-1, 3).astype(float))
    assert_allclose(result.centers, kmeans.cluster_centers_, atol=1.5)


def test_of_several_exponents_the_least_colour_error_wins(photo):
    errors = {m: segment_image(photo, method="fcm", fcm_m=m).rmse for m in (40, 2, 10)}
    assert segment_image(photo, method="fcm", fcm_m=list(errors)).fit.m_min == min(errors, key=errors.get)


def test_full_size_equals_clustering_every_pixel(photo):
    fit = segment_image(photo, method="fcm", size="full").fit
    every = fcm(photo.reshape(-1, 3), 3, init=fit.history.centers[0])
    assert_allclose(fit.centers, every.centers, atol=1e-2)


def test_the_grid_is_an_exact_area_average():
    image = picture(height=7, width=10)
    expected = image.repeat(3, 0).repeat(4, 1).reshape(3, 7, 4, 10, 3).mean(axis=(1, 3))
    assert_allclose(shrink(Picture(image), 4, 3)[0].pixels, expected, atol=1e-4)


def test_grid_gives_the_papers_labels_and_never_enlarges(photo):
    result = segment_image(photo, size=(30, 20), grid=True)
    assert_array_equal(result.labels, result.fit.labels.reshape(20, 30))
    assert segment_image(picture(), grid=True).labels.shape == (40, 48)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"size": "full"},
        {"grid": True},
        {"space": "lab"},
        {"clusters": "auto"},
        {"smooth": True},
        {"regions": 4},
    ],
)
def test_what_transparency_hides_has_no_effect(photo, options):
    y, x = np.indices(photo.shape[:2])
    hidden = np.hypot(y - 200, x - 300) > 150
    results = []
    for color in [(0, 255, 0), (0, 0, 255)]:
        cutout = np.dstack([np.where(hidden[..., None], color, photo), ~hidden * 255])
        results.append(segment_image(cutout, runs=2, **options))
    assert_array_equal(results[0].image, results[1].image)
    assert (results[0].palette.argmax(axis=1) == 0).all()  # all that shows is reddish
    if "grid" not in options:
        assert_array_equal(results[0].labels == 255, hidden)
        assert_array_equal(results[0].overlay[..., 3] == 0, hidden)


def test_min_alpha_decides_what_is_hidden():
    image = np.dstack([picture(), np.tile(np.arange(60, dtype=np.uint8), (40, 1))])
    assert (segment_image(image, min_alpha=20).labels[0] == 255).sum() == 20


def test_a_small_subject_gets_a_full_grid_of_samples(photo):
    canvas = np.zeros((1500, 1500, 4), np.uint8)
    canvas[700:800, 40:140] = np.dstack([photo[:100, :100], np.full((100, 100), 255)])
    assert len(segment_image(canvas, runs=1).fit.labels) >= 48 * 48


def test_lab_centres_are_in_lab():
    result = segment_image(np.uint8([[[255, 0, 0], [255, 255, 255]]]), 2, space="lab")
    assert_allclose(result.centers, [[53.24, 80.09, 67.2], [100, 0, 0]], atol=0.02)


@pytest.mark.parametrize("whole", [True, False])
def test_lab_agrees_with_scikit_image(whole):
    colors = np.random.default_rng(0).uniform(0, 255, (5000, 3)) * np.linspace(0, 1, 5000)[:, None]
    colors = colors.round() if whole else colors
    assert_allclose(to_space(colors, "lab"), rgb2lab(colors / 255), atol=5e-4)

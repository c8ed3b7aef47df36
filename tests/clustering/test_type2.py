import doctest
import itertools
import pickle
import warnings
from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.distance import cdist

from segment import Fit, fcm, gt2fcm, it2fcm
from segment.clustering import type2
from segment.runtime.threads import thread_limit
from tests.helpers import blobs

POINTS = [(0, 0), (1, 0), (0, 2), (3, 3), (5, 4), (6, 6), (7, 4)]
START = [(1, 1), (4, 5)]
both = pytest.mark.parametrize("method", [it2fcm, gt2fcm])


def planes_of(m):
    """Each plane's share, and its two exponents."""
    if len(m) == 2:
        return [(1, *m)]
    a, peak, b = m
    return [(n / 15, a + n / 5 * (peak - a), b - n / 5 * (b - peak)) for n in range(1, 6)]


def fcm_memberships(points, centers, m):
    distances = cdist(points, centers)
    return 1 / ((distances[:, :, None] / distances[:, None, :]) ** (2 / (m - 1))).sum(axis=2)


def step_by_enumeration(points, weights, centers, m):
    """The next centres and J. The extreme means are sought among all corners of the box of weights."""
    corners = np.array(list(itertools.product([False, True], repeat=len(points))))
    moved, objective = np.zeros(centers.shape), 0
    for share, a, b in planes_of(m):
        ends = np.sort([fcm_memberships(points, centers, one) for one in (a, b)], axis=0)
        low, high = ends ** ((a + b) / 2) * weights[:, None]
        objective += share * ((low + high) / 2 * cdist(points, centers) ** 2).sum()
        for k in range(len(centers)):
            chosen = np.where(corners, high[:, k], low[:, k])
            means = chosen @ points / chosen.sum(axis=1, keepdims=True)
            moved[k] += share * (means.min(axis=0) + means.max(axis=0)) / 2
    return moved, objective


@pytest.mark.parametrize(
    ("method", "first", "fifth", "membership"),
    [
        (
            it2fcm,
            [0.68298437, 0.87194492, 5.38712124, 4.49717515],
            [0.57879286, 0.84345814, 5.66549380, 4.53547668],
            0.46939545,
        ),
        (
            gt2fcm,
            [0.61465894, 0.82585625, 5.47738428, 4.46243276],
            [0.54249709, 0.81591962, 5.71106170, 4.50879664],
            0.47246961,
        ),
    ],
)
def test_the_check_values(method, first, fifth, membership):
    fit = method(POINTS, 2, init=START, max_iter=5, tol=0)
    assert (isinstance(fit, Fit), fit.n_iter, fit.converged, fit.m_min, fit.m_max) == (True, 5, False, 1.5, 4)
    assert_allclose(fit.history.centers[[0, 1, 5]].reshape(3, 4), [np.ravel(START), first, fifth], atol=1e-6)
    assert fit.memberships[3, 0] == pytest.approx(membership, abs=1e-6)


@pytest.mark.parametrize("m", [(1.5, 4), (1.1, 40), (2, 7), (1.5, 2, 4), (1.2, 1.2, 9), (1.1, 30, 30)])
def test_a_step_agrees_with_an_enumeration_of_the_corners(m):
    for seed in range(15):
        random = np.random.default_rng(seed)
        count, features, clusters = random.integers([4, 1, 2], [11, 4, 5])
        # Eighths, so that there are ties, and float32 holds the points exactly.
        points, weights = random.integers(0, 24, (count, features)) / 8, random.uniform(0.1, 3, count)
        start = random.uniform(0, 3, (clusters, features))
        method = it2fcm if len(m) == 2 else gt2fcm
        with warnings.catch_warnings(action="ignore"):  # random centres may come to coincide
            fit = method(points, clusters, m, weights=weights, init=start, max_iter=1)
        centers, objective = step_by_enumeration(points, weights, start, m)
        assert_allclose(fit.centers, centers, atol=1e-4)
        assert fit.history.objective[0] == pytest.approx(objective, rel=1e-3)


@pytest.mark.filterwarnings("ignore:some of the")
@pytest.mark.parametrize("m", [1.001, 1.5, 2, 10, 1000])
def test_with_one_exponent_both_are_fcm(m):
    points, start = blobs(0)
    options = {"init": start, "max_iter": 3, "tol": 0}
    plain = fcm(points, 3, m, **options)
    for fit in (it2fcm(points, 3, (m, m), **options), gt2fcm(points, 3, (m, m, m), **options)):
        assert_allclose(fit.history.centers, plain.history.centers, atol=1e-3)
        assert_allclose(fit.history.movement, plain.history.movement, atol=1e-4)
        assert_allclose(fit.history.objective, plain.history.objective, rtol=1e-3, atol=1e-30)
        assert_allclose(fit.memberships, plain.memberships, atol=1e-3)
        assert_array_equal(fit.labels, plain.labels)


@pytest.mark.parametrize(("method", "m"), [(it2fcm, (1.5, 4)), (gt2fcm, (1.5, 2, 4))])
def test_memberships_labels_and_predictions_before_and_after_pickling(method, m):
    points, new = blobs(1)[0], blobs(2)[0]
    fitted = method(points, 3)

    def expected(rows):
        at = partial(fcm_memberships, rows, fitted.centers)
        return sum(share * (at(a) + at(b)) / 2 for share, a, b in planes_of(m))

    for fit in (pickle.loads(pickle.dumps(fitted)), fitted, pickle.loads(pickle.dumps(fitted))):
        assert fit.converged
        assert_allclose(fit.memberships, expected(points), atol=1e-5)
        assert_allclose(fit.predict_memberships(new), expected(new), atol=1e-5)
        assert_array_equal(fit.labels, cdist(points, fit.centers).argmin(axis=1))
        assert_array_equal(fit.predict(new), cdist(new, fit.centers).argmin(axis=1))


@both
def test_weights_act_like_repeats(method):
    points, _ = blobs(3, count=90)
    repeats = np.random.default_rng(0).integers(0, 4, len(points))
    weighted = method(points, 3, weights=repeats, n_init=1)
    repeated = method(points.repeat(repeats, axis=0), 3, n_init=1)
    assert_allclose(weighted.history.centers, repeated.history.centers, atol=1e-4)
    assert_allclose(weighted.history.objective, repeated.history.objective, rtol=1e-4)


@both
@pytest.mark.parametrize(("scale", "shift"), [(1e-150, 0), (1e150, 0), (1, 1e9)])
def test_any_scale(method, scale, shift):
    points, start = blobs(4)
    plain = method(points, 3, init=start)
    scaled = method(points * scale + shift, 3, init=start * scale + shift)
    assert_allclose((scaled.centers - shift) / scale, plain.centers, atol=1e-4)
    assert_allclose(scaled.memberships, plain.memberships, atol=1e-4)


@both
def test_threads_change_nothing(method):
    points, start = blobs(5, count=40_000)
    courses = []
    for threads in (1, 3):
        with thread_limit(threads):
            courses.append(method(points, 3, init=start, max_iter=2).history)
    assert_array_equal(courses[0].centers, courses[1].centers)
    assert_array_equal(courses[0].objective, courses[1].objective)


@both
def test_a_cluster_without_weight_keeps_its_centre(method):
    fit = method([[0], [0], [4]], 3, init=[[0], [4], [9]])
    assert fit.centers.tolist() == [[0], [4], [9]]
    assert_allclose(fit.memberships, [[1, 0, 0], [1, 0, 0], [0, 1, 0]], atol=1e-12)


@pytest.mark.filterwarnings("ignore:some of the")
def test_the_widest_interval_gives_finite_centres():
    points, _ = blobs(6)
    for fit in (it2fcm(points, 3, (1 + 1e-12, 1000)), gt2fcm(points, 3, (1 + 1e-12, 2, 1000))):
        assert ((points.min(axis=0) <= fit.centers) & (fit.centers <= points.max(axis=0))).all()
        assert_allclose(fit.memberships.sum(axis=1), 1, atol=1e-5)


@pytest.mark.parametrize(
    ("method", "options", "message"),
    [
        (it2fcm, {"m": 2}, "m is 2; give the least and the greatest"),
        (it2fcm, {"m": (1.5, 2, 4)}, "give the least and the greatest"),
        (it2fcm, {"m": (4, 2)}, "out of order"),
        (it2fcm, {"m": (1, 2)}, r"m\[0\] is 1; give an exponent greater than 1"),
        (gt2fcm, {"m": (1.5, 5, 4)}, "out of order"),
        (gt2fcm, {"m": (1.5, 2, np.nan)}, r"m\[2\] is nan"),
        (gt2fcm, {"tol": -1}, "tol is -1"),
        (it2fcm, {"init": [[0, 0]]}, "init has the shape"),
    ],
)
def test_wrong_arguments_are_named(method, options, message):
    with pytest.raises(ValueError, match=message):
        method(POINTS, 2, **options)


def test_the_docstrings_examples_run():
    assert doctest.testmod(type2)[:2] == (0, 2)

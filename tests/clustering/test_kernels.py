"""The compiled passes against the oracle and scikit-fuzzy."""

import copy
import itertools
from types import SimpleNamespace

import numpy as np
import pytest
import skfuzzy
from numpy.testing import assert_allclose
from sklearn.datasets import load_iris

from segment import fcm, hamfcm, read_image
from segment.clustering import kernels
from segment.clustering.iteration import FixedExponent, HedgedExponent, iterate
from segment.clustering.methods import draw_starts
from segment.clustering.points import prepare_points
from tests import oracle
from tests.helpers import COFFEE, blobs


def test_check_values_on_iris():
    points = load_iris().data / load_iris().data.max(axis=0)
    start = [(0.6, 0.8, 0.2, 0.1), (0.7, 0.6, 0.6, 0.5), (0.9, 0.7, 0.8, 0.8)]
    centers = [
        (0.63388, 0.77888, 0.21404, 0.09987),
        (0.75171, 0.62834, 0.62871, 0.54157),
        (0.84953, 0.69201, 0.81584, 0.83792),
    ]
    measures = [0.50056, 0.49944, 0.24996, 0.24682, 0.25050, 0.25272]
    fit = hamfcm(points, 3, 1.5, 20, init=start, max_iter=10, tol=0)
    expected = oracle.hamfcm(points, np.array(start), 1.5, 20, 10)
    assert_allclose([fit.centers, expected.centers], [centers] * 2, atol=1e-5)
    assert_allclose(
        [[*fit.algebra.measures.values()], [*expected.measures.values()]], [measures] * 2, atol=1e-5
    )


@pytest.mark.parametrize(
    ("count", "features", "clusters", "m_range"),
    [
        (300, 3, 3, (2, 40)),
        (257, 1, 2, (1.5, 20)),
        (500, 13, 5, (1.1, 40)),
        (700, 3, 16, (2, 40)),
        (17_000, 2, 3, (2, 10)),
    ],
)
def test_hamfcm_matches_the_oracle(count, features, clusters, m_range):
    points, start = blobs(count, count, features, clusters)
    weights = np.random.default_rng(0).uniform(0.1, 3, count)
    fit = hamfcm(points, clusters, *m_range, weights=weights, init=start, max_iter=8, tol=0)
    expected = oracle.hamfcm(points, start, *m_range, 8, weights)
    assert_allclose(fit.centers, expected.centers, atol=1e-3)
    assert_allclose(fit.history.objective, expected.objectives, rtol=1e-3)
    assert fit.algebra.measures == pytest.approx(expected.measures, abs=1e-5)
    # Rounding can tip a Q* that lies between two terms to the other one, whose reliability differs.
    assert np.isclose(fit.exponents, expected.exponents, rtol=1e-3).mean() > 0.99
    assert np.isclose(fit.memberships, expected.memberships, atol=1e-3).mean() > 0.99
    assert_allclose(
        fit.predict_memberships(points + 0.3), expected.predict_memberships(points + 0.3), atol=1e-3
    )


def test_a_rise_of_the_objective_undoes_the_last_tuning_for_good():
    points, start = blobs(1)
    rising = oracle.hamfcm(points, start, 1.01, 1.3, 30)
    assert not rising.tuning
    rise = int(np.argmax(np.diff(rising.objectives) > 0)) + 2
    before, after = (hamfcm(points, 3, 1.01, 1.3, init=start, max_iter=n, tol=0) for n in (rise - 2, 30))
    assert after.algebra == before.algebra
    assert after.algebra.measures == pytest.approx(rising.measures, abs=1e-5)


@pytest.mark.parametrize("m", [1.1, 1.5, 2, 3, 10, 40])
def test_fcm_matches_scikit_fuzzy(m):
    points, start = blobs(2, features=4)
    first = oracle.memberships(oracle.distances(points, start), np.full((len(points), 3), m))
    centers, memberships, *_ = skfuzzy.cmeans(points.T, 3, m, error=0, maxiter=12, init=first.T)
    fit = fcm(points, 3, m, init=start, max_iter=12, tol=0)
    assert_allclose(fit.centers, centers, atol=1e-4)
    assert_allclose(fit.memberships, memberships.T, atol=1e-4)


@pytest.mark.parametrize("m_range", [(1.001, 1.001), (1.001, 100), (100, 100)])
def test_extreme_exponents_match_the_oracle(m_range):
    points, start = blobs(3, clusters=16)
    fit = hamfcm(points, 16, *m_range, init=start, max_iter=2, tol=0)
    assert_allclose(fit.centers, oracle.hamfcm(points, start, *m_range, 2).centers, atol=2e-3)
    assert_allclose(fit.memberships.sum(axis=1), 1)


@pytest.mark.parametrize(
    ("clusters", "m_range"),
    [
        *itertools.product([20, 64, 200], [(2, 40), (1.3, 15), (1.1, 40), (1.02, 40), (1.1, 1.5), (5, 6)]),
        (8, (2, 40)),
        (255, (999, 1000)),
        (64, (1.001, 100)),
    ],
)
def test_interpolating_equation_4_moves_no_centre_by_a_thousandth_of_the_range(
    clusters, m_range, monkeypatch
):
    """One iteration from the same state, early and late in a run: HAmFCM is discontinuous over several."""
    points = prepare_points(read_image(COFFEE)[::10, ::10].reshape(-1, 3))
    centers, exponent = (
        draw_starts(points, clusters, 1, 0)[0],
        HedgedExponent.start(points, clusters, m_range),
    )
    assert kernels.windows_for(clusters, m_range)
    for iteration in range(40):
        twin = copy.deepcopy(exponent)
        step = exponent.step(points, centers)
        if iteration % 13 == 0:
            with monkeypatch.context() as exactly:
                exactly.setattr(kernels, "windows_for", lambda *_: None)
                exact = twin.step(points, centers)
            assert_allclose(step.centers, exact.centers, rtol=0, atol=1e-3 * points.frame.extent)
            assert step.objective == pytest.approx(exact.objective, rel=1e-3)
        centers = step.centers


def test_a_compiled_run_equals_its_steps():
    points = prepare_points(blobs(0)[0])
    start = draw_starts(points, 3, 1, 0)[0]
    for make in (
        lambda: HedgedExponent.start(points, 3, (2.0, 40.0)),
        lambda: FixedExponent(2.0),
        lambda: FixedExponent(3.0),
    ):
        stepwise = iterate(points, start, SimpleNamespace(step=make().step), 70, 0)
        assert_allclose(iterate(points, start, make(), 70, 0).centers, stepwise.centers, atol=1e-4)

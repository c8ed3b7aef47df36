import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.cluster import KMeans
from sklearn.datasets import load_wine
from sklearn.model_selection import GridSearchCV, KFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import MinMaxScaler
from sklearn.utils.estimator_checks import check_estimator

from segment import fcm, hamfcm
from segment.estimators import FCM, HAmFCM
from tests import oracle
from tests.helpers import blobs, python


def failed_checks(estimator):
    results = check_estimator(estimator, on_fail=None, on_skip=None)
    return {one["check_name"]: one["exception"] for one in results if one["status"] == "failed"}


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("estimator", [FCM(), HAmFCM()])
def test_fails_no_check_that_kmeans_passes(estimator):
    excused = failed_checks(KMeans(3))
    assert {name: error for name, error in failed_checks(estimator).items() if name not in excused} == {}


@pytest.mark.parametrize(("kind", "method"), [(FCM, fcm), (HAmFCM, hamfcm)])
def test_agrees_with_the_function(kind, method):
    points, weights = blobs(0)[0], np.linspace(0, 2, 300)
    model, fit = kind(4, random_state=5), method(points, 4, weights=weights, seed=5)
    assert_array_equal(model.fit_predict(points, sample_weight=weights), fit.predict(points))
    assert_array_equal(model.cluster_centers_, fit.centers)
    assert_array_equal(model.predict_proba(points), fit.predict_memberships(points))
    assert_allclose(model.transform(points), oracle.distances(points, fit.centers))


def test_a_grid_search_avoids_the_exponent_that_collapses():
    pipeline = make_pipeline(MinMaxScaler(), FCM())
    search = GridSearchCV(pipeline, {"fcm__m": [10, 1.1]}, cv=KFold(3, shuffle=True, random_state=0))
    assert search.fit(load_wine().data).best_params_ == {"fcm__m": 1.1}


def test_without_scikit_learn_the_error_says_what_to_install():
    result = python("import sys; sys.modules['sklearn'] = None; import segment.estimators")
    assert 'pip install ".[sklearn]"' in result.stderr


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda points: FCM(random_state=-1).fit(points), "random_state is -1"),
        (lambda points: FCM(init="k-means++").fit(points), "or None"),
        (lambda points: FCM().fit(points).score(points, sample_weight=[1, 2]), "one for each"),
    ],
)
def test_errors_use_the_estimators_own_names(call, cause):
    with pytest.raises(ValueError, match=cause):
        call(blobs(0)[0])


@pytest.mark.parametrize("kind", [FCM, HAmFCM])
@pytest.mark.parametrize("is_fitted", [True, False])
def test_assigned_centres_decide_every_prediction(kind, is_fitted):
    points = blobs(0)[0]
    model = kind().fit(points) if is_fitted else kind()
    model.cluster_centers_ = points[[5, 1, 9, 200]] + 0.1
    nearest = oracle.distances(points, model.cluster_centers_).argmin(axis=1)
    assert_array_equal(model.predict(points), nearest)
    assert_array_equal(model.transform(points).argmin(axis=1), nearest)
    assert (model.predict_proba(points).argmax(axis=1) == nearest).mean() > 0.97


@pytest.mark.parametrize("kind", [FCM, HAmFCM])
def test_a_pickle_holds_the_labels_but_not_the_points(kind):
    points = blobs(0, count=5000, features=20)[0]
    model = kind(n_init=1).fit(points)
    stored = pickle.dumps(model)
    assert len(stored) < model.labels_.nbytes + 5000
    assert_array_equal(pickle.loads(stored).predict_proba(points), model.predict_proba(points))

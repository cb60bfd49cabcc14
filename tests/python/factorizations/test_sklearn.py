import pickle

import numpy as np
import pandas as pd
import pytest
import scipy.sparse
from sklearn import decomposition
from sklearn.datasets import load_digits
from sklearn.model_selection import GridSearchCV
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import make_pipeline
from sklearn.utils.estimator_checks import check_estimator

import oracle
from lowspan.sklearn import PCA, IncrementalPCA, TruncatedSVD

both = pytest.mark.parametrize("kind", [PCA, TruncatedSVD])
FITTED = ["components_", "singular_values_", "explained_variance_", "explained_variance_ratio_"]


@pytest.fixture
def x():
    return oracle.decaying(200, 30) + np.linspace(0, 0.1, 30)


def assert_same_attributes(ours, theirs, names):
    for name in names:
        np.testing.assert_allclose(
            getattr(ours, name), getattr(theirs, name), rtol=1e-7, atol=1e-9, err_msg=name
        )


@pytest.mark.parametrize(
    "estimator",
    [PCA(), PCA(0.9, whiten=True), TruncatedSVD(), IncrementalPCA(), IncrementalPCA(0.9)],
    ids=repr,
)
def test_check_estimator_passes(estimator):
    results = check_estimator(estimator, on_skip=None)
    assert sum(result["status"] == "passed" for result in results) > 40


@pytest.mark.parametrize("whiten", [False, True])
@pytest.mark.parametrize("n_components", [None, 1, 5, 0.9])
@pytest.mark.parametrize("stored", [np.asarray, scipy.sparse.csr_array, scipy.sparse.coo_matrix])
def test_pca_equals_the_exact_solver_of_scikit_learn(x, stored, n_components, whiten):
    ours = PCA(n_components, whiten=whiten).fit(stored(x))
    theirs = decomposition.PCA(n_components, whiten=whiten, svd_solver="full").fit(x)
    names = [*FITTED, "mean_", "noise_variance_", "n_components_", "n_samples_"]
    assert_same_attributes(ours, theirs, names)
    scores = ours.transform(stored(x))
    np.testing.assert_allclose(scores, theirs.transform(x), atol=1e-7)
    np.testing.assert_allclose(
        ours.inverse_transform(scores), theirs.inverse_transform(scores), atol=1e-8
    )
    assert ours.score(x) == pytest.approx(theirs.score(x))


@pytest.mark.parametrize("stored", [np.asarray, scipy.sparse.csc_array])
def test_truncated_svd_equals_the_exact_solver_of_scikit_learn(stored):
    x = oracle.with_spectrum(200, 30, 0.5 ** np.arange(30)) + 0.01
    theirs = decomposition.TruncatedSVD(4, algorithm="arpack", random_state=0).fit(x)
    assert_same_attributes(TruncatedSVD(4).fit(stored(x)), theirs, FITTED)


@both
def test_fit_transform_equals_fit_then_transform_on_a_flat_spectrum(kind):
    x = scipy.sparse.random(3000, 2500, 0.002, "csr", np.float32, np.random.default_rng(0))
    scores = kind(3).fit_transform(x)
    assert scores.dtype == np.float32
    np.testing.assert_allclose(scores, kind(3).fit(x).transform(x), atol=1e-6)


@both
def test_a_grid_search_over_a_pipeline_prefers_enough_components(kind):
    x, y = load_digits(return_X_y=True)
    parameter = f"{kind.__name__.lower()}__n_components"
    pipeline = make_pipeline(kind(), KNeighborsClassifier())
    search = GridSearchCV(pipeline, {parameter: [2, 20]}, cv=2).fit(x[:600], y[:600])
    assert search.best_params_ == {parameter: 20}
    restored = pickle.loads(pickle.dumps(search))
    assert restored.score(x[600:], y[600:]) == search.score(x[600:], y[600:]) > 0.9


@both
def test_pandas_output_keeps_the_index_and_names_the_components(kind, x):
    frame = pd.DataFrame(x, index=range(500, 700)).add_prefix("feature")
    estimator = kind(2).set_output(transform="pandas")
    for scores in (estimator.fit_transform(frame), estimator.transform(frame)):
        assert list(scores.columns) == [f"{kind.__name__.lower()}{i}" for i in (0, 1)]
        assert scores.index.equals(frame.index)
        np.testing.assert_allclose(scores, kind(2).fit_transform(x), atol=1e-10)
    assert list(estimator.feature_names_in_) == list(frame.columns)


@pytest.mark.parametrize("estimator", [PCA(0.9), PCA(1, whiten=True), TruncatedSVD(1)], ids=repr)
def test_constant_data_have_no_variance_and_give_no_nan(estimator):
    scores = estimator.fit_transform(np.full((20, 4), 3.0))
    assert scores.shape == (20, 1)
    assert np.isfinite(scores).all()
    assert estimator.explained_variance_ratio_.tolist() == [0]


@both
def test_components_beyond_the_rank_of_the_data_are_still_orthonormal(kind):
    components = kind(8).fit(oracle.with_spectrum(40, 10, [3, 1])).components_
    assert components.shape == (8, 10)
    assert oracle.orthogonality(components.T) < 1e-13


@both
def test_no_random_state_leaves_the_global_generator_alone(kind, x):
    before = np.random.get_state()[1:3]
    np.testing.assert_array_equal(
        kind(3).fit(x).components_, kind(3, random_state=0).fit(x).components_
    )
    np.testing.assert_equal(np.random.get_state()[1:3], before)
    assert kind(3, random_state=np.random.RandomState(1)).fit(x).components_.shape == (3, 30)


@pytest.mark.parametrize(
    "estimator", [PCA("mle"), PCA(31), PCA(1.5), TruncatedSVD(31), TruncatedSVD(0)], ids=repr
)
def test_an_impossible_number_of_components_is_refused(estimator, x):
    with pytest.raises(ValueError, match="n_components"):
        estimator.fit(x)


@pytest.fixture(scope="module")
def slow_decay():
    x = oracle.with_spectrum(6000, 1500, np.arange(1, 1501) ** -0.3)
    return x, np.linalg.svd(x - x.mean(axis=0), full_matrices=False)[1:]


@pytest.mark.parametrize("solver", ["full", "covariance_eigh", "arpack"])
def test_an_exact_solver_is_exact_to_rounding(slow_decay, solver):
    x, (values, components) = slow_decay
    ours = PCA(20, svd_solver=solver).fit(x)
    np.testing.assert_allclose(ours.explained_variance_, values[:20] ** 2 / 5999, rtol=1e-13)
    np.testing.assert_allclose(np.abs(ours.components_), np.abs(components[:20]), atol=1e-12)


@pytest.mark.parametrize("tol", [1e-1, 1e-3])
def test_tol_is_at_least_as_strict_as_in_scikit_learn(slow_decay, tol):
    x = slow_decay[0]
    for estimator, y in (
        (PCA(20, svd_solver="arpack", tol=tol), x - x.mean(axis=0)),
        (TruncatedSVD(20, algorithm="arpack", tol=tol), x),
    ):
        v, squares = estimator.fit(x).components_.T, estimator.singular_values_**2
        assert np.all(np.linalg.norm(y.T @ (y @ v) - v * squares, axis=0) <= tol**2 * squares)


@both
def test_integers_are_fitted_as_float64(kind):
    x = load_digits().data
    ours, plain = kind(5).fit(x.astype(np.uint8)), kind(5).fit(x)
    assert_same_attributes(ours, plain, FITTED)
    assert ours.transform(x.astype(np.uint8)).dtype == ours.components_.dtype == np.float64


@pytest.mark.parametrize("n_components", [None, 5, 0.9])
@pytest.mark.parametrize("stored", [np.asarray, scipy.sparse.csr_array, pd.DataFrame])
def test_incremental_pca_equals_the_exact_solver(x, stored, n_components):
    ours = IncrementalPCA(n_components, whiten=True)
    for rows in np.split(x, [40, 41, 43, 150]):
        assert ours.partial_fit(stored(rows)).components_.shape[1] == 30
        ours = pickle.loads(pickle.dumps(ours))
    theirs = decomposition.PCA(n_components, whiten=True, svd_solver="full").fit(x)
    assert_same_attributes(ours, theirs, [*FITTED, "mean_", "noise_variance_", "n_components_"])
    np.testing.assert_allclose(ours.var_, x.var(axis=0))
    np.testing.assert_allclose(ours.transform(stored(x)), theirs.transform(x), atol=1e-7)
    assert ours.n_samples_seen_ == len(x)
    assert ours.fit(stored(x[:50])).n_samples_seen_ == 50


def test_incremental_pca_refuses_a_bad_batch_and_goes_on(x):
    ours = IncrementalPCA(3).partial_fit(x[:100])
    ours.components_ = -ours.components_
    for text, batch in {"NaN": x * np.nan, "29 features": x[:, 1:]}.items():
        with pytest.raises(ValueError, match=text):
            ours.partial_fit(batch)
    assert_same_attributes(ours.partial_fit(x[100:]), PCA(3).fit(x), FITTED)
    with pytest.raises(ValueError, match="n_components has changed"):
        ours.set_params(n_components=4).partial_fit(x)


def test_a_stored_incremental_pca_does_not_hold_its_rows():
    x = oracle.decaying(1000, 50)
    assert len(pickle.dumps(IncrementalPCA(3).fit(x))) < x.nbytes / 10

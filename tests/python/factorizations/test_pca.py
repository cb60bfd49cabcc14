import numpy as np
import pytest
import scipy.sparse
from scipy.sparse.linalg import aslinearoperator

import lowspan
import oracle
import random_cases
from processes import peak_bytes


def centred(x):
    x = oracle.wide(x)
    return x - x.mean(axis=0)


def variances(x):
    return np.linalg.svd(centred(x), compute_uv=False) ** 2 / (len(x) - 1)


@pytest.mark.filterwarnings("ignore::lowspan.ToleranceWarning")
@pytest.mark.parametrize("kind", ["dense", "sparse"])
@pytest.mark.parametrize("seeds", random_cases.shares(30, 150))
def test_random_cases_keep_the_promise_about_the_mean(kind, seeds):
    for seed in seeds:
        rng = np.random.default_rng(seed)
        x = random_cases.matrix(rng, hermitian=False)
        if len(x) < 2 or not 1e-15 < np.abs(x).max() < 1e15:
            continue
        options = random_cases.keywords(rng, x)
        result = lowspan.pca(random_cases.presented(x, kind), **options)
        exact = oracle.wide(x, np.longdouble)
        exact = exact - exact.mean(axis=0)
        if oracle.norm(exact) > 100 * oracle.eps(x) * oracle.norm(x):
            oracle.assert_promise(
                exact, result, options.get("rtol"), options.get("atol"), options["norm"]
            )


@pytest.mark.parametrize("shape", [(500, 60), (60, 500), (1500, 1200)])
def test_a_variance_target_takes_the_fewest_components(shape):
    x = oracle.decaying(*shape) + 3
    result = lowspan.pca(x, variance=0.97)
    expected = variances(x)
    assert result.rank == oracle.optimal_rank(np.sqrt(expected), np.sqrt(0.03))
    assert result.total_variance == pytest.approx(expected.sum())
    np.testing.assert_allclose(result.explained_variance, expected[: result.rank], rtol=0.02)
    np.testing.assert_allclose(result.mean, x.mean(axis=0))
    restored = result.mean + result.scores @ result.components
    assert oracle.norm(x - restored) == pytest.approx(result.error, rel=0.01)


def test_sparse_data_give_the_dense_result():
    x = scipy.sparse.random_array((2000, 500), density=0.01, rng=0, format="csr")
    result, dense = lowspan.pca(x, rank=10), lowspan.pca(x.toarray(), rank=10)
    np.testing.assert_allclose(result.explained_variance, variances(x.toarray())[:10], rtol=1e-3)
    np.testing.assert_allclose(result.s, dense.s, rtol=1e-3)
    assert result.total_variance == pytest.approx(dense.total_variance)


def test_sparse_data_are_never_made_dense():
    setup = "x = scipy.sparse.random_array((20000, 5000), density=0.001, rng=0, format='csr')"
    assert peak_bytes(setup, "lowspan.pca(x, rank=10)") < 20000 * 5000 * 8 / 10


def test_a_large_mean_does_not_cancel_in_single_precision():
    x = (1000 + np.random.default_rng(0).standard_normal((10**6, 16))).astype(np.float32)
    result = lowspan.pca(x, rank=16, scores=False)
    expected = np.linalg.eigvalsh(np.cov(x.T, dtype=np.float64))[::-1]
    assert result.explained_variance_ratio.sum(dtype=np.float64) <= 1
    np.testing.assert_allclose(result.explained_variance, expected, rtol=1e-5)


def test_a_flat_spectrum_gives_the_exact_leading_variance():
    x = np.random.default_rng(0).standard_normal((100000, 20))
    assert lowspan.pca(x, rank=1).explained_variance[0] == pytest.approx(variances(x)[0], rel=1e-10)


@pytest.mark.parametrize("make", [np.asarray, scipy.sparse.csr_array])
@pytest.mark.parametrize("target", [{"rank": 2}, {"variance": 0.9}])
def test_constant_data_have_no_variance(make, target):
    result = lowspan.pca(make(np.full((50, 7), 0.1)), **target)
    assert result.converged
    assert result.total_variance == 0
    assert not result.explained_variance.any()
    assert not result.explained_variance_ratio.any()
    assert np.isfinite(result.components).all()


def test_an_operator_is_centred_too():
    x = oracle.with_spectrum(400, 300, 0.8 ** np.arange(300)) + 1
    result = lowspan.pca(aslinearoperator(x), rtol=0.01)
    oracle.assert_promise(centred(x), result, 0.01)


def test_scores_that_were_not_asked_for_are_an_error():
    with pytest.raises(AttributeError, match="scores=False"):
        _ = lowspan.pca(oracle.decaying(30, 20), rank=2, scores=False).scores


def mass_matrix(m):
    """Of linear elements on an uneven mesh."""
    h = np.geomspace(1, 100, m + 1)
    return scipy.sparse.diags_array(
        [h[1:-1] / 6, (h[1:] + h[:-1]) / 3, h[1:-1] / 6], offsets=(-1, 0, 1)
    )


@pytest.mark.parametrize("dtype", oracle.DTYPES)
@pytest.mark.parametrize("kind", ["vector", "sparse", "dense", "operator"])
def test_pod_is_optimal_in_the_weighted_norm(dtype, kind):
    a = oracle.with_spectrum(300, 80, 0.85 ** np.arange(80), dtype)
    mass = mass_matrix(300)
    w = np.diag(mass.diagonal()) if kind == "vector" else mass.toarray()
    weights = {
        "vector": mass.diagonal(),
        "sparse": mass,
        "dense": w,
        "operator": aslinearoperator(mass),
    }[kind]
    root = np.linalg.cholesky(w).T
    result = lowspan.pod(a, rtol=1e-2, weights=weights)

    true = oracle.norm(root @ (a - oracle.wide(result.modes) @ result.coefficients))
    assert result.converged
    assert true <= 1e-2 * oracle.norm(root @ a)
    assert result.error == pytest.approx(true, rel=0.01)
    assert oracle.orthogonality(root @ result.modes) < 100 * oracle.eps(a)
    assert result.rank <= oracle.optimal_rank(np.linalg.svd(root @ a, compute_uv=False), 1e-2) + 1


def test_pod_without_weights_is_the_svd():
    a = oracle.decaying(50, 30)
    assert np.array_equal(abs(lowspan.pod(a, rtol=0.1).modes), abs(lowspan.svd(a, rtol=0.1).U))


@pytest.mark.parametrize(
    ("weights", "text"),
    [
        ([1, 1], "weights"),
        ([1, -1, 1], "weight"),
        ([1, np.nan, 1], "weight"),
        (np.triu(np.ones((3, 3))), "Hermitian|symmetric"),
        (2 * np.ones((3, 3)) - np.eye(3), "negative|definite"),
    ],
)
def test_bad_weights_are_refused(weights, text):
    with pytest.raises(ValueError, match=text):
        lowspan.pod(np.eye(3), rtol=0.1, weights=weights)

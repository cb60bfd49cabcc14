"""`missing="drop"` and `scale=True`, for every kind of storage, against NumPy in float64."""

import warnings

import numpy as np
import pytest
import scipy.sparse
from sklearn.preprocessing import StandardScaler

import lowspan
import oracle
from lowspan import _inputs
from lowspan._sparse import StoredSparse
from pod_cases import OnDisk
from processes import peak_bytes

pytestmark = pytest.mark.filterwarnings("ignore:.*have missing entries")
KINDS = ["rows", "columns", "csr", "csc", "mapped", "blocks", "stored csr", "stored csc"]


@pytest.fixture
def held(monkeypatch, tmp_path):
    monkeypatch.setattr(_inputs, "STREAM_BYTES", 0)

    def hold(a, kind):
        if kind in ("rows", "columns"):
            return np.array(a, order="C" if kind == "rows" else "F")
        if kind == "mapped":
            np.save(path := tmp_path / f"{len(list(tmp_path.iterdir()))}.npy", a)
            return np.load(path, mmap_mode="r")
        if kind == "blocks":
            return OnDisk(a)
        s = getattr(scipy.sparse, f"{kind[-3:]}_array")(a)
        stored = StoredSparse(s.shape, s.format == "csr", s.indptr, s.indices, s.data)
        return stored if kind.startswith("stored") else s

    return hold


def standardized(x):
    x = oracle.wide(x)
    x = x - x[0]
    x = x - x.mean(axis=0)
    deviation = np.sqrt((np.abs(x) ** 2).mean(axis=0))
    deviation[deviation == 0] = 1
    return x / deviation, deviation


def uneven(rng, m, n, dtype):
    """Columns of very different sizes, some sparse, some with large means, and some constant."""
    x = oracle.decaying(m, n, np.promote_types(dtype, np.float64), rng.integers(99))
    x *= rng.random((m, n)) < rng.choice([0.1, 0.6, 1], n)
    x += rng.choice([0, 0, 0, 30], n)
    x *= 10.0 ** rng.uniform(-3, 3, n)
    x[:, rng.integers(n)] = rng.choice([0, 0.1])
    return x.astype(dtype)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("dtype", oracle.DTYPES)
def test_scaled_components_are_those_of_the_standardized_matrix(held, kind, dtype):
    for seed, (m, n) in enumerate([(300, 40), (30, 200), (2, 3), (150, 150)]):
        x = uneven(np.random.default_rng(seed), m, n, dtype)
        result = lowspan.pca(held(x, kind), rtol=0.4, scale=True)
        expected, deviation = standardized(x)
        np.testing.assert_allclose(result.scale, deviation, rtol=1e3 * oracle.eps(x))
        np.testing.assert_allclose(result.mean, oracle.wide(x).mean(axis=0), rtol=1e-5)
        assert result.converged
        oracle.assert_promise((oracle.wide(x) - result.mean) / result.scale, result, 0.4)
        values = np.linalg.svd(expected, compute_uv=False)
        assert result.rank <= 1.02 * oracle.optimal_rank(values, 0.4) + 1


@pytest.mark.parametrize("dtype", [np.uint8, np.int64, np.float16, np.float64])
def test_scale_is_that_of_scikit_learn(dtype):
    x = np.random.default_rng(0).integers(0, 200, (5000, 60)).astype(dtype)
    x[:, 7] = 9
    scaler = StandardScaler().fit(x.astype(float))
    result = lowspan.pca(x, rank=5, scale=True)
    np.testing.assert_allclose(result.scale, scaler.scale_, rtol=1e-6)
    values = np.linalg.svd(scaler.transform(x.astype(float)), compute_uv=False)
    np.testing.assert_allclose(result.s, values[:5], rtol=1e-3)
    assert result.total_variance == pytest.approx(59 * 5000 / 4999)


@pytest.mark.parametrize("kind", ["rows", "csr"])
def test_columns_at_the_ends_of_the_range_are_scaled(held, kind):
    x = oracle.gaussian(np.random.default_rng(0), 50, 4)
    result = lowspan.pca(held(x * [1e-290, 1, 1e290, 1e-170], kind), rank=3, scale=True)
    np.testing.assert_allclose(result.s, np.linalg.svd(standardized(x)[0])[1][:3])


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("method", ["qb", "svd", "pca", "scaled", "pod"])
def test_dropping_gives_the_result_of_the_clean_features(held, kind, method):
    for seed, (m, n) in enumerate([(200, 50), (40, 170), (3, 3), (90, 90)]):
        rng, dtype = np.random.default_rng(seed), oracle.DTYPES[(seed + len(kind)) % 4]
        x = oracle.decaying(m, n, dtype) * (rng.random((m, n)) < 0.7)
        kept = np.arange(n) % 3 != seed % 3
        x[rng.integers(0, m, (~kept).sum()), ~kept] = np.nan
        x[0, ~kept] += np.inf
        given = held(x.T if method == "pod" else x, kind)
        function = getattr(lowspan, "pca" if method == "scaled" else method)
        extra = {"scale": True} if method == "scaled" else {}
        with pytest.warns(UserWarning, match=f"{(~kept).sum()} of {n} "):
            result = function(given, rtol=0.2, missing="drop", **extra)
        assert np.array_equal(result.kept, kept)
        if function is lowspan.pca:
            assert np.array_equal(np.isnan(result.mean), ~kept)
            x = (oracle.wide(x) - result.mean) * (1 / result.scale if extra else 1)
        clean = np.where(kept, x, 0)
        left, right = oracle.factors(result)
        assert not (left.T if method == "pod" else right)[:, ~kept].any()
        assert result.converged
        oracle.assert_promise(clean.T if method == "pod" else clean, result, 0.2)


def test_a_rank_beyond_the_kept_features_is_clamped():
    x = oracle.decaying(20, 5)
    x[3, :3] = np.nan
    result = lowspan.svd(x, rank=4, missing="drop")
    assert result.rank == 2
    assert oracle.orthogonality(result.Vh.T) < 1e-14


def test_nothing_is_said_if_nothing_is_dropped():
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert lowspan.svd(np.eye(3), rank=1, missing="drop").kept.all()
    assert lowspan.svd(np.eye(3), rank=1).kept is None


def test_a_dropped_factorization_is_extended():
    x = oracle.decaying(80, 60)
    x[5, 7] = np.nan
    result = lowspan.qb(x, rtol=0.3, missing="drop").extend(rtol=0.1)
    oracle.assert_promise(np.where(result.kept, x, 0), result, 0.1)


def test_weights_may_be_masked_at_dropped_points_and_rounded_below_zero():
    x = oracle.decaying(37, 20, np.float32)
    x[4, 2] = np.nan
    weights = np.cos(np.radians(np.linspace(-90, 90, 37, dtype=np.float32)))
    assert weights.min() < 0
    result = lowspan.pod(
        x, weights=np.ma.masked_array(weights, np.arange(37) == 4), rank=3, missing="drop"
    )
    weighted = np.sqrt(weights.clip(0))[:, None] * x
    np.testing.assert_allclose(result.s, np.linalg.svd(weighted[result.kept])[1][:3], rtol=1e-3)
    with pytest.raises(ValueError, match="negative"):
        lowspan.pod(x[5:], weights=weights[5:] - 0.01, rank=3)


@pytest.mark.parametrize("kind", KINDS)
def test_faults_are_named(held, kind):
    x = oracle.decaying(9, 4)
    x[6, 2] = np.nan
    with pytest.raises(ValueError, match=r'NaN at row 6, column 2.*missing="drop".*columns'):
        lowspan.pca(held(x, kind), rank=1, scale=True)
    x[3, 1] = np.inf
    with pytest.raises(ValueError, match="Inf at row 3, column 1"):
        lowspan.svd(held(x, kind), rank=1, missing="drop")
    x[0] = np.nan
    with pytest.raises(ValueError, match="every column has a missing entry"):
        lowspan.svd(held(x, kind), rank=1, missing="drop")


def test_what_cannot_be_scaled_or_dropped_is_refused():
    operator = scipy.sparse.linalg.aslinearoperator(np.eye(3))
    with pytest.raises(ValueError, match="scale needs the matrix's entries"):
        lowspan.pca(operator, rank=1, scale=True)
    with pytest.raises(ValueError, match="eigh cannot drop"):
        lowspan.eigh(np.eye(3), rank=1, missing="drop")
    with pytest.raises(ValueError, match="'raise', 'drop'"):
        lowspan.svd(np.eye(3), rank=1, missing="fill")


@pytest.mark.parametrize("index", [-1, 4, 2**32 + 1])
def test_a_stored_index_that_is_out_of_range_is_refused(index):
    a = StoredSparse((2, 4), True, np.arange(3), np.array([0, index]), np.ones(2))
    with pytest.raises(ValueError, match="out of range"):
        lowspan.svd(a, rank=1)


def test_a_stored_matrix_of_several_stripes():
    rng, m, n = np.random.default_rng(0), 45000, 400
    indices = (4 * np.arange(100) + rng.integers(0, 4, (m, 100))).astype(np.int32).ravel()
    values = rng.random(len(indices), np.float32) * (1 + 50 / (1 + indices)).astype(np.float32)
    a = scipy.sparse.csr_array((values, indices, 100 * np.arange(m + 1)), (m, n))
    dense = a.toarray()
    for by_rows, x in ((True, dense), (False, dense.T)):
        stored = StoredSparse(x.shape, by_rows, a.indptr, a.indices, a.data)
        result = lowspan.pca(stored, rank=3, scale=True)
        oracle.assert_promise(standardized(x)[0], result)


@pytest.mark.parametrize(
    "setup",
    [
        "x = rng.random((20000, 1000), np.float32); x[5, ::7] = np.nan",
        "x = scipy.sparse.random_array((20000, 5000), density=0.002, format='csr', rng=rng)",
    ],
)
def test_no_dense_copy_is_made(setup):
    assert peak_bytes(setup, "lowspan.pca(x, rank=5, scale=True, missing='drop')") < 50e6

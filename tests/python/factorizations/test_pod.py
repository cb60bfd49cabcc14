"""`pod` with weights and centring, and the signs of modes and components."""

import dataclasses
import pickle
import time

import numpy as np
import pytest
import scipy.sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator

import lowspan
import oracle
import pod_cases
import random_cases
from lowspan import _inputs
from lowspan._sparse import StoredSparse
from paths import STORED
from pod_cases import OnDisk, assert_signs

pytestmark = pytest.mark.filterwarnings("ignore:.*have missing entries")
FORMS = {"dense": lambda w: w.toarray(), "sparse": lambda w: w, "operator": aslinearoperator}
KINDS = ["rows", "columns", "csr", "csc", "blocks", "stored csr", "stored csc", "operator"]


@pytest.fixture
def held(monkeypatch):
    monkeypatch.setattr(_inputs, "STREAM_BYTES", 0)

    def hold(a, kind):
        if kind in ("rows", "columns"):
            return np.array(a, order="C" if kind == "rows" else "F")
        if kind in ("blocks", "operator"):
            return OnDisk(a) if kind == "blocks" else aslinearoperator(a)
        s = getattr(scipy.sparse, f"{kind[-3:]}_array")(a)
        stored = StoredSparse(s.shape, s.format == "csr", s.indptr, s.indices, s.data)
        return stored if kind.startswith("stored") else s

    return hold


def steps(m):
    """The differences of neighbours, whose square is a stiffness matrix with free ends."""
    return scipy.sparse.diags_array([-1.0, 1.0], offsets=[0, 1], shape=(m - 1, m)).tocsr()


def h1_root(m):
    return scipy.sparse.vstack([steps(m), scipy.sparse.identity(m) / 8]).tocsr()


def assert_pod(root, s, p, rtol=None):
    """The promise for the matrix root @ s, with the values or the rank that its SVD gives."""
    a = root @ oracle.wide(s)
    z = root @ oracle.wide(p.modes)
    values = np.linalg.svd(a, compute_uv=False)
    true = oracle.norm(a - z @ oracle.wide(p.coefficients))
    assert p.converged
    assert oracle.orthogonality(z) < 1000 * oracle.eps(p.modes)
    assert_signs(p.modes)
    if rtol is None:
        np.testing.assert_allclose(p.s, values[: p.rank], rtol=0.005)
    else:
        assert true <= rtol * oracle.norm(a)
    if p.error_is_bound:
        assert true <= p.error
        return
    assert p.error == pytest.approx(true, rel=0.01, abs=20 * oracle.eps(p.modes) * oracle.norm(a))
    assert rtol is None or p.rank <= 1.02 * oracle.optimal_rank(values, rtol) + 3


@pytest.mark.parametrize("seeds", random_cases.shares(200, 1000))
def test_random_cases(seeds):
    for seed in seeds:
        try:
            pod_cases.check(seed)
        except Exception as error:
            error.add_note(f"in case {seed}")
            raise


@pytest.mark.parametrize("form", FORMS)
def test_the_leading_modes_are_those_of_the_weights_and_not_of_their_diagonal(form):
    m, j = 1000, np.arange(1, 41)
    waves = np.sin(np.pi * np.outer(np.arange(1, m + 1) / (m + 1), j)) / np.sqrt(j)
    s = waves @ oracle.orthonormal(np.random.default_rng(0), 200, 40).T
    root = scipy.sparse.vstack([steps(m) * 32, scipy.sparse.identity(m) / 32]).tocsr()
    assert_pod(root, s, lowspan.pod(s, weights=FORMS[form](root.T @ root), rank=3))


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize(("offset", "rtol"), [(150, 0.47), (293, 0.2), (1000, 0.05)])
def test_a_seminorm_does_not_see_an_offset(form, offset, rtol):
    x = np.linspace(0, 1, 900)[:, None]
    s = (offset + np.exp(-((x - np.linspace(0.2, 0.8, 50)) ** 2) / 1e-4)).astype(np.float32)
    p = lowspan.pod(s, weights=FORMS[form](steps(900).T @ steps(900)), rtol=rtol)
    true = oracle.norm(steps(900) @ (s - oracle.wide(p.modes) @ oracle.wide(p.coefficients)))
    assert p.converged
    assert p.error == pytest.approx(true, rel=0.01)
    assert true <= rtol * oracle.norm(steps(900) @ oracle.wide(s))


@pytest.mark.parametrize(("dtype", "rtol"), [(np.float32, 1e-5), (np.float64, 1e-13)])
@pytest.mark.parametrize("shape", [(150, 100), (600, 60)])
def test_singular_weights_leave_no_error_once_their_rank_is_reached(dtype, rtol, shape):
    rng = np.random.default_rng(0)
    root = rng.integers(-2, 3, (40, shape[0])).astype(float)
    s = oracle.gaussian(rng, *shape, dtype)
    p = lowspan.pod(s, weights=root.T @ root, rtol=rtol)
    assert p.rank == 40
    assert_pod(root, s, p, rtol)


def test_an_error_that_the_rounding_of_the_weights_hides_is_a_bound_and_not_converged():
    rng = np.random.default_rng(0)
    root, s = rng.standard_normal((40, 150)), rng.standard_normal((150, 100))
    weights = (root.T @ root).astype(np.float32)
    p = lowspan.pod(s, weights=weights, rtol=0.2)
    assert p.converged
    assert p.error == pytest.approx(oracle.norm(root @ (s - p.modes @ p.coefficients)), rel=0.01)
    with pytest.warns(lowspan.ToleranceWarning, match="rounding floor"):
        p = lowspan.pod(s, weights=weights, rtol=1e-7)
    assert p.error_is_bound
    assert oracle.norm(root @ (s - p.modes @ p.coefficients)) <= p.error


@pytest.mark.parametrize("form", [np.asarray, np.diag, scipy.sparse.diags_array])
@pytest.mark.parametrize("shape", [(60, 40), (60, 300)])
@pytest.mark.parametrize("small", [0.0, 1e-30, 1e-8])
def test_modes_combine_the_snapshots_on_rows_of_little_weight(form, shape, small):
    s = oracle.gaussian(np.random.default_rng(0), *shape)
    weights = np.where(np.arange(60) % 6 == 5, 1, small)
    p = lowspan.pod(s, weights=form(weights), rank=3)
    assert_pod(np.diag(weights**0.5), s, p)
    np.testing.assert_allclose(p.modes, s @ p.Vh.T / p.s, atol=1e-12)


@pytest.mark.parametrize("form", [np.asarray, np.diag])
def test_there_are_no_more_modes_than_weights_that_are_not_zero(form):
    s = oracle.gaussian(np.random.default_rng(0), 60, 40)
    p = lowspan.pod(s, weights=form(1.0 * (np.arange(60) < 10)), rank=15)
    assert (p.converged, p.rank) == (True, 10)
    assert lowspan.pod(s, weights=form(np.zeros(60)), rank=15).rank == 0
    assert lowspan.pod(s, weights=form(np.zeros(60)), rtol=0.1).converged


@pytest.mark.parametrize("weights_type", [np.float32, np.float64])
def test_single_precision_needs_no_higher_rank_under_ill_conditioned_weights(weights_type):
    rng = np.random.default_rng(0)
    inputs = oracle.with_spectrum(900, 300, np.geomspace(1, 1e-3, 300))
    weights = (inputs.T @ inputs).astype(weights_type)
    layer = oracle.gaussian(rng, 300, 700, np.float32)
    p = lowspan.pod(layer, weights=weights, rtol=0.01)
    assert p.modes.dtype == np.float32
    assert_pod(np.linalg.cholesky(oracle.wide(weights)).T, layer, p, 0.01)


@pytest.mark.parametrize("rtol", [1e-3, 1e-9, 1e-13])
@pytest.mark.parametrize("form", ["sparse", "operator"])
def test_large_weights_reach_tolerances_that_a_gram_matrix_cannot(form, rtol):
    root = h1_root(5000)
    s = oracle.with_spectrum(5000, 60, np.geomspace(1, 1e-16, 60))
    assert_pod(root, s, lowspan.pod(s, weights=FORMS[form](root.T @ root), rtol=rtol), rtol)


@pytest.mark.parametrize(
    "target", [{"rank": 5}, {"rtol": 0.2}, {"rank": 5, "residual_tol": 1e-9}], ids=str
)
def test_many_sparse_snapshots_take_no_square_of_their_number(target):
    m = n = 6000
    rng = np.random.default_rng(0)
    columns = rng.permutation(n)[:40]
    s = scipy.sparse.lil_array((m, n))
    s[:, columns] = oracle.with_spectrum(m, 40, 0.8 ** np.arange(40))
    root = h1_root(m)
    p = lowspan.pod(s.tocsr(), weights=root.T @ root, **target)
    assert not np.delete(p.Vh, columns, axis=1).round(12).any()
    assert_pod(
        root,
        s[:, columns].toarray(),
        dataclasses.replace(p, Vh=p.Vh[:, columns]),
        target.get("rtol"),
    )


def test_sparse_snapshots_with_a_vector_take_no_pass_over_their_zeros():
    rng = np.random.default_rng(0)
    m, n = 400000, 40000
    places = np.arange(m), (n * rng.random(m) ** 8).astype(int)
    s, weights = scipy.sparse.csr_array((rng.random(m), places)), rng.random(m)
    start = time.process_time()
    p = lowspan.pod(s, weights=weights, rank=3, threads=1)
    assert time.process_time() - start < 10
    norms = np.sqrt(weights @ s**2)
    np.testing.assert_allclose(p.s, np.sort(norms)[:-4:-1], rtol=0.005)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("weighting", ["none", "vector", "zeros", "matrix"])
@pytest.mark.parametrize(
    ("shape", "dtype"), [((300, 170), np.float64), ((170, 300), np.complex64)], ids=["tall", "wide"]
)
@pytest.mark.parametrize("offset", [None, 0.01, 5])
def test_each_kind_of_snapshots_is_weighted_and_centred(
    held, kind, weighting, shape, dtype, offset
):
    rng = np.random.default_rng(0)
    m = shape[0]
    s = oracle.with_spectrum(*shape, 0.8 ** np.arange(170), dtype)
    s += (offset or 0) * oracle.gaussian(rng, m, 1, dtype)
    roots = rng.uniform(1, 30, m) * (np.arange(m) % 3 > 0 if weighting == "zeros" else 1)
    root = {"none": np.eye(m), "matrix": h1_root(m)}.get(weighting, np.diag(roots))
    weights = {"none": None, "matrix": root.T @ root}.get(weighting, roots**2)
    options = {"weights": weights, "center": offset is not None, "rtol": 0.05}
    if (kind, weighting) == ("operator", "matrix"):
        with pytest.raises(ValueError, match=r"matrix of weights.*operator"):
            lowspan.pod(held(s, kind), **options)
        return
    p = lowspan.pod(held(s, kind), **options)
    if offset is not None:
        assert p.mean.dtype == dtype
        np.testing.assert_allclose(p.mean, s.mean(axis=1), atol=200 * oracle.eps(s) * offset)
        s = oracle.wide(s) - p.mean[:, None]
    assert_pod(root, s, p, 0.05)


@pytest.mark.parametrize("weights", [np.arange(1.0, 41), h1_root(40).T @ h1_root(40)])
@pytest.mark.parametrize("dtype", [np.uint8, np.int64, np.float16])
def test_encoded_snapshots_are_read_as_their_numbers(weights, dtype):
    s = np.random.default_rng(0).integers(0, 200, (40, 900)).astype(dtype)
    found = lowspan.pod(s, weights=weights, rank=30, center=True)
    np.testing.assert_allclose(
        found.s, lowspan.pod(s.astype(float), weights=weights, rank=30, center=True).s, rtol=1e-4
    )


@pytest.mark.parametrize("kind", ["rows", "csr", "blocks"])
@pytest.mark.parametrize("is_matrix", [False, True])
def test_dropped_rows_take_their_weights_and_means_along(held, kind, is_matrix):
    s = oracle.decaying(300, 40) + 1
    s[[0, 77], [5, 6]] = np.nan
    w = (h1_root(300).T @ h1_root(300)).toarray() if is_matrix else np.diag(np.arange(300.0))
    weights = w if is_matrix else w.diagonal()
    p = lowspan.pod(held(s, kind), weights=weights, rtol=0.2, center=True, missing="drop")
    assert np.array_equal(np.isnan(p.mean), ~p.kept)
    assert not p.modes[~p.kept].any()
    root = np.linalg.cholesky(w[np.ix_(p.kept, p.kept)]).T
    assert_pod(root, (s - p.mean[:, None])[p.kept], dataclasses.replace(p, U=p.U[p.kept]), 0.2)


@pytest.mark.parametrize("shape", [(300, 80), (80, 300)])
@pytest.mark.parametrize("lowest", [0, 1])
def test_a_vector_goes_with_the_spectral_norm_and_residuals(shape, lowest):
    s, weights = oracle.decaying(*shape), np.linspace(lowest, 50, shape[0])
    root = weights[:, None] ** 0.5
    p = lowspan.pod(s, weights=weights, rtol=0.1, norm="spectral")
    assert p.converged
    oracle.assert_promise(root * s, dataclasses.replace(p, U=root * p.U), 0.1, kind="spectral")
    p = lowspan.pod(s, weights=weights, rank=5, residual_tol=1e-10)
    assert p.converged
    oracle.assert_residuals(root * s, dataclasses.replace(p, U=root * p.U), 1e-10)


@pytest.mark.parametrize("weights", [np.full(400, 9.0), 9 * scipy.sparse.identity(400)])
def test_atol_max_rank_and_progress_are_in_the_weighted_norm(weights):
    s, seen = oracle.decaying(400, 200), []
    p = lowspan.pod(s, weights=weights, atol=0.9, progress=seen.append)
    assert_pod(3 * np.eye(400), s, p, 0.3 / oracle.norm(s))
    assert seen[-1].error == pytest.approx(seen[-1].rel_error * 3 * oracle.norm(s))
    with pytest.warns(lowspan.ToleranceWarning, match="max_rank"):
        assert lowspan.pod(s, weights=weights, atol=0.9, max_rank=2).rank == 2
    assert lowspan.pod(s, weights=weights, rtol=1).rank == 0
    assert lowspan.pod(s, weights=weights, rank=0).converged
    assert lowspan.pod(s, weights=weights, rank=9, progress=lambda _: False).status == "cancelled"


@pytest.mark.parametrize("form", [np.asarray, np.diag, lambda w: aslinearoperator(np.diag(w))])
@pytest.mark.parametrize("m", [30, 300])
@pytest.mark.parametrize(("size", "weight"), [(1e150, 1e-300), (1e-200, 1e300), (1e100, 1e200)])
def test_snapshots_and_weights_may_have_any_scale(form, m, size, weight):
    s, weights = oracle.decaying(m, 20), np.linspace(1, 2, m)
    found = lowspan.pod(s * size, weights=form(weights * weight), rtol=0.2)
    found.U, found.s = found.U * weight**0.5, found.s / size / weight**0.5
    found.error = found.error / size / weight**0.5
    assert_pod(np.diag(weights**0.5), s, found, 0.2)


@pytest.mark.parametrize("form", [np.asarray, np.diag])
def test_bad_snapshots_are_named_whatever_their_weight(form):
    s = np.ones((3, 2), np.float32)
    with pytest.raises(ValueError, match="beyond the range"):
        lowspan.pod(s * 1e30, weights=form([1e30] * 3), rank=1)
    with pytest.raises(ValueError, match="no snapshots"):
        lowspan.pod(s[:, :0], weights=form([1, 1, 1]), rank=1, center=True)
    assert lowspan.pod(s[:, :0], weights=form([1, 1, 1]), rank=1).modes.shape == (3, 0)
    assert lowspan.pod(s[:0], weights=form([]), rank=1).Vh.shape == (0, 2)
    s[1, 1] = np.nan
    with pytest.raises(ValueError, match="NaN at row 1, column 1"):
        lowspan.pod(s, weights=form([1, 0, 1]), rank=1)


@pytest.mark.parametrize("m", [2, 400])
def test_indefinite_weights_are_refused(m):
    s = oracle.decaying(m, 2)
    for weights in (np.eye(m)[::-1], -np.eye(m), aslinearoperator(-np.eye(m))):
        with pytest.raises(ValueError, match="negative"):
            lowspan.pod(s - s[::-1], weights=weights, rank=1)


def test_what_a_matrix_of_weights_cannot_do_is_refused_by_name():
    with pytest.raises(ValueError, match="matrix of weights has no spectral norm"):
        lowspan.pod(np.eye(3), weights=np.eye(3), rtol=0.1, norm="spectral")
    with pytest.raises(ValueError, match="matrix of weights runs on the CPU"):
        lowspan.pod(np.eye(3), weights=np.eye(3), rtol=0.1, device="opencl")


def test_an_operator_in_single_precision_gets_single_precision():
    root = h1_root(300)
    w = (root.T @ root).astype(np.float32)

    def multiply(x):
        assert x.dtype == np.float32
        return w @ x

    s = oracle.decaying(300, 40, np.float32)
    weights = LinearOperator(w.shape, multiply, matmat=multiply, dtype=np.float32)
    assert_pod(root, s, lowspan.pod(s, weights=weights, rtol=0.2), 0.2)


@pytest.mark.parametrize("weights", [np.linspace(0, 1, 3000), h1_root(3000).T @ h1_root(3000)])
def test_the_bits_do_not_depend_on_the_threads(weights):
    s = oracle.with_spectrum(3000, 200, np.geomspace(1, 1e-14, 200))
    one, many = (lowspan.pod(s, weights=weights, rtol=1e-9, center=True, threads=t) for t in (1, 3))
    assert np.array_equal(one.modes, many.modes)
    assert one.error == many.error


@pytest.mark.filterwarnings("ignore::lowspan.ToleranceWarning")
def test_what_centring_leaves_of_an_operators_large_mean_is_no_converged_mode():
    s = (oracle.decaying(400, 300) + 1e4 * np.linspace(1, 2, 400)[:, None]).astype(np.float32)
    p = lowspan.pod(aslinearoperator(s), rank=3, center=True)
    values = np.linalg.svd(s - oracle.wide(s).mean(axis=1, keepdims=True), compute_uv=False)
    assert not p.converged or np.allclose(p.s, values[:3], rtol=0.005)


def test_the_mean_is_zero_without_centring_and_in_old_pickles():
    old = pickle.loads((STORED / "objects-0.1.0.pickle").read_bytes())["pod"]
    assert dataclasses.asdict(old)["mean"] == lowspan.pod(np.eye(3), rank=1).mean == 0


@pytest.mark.parametrize("dtype", oracle.DTYPES)
def test_signs_follow_the_data_alone(dtype):
    x = oracle.with_spectrum(900, 200, 0.7 ** np.arange(200), dtype)
    first = lowspan.pca(x, rank=6)
    oracle.assert_promise(oracle.wide(x) - first.mean, first)
    others = [
        lowspan.pca(scipy.sparse.csr_array(x), rank=6).Vh,
        lowspan.pca(x[::-1], rank=12, seed=1, scores=False).Vh[:6],
        lowspan.Incremental(rank=6, center=True).update(x).result().Vh,
        lowspan.pod(x.T, rank=6, center=True).modes.T,
    ]
    for components in others:
        assert_signs(components.T)
        np.testing.assert_allclose(components, first.Vh, atol=0.01)


@pytest.mark.parametrize("dtype", oracle.DTYPES)
def test_of_entries_that_tie_the_first_is_positive(dtype):
    for seed in range(30):
        x = oracle.gaussian(np.random.default_rng(seed), 50, 2, dtype) @ np.array(
            [[1, 1], [0, 1]], dtype
        )
        for given in (x, x[::-1], scipy.sparse.csr_array(x)):
            components = lowspan.pca(given, rank=2, scale=True).components
            assert_signs(components.T)
            assert (components[:, 0].real > 0).all()
            assert not components[:, 0].imag.any()


@pytest.mark.parametrize("dtype", [np.float32, np.complex128])
@pytest.mark.parametrize("shape", [(3000, 400), (400, 3000)])
@pytest.mark.parametrize("order", ["C", "F"])
def test_a_weighted_search_is_right_and_the_same_on_any_team(dtype, shape, order):
    s = np.asarray(oracle.decaying(*shape, dtype), order=order)
    w = np.random.default_rng(0).uniform(0.1, 1, len(s))
    one, many = (lowspan.pod(s, weights=w, rank=9, sampling="krylov", threads=t) for t in (1, 32))
    np.testing.assert_array_equal(one.modes, many.modes)
    values = np.linalg.svd(w[:, None] ** 0.5 * s, compute_uv=False)
    np.testing.assert_allclose(one.s, values[:9], rtol=1e-3)

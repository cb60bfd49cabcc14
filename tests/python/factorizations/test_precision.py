"""Values that data of single precision determine, but that its arithmetic cannot resolve."""

from unittest import mock

import numpy as np
import pytest
import scipy.sparse

import lowspan
import lowspan.sklearn
import oracle
import random_cases
from lowspan import _inputs


def dominated(unit, dtype=np.float32, shape=(500, 200)):
    a = oracle.gaussian(np.random.default_rng(0), *shape, dtype)
    a /= np.arange(1, shape[1] + 1) ** 0.5
    a[:, 0] *= unit
    return a


def values_of(a):
    return np.linalg.svd(oracle.wide(a), compute_uv=False)


@pytest.mark.parametrize("kind", ["dense", "sparse", "streamed"])
@pytest.mark.parametrize("call", [lowspan.svd, lowspan.pca, lowspan.pod])
@pytest.mark.parametrize("dtype", [np.float32, np.complex64])
@pytest.mark.parametrize("unit", [1e4, 1e6, 1e10])
def test_a_feature_in_large_units_leaves_the_other_values_right(kind, call, dtype, unit):
    # One sample as large as the last unit would swamp the others in the rounded means.
    for a in (
        dominated(unit, dtype),
        dominated(min(unit, 1e6) if call is lowspan.pca else unit, dtype).T,
    ):
        with mock.patch.object(_inputs, "_is_streamed", return_value=kind == "streamed"):
            r = call(random_cases.presented(a, kind), rank=8)
        exact = oracle.wide(a) - (r.mean if call is lowspan.pca else 0)
        assert (r.converged, r.Vh.dtype, r.s.dtype) == (True, dtype, np.float32)
        np.testing.assert_allclose(r.s, values_of(exact)[:8], rtol=1e-3)
        oracle.assert_promise(exact, r)


@pytest.mark.parametrize("weights", ["positive", "with zeros"])
def test_weighted_modes_beside_one_huge_snapshot(weights):
    a, w = dominated(1e7), np.linspace(weights == "positive", 4, 500)
    r = lowspan.pod(a, rank=8, weights=w)
    np.testing.assert_allclose(r.s, values_of(w[:, None] ** 0.5 * a)[:8], rtol=1e-3)


def test_eigenvalues_of_a_covariance_with_a_feature_in_large_units():
    x = oracle.wide(dominated(1e4))
    a = (x.T @ x).astype(np.float32)
    r = lowspan.eigh(a, rank=8)
    assert r.V.dtype == np.float32
    np.testing.assert_allclose(r.w, np.linalg.eigvalsh(oracle.wide(a))[:-9:-1], rtol=1e-3)
    oracle.assert_promise(a, r)


def test_values_beside_a_large_mean():
    a = oracle.gaussian(np.random.default_rng(0), 600, 300, np.float32) + np.float32(1e5)
    np.testing.assert_allclose(lowspan.svd(a, rank=8).s, values_of(a)[:8], rtol=1e-3)


@pytest.mark.parametrize("norm", ["fro", "spectral"])
@pytest.mark.parametrize("rtol", [1e-6, 2e-6, 4e-6])
def test_the_rounded_factors_still_meet_the_tolerance(norm, rtol):
    a = dominated(2e5)
    r = lowspan.svd(a, rtol=rtol, norm=norm)
    assert r.converged
    oracle.assert_promise(a, r, rtol, kind=norm)
    np.testing.assert_allclose(r.s, values_of(a)[: r.rank], rtol=5e-3)


@pytest.mark.parametrize("solver", ["full", "arpack"])
def test_the_exact_solvers_give_the_components_of_double_precision(solver):
    x = dominated(1e6)
    found = lowspan.sklearn.PCA(8, svd_solver=solver).fit(x)
    _, s, vh = np.linalg.svd(oracle.wide(x) - found.mean_, full_matrices=False)
    np.testing.assert_allclose(found.singular_values_, s[:8], rtol=1e-6)
    np.testing.assert_allclose(np.abs(found.components_), np.abs(vh[:8]), atol=1e-4)


@pytest.mark.parametrize("largest", [150, 7500, 10_000, 70_000])
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_a_value_just_above_a_plateau_is_found_under_a_dominant_one(largest, dtype):
    values = np.r_[largest, 1.015, 1.008, np.ones(20_000), np.full(20_000, 0.01)]
    a = scipy.sparse.diags_array(values.astype(dtype)).tocsr()
    for seed in range(3):
        np.testing.assert_allclose(lowspan.svd(a, rank=4, seed=seed).s, values[:4], rtol=2e-3)


def test_values_that_rounding_has_made_are_not_searched_again():
    rng = np.random.default_rng(0)
    a = (oracle.gaussian(rng, 1500, 10) @ oracle.gaussian(rng, 10, 1200)).astype(np.float32)
    sizes = []
    r = lowspan.svd(a, rank=20, progress=lambda progress: sizes.append(progress.rank))
    assert np.sum(np.diff(sizes) < 0) <= 1, "one fall back to the two-sided search, at most"
    oracle.assert_leading(values_of(a), r, oracle.eps(a))

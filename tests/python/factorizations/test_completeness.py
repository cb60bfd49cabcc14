"""No leading value is missed, however often it repeats and whatever lies beside it."""

import itertools

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse
from scipy.sparse.linalg import aslinearoperator

import lowspan
import oracle
import tie_cases
from lowspan import _core
from lowspan._factorize import decompose
from random_cases import shares


def diagonal(*parts):
    values = np.concatenate(parts)
    return scipy.sparse.diags_array(values).tocsr(), values


@pytest.mark.parametrize("seeds", shares(100, 1500))
def test_random_ties_and_clusters(seeds):
    for seed in seeds:
        tie_cases.check(seed)


@pytest.mark.parametrize("spread", [0, 1e-9, 1e-3, 3e-2])
@pytest.mark.parametrize("method", _core.methods)
def test_every_method_finds_more_copies_than_a_block_has_columns(method, spread):
    values = np.r_[1 - spread * np.arange(19) / 19, 0.6 / np.arange(1, 282) ** 0.3]
    a = oracle.with_spectrum(300, 400, values)
    r, used = decompose(a, rank=22, block_size=4, method=method)
    assert used == method
    np.testing.assert_allclose(r.s, values[:22], rtol=1e-3)


@pytest.mark.parametrize("options", [{}, {"residual_tol": 1e-8}])
def test_equal_classes_all_count(options):
    sizes = np.array([500] * 6 + [150] * 4 + [1] * 2000)
    a = tie_cases.one_hot(sizes)
    for seed in range(10):
        s = lowspan.svd(a, rank=6, seed=seed, **options).s
        np.testing.assert_allclose(s, np.sqrt(500), rtol=1e-3)
        s = lowspan.pca(a, rank=5, seed=seed, **options).s
        np.testing.assert_allclose(s, np.sqrt(500), rtol=1e-3)


def test_a_copy_that_lies_partly_in_the_basis_is_found():
    w = np.r_[[1.0] * 5, [0.2] * 2, 0.002 / np.arange(1, 494)]
    q = oracle.orthonormal(np.random.default_rng(0), 500, 500)
    for seed in range(10):
        np.testing.assert_allclose(lowspan.eigh((q * w) @ q.T, rank=5, seed=seed).w, 1)


def test_communities_that_noise_has_spread_are_all_found():
    a = scipy.linalg.block_diag(*(np.ones((q, q)) for q in [50] * 9 + [10] * 4))
    a += 1e-3 * np.random.default_rng(0).standard_normal(a.shape)
    for seed in range(10):
        np.testing.assert_allclose(lowspan.svd(a, rank=9, seed=seed).s, 50, rtol=1e-3)


@pytest.mark.parametrize("spike", [1.22, 1.01])
@pytest.mark.parametrize("form", ["sparse", "operator", "two-sided", "single"])
def test_one_value_above_a_long_plateau_is_found(spike, form):
    a, values = diagonal([spike], np.ones(30_000), np.full(30_000, 0.7))
    a = aslinearoperator(a) if form == "operator" else a.astype("f") if form == "single" else a
    r = decompose(a, rank=2, method=form if form == "two-sided" else None)[0]
    np.testing.assert_allclose(r.s, values[:2], rtol=1e-3)


def test_gaussian_blocks_that_cannot_rule_out_a_value_hand_over():
    a, values = diagonal([1.01], np.ones(100_000))
    r = lowspan.svd(a, rank=1, sampling="gaussian", block_size=2)
    np.testing.assert_allclose(r.s, values[:1], rtol=1e-3)


def test_a_value_that_emerges_only_after_restarts_is_found():
    a, values = diagonal([1.006], 1 - np.linspace(0, 1, 20_000) ** 3)
    sizes = []
    r = lowspan.svd(a, rank=1, block_size=2, progress=lambda progress: sizes.append(progress.rank))
    assert np.any(np.diff(sizes) < 0)
    np.testing.assert_allclose(r.s, values[:1], rtol=1e-3)


@pytest.mark.parametrize("copies", [20, 80])
def test_copies_do_not_raise_the_rank_under_a_tolerance(copies):
    a, values = diagonal([3.0] * copies, [2.0] * 77, [1.0] * 3143)
    assert lowspan.svd(a, rtol=0.9, norm="spectral").rank == copies
    rtol = np.sqrt((np.sum(values[copies:] ** 2) + 1) / np.sum(values**2))
    assert lowspan.svd(a, rtol=rtol).rank == copies


def test_a_cluster_that_is_not_quite_copies_ends_in_a_wider_block():
    rng = np.random.default_rng(297)
    smooth = np.arange(1.0, 1301) ** -0.55
    values = -np.sort(-np.r_[smooth, smooth[110] * (1 - 2e-4 * rng.random(25))])
    tails = np.sqrt(np.cumsum(values[::-1] ** 2)[::-1] / np.sum(values**2))
    r = lowspan.svd(diagonal(values)[0], rtol=tails[150:152].mean(), sampling="krylov")
    assert r.rank <= 1.02 * 151 + 1
    np.testing.assert_allclose(r.s[:128], values[:128], rtol=5e-3)


def test_eigh_tells_a_copy_from_a_value_just_below_it():
    a, values = diagonal([1.0] * 11, [0.9999] * 3, 0.9 / np.arange(1, 5000))
    np.testing.assert_allclose(lowspan.eigh(a, rank=12).w, values[:12], rtol=1e-9)


@pytest.mark.parametrize(("level", "length"), [(2.2e-3, 2400), (1.3e-4, 2800)])
def test_a_tolerance_on_a_long_low_plateau_gives_the_optimal_rank(level, length):
    a, values = diagonal(np.linspace(1, 0.9, 31), np.full(length, level))
    tails = np.sqrt(np.cumsum(values[::-1] ** 2)[::-1] / np.sum(values**2))
    steps = itertools.count()
    r = lowspan.svd(
        a.astype(np.float32),
        rtol=tails[33:35].mean(),
        sampling="krylov",
        progress=lambda progress: next(steps) < 200,
    )
    assert next(steps) < 200
    assert r.converged
    # The promise keeps 8 eps of a tolerance for rounding, which is worth ranks on so flat a tail.
    assert r.rank <= oracle.optimal_rank(values, tails[33:35].mean() - 8 * 2.0**-23) + 1

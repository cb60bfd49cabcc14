"""The SVD search: its methods, when it stops, and the accuracy of its vectors."""

import numpy as np
import pytest
import scipy.sparse
import scipy.sparse.linalg
import scipy.spatial
import torch

import lowspan
import oracle
import search_cases
from lowspan import _core
from lowspan._factorize import decompose
from processes import peak_bytes
from random_cases import shares

INDEX = np.arange(1.0, 1501)
SPECTRA = {
    "power law": INDEX**-0.5,
    "slow power law": INDEX**-0.1,
    "exponential": np.exp(-INDEX / 400),
    "even": np.linspace(1, 0.5, 1500),
    "plateau": np.where(INDEX <= 150, 1 - INDEX / 600, 0.05),
}


def neighbour_graph(points):
    """D^-½·W·D^-½ for each point's ten nearest neighbours in a rectangle."""
    x = np.random.default_rng(0).random((points, 2)) * [1.7, 1]
    near = scipy.spatial.KDTree(x).query(x, 11)[1][:, 1:].ravel()
    w = scipy.sparse.csr_array((np.ones(len(near)), (np.repeat(np.arange(points), 10), near)))
    w.resize(points, points)
    w = w.maximum(w.T)
    root = scipy.sparse.diags_array(w.sum(axis=1) ** -0.5)
    return (root @ w @ root).tocsr()


@pytest.mark.parametrize("seeds", shares(100, 600))
def test_random_cases_keep_the_promise(seeds):
    for seed in seeds:
        search_cases.check(seed)


@pytest.mark.parametrize("method", _core.methods)
@pytest.mark.parametrize("dtype", [np.float64, np.complex128])
@pytest.mark.parametrize("shape", [(260, 400), (400, 260)])
def test_every_method_delivers_on_an_ordinary_spectrum(method, dtype, shape):
    a, values = oracle.decaying(*shape, dtype), 1 / np.arange(1, 261)
    r, used = decompose(a, method=method, rank=12)
    assert used == method
    np.testing.assert_allclose(r.s, values[:12], rtol=1e-3)
    assert max(oracle.orthogonality(r.U), oracle.orthogonality(r.Vh.conj().T)) < 1e-14
    oracle.assert_promise(a, r)
    r, used = decompose(a, method=method, rtol=0.15)
    assert used == method
    assert r.rank <= oracle.optimal_rank(values, 0.15) + 1
    oracle.assert_promise(a, r, 0.15)


@pytest.mark.parametrize("name", SPECTRA)
@pytest.mark.parametrize("rank", [1, 5, 30])
def test_lanczos_stops_with_every_value_within_a_thousandth(name, rank):
    a = scipy.sparse.diags_array(SPECTRA[name]).tocsr()
    for seed in range(3):
        s = lowspan.svd(a, rank=rank, sampling="krylov", seed=seed).s
        np.testing.assert_allclose(s, SPECTRA[name][:rank], rtol=1e-3)


def test_evenly_spread_values_in_single_precision():
    a = oracle.with_spectrum(1600, 1500, SPECTRA["even"], np.float32)
    np.testing.assert_allclose(lowspan.svd(a, rank=5).s, SPECTRA["even"][:5], rtol=1e-3)


def test_eigh_gives_the_eigenvectors_of_a_graph_from_a_small_basis():
    m = neighbour_graph(20000)
    sizes = []
    r = lowspan.eigh(m, rank=5, progress=lambda progress: sizes.append(progress.rank))
    vectors = scipy.sparse.linalg.eigsh(m.tocsc(), 5, sigma=1.001)[1][:, ::-1]
    assert r.converged
    assert np.abs(np.sum(r.V * vectors, axis=0)).min() > 0.999
    assert np.linalg.norm(m @ r.V - r.V * r.w, axis=0).max() <= 1e-7
    assert max(sizes) <= 100 < 4 * len(sizes)


@pytest.mark.parametrize("dtype", oracle.DTYPES)
@pytest.mark.parametrize("call", [lowspan.svd, lowspan.pca, lowspan.pod, lowspan.eigh])
@pytest.mark.parametrize("target", [{"rank": 8}, {"rtol": 0.8}])
def test_residual_tol_is_met_and_reported(call, dtype, target):
    a = oracle.with_spectrum(700, 700, np.arange(1, 701) ** -0.4, dtype)
    a = (a + a.conj().T) / 2 if call is lowspan.eigh else a
    tolerance = 1000 * oracle.eps(a)
    r = call(a, residual_tol=tolerance, **target)
    assert r.converged
    assert r.residuals.shape == (r.rank,)
    oracle.assert_residuals(oracle.wide(a) - getattr(r, "mean", 0), r, tolerance)


def test_values_under_a_coarse_tolerance_are_accurate_and_residual_tol_refines_them():
    values = np.arange(1, 701) ** -0.3
    a = oracle.with_spectrum(900, 700, values)
    oracle.assert_leading(values, lowspan.svd(a, rtol=0.85, sampling="krylov"), oracle.eps(a))
    r = lowspan.svd(a, rtol=0.85, residual_tol=1e-6)
    np.testing.assert_allclose(r.s, values[: r.rank], rtol=1e-8)
    assert r.rank == oracle.optimal_rank(values, 0.85)


@pytest.mark.parametrize("full", [False, True])
def test_weighted_modes_meet_residual_tol(full):
    a = oracle.with_spectrum(300, 120, np.arange(1, 121) ** -0.7)
    w = np.diag(np.linspace(1, 9, 300))
    w = w + full * 0.45 * (np.eye(300, k=1) + np.eye(300, k=-1))
    r = lowspan.pod(a, rank=6, weights=w if full else np.diag(w), residual_tol=1e-10)
    root = np.linalg.cholesky(w).T
    assert r.converged
    r.U = root @ r.U
    oracle.assert_residuals(root @ a, r, 1e-10)


def test_residuals_below_the_floor_are_not_claimed():
    a = oracle.decaying(300, 300, np.float32)
    with pytest.warns(lowspan.ToleranceWarning, match="largest residual"):
        r = lowspan.svd(a, rank=5, residual_tol=1e-10)
    assert (r.converged, r.status) == (False, "rounding_floor")
    assert r.residuals.max() < 1e-5


def test_the_default_of_eigh_is_no_promise_where_rounding_is_in_the_way():
    a = oracle.decaying(300, 300)
    a = (a + a.T) / 2 + 1e-5 * np.triu(a)
    r = lowspan.eigh(a, rank=4)
    assert r.converged
    assert r.residuals.max() > 1e-7
    oracle.assert_residuals(a, r, None)


@pytest.mark.parametrize("call", [lowspan.qb, lowspan.range_finder])
def test_a_basis_has_no_residuals(call):
    with pytest.raises(ValueError, match=r"residual_tol.*use svd"):
        call(np.eye(3), rank=1, residual_tol=1e-6)


def test_eigh_separates_the_pairs_of_a_bipartite_graph():
    half = scipy.sparse.random_array((3000, 2500), density=0.003, rng=0)
    a = scipy.sparse.block_array([[None, half], [half.T, None]], format="csr")
    r = lowspan.eigh(a, rank=5)
    assert np.linalg.norm(a @ r.V - r.V * r.w, axis=0).max() <= 1e-7 * abs(r.w[0])
    expected = scipy.sparse.linalg.svds(half, 3, rng=0, return_singular_vectors=False)
    np.testing.assert_allclose(np.abs(r.w), np.repeat(np.sort(expected)[::-1], 2)[:5], rtol=1e-9)


def test_an_exact_low_rank_keeps_its_double_precision():
    rng = np.random.default_rng(0)
    a = oracle.gaussian(rng, 1500, 8) @ oracle.gaussian(rng, 8, 1200)
    r = decompose(a, rank=8, method="narrow lanczos")[0]
    assert oracle.residual(a, r) < 1e-14 * oracle.norm(a)


def test_a_cap_on_the_basis_ends_the_search():
    a = oracle.gaussian(np.random.default_rng(0), 1500, 1500, np.float32)
    r = decompose(a, rank=20, max_basis=64)[0]
    assert (r.rank, r.history[-1][0]) == (20, 64)
    oracle.assert_promise(a, r)


@pytest.mark.parametrize("stored", ["int8", "uint8", "int16", "uint32", "int64", "bool", "float16"])
@pytest.mark.parametrize("layout", [np.asarray, np.asfortranarray, lambda a: a[::-1, ::2]])
def test_every_encoding_is_read_as_its_values(stored, layout):
    a = (oracle.decaying(400, 600) * 2000).clip(-100, 100)
    a = layout((a > 0 if stored == "bool" else np.abs(a) if "u" in stored else a).astype(stored))
    exact = a.astype(np.float64)
    for call in (lowspan.qb, lowspan.svd):
        oracle.assert_promise(exact, call(a, rtol=0.3), 0.3)
    p = lowspan.pca(a, rtol=0.3)
    np.testing.assert_allclose(p.mean, exact.mean(axis=0), rtol=1e-6)
    oracle.assert_promise(exact - p.mean, p, 0.3)


@pytest.mark.parametrize("dtype", [torch.float16, torch.bfloat16])
def test_every_half_number_is_decoded_exactly(dtype):
    numbers = torch.arange(-(2**15), 2**15).to(torch.int16).view(dtype)
    usable = numbers[numbers.float().abs().le(1e6) & ~numbers.float().abs().lt(1e-30)]
    mean = lowspan.pca(usable[None].repeat(2, 1), rank=0).mean
    assert torch.equal(mean, usable.float())
    for bad in ("nan", "inf"):
        with pytest.raises(ValueError, match=f"(?i){bad} at row 1, column 0"):
            lowspan.svd(torch.tensor([[1, 2], [float(bad), 3]], dtype=dtype), rank=1)


@pytest.mark.parametrize("stored", ["uint8", "float16", "float64"])
@pytest.mark.parametrize("call", ["svd(a, rank=5)", "pca(a, rank=5)", "qb(a, rank=5)"])
def test_entries_are_converted_without_a_copy(stored, call):
    setup = f"a = np.add.outer(np.arange(9000) % 17, np.arange(4000) % 29).astype('{stored}')"
    setup += "; a[::7, ::3] += 5; a[::5, ::11] += 9; a[::13, ::2] += 3; a[::9, ::4] += 2"
    assert peak_bytes(setup, f"lowspan.{call}") < 0.5 * (4 * 9000 * 4000), "half a float32 copy"


@pytest.mark.parametrize(("side", "copies"), [(5000, 1), (8500, 0)])
def test_a_long_search_copies_double_precision_only_up_to_256_mib(side, copies):
    setup = f"a = rng.random(({side}, 60)) @ rng.random((60, {side})); a[::3, ::2] += 1"
    assert peak_bytes(setup, "lowspan.svd(a, rank=20)") < (copies + 0.4) * 4 * side**2


def test_memory_follows_the_rank_on_a_flat_spectrum():
    setup = "a = scipy.sparse.diags_array(np.linspace(1, 0.5, 20000)).tocsr()"
    assert peak_bytes(setup, "lowspan.svd(a, rank=4, residual_tol=1e-4)") < 20000 * 8 * 200


@pytest.mark.parametrize("method", ["gram", "direct", "lanczos", "two-sided"])
@pytest.mark.parametrize("excess", [-1e-4, -1e-5, 1e-5, 1e-4])
def test_the_error_is_true_when_the_tolerance_lies_at_the_last_value(method, excess):
    """The rank is then in doubt between two, and the error of the higher is all rounding."""
    values = np.array([1, 0.1, 0.09, 0.05, 0.04, 0.03])
    rtol = values[-1] / np.linalg.norm(values) * (1 + excess)
    for seed in range(5):
        a = oracle.with_spectrum(900, 9, values, np.float32, seed)
        oracle.assert_promise(a, decompose(a, method=method, rtol=rtol)[0], rtol)

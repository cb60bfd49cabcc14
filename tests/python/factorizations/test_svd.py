import numpy as np
import pytest
import scipy.io
import scipy.linalg

import lowspan
import oracle

INDEX = np.arange(1, 701)
SPECTRA = {
    "harmonic": (1 / INDEX, 0.1),
    "slow": (INDEX**-0.5, 0.6),
    "exponential": (np.exp(-INDEX / 20), 0.02),
    "fine": (np.exp(-INDEX / 8), 2e-5),
    "repeated": (np.where(INDEX <= 70, 1, 0.3), 0.64),
    "steps": (0.7 ** (INDEX // 40), 0.3),
    "nearly full": (np.linspace(1, 0.1, 700), 0.05),
}
# The optimal ranks at rtol 0.5, 0.1 and 1e-3.
COLLECTION = {
    "west0479": (4, 5, 44),
    "lp_e226": (3, 8, 205),
    "zenios": (37, 165, 230),
    "Erdos971": (79, 291, 405),
    "plskz362": (122, 233, 300),
    "young1c": (267, 601, 836),
    "mhd1280b": (2, 37, 461),
}


@pytest.mark.parametrize("dtype", [np.float32, np.float64, np.complex64])
@pytest.mark.parametrize("name", SPECTRA)
def test_the_rank_is_within_two_percent_of_the_optimum(name, dtype):
    values, rtol = SPECTRA[name]
    a = oracle.with_spectrum(900, 700, values, dtype)
    for seed in range(2):
        r = lowspan.svd(a.T if seed else a, rtol=rtol, seed=seed)
        assert r.rank <= 1.02 * oracle.optimal_rank(values, rtol) + 1
        oracle.assert_promise(a.T if seed else a, r, rtol)


@pytest.mark.slow
@pytest.mark.parametrize("name", COLLECTION)
def test_real_matrices_get_their_optimal_ranks(collection, name):
    a = scipy.io.mmread(collection / f"{name}.mtx").toarray()
    for rtol, optimal in zip((0.5, 0.1, 1e-3), COLLECTION[name], strict=True):
        for seed in range(10):
            r = lowspan.svd(a, rtol=rtol, seed=seed)
            assert r.converged
            assert optimal <= r.rank <= 1.02 * optimal + 1
            oracle.assert_promise(a, r, rtol)


@pytest.mark.parametrize("sampling", ["auto", "gaussian", "krylov"])
@pytest.mark.parametrize("name", ["harmonic", "slow", "exponential", "repeated"])
def test_a_fixed_rank_iterates_until_the_values_have_converged(name, sampling):
    values = SPECTRA[name][0]
    U, s, Vh = lowspan.svd(oracle.with_spectrum(700, 800, values), rank=40, sampling=sampling)
    assert (U.shape, Vh.shape) == ((700, 40), (40, 800))
    np.testing.assert_allclose(s, values[:40], rtol=5e-3)


def test_max_rank_gives_the_best_result_of_that_rank():
    a = oracle.decaying(600, 600)
    with pytest.warns(lowspan.ToleranceWarning, match="max_rank"):
        r = lowspan.svd(a, rtol=1e-3, max_rank=32)
    assert r.error <= 1.001 * np.linalg.norm(1 / np.arange(33, 601))


@pytest.mark.parametrize("method", [lowspan.qb, lowspan.svd])
@pytest.mark.parametrize("name", ["harmonic", "exponential", "steps"])
def test_the_spectral_bound_is_true_and_close(method, name):
    values = SPECTRA[name][0]
    a = oracle.with_spectrum(700, 900, values, np.float32)
    r = method(a, rtol=0.02, norm="spectral")
    assert r.converged
    assert r.error_is_bound
    true = oracle.residual(a, r, "spectral")
    assert true <= r.error <= min(0.02 * values[0], 1.15 * true)
    assert r.rank <= (1.1 if method is lowspan.svd else 2) * np.sum(values > 0.02) + 2


@pytest.mark.parametrize("dtype", oracle.DTYPES)
@pytest.mark.parametrize("rtol", [0.1, 1e-4])
def test_eigh_finds_eigenvalues_of_both_signs(dtype, rtol):
    basis = oracle.orthonormal(np.random.default_rng(0), 500, 500, dtype)
    values = (-0.9) ** np.arange(500)
    a = ((basis * values) @ basis.conj().T).astype(dtype)
    r = lowspan.eigh(a, rtol=rtol)
    w, V = r
    assert r.rank <= oracle.optimal_rank(np.abs(values), rtol) + 1
    np.testing.assert_allclose(w, values[: r.rank], rtol=1e-2)
    assert oracle.orthogonality(V) < 50 * oracle.eps(a)
    oracle.assert_promise(a, r, rtol)


def test_eigh_separates_opposite_eigenvalues_of_equal_size():
    a = scipy.linalg.hadamard(256) / 16
    r = lowspan.eigh(a, rtol=0.71)
    assert r.rank == 127
    oracle.assert_promise(a, r, 0.71)


def test_eigh_refuses_what_is_not_hermitian():
    with pytest.raises(ValueError, match="square matrix, but A is 3 x 4"):
        lowspan.eigh(np.ones((3, 4)), rank=1)
    with pytest.raises(ValueError, match="Hermitian"):
        lowspan.eigh(np.triu(np.ones((30, 30))), rtol=0.1)
    with pytest.raises(ValueError, match="Hermitian"):
        lowspan.eigh(np.full((30, 30), 1j), rtol=0.1)

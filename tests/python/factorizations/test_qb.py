import numpy as np
import pytest
from scipy.linalg import lapack

import lowspan
import oracle
import random_cases

SAMPLINGS = ["auto", "gaussian", "krylov"]


@pytest.fixture(scope="module")
def graded():
    """The paper's test matrix."""
    return oracle.with_spectrum(1024, 1024, np.logspace(0, -14, 1024))


@pytest.mark.parametrize("seeds", random_cases.shares(100, 600))
def test_random_cases_keep_the_promise(seeds):
    for seed in seeds:
        random_cases.check(seed)


@pytest.mark.parametrize("sampling", SAMPLINGS)
@pytest.mark.parametrize(("dtype", "digits"), [(np.float32, 5), (np.float64, 13)])
def test_every_tolerance_above_the_floor_is_met(graded, dtype, digits, sampling):
    a = graded.astype(dtype)
    for rtol in 10.0 ** -np.arange(1, digits + 1):
        f = lowspan.qb(a, rtol=rtol, sampling=sampling)
        assert f.converged
        oracle.assert_promise(a, f, rtol)


def test_the_basis_is_orthonormal_up_to_full_rank(graded):
    f = lowspan.qb(graded.astype(np.float32), rank=1024, sampling="gaussian", block_size=64)
    assert oracle.orthogonality(f.Q) <= 1e-5


def test_a_tolerance_where_subtraction_cancels_is_met_at_a_low_rank(graded):
    f = lowspan.qb(graded.astype(np.float32), rtol=2e-5)
    assert f.converged
    assert f.rank < 450


@pytest.mark.parametrize("method", [lowspan.qb, lowspan.svd])
@pytest.mark.parametrize("sampling", SAMPLINGS)
def test_a_tolerance_below_the_floor_stops_there_and_says_so(graded, method, sampling):
    a = graded.astype(np.float32)
    with pytest.warns(lowspan.ToleranceWarning, match="rounding floor") as caught:
        f = method(a, rtol=1e-9, sampling=sampling)
    assert caught[0].filename == __file__
    assert (f.converged, f.status) == (False, "rounding_floor")
    assert f.rank < 600
    assert f.rel_error < 3e-6
    oracle.assert_promise(a, f)


def test_max_rank_returns_the_best_so_far():
    a = oracle.decaying(80, 60)
    with pytest.warns(lowspan.ToleranceWarning, match="max_rank"):
        f = lowspan.qb(a, rtol=1e-3, max_rank=21)
    assert (f.rank, f.converged, f.status) == (21, False, "max_rank")
    oracle.assert_promise(a, f)


@pytest.mark.parametrize("method", [lowspan.qb, lowspan.svd])
@pytest.mark.parametrize("shape", [(1, 4), (4, 1), (1, 1), (0, 3), (3, 0), (0, 0)])
@pytest.mark.parametrize("norm", ["fro", "spectral"])
def test_thin_and_empty_matrices_are_exact(method, shape, norm):
    a = np.arange(1.0, 1 + np.prod(shape)).reshape(shape)
    f = method(a, rtol=1e-12, norm=norm)
    assert (f.rank, f.converged) == (min(shape), True)
    np.testing.assert_allclose(np.matmul(*oracle.factors(f)), a, rtol=1e-14)


@pytest.mark.parametrize("method", [lowspan.qb, lowspan.svd])
@pytest.mark.parametrize("norm", ["fro", "spectral"])
def test_zeros_have_rank_zero(method, norm):
    f = method(np.zeros((50, 30)), rtol=1e-3, norm=norm)
    assert (f.rank, f.converged, f.error, f.rel_error) == (0, True, 0, 0)
    assert [x.shape for x in oracle.factors(f)] == [(50, 0), (0, 30)]


def test_the_rank_is_clamped():
    assert lowspan.qb(oracle.decaying(15, 20), rank=16).rank == 15


@pytest.mark.parametrize("block_size", [1, 4, 32])
@pytest.mark.parametrize("sampling", SAMPLINGS)
def test_the_last_block_is_cut_at_the_exact_rank(block_size, sampling):
    rng = np.random.default_rng(0)
    a = oracle.gaussian(rng, 100, 10) @ oracle.gaussian(rng, 10, 60)
    f = lowspan.qb(a, rtol=1e-12, block_size=block_size, sampling=sampling)
    # Ten steps of a Krylov recurrence amplify rounding errors past this tolerance.
    assert 10 <= f.rank <= (11 if (sampling, block_size) == ("krylov", 1) else 10)
    assert oracle.orthogonality(f.Q) < 1e-14


@pytest.mark.parametrize("power_iters", [0, 2])
def test_complex_input_uses_the_adjoint(power_iters):
    a = oracle.with_spectrum(300, 200, np.linspace(1, 2, 8), np.complex128)
    f = lowspan.qb(a, rtol=1e-10, power_iters=power_iters)
    assert f.rank == 8
    np.testing.assert_allclose(f.B, f.Q.conj().T @ a, atol=1e-14)


@pytest.mark.parametrize("method", [lowspan.qb, lowspan.svd])
@pytest.mark.parametrize("scale", [1e30, 1e-30])
@pytest.mark.parametrize("overwrite", [False, True])
def test_the_scale_does_not_change_the_rank(method, scale, overwrite):
    a = oracle.with_spectrum(200, 150, 0.9 ** np.arange(150))
    plain = method(a.astype(np.float32), rtol=1e-3, overwrite=overwrite)
    scaled = (a * scale).astype(np.float32)
    f = method(scaled.copy(), rtol=1e-3, overwrite=overwrite)
    assert f.rank == plain.rank
    oracle.assert_promise(scaled, f, 1e-3)


def test_power_steps_do_not_lose_accuracy_in_float32():
    values = 1 / np.arange(1, 4097, dtype=np.float32)
    v = np.random.default_rng(0).standard_normal((4096, 1), np.float32) / 64
    a = np.diag(values) - 2 * v @ (v.T * values) / (v.T @ v)
    errors = [oracle.residual(a, lowspan.qb(a, rank=256, power_iters=q)) for q in range(3)]
    assert errors[2] <= errors[1] < errors[0]


@pytest.mark.parametrize("method", [lowspan.qb, lowspan.svd])
@pytest.mark.parametrize("sampling", SAMPLINGS)
def test_the_identity_needs_222_of_300(method, sampling):
    assert method(np.eye(300), rtol=0.51, sampling=sampling).rank == 222


@pytest.mark.parametrize("sampling", SAMPLINGS)
def test_a_tall_matrix_with_a_flat_spectrum_is_complete_at_rank_n(sampling):
    a = oracle.gaussian(np.random.default_rng(0), 1500, 300, np.float32)
    f = lowspan.qb(a, rtol=1e-3, sampling=sampling, block_size=8)
    assert (f.rank, f.converged) == (300, True)
    oracle.assert_promise(a, f, 1e-3)


def test_a_flat_spectrum_of_exact_rank_needs_no_extra_columns():
    a = oracle.with_spectrum(700, 800, np.linspace(1, 2, 400), np.float32)
    assert lowspan.qb(a, rtol=1e-2).rank <= 402


def test_krylov_sampling_needs_far_fewer_columns_than_gaussian():
    a = oracle.decaying(1000, 1000)
    assert lowspan.qb(a, rtol=0.1).rank < 0.7 * lowspan.qb(a, rtol=0.1, sampling="gaussian").rank


@pytest.mark.parametrize("overwrite", [False, True])
def test_gemqrt_reproduces_q_after_extensions(overwrite):
    a = oracle.decaying(300, 250)
    f = lowspan.qb(a, rank=21, overwrite=overwrite).extend(rank=50).extend(rtol=0.03)
    q, info = lapack.dgemqrt(f.V, f.T, np.eye(300, f.rank))
    assert info == 0
    np.testing.assert_allclose(q, f.Q, atol=1e-14)


def test_q_is_applied_to_vectors_and_to_other_types():
    f = lowspan.qb(oracle.decaying(40, 30), rank=7)
    np.testing.assert_allclose(f.apply_q(np.arange(7)), f.Q @ np.arange(7), atol=1e-13)
    x = oracle.gaussian(np.random.default_rng(0), 40, 2, np.complex128)
    np.testing.assert_allclose(f.apply_qh(x), f.Q.T @ x, atol=1e-13)
    with pytest.raises(ValueError, match="X has 40 rows, but must have 7"):
        f.apply_q(x)
    with pytest.raises(ValueError, match="X has NaN at row 0"):
        f.apply_q(np.full(7, np.nan))


@pytest.mark.parametrize("sampling", SAMPLINGS)
@pytest.mark.parametrize("overwrite", [False, True])
@pytest.mark.parametrize("dtype", [np.float32, np.complex128])
def test_extend_keeps_the_basis_and_the_promise_below_the_root_of_eps(sampling, overwrite, dtype):
    a = oracle.with_spectrum(260, 240, np.logspace(0, -15, 240), dtype)
    f = lowspan.qb(a.copy(), rtol=0.1, sampling=sampling, overwrite=overwrite)
    first = f.Q
    for rtol in (1e-2, 1e-4, 60 * oracle.eps(a)):
        assert f.extend(rtol=rtol) is f
        assert f.converged
        oracle.assert_promise(a, f, rtol)
    np.testing.assert_allclose(f.Q[:, : first.shape[1]], first, atol=10 * oracle.eps(a))
    rank = f.rank
    assert f.extend(rtol=0.5).rank == rank


def test_extend_refuses_a_changed_matrix_and_a_change_of_method():
    a = oracle.decaying(50, 50)
    f = lowspan.qb(a, rtol=0.3)
    with pytest.raises(TypeError, match="sampling"):
        f.extend(rtol=0.1, sampling="gaussian")
    a[3, 4] += 1
    with pytest.raises(ValueError, match="A has changed"):
        f.extend(rtol=0.1)


@pytest.mark.parametrize("width", [3, 30])
@pytest.mark.parametrize("dtype", [np.float32, np.float64, np.complex64])
def test_a_narrow_matrix_with_one_large_value_meets_a_fine_tolerance(dtype, width):
    a = oracle.with_spectrum(500, width, [1] + [1e-3] * (width - 1), dtype)
    rtol = 30 * oracle.eps(a)
    for seed in range(40):
        f = lowspan.qb(a, rtol=rtol, seed=seed)
        assert f.converged
        oracle.assert_promise(a, f, rtol)


@pytest.mark.filterwarnings("ignore::lowspan.ToleranceWarning")
@pytest.mark.parametrize(("groups", "overwrite"), [(1, True), (4, True), (17, True), (17, False)])
def test_the_rounding_in_long_sums_of_like_entries_is_reported(groups, overwrite):
    for seed in range(150):
        rows = np.random.default_rng(seed).standard_normal((groups, 40), np.float32)
        a = np.repeat(rows, 4000 // groups, axis=0)
        for rtol in (1e-6, 3e-5):
            f = lowspan.qb(a.copy(), rtol=rtol, overwrite=overwrite, seed=seed)
            error = f.rel_error / oracle.eps(a)
            true = oracle.residual(a, f) / oracle.norm(a) / oracle.eps(a)
            # Plain probes break the promise too seldom for a quick test, so this is tighter.
            assert error == pytest.approx(true, abs=12, rel=0.01)


@pytest.mark.filterwarnings("ignore::lowspan.ToleranceWarning")
@pytest.mark.parametrize("groups", [8, 12, 30])
def test_a_small_residual_of_low_rank_is_reported_once_a_is_overwritten(groups):
    for seed in range(100):
        rows = np.random.default_rng(seed).standard_normal((groups, 70), np.float32)
        a = np.repeat(rows, 2000 // groups, axis=0)
        f = lowspan.qb(a.copy(), rtol=3e-5, overwrite=True, seed=seed)
        true = oracle.residual(a, f) / oracle.norm(a)
        assert f.rel_error == pytest.approx(true, abs=12 * oracle.eps(a))


@pytest.mark.parametrize("dtype", oracle.DTYPES)
def test_a_dominant_mean_leaves_the_error_right_once_a_is_overwritten(dtype):
    for seed in range(6):
        a = (1 + 1e-3 * (np.random.default_rng(seed).random((696, 74)) < 0.001)).astype(dtype)
        oracle.assert_promise(a, lowspan.qb(a.copy(), rank=74, overwrite=True))


@pytest.mark.parametrize("method", [lowspan.qb, lowspan.svd])
def test_like_terms_do_not_bring_a_false_convergence(method):
    for seed in range(150):
        rng = np.random.default_rng(seed)
        a = np.ones((1200, 600))
        a[:100, :50] += rng.standard_normal((100, 50))
        a = np.asfortranarray(a * rng.uniform(1, 2), np.float32)
        # The tolerance is just too tight for these factors.
        rtol = (1 - 1e-6) * oracle.residual(a, method(a, rtol=0.075)) / oracle.norm(a)
        oracle.assert_promise(a, method(a, rtol=rtol), rtol)


def test_the_history_is_the_error_after_each_block():
    a = oracle.with_spectrum(200, 200, np.logspace(0, -8, 200), np.float32)
    f = lowspan.qb(a, rtol=1e-3, block_size=16)
    assert [rank for rank, _ in f.history] == [*range(16, f.rank, 16), f.rank]
    for rank, error in f.history:
        true = oracle.norm(a - oracle.wide(f.Q[:, :rank]) @ f.B[:rank])
        assert error == pytest.approx(true, rel=0.01)


@pytest.mark.parametrize("rtol", [0.1, 1e-3, 1e-5])
def test_the_range_finder_returns_a_basis_that_meets_the_tolerance(graded, rtol):
    a = graded[:, :700].astype(np.float32)
    q = oracle.wide(lowspan.range_finder(a, rtol=rtol))
    assert oracle.norm(a - q @ (q.T @ a)) <= rtol * oracle.norm(a)
    assert q.shape[1] <= 1.1 * lowspan.qb(a, rtol=rtol).rank


@pytest.mark.parametrize("method", [lowspan.qb, lowspan.svd])
def test_the_seed_alone_decides_the_result(method):
    a = oracle.decaying(1700, 600, np.float32)
    state = np.random.get_state()[1].copy()
    runs = [method(a, rtol=0.1, seed=seed, threads=n) for seed, n in ((1, 1), (1, 2), (2, 2))]
    one, two, other = (oracle.factors(run)[0] for run in runs)
    assert np.array_equal(one, two)
    assert not np.array_equal(one, other)
    assert np.array_equal(state, np.random.get_state()[1])

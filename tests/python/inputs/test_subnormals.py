"""Matrices of subnormal numbers, whose values and rows of B keep only a few digits.

Results are multiplied by a power of two before they are checked, so the oracle does not underflow.
"""

from types import SimpleNamespace

import numpy as np
import pytest
import scipy.sparse
from scipy.sparse.linalg import aslinearoperator

import lowspan
import oracle

pytestmark = pytest.mark.filterwarnings("ignore::lowspan.ToleranceWarning")

FORMS = {"dense": np.array, "sparse": scipy.sparse.csr_array, "operator": aslinearoperator}


def step_of(x):
    return float(np.finfo(x.dtype).smallest_subnormal)


def in_steps(x, step):
    """Exact, unlike a complex division."""
    x = oracle.wide(x)
    return x.real / step + 1j * (x.imag / step) if np.iscomplexobj(x) else x / step


def subnormal(m, n, dtype, steps, hermitian=False):
    """A matrix of about rank 12, whose entries are about `steps` times the smallest number."""
    a = oracle.with_spectrum(m, n, 0.7 ** np.arange(min(m, n)), np.promote_types(dtype, float))
    a = a @ a.conj().T if hermitian else a
    a = np.round(a * steps / a.std())
    a = np.triu(a, 1) + np.triu(a, 1).conj().T + np.diag(a.diagonal().real) if hermitian else a
    return (a * float(np.finfo(dtype).smallest_subnormal)).astype(dtype)


def scaled(result, step):
    """The factors in units of `step`."""
    if hasattr(result, "B"):
        return SimpleNamespace(Q=result.Q, B=in_steps(result.B, step))
    if hasattr(result, "w"):
        return SimpleNamespace(V=result.V, w=in_steps(result.w, step), residuals=[])
    return SimpleNamespace(U=result.U, s=in_steps(result.s, step), Vh=result.Vh, residuals=[])


def assert_promise(a, result, rtol=None, norm="fro", root=1):
    step, eps = step_of(a), oracle.eps(a)
    exact = in_steps(a, step) - in_steps(getattr(result, "mean", 0), step)
    factors = scaled(result, step)
    size = oracle.norm(root * exact, norm)
    true = oracle.norm(root * (exact - np.matmul(*oracle.factors(factors))), norm)
    assert not (result.converged and rtol) or true <= rtol * size
    if result.error_is_bound:
        assert true <= result.error / step
        assert true / size <= result.rel_error
    else:
        assert result.rel_error == pytest.approx(true / size, rel=0.01, abs=20 * eps)
        # `error` is a float64, so it may be subnormal itself.
        own = np.finfo(float).smallest_subnormal / step
        assert result.error / step == pytest.approx(true, rel=0.01, abs=max(own, 20 * eps * size))


@pytest.mark.parametrize("call", ["qb", "svd", "eigh", "pca", "pod"])
@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("dtype", oracle.DTYPES)
def test_the_error_is_that_of_the_rounded_factors(call, form, dtype):
    for steps in (1, 70, 10**5):
        a = subnormal(170, 170 if call == "eigh" else 200, dtype, steps, call == "eigh")
        for target in ({"rank": 5}, {"rank": 170}, {"rtol": 0.1}, {"rtol": 0.1 / steps}):
            result = getattr(lowspan, call)(FORMS[form](a), **target)
            assert_promise(a, result, target.get("rtol"))


@pytest.mark.parametrize("call", ["qb", "svd", "eigh"])
@pytest.mark.parametrize("dtype", oracle.DTYPES)
def test_a_spectral_bound_holds(call, dtype):
    for steps in (1, 70):
        a = subnormal(40, 40, dtype, steps, call == "eigh")
        for target in ({"rank": 40}, {"rtol": 0.1}, {"rtol": 1e-3}):
            result = getattr(lowspan, call)(a, norm="spectral", **target)
            assert_promise(a, result, target.get("rtol"), "spectral")


@pytest.mark.parametrize("dtype", oracle.DTYPES)
def test_a_weighted_pod_reports_the_error_of_its_rounded_values(dtype):
    a, weights = subnormal(60, 40, dtype, 70), np.linspace(1, 2, 60)
    for target in ({"rank": 40}, {"rtol": 0.01}, {"rtol": 1e-4}):
        result = lowspan.pod(a, weights=weights, **target)
        assert_promise(a, result, target.get("rtol"), root=np.sqrt(weights)[:, None])


@pytest.mark.parametrize("call", ["svd", "eigh", "pod"])
@pytest.mark.parametrize("dtype", oracle.DTYPES)
@pytest.mark.parametrize("tolerance", [1e-2, 1e-5])
def test_residuals_are_those_of_the_rounded_values(call, dtype, tolerance):
    a = subnormal(40, 40, dtype, 70, call == "eigh")
    result = getattr(lowspan, call)(a, rank=5, residual_tol=tolerance)
    true = oracle.residuals(in_steps(a, step_of(a)), scaled(result, step_of(a)))
    assert result.residuals == pytest.approx(true, rel=0.1, abs=8 * oracle.eps(a))
    assert result.converged == (true.max() <= tolerance) == (tolerance == 1e-2)


@pytest.mark.parametrize(("call", "rtol"), [("svd", 5e-3), ("qb", 0.01)])
def test_a_tolerance_above_the_underflow_is_met(call, rtol):
    a = subnormal(60, 40, np.float32, 70)
    result = getattr(lowspan, call)(a, rtol=rtol)
    assert result.converged
    assert_promise(a, result, rtol)


@pytest.mark.parametrize("overwrite", [False, True])
def test_the_history_and_extensions_count_what_b_has_lost(overwrite):
    a = subnormal(60, 40, np.float32, 70)
    f = lowspan.qb(a.copy(), rank=8, block_size=8, overwrite=overwrite).extend(rank=40)
    assert_promise(a, f)
    for rank, error in f.history:
        true = oracle.norm(a - oracle.wide(f.Q[:, :rank]) @ f.B[:rank])
        assert error / true == pytest.approx(1, rel=0.01)


def test_a_basis_alone_loses_nothing():
    a = subnormal(60, 40, np.float32, 70)
    q = oracle.wide(lowspan.range_finder(a, rtol=1e-4))
    assert oracle.norm(a - q @ (q.T @ a)) <= 1e-4 * oracle.norm(oracle.wide(a))


@pytest.mark.parametrize("center", [False, True])
@pytest.mark.parametrize("dtype", oracle.DTYPES)
def test_the_bound_of_a_stream_holds(dtype, center):
    for steps in (1, 70):
        a = subnormal(200, 40, dtype, steps)
        for rtol in (0.3, 0.01):
            stream = lowspan.Incremental(rtol=rtol, center=center)
            result = stream.update(a[:90]).update(a[90:]).result()
            rows = in_steps(a, step_of(a)) - in_steps(result.mean, step_of(a))
            true = oracle.norm(rows - rows @ result.Vh.conj().T @ result.Vh)
            assert true <= result.error / step_of(a)
            assert not result.converged or true <= rtol * oracle.norm(rows)


@pytest.mark.parametrize("form", ["dense", "sparse"])
def test_columns_are_scaled_by_the_reported_deviations_or_refused(form):
    with pytest.raises(ValueError, match="varies too little"):
        lowspan.pca(FORMS[form](subnormal(60, 40, np.float64, 70)), rtol=0.01, scale=True)
    a = subnormal(60, 40, np.float32, 70)
    result = lowspan.pca(FORMS[form](a), rtol=0.01, scale=True)
    exact, mean, scale = (in_steps(x, step_of(a)) for x in (a, result.mean, result.scale))
    oracle.assert_promise((exact - mean) / scale, result, 0.01)

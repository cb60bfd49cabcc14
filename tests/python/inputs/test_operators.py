"""Operators that work in `eigsh` but not on blocks, and operators whose means cancel."""

from types import SimpleNamespace

import numpy as np
import pytest
import scipy.sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator

import lowspan
import oracle


def of_vectors(a):
    """Filters along the last axis, so a column of shape (n, 1) gives a wrong result quietly."""
    return lambda x: a @ np.flip(np.flip(x, 0), -1)


def broadcasting(a):
    return lambda x: a @ (np.ones(a.shape[1], a.dtype) * x)


def of_columns(a):
    return lambda x: a @ x[:, :1]


def reusing(a):
    buffers = {}

    def multiply(x):
        y = a @ x
        buffer = buffers.setdefault((y.shape, y.dtype), np.empty_like(y))
        buffer[...] = y
        return buffer

    return multiply


def spoiling(a):
    def multiply(x):
        y = a @ x
        x[...] = np.nan
        return y

    return multiply


def from_functions(a, habit):
    return LinearOperator(a.shape, habit(a), habit(a.conj().T), dtype=a.dtype)


def with_blocks(a, habit):
    forward, back = habit(a), habit(a.conj().T)
    return LinearOperator(a.shape, forward, back, forward, a.dtype, back)


def duck(a, habit):
    return SimpleNamespace(shape=a.shape, dtype=a.dtype, matvec=habit(a), rmatvec=habit(a.conj().T))


def subclass(a, habit):
    class Both(LinearOperator):
        _matvec, _rmatvec = staticmethod(habit(a)), staticmethod(habit(a.conj().T))

    return Both(a.dtype, a.shape)


def with_adjoint(a, habit):
    class Forward(LinearOperator):
        _matvec = staticmethod(habit(a))

        def _adjoint(self):
            return with_adjoint(a.conj().T, habit)

    return Forward(a.dtype, a.shape)


def composite(a, habit, make=subclass):
    third = make(a / 3, habit)
    one = make(np.eye(len(a), dtype=a.dtype), habit)
    return one**2 @ (third + third + 0.5 * make(a.T, habit).T - aslinearoperator(a / 6))


FORMS = [from_functions, duck, subclass, with_adjoint, composite]
HABITS = [of_vectors, broadcasting, of_columns, reusing, spoiling]


@pytest.mark.parametrize("habit", HABITS)
@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize(("shape", "dtype"), [((30, 20), complex), ((170, 190), float)])
def test_functions_of_one_vector_give_the_true_values(habit, form, shape, dtype):
    a = oracle.with_spectrum(*shape, 0.5 ** np.arange(20), dtype)
    result = lowspan.svd(form(a, habit), rank=3)
    np.testing.assert_allclose(result.s, [1, 0.5, 0.25], rtol=1e-3)
    oracle.assert_promise(a, result)


@pytest.mark.parametrize("habit", HABITS)
@pytest.mark.parametrize("call", [lowspan.qb, lowspan.eigh, lowspan.pca])
def test_every_call_takes_them(habit, call):
    a = oracle.with_spectrum(200, 200, 0.7 ** np.arange(30))
    a = a @ a.T
    result = call(from_functions(a, habit), rtol=0.05)
    oracle.assert_promise(a - a.mean(0) if call is lowspan.pca else a, result, 0.05)


@pytest.mark.parametrize("habit", [reusing, spoiling])
def test_functions_of_blocks_may_share_their_arrays_within_a_sum(habit):
    a = oracle.with_spectrum(170, 190, 0.5 ** np.arange(20))
    result = lowspan.svd(composite(a, habit, with_blocks), rank=3)
    np.testing.assert_allclose(result.s, [1, 0.5, 0.25], rtol=1e-3)


@pytest.mark.parametrize(("form", "habit"), [(subclass, of_vectors), (with_blocks, reusing)])
def test_real_weights_of_complex_snapshots_may_be_such_an_operator(form, habit):
    a, w = oracle.decaying(200, 30, np.complex128), np.linspace(1, 2, 200)
    result = lowspan.pod(a, weights=form(np.diag(w), habit), rank=30)
    values = np.linalg.svd(np.sqrt(w)[:, None] * a, compute_uv=False)
    np.testing.assert_allclose(result.s, values, rtol=1e-8)


@pytest.mark.parametrize("size", [20, 200])
@pytest.mark.parametrize("name", ["matmat", "rmatmat"])
@pytest.mark.parametrize("fault", [lambda y: 1.01 * y, lambda y: y[:, ::-1], np.zeros_like])
@pytest.mark.parametrize("scale", [1, 1e-300])
def test_a_product_of_blocks_that_disagrees_is_refused(size, name, fault, scale):
    a = scale * oracle.decaying(size, size + (name == "rmatmat"))
    wrong = {name: lambda x: fault((a if name == "matmat" else a.T) @ x)}
    operator = LinearOperator(a.shape, a.__matmul__, a.T.__matmul__, dtype=float, **wrong)
    for given in (operator, 2 * operator):
        with pytest.raises(ValueError, match=f"the {name} of the operator A differs from its"):
            lowspan.svd(given, rank=2)


@pytest.mark.parametrize("has_matvec", [False, True])
def test_blocks_are_used_where_there_are_any(has_matvec):
    a, vectors = oracle.decaying(200, 300), []
    matvec = (lambda x: vectors.append(x) or a @ x) if has_matvec else None
    operator = LinearOperator(a.shape, matvec, None, a.__matmul__, float, a.T.__matmul__)
    np.testing.assert_allclose(lowspan.svd(operator, rank=2).s, [1, 0.5], rtol=1e-3)
    assert len(vectors) <= 2


def with_means(size, dtype):
    """Samples, and the singular values of their centred matrix."""
    rng = np.random.default_rng(0)
    x = oracle.gaussian(rng, 1500, 200, dtype) / np.arange(1, 201) + size * rng.random(200)
    x = x.astype(dtype)
    return x, np.linalg.svd(oracle.wide(x) - oracle.wide(x).mean(0), compute_uv=False)


@pytest.mark.filterwarnings("ignore::lowspan.ToleranceWarning")
@pytest.mark.parametrize("dtype", [np.float32, np.complex64, np.float64])
@pytest.mark.parametrize("target", [{"rank": 1}, {"rank": 8}, {"variance": 0.7}])
def test_large_means_give_the_true_components_or_no_convergence(dtype, target):
    for share in 10.0 ** np.arange(-7, 0):
        x, values = with_means(share / np.finfo(dtype).eps / 10, dtype)
        result = lowspan.pca(aslinearoperator(x), **target)
        assert oracle.residual(oracle.wide(x) - result.mean, result) <= result.error
        assert result.rel_error > 0
        if result.converged:
            np.testing.assert_allclose(result.s, values[: result.rank], rtol=5e-3)
        else:
            assert result.status == "rounding_floor"
            assert share > 1e-4


@pytest.mark.parametrize("form", [np.array, scipy.sparse.csr_array])
def test_entries_are_centred_before_they_cancel(form):
    x, values = with_means(1e5, np.float32)
    np.testing.assert_allclose(lowspan.pca(form(x), rank=3).s, values[:3], rtol=1e-3)

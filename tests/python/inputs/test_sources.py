"""Sparse matrices, operators, matrices on disk and tensors."""

import h5py
import numpy as np
import pytest
import scipy.sparse
import torch
from scipy.sparse.linalg import LinearOperator, aslinearoperator

import lowspan
import oracle
import random_cases
from lowspan import _inputs
from processes import peak_bytes


def sparse(m, n, density, dtype=np.float64, seed=0):
    rng = np.random.default_rng(seed)
    a = oracle.gaussian(rng, m, n, dtype) * (rng.random((m, n)) < density)
    return (a / np.arange(1, n + 1)).astype(dtype)


@pytest.mark.parametrize("kind", ["sparse", "operator", "streamed"])
@pytest.mark.parametrize("seeds", random_cases.shares(25, 150))
def test_random_cases_keep_the_promise(kind, seeds):
    for seed in seeds:
        random_cases.check(seed, kind)


@pytest.mark.parametrize("layout", ["csr", "csc", "coo", "bsr", "lil", "dok", "dia"])
def test_every_sparse_format_gives_the_optimal_rank(layout):
    a = sparse(60, 40, 0.2)
    result = lowspan.svd(scipy.sparse.coo_array(a).asformat(layout), rtol=0.2)
    oracle.assert_promise(a, result, 0.2)
    assert result.rank == oracle.optimal_rank(np.linalg.svd(a, compute_uv=False), 0.2)


@pytest.mark.parametrize("index", [np.int32, np.int64])
def test_duplicates_are_added_and_order_does_not_matter(index):
    a = scipy.sparse.csr_array((2, 3))
    a.data = np.array([1, 200, 100, 5], np.uint8)
    a.indices, a.indptr = np.array([2, 0, 0, 1], index), np.array([0, 3, 4], index)
    Q, B = lowspan.qb(a, rtol=1e-12)
    np.testing.assert_allclose(Q @ B, [[300, 0, 1], [0, 5, 0]], atol=1e-12)
    assert a.indices.tolist() == [2, 0, 0, 1]


@pytest.mark.parametrize("bad", [-1, 3, 2**31 - 1])
@pytest.mark.parametrize("layout", ["csr", "csc", "coo"])
def test_an_index_out_of_range_is_named(layout, bad):
    a = scipy.sparse.eye_array(3, format=layout)
    (a.col if layout == "coo" else a.indices)[1] = bad
    with pytest.raises(ValueError, match=f"index.* {bad}"):
        lowspan.svd(a, rank=1)


def test_starts_that_do_not_rise_are_refused():
    a = scipy.sparse.eye_array(3, format="csr")
    a.indptr[1] = 50
    with pytest.raises(ValueError, match="row 0 is said to span entries 0 to 50"):
        lowspan.svd(a, rank=1)


def test_a_sparse_nan_is_found():
    a = scipy.sparse.csc_array(np.diag([1, 2, np.nan]))
    with pytest.raises(ValueError, match="NaN at row 2, column 2"):
        lowspan.qb(a, rank=1)


def test_a_wide_sparse_matrix_takes_memory_in_proportion_to_its_factors():
    setup = "a = scipy.sparse.random_array((330, 200000), density=10**4 / 66e6, rng=0)"
    assert peak_bytes(setup, "lowspan.svd(a, rank=20)") < 8 * (200330 * 20 * 8)


@pytest.mark.parametrize("shape", [(3, 2), (2, 3)])
def test_small_operators_give_the_dense_result(shape):
    a = oracle.decaying(*shape)
    result = lowspan.svd(aslinearoperator(a), rtol=1e-10)
    oracle.assert_promise(a, result, 1e-10)
    np.testing.assert_allclose(result.s, [1, 0.5])


@pytest.mark.parametrize("dtype", oracle.DTYPES)
def test_a_large_operator_has_a_bound_that_holds(dtype):
    values = np.exp(-np.arange(400) / 10)
    a = oracle.with_spectrum(500, 400, values, dtype)
    operator = LinearOperator(a.shape, a.__matmul__, a.conj().T.__matmul__, dtype=dtype)
    result = lowspan.svd(operator, rtol=1e-2)
    assert result.converged
    assert result.error_is_bound
    oracle.assert_promise(a, result, 1e-2)
    assert result.rank < 1.5 * oracle.optimal_rank(values, 1e-2)


def test_eigh_needs_no_adjoint_but_svd_says_that_it_does():
    a = np.diag(0.8 ** np.arange(300))
    operator = LinearOperator(a.shape, a.__matmul__, dtype=float)
    np.testing.assert_allclose(lowspan.eigh(operator, rank=3).w, [1, 0.8, 0.64], rtol=1e-3)
    with pytest.raises(TypeError, match="no adjoint"):
        lowspan.svd(operator, rank=3)


@pytest.mark.parametrize("size", [5, 300])
@pytest.mark.parametrize(
    ("product", "fault", "text"),
    [
        (lambda x: {}["lost"], KeyError, "lost"),
        (lambda x: x * np.nan, ValueError, "(?i)nan"),
        (lambda x: x * 1j, TypeError, "complex"),
        (lambda x: x[1:], ValueError, "returned"),
    ],
)
def test_a_faulty_operator_gives_its_error(size, product, fault, text):
    operator = LinearOperator((size, size), product, product, product, float, product)
    with pytest.raises(fault, match=text):
        lowspan.svd(operator, rank=2)


def test_an_adjoint_that_is_not_one_is_refused():
    a = oracle.decaying(300, 300)
    with pytest.raises(ValueError, match="adjoint"):
        lowspan.svd(LinearOperator(a.shape, a.__matmul__, a.__matmul__, dtype=float), rank=2)


@pytest.mark.parametrize("order", ["C", "F"])
@pytest.mark.parametrize("dtype", ["<f4", ">f8", "<f2"])
def test_a_memory_map_is_streamed_and_never_changed(tmp_path, monkeypatch, order, dtype):
    monkeypatch.setattr(_inputs, "STREAM_BYTES", 0)
    a = oracle.decaying(700, 300).astype(dtype, order=order)
    np.save(tmp_path / "a.npy", a)
    mapped = np.load(tmp_path / "a.npy", mmap_mode="r+")
    for method in (lowspan.qb, lowspan.svd):
        oracle.assert_promise(a, method(mapped, rtol=0.1, overwrite=True), 0.1)
    assert np.array_equal(mapped, a)


def test_an_hdf5_data_set_is_read_in_blocks(tmp_path, monkeypatch):
    monkeypatch.setattr(_inputs, "STREAM_BYTES", 0)
    a = oracle.decaying(700, 300)
    with h5py.File(tmp_path / "a.h5", "w") as file:
        data = file.create_dataset("a", data=a, chunks=(50, 50))
        oracle.assert_promise(a, lowspan.svd(data, rtol=0.1), 0.1)


@pytest.mark.parametrize("dtype", [torch.float16, torch.bfloat16, torch.float32, torch.complex64])
@pytest.mark.filterwarnings("ignore:A requires a gradient")
def test_tensors_give_tensors(dtype):
    a = torch.from_numpy(oracle.decaying(50, 40)).to(dtype).requires_grad_()
    before = a.detach().clone()
    result = lowspan.svd(a, rtol=0.1)
    assert result.U.dtype == torch.promote_types(dtype, torch.float32)
    assert result.s.dtype == torch.float32
    oracle.assert_promise(before.to(result.U.dtype).numpy(), result, 0.1)
    assert torch.equal(a, before)


@pytest.mark.filterwarnings("ignore:Sparse .* beta")
@pytest.mark.parametrize("layout", [torch.sparse_coo, torch.sparse_csr, torch.sparse_csc])
def test_sparse_tensors_give_tensors(layout):
    a = sparse(60, 40, 0.2, np.float32)
    result = lowspan.svd(torch.from_numpy(a).to_sparse(layout=layout), rtol=0.2)
    assert isinstance(result.U, torch.Tensor)
    oracle.assert_promise(a, result, 0.2)


@pytest.mark.parametrize("method", [lowspan.qb, lowspan.svd, lowspan.pca])
def test_a_job_too_large_for_memory_is_refused_at_once(method):
    a = scipy.sparse.eye_array(10**6, format="csr")
    with pytest.raises(MemoryError, match="memory"):
        method(a, rank=500000)

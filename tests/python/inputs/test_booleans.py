"""Booleans whose True is any byte but zero, as Pillow and views of other data give."""

import h5py
import numpy as np
import pandas as pd
import pytest
import scipy.sparse
import torch
from scipy.sparse.linalg import aslinearoperator

import lowspan
import oracle
from lowspan import _gpu, _inputs


def odd_bytes(flags):
    """The same booleans, stored as bytes from 1 to 255."""
    bytes_ = np.random.default_rng(1).integers(1, 256, np.shape(flags), np.uint8)
    return np.where(flags, bytes_, np.uint8(0)).view(bool)


def booleans(m=90, n=40):
    """The booleans, and the numbers that they stand for."""
    flags = oracle.decaying(m, n) > 0
    return odd_bytes(flags), np.where(flags, 1.0, 0.0)


def sparse(a, layout):
    made = scipy.sparse.coo_array(a).asformat(layout)
    made.data = odd_bytes(made.data)
    return made


FORMS = {
    "rows": lambda a: a,
    "columns": lambda a: a.view(np.uint8).copy("F").view(bool),
    "strided": lambda a: np.repeat(a.view(np.uint8)[::-1], 3, axis=1).view(bool)[::-1, ::3],
    "tensor": torch.from_numpy,
    "frame": lambda a: pd.DataFrame(a, copy=False),
    "mixed frame": lambda a: pd.DataFrame(a, copy=False).astype({0: float}),
    "list of rows": list,
    "csr": lambda a: sparse(a, "csr"),
    "coo": lambda a: sparse(a, "coo"),
    "sparse tensor": lambda a: torch.from_numpy(a).to_sparse(),
    "operator": aslinearoperator,
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("call", [lowspan.qb, lowspan.svd, lowspan.pca, lowspan.pod])
def test_every_form_is_read_as_zeros_and_ones(form, call):
    a, exact = booleans()
    result = call(FORMS[form](a), rtol=0.3)
    oracle.assert_promise(exact - exact.mean(0) if call is lowspan.pca else exact, result, 0.3)


@pytest.mark.parametrize("method", lowspan._core.methods)
def test_every_method_of_the_search_reads_them_alike(method):
    a, exact = booleans(3000, 120)
    found, plain = (lowspan._factorize.decompose(x, rank=4, method=method)[0] for x in (a, a != 0))
    assert np.array_equal(found.s, plain.s)
    np.testing.assert_allclose(found.s, np.linalg.svd(exact, compute_uv=False)[:4], rtol=2e-3)


def test_eigh_finds_them_symmetric():
    flags = oracle.decaying(50, 50) > 0
    flags = flags | flags.T
    oracle.assert_promise(flags * 1.0, lowspan.eigh(odd_bytes(flags), rtol=0.3), 0.3)


def test_a_matrix_on_disk_is_read_as_zeros_and_ones(tmp_path, monkeypatch):
    monkeypatch.setattr(_inputs, "STREAM_BYTES", 0)
    a, exact = booleans()
    np.save(tmp_path / "a.npy", a)
    with h5py.File(tmp_path / "a.h5", "w") as file:
        for stored in (np.load(tmp_path / "a.npy", "r"), file.create_dataset("a", data=a)):
            oracle.assert_promise(exact, lowspan.svd(stored, rtol=0.3), 0.3)


@pytest.mark.parametrize("form", ["rows", "strided", "tensor", "csr"])
def test_a_stream_reads_them_as_zeros_and_ones(form):
    a, exact = booleans()
    result = lowspan.Incremental(rank=3, center=True).update(FORMS[form](a)).result()
    np.testing.assert_allclose(result.mean, exact.mean(0))
    values = np.linalg.svd(exact - exact.mean(0), compute_uv=False)
    np.testing.assert_allclose(result.s, values[:3], rtol=1e-3)


@pytest.mark.parametrize("dtype", oracle.DTYPES)
@pytest.mark.parametrize("as_matrix", [False, True])
def test_boolean_weights_choose_rows(dtype, as_matrix):
    a, chosen = oracle.decaying(60, 40, dtype), np.arange(60) % 3 > 0
    result = lowspan.pod(a, weights=odd_bytes(np.diag(chosen) if as_matrix else chosen), rank=2)
    np.testing.assert_allclose(result.s, np.linalg.svd(a[chosen], compute_uv=False)[:2], rtol=1e-3)


def test_a_mask_and_an_operand_are_read_alike():
    a, exact = booleans()
    gaps = np.zeros(a.shape, bool)
    gaps[5, 3] = gaps[7, 3] = gaps[2, 9] = True
    masked = np.ma.masked_array(a, odd_bytes(gaps))
    with pytest.raises(ValueError, match=r"the first at \(2, 9\)"):
        lowspan.svd(masked, rank=2)
    with pytest.warns(UserWarning, match="2 of 40"):
        result = lowspan.svd(masked, rtol=0.3, missing="drop")
    assert result.kept.tolist() == (~gaps.any(axis=0)).tolist()
    f = lowspan.qb(exact, rank=3)
    np.testing.assert_allclose(f.apply_qh(a), f.Q.T @ exact, atol=1e-13)


def test_a_gpu_library_is_not_left_to_cast_the_bytes():
    class CastsBytes(np.ndarray):
        def astype(self, dtype):
            return np.asarray(self).view(np.uint8).astype(dtype)

    a, exact = booleans()
    assert np.array_equal(_gpu._zeros_and_ones(a.view(CastsBytes)).astype(float), exact)

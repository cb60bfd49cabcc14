"""Whatever holds a matrix gives its entries, and a mask is never lost."""

import copy
import pickle
from collections import deque
from decimal import Decimal

import anndata
import dask.array
import h5py
import netCDF4
import numpy as np
import pandas as pd
import pint
import pytest
import scipy.io
import scipy.sparse
import torch
import xarray

import lowspan
import lowspan.sklearn
import oracle
from lowspan import _inputs

pytestmark = [
    pytest.mark.filterwarnings("ignore:.*have missing entries"),
    pytest.mark.filterwarnings("ignore:.*MaskedTensor"),
]
CLEAN = np.random.default_rng(0).integers(1, 90, (8, 4)).astype(float)
MASKED = np.ma.masked_equal(np.column_stack([CLEAN, [1, 2, -999, 4, 5, 6, 7, 8]]), -999)
VALUES = np.linalg.svd(CLEAN, compute_uv=False)


class Wrapper:
    def __array__(self, dtype=None, copy=None):
        return MASKED


class WithMask(np.ndarray):
    mask = MASKED.mask


def netcdf(folder, dtype="f8", **attributes):
    file = netCDF4.Dataset(folder / "a.nc", "w")
    axes = [
        file.createDimension(name, size).name for name, size in zip("tx", MASKED.shape, strict=True)
    ]
    variable = file.createVariable("a", dtype, axes, fill_value=attributes.pop("fill", None))
    variable.setncatts(attributes)
    variable[:] = MASKED
    file.close()
    return folder / "a.nc"


def classic(folder):
    with scipy.io.netcdf_file(folder / "c.nc", "w") as file:
        file.createDimension("t", 8)
        file.createDimension("x", 5)
        variable = file.createVariable("a", "f", ("t", "x"))
        variable[:], variable.missing_value = MASKED.data, -999.0
    with scipy.io.netcdf_file(folder / "c.nc", mmap=False) as file:
        return file.variables["a"]


HOLDERS = {
    "masked array": lambda _: MASKED,
    "masked integers": lambda _: MASKED.astype(np.int16),
    "list of masked rows": lambda _: list(MASKED),
    "deque": lambda _: deque(MASKED),
    "nested lists": lambda _: [list(row) for row in MASKED],
    "tuple of lazy rows": lambda _: tuple(dask.array.from_array(MASKED, asarray=False)),
    "__array__": lambda _: Wrapper(),
    "array with a mask": lambda _: MASKED.data.view(WithMask),
    "dask": lambda _: dask.array.ma.masked_equal(dask.array.from_array(MASKED.data, 3), -999),
    "pint": lambda _: pint.Quantity(MASKED, "m"),
    "torch": lambda _: torch.masked.masked_tensor(
        torch.tensor(MASKED.data), torch.tensor(~MASKED.mask)
    ),
    "xarray": lambda _: xarray.DataArray(MASKED),
    "undecoded xarray": lambda _: xarray.DataArray(MASKED.data, attrs={"_FillValue": -999}),
    "chunked xarray": lambda _: xarray.DataArray(MASKED.data, attrs={"_FillValue": -999}).chunk(3),
    "nullable frame": lambda _: pd.DataFrame(MASKED).convert_dtypes(),
    "netCDF": lambda folder: netCDF4.Dataset(netcdf(folder, fill=-999))["a"],
    "default fill": lambda folder: netCDF4.Dataset(netcdf(folder))["a"],
    "packed": lambda folder: netCDF4.Dataset(netcdf(folder, "i2", scale_factor=0.5))["a"],
    "h5py": lambda folder: h5py.File(netcdf(folder, fill=-999))["a"],
    "SciPy's netCDF": classic,
}


@pytest.mark.parametrize("streamed", [False, True])
@pytest.mark.parametrize("holder", HOLDERS)
def test_a_mask_is_never_lost(holder, streamed, tmp_path, monkeypatch):
    if streamed:
        monkeypatch.setattr(_inputs, "STREAM_BYTES", 0)
    a = HOLDERS[holder](tmp_path)
    with pytest.raises(ValueError, match=r'(\(2, 4\)|row 2, column 4).*missing="drop"'):
        lowspan.svd(a, rank=4)
    result = lowspan.svd(a, rank=4, missing="drop")
    assert result.kept.tolist() == [True] * 4 + [False]
    np.testing.assert_allclose(result.s, VALUES, rtol=1e-5)
    assert lowspan.pod(a, rank=2, missing="drop").kept.tolist() == [i != 2 for i in range(8)]


@pytest.mark.parametrize("holder", ["masked array", "deque", "netCDF", "undecoded xarray"])
@pytest.mark.parametrize("kind", lowspan.sklearn.__all__)
def test_the_estimators_refuse_a_mask(kind, holder, tmp_path):
    a, fitted = HOLDERS[holder](tmp_path), getattr(lowspan.sklearn, kind)(2).fit(MASKED.data)
    for call in (fitted.transform, fitted.fit):
        with pytest.raises(ValueError, match="masked entries"):
            call(a)


def test_sparse_chunks_of_a_large_dask_array(monkeypatch):
    monkeypatch.setattr(_inputs, "STREAM_BYTES", 0)
    a = dask.array.from_array(CLEAN, 3).map_blocks(scipy.sparse.csr_matrix)
    np.testing.assert_allclose(lowspan.svd(a, rank=4).s, VALUES)


def test_masks_of_other_arguments_are_not_lost():
    with pytest.raises(ValueError, match="weights has masked entries"):
        lowspan.pod(CLEAN, weights=list(MASKED[:, 4]), rank=1)
    with pytest.raises(ValueError, match="X has masked entries"):
        lowspan.qb(CLEAN, rank=2).apply_qh(list(MASKED))


@pytest.mark.parametrize(
    "convert",
    [
        lambda frame: frame.convert_dtypes(),
        lambda frame: frame.convert_dtypes(dtype_backend="pyarrow"),
        lambda frame: frame.astype({0: "uint8", 1: "Float32", 2: "category", 3: object}),
        lambda frame: frame.astype(pd.SparseDtype(float, 0)),
        lambda frame: frame.astype({0: pd.SparseDtype(float), 1: pd.SparseDtype(int, 5)}),
        lambda frame: frame.astype(pd.SparseDtype(float, pd.NA)),
        lambda frame: frame.map(Decimal),
        lambda frame: frame.set_axis(["mask", "shape", "dtype", "mask"], axis=1),
    ],
)
def test_frames_of_any_numeric_columns(convert):
    np.testing.assert_allclose(lowspan.svd(convert(pd.DataFrame(CLEAN)), rank=4).s, VALUES)


@pytest.mark.parametrize("sparse", [False, True])
def test_dummies_beside_numbers(sparse):
    frame = pd.DataFrame({"x": CLEAN[:, 0], "kind": list("abcabcab")})
    for dummies in (pd.get_dummies(part, sparse=sparse) for part in (frame, frame[["kind"]])):
        expected = np.linalg.svd(dummies.to_numpy(float), compute_uv=False)
        np.testing.assert_allclose(lowspan.svd(dummies, rank=4).s, expected)


@pytest.mark.parametrize("column", [list("12345678"), pd.date_range("2020", periods=8)])
def test_a_column_that_holds_no_numbers_is_named(column):
    with pytest.raises(TypeError, match="the column 'label' of X holds"):
        lowspan.pca(pd.DataFrame(CLEAN).assign(label=column), rank=1)


@pytest.mark.parametrize("layout", ["csr_matrix", "csc_matrix", "dense"])
def test_anndata_in_memory_and_on_disk(layout, tmp_path):
    counts = np.random.default_rng(0).poisson(0.3, (200, 30)).astype(np.float32)
    stored = counts if layout == "dense" else getattr(scipy.sparse, layout)(counts)
    anndata.AnnData(stored).write_h5ad(tmp_path / "a.h5ad")
    backed = anndata.read_h5ad(tmp_path / "a.h5ad", backed="r")
    for given in (backed.X, backed, anndata.AnnData(stored)):
        oracle.assert_promise(counts - counts.mean(axis=0), lowspan.pca(given, rtol=0.7), 0.7)
    oracle.assert_promise(counts[50:90], lowspan.svd(backed[50:90], rtol=0.7), 0.7)


@pytest.mark.parametrize("duplicate", [copy.deepcopy, lambda x: pickle.loads(pickle.dumps(x))])
@pytest.mark.parametrize("family", [np.asarray, torch.tensor])
@pytest.mark.parametrize("method", ["qb", "svd", "eigh", "pca", "pod"])
def test_every_result_is_copied_and_pickled(method, family, duplicate):
    result = getattr(lowspan, method)(family(CLEAN.T @ CLEAN), rank=3)
    again = duplicate(duplicate(result))
    assert repr(again) == repr(result)
    assert again.history == result.history
    for ours, theirs in zip(again, result, strict=True):
        assert type(ours) is type(theirs)
        assert np.array_equal(ours, theirs)


def test_a_restored_qb_is_applied_but_not_extended():
    a = oracle.decaying(30, 20, np.complex64)
    result = lowspan.qb(a, rank=3)
    again = pickle.loads(pickle.dumps(result))
    assert np.array_equal(again.V, result.V)
    np.testing.assert_allclose(again.apply_qh(a), result.B, atol=1e-6)
    np.testing.assert_allclose(again.apply_q([1, 0, 0]), result.Q[:, 0])
    with pytest.raises(ValueError, match="cannot be extended"):
        again.extend(rank=5)
    assert copy.copy(result).extend(rank=5).rank == result.rank == len(result.B) == 5


@pytest.mark.parametrize(
    "call",
    [lambda a: lowspan.svd(a, rank=3), lambda a: lowspan.Incremental(rank=3).update(a)],
    ids=["svd", "stream"],
)
def test_a_gradient_that_will_not_flow_is_announced_once(call):
    weight = torch.eye(4, requires_grad=True)
    with pytest.warns(UserWarning, match="none will flow") as caught:
        call(weight)
    assert [warning.filename for warning in caught] == [__file__]
    with torch.no_grad():
        call(weight)

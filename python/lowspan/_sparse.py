"""Sparse matrices of SciPy and torch, as the three arrays of CSR or CSC. C++ checks those."""

import sys
from dataclasses import dataclass
from typing import Any, Final

import numpy as np

from lowspan._arrays import as_numpy, is_tensor


@dataclass(frozen=True)
class StoredSparse:
    """A CSR or CSC matrix whose indices and values stay in a file, and are read in slices."""

    shape: tuple[int, int]
    by_rows: bool
    starts: Any
    indices: Any
    values: Any

    @property
    def dtype(self) -> np.dtype[Any]:
        dtype: np.dtype[Any] = np.dtype(self.values.dtype)
        return dtype


def as_stored(a: Any) -> Any:
    """The sparse `.X` of a backed AnnData as a `StoredSparse`, and anything else as it is."""
    if not type(a).__module__.startswith("anndata") or not hasattr(a, "group"):
        return a
    group, by_rows = a.group, a.format == "csr"
    return StoredSparse(tuple(a.shape), by_rows, group["indptr"], group["indices"], group["data"])


def is_sparse(a: Any) -> bool:
    if is_tensor(a):
        return str(a.layout).startswith("torch.sparse")
    sparse = sys.modules.get("scipy.sparse")
    return sparse is not None and bool(sparse.issparse(a))


def stored_dtype(a: Any) -> np.dtype[Any]:
    if is_tensor(a):
        return as_numpy(sys.modules["torch"].empty(0, dtype=a.dtype)).dtype
    dtype: np.dtype[Any] = a.dtype
    return dtype


def stray_index(indices: Any, size: int, side: str) -> str | None:
    """Describes the first index that is out of range. SciPy writes wherever one points."""
    outside = np.flatnonzero((indices < 0) | (indices >= size))
    if len(outside) == 0:
        return None
    return (
        f"entry {outside[0]} has the {side} index {indices[outside[0]]}, which is out of range "
        f"for {size} {side}s"
    )


def _from_coordinates(
    shape: tuple[int, int], where: Any, values: Any, dtype: np.dtype[Any], name: str
) -> tuple[bool, Any, Any, Any]:
    from scipy.sparse import coo_array

    for side, indices, size in zip(("row", "column"), where, shape, strict=True):
        if fault := stray_index(indices, size, side):
            raise ValueError(f"in {name}, {fault}")
    a = coo_array((values.astype(dtype, copy=False), tuple(where)), shape=shape)
    by_rows = shape[0] <= shape[1]
    a = a.tocsr() if by_rows else a.tocsc()
    return by_rows, a.indptr, a.indices, a.data


def _from_torch(a: Any, dtype: np.dtype[Any], name: str) -> tuple[bool, Any, Any, Any]:
    torch = sys.modules["torch"]
    if a.is_cuda or a.dense_dim():
        raise ValueError(
            f"{name} is a sparse tensor, so it must be on the CPU and sparse on both sides"
        )
    a = a.detach()
    if a.layout == torch.sparse_csr:
        return True, as_numpy(a.crow_indices()), as_numpy(a.col_indices()), as_numpy(a.values())
    if a.layout == torch.sparse_csc:
        return False, as_numpy(a.ccol_indices()), as_numpy(a.row_indices()), as_numpy(a.values())
    a = a.to_sparse_coo()
    return _from_coordinates(
        tuple(a.shape), as_numpy(a._indices()), as_numpy(a._values()), dtype, name
    )


def _from_scipy(a: Any, dtype: np.dtype[Any], name: str) -> tuple[bool, Any, Any, Any]:
    if a.format in ("csr", "csc"):
        return a.format == "csr", a.indptr, a.indices, a.data
    if a.format == "bsr":
        a.check_format(full_check=True)
    a = a.tocoo()
    return _from_coordinates(a.shape, (a.row, a.col), a.data, dtype, name)


def compressed(a: Any, dtype: np.dtype[Any], name: str) -> tuple[bool, Any, Any, Any]:
    """Whether the matrix is stored by rows, and its starts, indices and values."""
    by_rows, starts, indices, values = (_from_torch if is_tensor(a) else _from_scipy)(
        a, dtype, name
    )
    index = np.int32 if starts.dtype == indices.dtype == np.int32 else np.int64
    layout: Final = ("C_CONTIGUOUS", "ALIGNED")
    return (
        by_rows,
        np.require(starts, index, layout),
        np.require(indices, index, layout),
        np.require(as_numpy(values, name), dtype, layout),
    )

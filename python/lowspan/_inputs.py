"""Tells the kinds of matrix apart, and hands each to C++."""

import math
import mmap
from typing import Any

import numpy as np

from lowspan import _core
from lowspan._arrays import (
    Family,
    as_numpy,
    compute_dtype,
    host_family,
    is_instance,
    is_readable,
    is_tensor,
    readable,
    require_matrix,
    stored_entries,
    without_gradient,
)
from lowspan._callbacks import Blocks, Slices
from lowspan._frames import is_sparse_frame
from lowspan._gpu import exported, gpu_dtype, gpu_family, is_on_gpu
from lowspan._holders import entries_of, gaps_as_nan, is_netcdf_variable
from lowspan._sparse import StoredSparse, as_stored, compressed, is_sparse, stored_dtype

STREAM_BYTES = 2**28
"""A matrix on disk is streamed from this size on. A smaller one is faster as a dense one."""

_SUFFIXES = {"f": "F32", "d": "F64", "F": "C64", "D": "C128"}


def _is_on_disk(a: Any) -> bool:
    """Whether it is memory-mapped, or a data set of h5py or its like."""
    if is_netcdf_variable(a):
        return isinstance(a.dtype, np.dtype)
    if not isinstance(a, np.ndarray):
        is_loaded = is_instance(a, "xarray", "DataArray", "Variable") and a._in_memory
        names = ("chunks", "shape", "dtype", "__getitem__")
        return not is_loaded and all(hasattr(a, name) for name in names)
    while isinstance(a, np.ndarray | memoryview):
        a = a.base if isinstance(a, np.ndarray) else a.obj
    return isinstance(a, mmap.mmap)


def _is_streamed(a: Any) -> bool:
    return _is_on_disk(a) and math.prod(a.shape) * a.dtype.itemsize >= STREAM_BYTES


def _is_operator(a: Any) -> bool:
    return hasattr(a, "matvec") and hasattr(a, "shape")


def held_matrix(a: Any, name: str, on_host: bool = True) -> Any:
    """The matrix inside any holder. What can be streamed is left where it is."""
    if type(a) is np.ndarray:
        return a
    a = without_gradient(a, name)
    if is_tensor(a) and hasattr(a, "to_local"):
        raise TypeError(f"{name} is a DTensor; pass its to_local() rows, and its group as comm")
    a = as_stored(a.X if is_instance(a, "anndata", "AnnData") else a)
    if is_instance(a, "sparse", "SparseArray"):
        return a.asformat("coo").to_scipy_sparse()
    if on_host and is_sparse_frame(a):
        return a.sparse.to_coo()
    if is_sparse(a) or is_on_gpu(a) or _is_operator(a) or (on_host and _is_streamed(a)):
        return a
    return entries_of(a, name)


def native_input(
    a: Any,
    name: str = "A",
    *,
    dtype: np.dtype[Any] | None = None,
    hermitian: bool = False,
    on_host: bool = True,
    dropped_along: int | None = None,
) -> tuple["_core.Input", Family]:
    """The matrix as C++ takes it, in `dtype` if that is given, and the family of its results.

    `dropped_along` is the axis of the samples, if features with missing entries are to be dropped.
    """
    a = held_matrix(a, name, on_host)
    drops = dropped_along is not None
    if not drops or not np.ma.is_masked(a):
        return _native(a, name, dtype, hermitian, on_host, drops)
    native, family = _native(np.ma.getdata(a), name, dtype, hermitian, on_host, drops)
    native.mask(np.ravel(np.ma.getmaskarray(a).any(axis=dropped_along)).tolist())
    return native, family


def _native(
    a: Any, name: str, dtype: np.dtype[Any] | None, hermitian: bool, on_host: bool, drops: bool
) -> tuple["_core.Input", Family]:
    def choose(stored: np.dtype[Any], shape: Any) -> tuple[np.dtype[Any], type["_core.Input"]]:
        own = compute_dtype(stored, name)
        require_matrix(shape, name)
        chosen = own if dtype is None else dtype
        if own.kind == "c" and chosen.kind != "c":
            raise TypeError(f"{name} is complex, but must be real for a real matrix")
        return chosen, getattr(_core, "Input" + _SUFFIXES[chosen.char])

    if isinstance(a, StoredSparse):
        chosen, kind = choose(a.dtype, a.shape)
        return kind.slices(Slices(a, name)), Family(chosen)
    if is_sparse(a):
        chosen, kind = choose(stored_dtype(a), a.shape)
        rows, cols = a.shape
        return kind.sparse(rows, cols, *compressed(a, chosen, name)), host_family(a, chosen)
    if is_on_gpu(a):
        chosen, kind = choose(gpu_dtype(a, name), a.shape)
        return kind.dense(*exported(a, chosen)), gpu_family(a, chosen)
    if _is_operator(a):
        from scipy.sparse.linalg import aslinearoperator

        from lowspan._operators import Products

        operator = aslinearoperator(a)
        chosen, kind = choose(np.dtype(operator.dtype), operator.shape)
        return kind.products(Products(operator, chosen, name, hermitian)), Family(chosen)
    if on_host and _is_streamed(a):
        # A packed variable states the type in which it is stored, and gives another.
        chosen, kind = choose(a[:1].dtype if is_netcdf_variable(a) else a.dtype, a.shape)
        if isinstance(a, np.ndarray) and is_readable(array := as_numpy(a, name), chosen):
            return kind.dense(array, "stream"), Family(chosen)
        return kind.blocks(Blocks(a, chosen, name, drops)), Family(chosen)

    array, encoding, own = stored_entries(a, name)
    chosen, kind = choose(own, array.shape)
    if encoding and chosen.kind != "c":
        return kind.encoded(array, encoding), host_family(a, chosen)
    if encoding:
        array = as_numpy(a, name)  # real weights of a complex matrix
    entries = readable(array, chosen)
    converted = entries is not array or (is_tensor(a) and a.itemsize != chosen.itemsize)
    access = "dispose" if converted else "write" if entries.flags.writeable else "read"
    return kind.dense(entries, access), host_family(a, chosen)


def native_weights(weights: Any, family: Family, drops: bool) -> "_core.Input":
    """A vector goes as one column. A dropped point's weight may be missing too.

    Weights in double precision stay so, since rounding them would change the norm.
    """
    wide = np.result_type(family.dtype, np.float64)
    if not is_sparse(weights) and not hasattr(weights, "matvec"):
        weights = entries_of(without_gradient(weights, "weights"), "weights")
        weights = as_numpy(gaps_as_nan(weights, wide) if drops else weights, "weights")
        if weights.ndim == 1:
            weights = weights[:, None]
    stored = stored_dtype(weights) if is_sparse(weights) else getattr(weights, "dtype", None)
    is_single = np.dtype(stored) in (np.float16, np.float32, np.complex64)
    dtype = family.dtype if is_single else wide
    return native_input(weights, "weights", dtype=dtype, hermitian=True)[0]

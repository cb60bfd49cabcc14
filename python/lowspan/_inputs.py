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
    is_readable,
    is_tensor,
    readable,
    require_matrix,
    stored_entries,
)
from lowspan._callbacks import Blocks, Products
from lowspan._gpu import exported, gpu_dtype, gpu_family, is_on_gpu
from lowspan._sparse import compressed, is_sparse, stored_dtype

STREAM_BYTES = 2**28
"""A matrix on disk is streamed from this size on. A smaller one is faster as a dense one."""

_SUFFIXES = {"f": "F32", "d": "F64", "F": "C64", "D": "C128"}


def _is_on_disk(a: Any) -> bool:
    """Whether it is memory-mapped, or a data set of h5py or its like."""
    if not isinstance(a, np.ndarray):
        return all(hasattr(a, name) for name in ("chunks", "shape", "dtype", "__getitem__"))
    while isinstance(a, np.ndarray | memoryview):
        a = a.base if isinstance(a, np.ndarray) else a.obj
    return isinstance(a, mmap.mmap)


def _is_streamed(a: Any) -> bool:
    return _is_on_disk(a) and math.prod(a.shape) * a.dtype.itemsize >= STREAM_BYTES


def native_input(
    a: Any,
    name: str = "A",
    *,
    dtype: np.dtype[Any] | None = None,
    hermitian: bool = False,
    may_stream: bool = True,
) -> tuple["_core.Input", Family]:
    """The matrix as C++ takes it, in `dtype` if that is given, and the family of its results."""

    def choose(stored: np.dtype[Any], shape: Any) -> tuple[np.dtype[Any], type["_core.Input"]]:
        own = compute_dtype(stored, name)
        require_matrix(shape, name)
        chosen = own if dtype is None else dtype
        if own.kind == "c" and chosen.kind != "c":
            raise TypeError(f"{name} is complex, but must be real for a real matrix")
        return chosen, getattr(_core, "Input" + _SUFFIXES[chosen.char])

    if is_tensor(a) and hasattr(a, "to_local"):
        raise TypeError(f"{name} is a DTensor; pass its to_local() rows, and its group as comm")
    if is_sparse(a):
        chosen, kind = choose(stored_dtype(a), a.shape)
        rows, cols = a.shape
        return kind.sparse(rows, cols, *compressed(a, chosen, name)), host_family(a, chosen)
    if is_on_gpu(a):
        chosen, kind = choose(gpu_dtype(a, name), a.shape)
        return kind.dense(*exported(a, chosen)), gpu_family(a, chosen)
    if hasattr(a, "matvec") and hasattr(a, "shape"):
        from scipy.sparse.linalg import aslinearoperator

        operator = aslinearoperator(a)
        chosen, kind = choose(np.dtype(operator.dtype), operator.shape)
        return kind.products(Products(operator, chosen, name, hermitian)), Family(chosen)
    if may_stream and _is_streamed(a):
        chosen, kind = choose(a.dtype, a.shape)
        if isinstance(a, np.ndarray) and is_readable(as_numpy(a, name), chosen):
            return kind.dense(a, "stream"), Family(chosen)
        return kind.blocks(Blocks(a, chosen)), Family(chosen)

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


def native_weights(weights: Any, family: Family) -> "_core.Input":
    """A vector goes as one column."""
    if not is_sparse(weights) and not hasattr(weights, "matvec"):
        weights = as_numpy(weights, "weights")
        if weights.ndim == 1:
            weights = weights[:, None]
    with np.errstate(over="ignore"):
        return native_input(weights, "weights", dtype=family.dtype, hermitian=True)[0]

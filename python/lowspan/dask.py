"""The SVD and PCA of a Dask array, in one pass over its chunks."""

import math
from contextlib import ExitStack
from dataclasses import replace
from itertools import pairwise
from typing import Any, Unpack

import numpy as np
import scipy.sparse

try:
    import dask
    import dask.array
except ImportError as _error:
    raise ImportError("lowspan.dask needs Dask: pip install 'lowspan[dask]'") from _error

from lowspan import _core
from lowspan._arrays import compute_dtype, is_instance, require_matrix
from lowspan._holders import fill_values, without_fills
from lowspan._incremental import Incremental
from lowspan._inputs import held_matrix
from lowspan._options import StreamOptions, native_options
from lowspan._results import PCA

__all__ = ["pca", "svd"]

_FAN_IN = 8
"""Each level of the tree spends some of the tolerance, so there should be few."""
_BLOCK_BYTES = 2**27
"""Chunks that lie side by side are joined into blocks of whole rows of at most this size."""


def _whole_rows(chunks: list[Any], fills: list[Any]) -> Any:
    parts = [without_fills(held_matrix(chunk, "a chunk"), fills) for chunk in chunks]
    if len(parts) == 1:
        return parts[0]
    if any(map(scipy.sparse.issparse, parts)):
        return scipy.sparse.hstack(parts, format="csr")
    return np.ma.hstack(parts) if any(map(np.ma.is_masked, parts)) else np.hstack(parts)


def _reduced(empty: Incremental, chunks: list[Any], fills: list[Any], index: int) -> Incremental:
    try:
        return empty.__copy__().update(_whole_rows(chunks, fills))._compact()
    except ValueError as error:
        raise ValueError(f"in row {index} of the array's chunks, {error}") from None


def _merged(streams: list[Incremental], is_last: bool) -> Incremental:
    # Dask may run a task again, so its inputs have to stay as they are.
    total = streams[0].__copy__()
    for stream in streams[1:]:
        total.merge(stream)
    return total if is_last else total._compact()


def _left_vectors(chunks: list[Any], result: PCA) -> Any:
    rows, v = _whole_rows(chunks, []), result.Vh.conj().T
    is_sparse = scipy.sparse.issparse(rows)
    scores = rows @ v - result.mean @ v if is_sparse else (np.asarray(rows) - result.mean) @ v
    return (scores / np.where(result.s > 0, result.s, np.inf)).astype(v.dtype, copy=False)


def _as_array(x: Any) -> Any:
    if is_instance(x, "xarray", "DataArray", "Variable"):
        x = x.data
    if hasattr(x, "to_dask_array"):
        x = x.to_dask_array()
    if not isinstance(x, dask.array.Array):
        raise TypeError(
            f"x holds a {type(x).__name__}, but must be backed by Dask; lowspan.svd and "
            "lowspan.pca take other matrices"
        )
    require_matrix(x.shape, "x")
    itemsize = compute_dtype(x.dtype, "x").itemsize
    if x.numblocks[1] == 1 or math.isnan(x.size) or not isinstance(x._meta, np.ndarray):
        return x
    rows = max(_BLOCK_BYTES // max(x.shape[1] * itemsize, 1), 1)
    return x.rechunk({0: rows}) if x.chunksize[0] > rows else x


def _factored(given: Any, center: bool, options: StreamOptions) -> PCA:
    x, fills = _as_array(given), fill_values(given)
    native = native_options(options, ExitStack(), StreamOptions)
    known_rows = 0 if math.isnan(x.shape[0]) else int(x.shape[0])
    if math.isnan(x.shape[0]) and options.get("atol"):
        raise ValueError(
            "atol is shared among the chunks by their rows, but x has chunks of unknown size; call "
            "x.compute_chunk_sizes() first, or give rtol"
        )
    # A worker runs a task on each of its threads, so one thread for a task fills its cores.
    empty = Incremental._of(
        _core.RealStream(native, center, known_rows), options.get("threads") or 1
    )
    level = [
        dask.delayed(_reduced, pure=True)(empty, list(chunks), fills, index)
        for index, chunks in enumerate(x.to_delayed())
    ]
    while len(level) > 1:
        groups = -(-len(level) // _FAN_IN)
        bounds = [len(level) * k // groups for k in range(groups + 1)]
        level = [
            dask.delayed(_merged, pure=True)(level[first:end], groups == 1)
            for first, end in pairwise(bounds)
        ]
    result = Incremental._of(level[0].compute()._stream, options.get("threads")).result()
    u = dask.array.blockwise(
        _left_vectors,
        "ik",
        x,
        "ij",
        dask.delayed(result, traverse=False),
        None,
        new_axes={"k": result.rank},
        meta=np.empty((0, 0), result.Vh.dtype),
    )
    return replace(result, U=u)


def svd(x: Any, **options: Unpack[StreamOptions]) -> PCA:
    """Finds the truncated SVD of a Dask array, or of an xarray array that Dask backs.

    Each chunk is computed once and reduced where it lies, on the current scheduler. The result is
    that of `lowspan.Incremental`, whose `error` is a sure bound. Its U is the lazy Dask array
    x @ Vhᴴ / s, which computes the chunks again.

    Keyword Args:
        rtol, atol, variance, rank, max_rank, seed: As in `lowspan.Incremental`.
        threads: The threads of each task; 1 by default.
    """
    return _factored(x, False, options)


def pca(x: Any, **options: Unpack[StreamOptions]) -> PCA:
    """Finds the principal components of the rows of a Dask array. Takes the keywords of `svd`."""
    return _factored(x, True, options)

"""Sparse matrices from a file's arrays. SciPy trusts their indices, so all are checked."""

from typing import Any

import numpy as np
import scipy.sparse
from numpy.typing import NDArray

from lowspan._files.lazy import Block, Lazy
from lowspan._files.limits import require_memory, shown
from lowspan._files.request import Refusal
from lowspan._sparse import StoredSparse, is_sparse, stray_index

_BYTES_PER_LINE = 128
"""A narrow panel's share of each row and column, which even an empty matrix needs."""
_RUN = 2**22
"""So many stored entries are searched at a time."""


def require_workable(shape: tuple[int, ...]) -> None:
    if len(shape) != 2 or min(shape) < 0 or max(shape) >= 2**31:
        raise Refusal(
            f"it claims a sparse matrix of {shown(shape)}, but the size must be two sides "
            "below 2^31"
        )
    require_memory(sum(shape) * _BYTES_PER_LINE, f"a sparse matrix of {shown(shape)}")


def require_inside(indices: NDArray[Any], size: int, side: str) -> None:
    if indices.dtype.kind not in "iu":
        raise Refusal(f"its {side} indices are of type {indices.dtype}, but must be integers")
    if len(indices) and not 0 <= indices.min() <= indices.max() < size:
        raise Refusal(stray_index(indices, size, side))


def require_starts(starts: NDArray[Any], lines: int, entries: int) -> None:
    fits = starts.dtype.kind in "iu" and starts.shape == (lines + 1,)
    if not fits or starts[0] != 0 or starts[-1] > entries or (starts[1:] < starts[:-1]).any():
        raise Refusal(
            f"its index pointers are out of range: there must be {lines + 1}, rising from 0 to "
            f"at most {entries}"
        )


def from_compressed(
    layout: str, shape: tuple[int, ...], values: Any, indices: Any, starts: Any
) -> Any:
    """`layout` is "csr" or "csc"."""
    require_workable(shape)
    lines, size = shape if layout == "csr" else shape[::-1]
    require_starts(starts, lines, len(indices))
    require_inside(indices[: starts[-1]], size, "column" if layout == "csr" else "row")
    return getattr(scipy.sparse, f"{layout}_array")((values, indices, starts), shape=shape)


def _run_of(vector: Any, start: int, stop: int) -> Lazy:
    def read(block: Block) -> Any:
        return vector[start + block[0].start : start + block[0].stop]

    return Lazy((stop - start,), vector.dtype, read)


def left_in_file(
    layout: str, shape: tuple[int, ...], values: Any, indices: Any, starts: NDArray[Any]
) -> StoredSparse:
    """As `from_compressed`, but `values` and `indices` are only sliced, as they are needed."""
    require_workable(shape)
    by_rows = layout == "csr"
    require_starts(starts, shape[not by_rows], min(values.shape[0], indices.shape[0]))
    require_inside(indices[:1], shape[by_rows], "column" if by_rows else "row")
    values, indices = (_run_of(vector, 0, int(starts[-1])) for vector in (values, indices))
    return StoredSparse((shape[0], shape[1]), by_rows, starts, indices, values)


def _in_memory(a: StoredSparse) -> Any:
    layout = "csr" if a.by_rows else "csc"
    return from_compressed(layout, a.shape, np.asarray(a.values), np.asarray(a.indices), a.starts)


def stacked(parts: list[Any]) -> Any:
    """Matrices side by side, of which some are sparse."""
    dtype = np.result_type(np.float32, *(part.dtype for part in parts))
    held = (_in_memory(a) if isinstance(a, StoredSparse) else a for a in parts)
    return scipy.sparse.hstack(
        [scipy.sparse.coo_array(a if is_sparse(a) else np.asarray(a, dtype)) for a in held]
    )


def stored_rows(a: StoredSparse, start: int, stop: int) -> Any:
    """Those of a CSR matrix stay in the file. Those of a CSC matrix are picked out of it."""
    shape = (stop - start, a.shape[1])
    if a.by_rows:
        first, last = int(a.starts[start]), int(a.starts[stop])
        indices, values = (_run_of(vector, first, last) for vector in (a.indices, a.values))
        return StoredSparse(shape, True, a.starts[start : stop + 1] - first, indices, values)
    found = []
    for first in range(0, max(int(a.starts[-1]), 1), _RUN):
        rows = a.indices[first : first + _RUN]
        require_inside(rows, a.shape[0], "row")
        ours = np.flatnonzero((rows >= start) & (rows < stop))
        found.append((a.values[first : first + _RUN][ours], rows[ours] - start, first + ours))
    entries, rows, places = map(np.concatenate, zip(*found, strict=True))
    return from_compressed("csc", shape, entries, rows, np.searchsorted(places, a.starts))

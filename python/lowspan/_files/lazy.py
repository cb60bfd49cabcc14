"""Arrays that stay in their file until a block of them is asked for."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lowspan._files.limits import require_room
from lowspan._sparse import StoredSparse

Block = tuple[slice, ...]
"""A slice along each axis, with its start and stop filled in."""


@dataclass(frozen=True)
class Lazy:
    """Has what the factorizations ask of an h5py data set, so a large one is streamed."""

    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    read: Callable[[Block], NDArray[Any]]
    strides: tuple[int, int] = (1, 0)
    """Only their order counts: it says whether whole rows or whole columns are cheap to read."""
    chunks = None

    def __getitem__(self, index: slice | Block) -> NDArray[Any]:
        given = index if isinstance(index, tuple) else (index,)
        given += (slice(None),) * (len(self.shape) - len(given))
        pairs = zip(given, self.shape, strict=True)
        return self.read(tuple(slice(*part.indices(size)[:2]) for part, size in pairs))

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> NDArray[Any]:
        require_room(self.shape, max(self.dtype.itemsize, 4 if self.dtype.kind == "f" else 8))
        return np.asarray(self[:], dtype)


def _strides(a: Any) -> tuple[int, int]:
    strides = getattr(a, "strides", (1, 0))
    return strides[0], strides[-1]


def _length(part: slice) -> int:
    return int(part.stop - part.start)


def converted(a: Any, dtype: Any, convert: Callable[[NDArray[Any]], NDArray[Any]]) -> Lazy:
    return Lazy(a.shape, np.dtype(dtype), lambda block: convert(a[block]), _strides(a))


def transposed(a: Any) -> Any:
    """Of a matrix of any kind that a reader returns."""
    if isinstance(a, StoredSparse):
        return replace(a, shape=a.shape[::-1], by_rows=not a.by_rows)
    if not isinstance(a, Lazy):
        return a.T
    return Lazy(a.shape[::-1], a.dtype, lambda block: a[block[::-1]].T, _strides(a)[::-1])


def squeezed(a: Any) -> Lazy:
    """Without the axes of length 1."""

    def read(block: Block) -> Any:
        parts = iter(block)
        whole = tuple(slice(0, 1) if size == 1 else next(parts) for size in a.shape)
        return a[whole].reshape([_length(part) for part in block])

    return Lazy(tuple(size for size in a.shape if size != 1), a.dtype, read, _strides(a))


def flattened(a: Any) -> Any:
    """A row for each index along the first axis, with the last axis running fastest."""
    shape = (a.shape[0], math.prod(a.shape[1:]))
    if isinstance(a, np.ndarray) and a.flags.c_contiguous:
        return a.reshape(shape)
    return Lazy(shape, a.dtype, lambda at: a[at[0]].reshape(_length(at[0]), shape[1])[:, at[1]])


def joined(parts: Sequence[Any]) -> Lazy:
    """Matrices side by side."""
    starts = np.cumsum([0] + [part.shape[1] for part in parts]).tolist()
    dtype = np.result_type(*(part.dtype for part in parts))

    def read(block: Block) -> NDArray[Any]:
        rows, cols = block
        pieces = [
            part[rows, max(cols.start - start, 0) : max(cols.stop - start, 0)]
            for part, start in zip(parts, starts, strict=False)
        ]
        return np.concatenate(pieces, axis=1, dtype=dtype)

    return Lazy((parts[0].shape[0], starts[-1]), dtype, read, _strides(parts[0]))


def rows_of(a: Any, start: int, stop: int) -> Any:
    """Rows of a matrix of any kind that a reader returns. None of the others is touched."""
    if isinstance(a, StoredSparse):
        from lowspan._files.sparse import stored_rows

        return stored_rows(a, start, stop)
    if not isinstance(a, Lazy):
        return (a if isinstance(a, np.ndarray) else a.tocsr())[start:stop]

    def read(block: Block) -> NDArray[Any]:
        return a[start + block[0].start : start + block[0].stop, block[1]]

    return Lazy((stop - start, a.shape[1]), a.dtype, read, a.strides)

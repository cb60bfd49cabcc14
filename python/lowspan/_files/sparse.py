"""Sparse matrices from a file's arrays. SciPy trusts their indices, so all are checked."""

from typing import Any

import scipy.sparse
from numpy.typing import NDArray

from lowspan._files.limits import require_memory, shown
from lowspan._files.request import Refusal
from lowspan._sparse import stray_index

_BYTES_PER_LINE = 128
"""A narrow panel's share of each row and column, which even an empty matrix needs."""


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
    if fault := stray_index(indices, size, side):
        raise Refusal(fault)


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

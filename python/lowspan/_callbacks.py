"""Matrices that C++ reads through Python, a piece at a time."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from lowspan._arrays import as_numpy, readable, require_unmasked
from lowspan._holders import entries_of, fill_values, gaps_as_nan, is_netcdf_variable, without_fills
from lowspan._sparse import StoredSparse, is_sparse


class Blocks:
    """Anything that can be sliced, converted a block at a time."""

    def __init__(self, array: Any, dtype: np.dtype[Any], name: str, allows_gaps: bool) -> None:
        self._array, self._dtype, self._name, self._allows_gaps = array, dtype, name, allows_gaps
        self._fills = fill_values(array)
        self.shape = tuple(map(int, array.shape))
        strides = (1, 0) if is_netcdf_variable(array) else getattr(array, "strides", (1, 0))
        self.by_rows = abs(strides[0]) >= abs(strides[1])

    def read(self, row: int, col: int, rows: int, cols: int) -> NDArray[Any]:
        block = entries_of(self._array[row : row + rows, col : col + cols], self._name)
        block = without_fills(block.toarray() if is_sparse(block) else block, self._fills)
        if not self._allows_gaps:
            require_unmasked(block, self._name, (row, col))
        return readable(as_numpy(gaps_as_nan(block, self._dtype), self._name), self._dtype)


class Slices:
    """A sparse matrix in a file, whose entries are read into the buffers that C++ lends."""

    def __init__(self, matrix: StoredSparse, name: str) -> None:
        self._matrix, self._name = matrix, name
        self.shape, self.by_rows = tuple(map(int, matrix.shape)), matrix.by_rows
        self.starts = np.ascontiguousarray(matrix.starts[:], np.int64)
        stored = min(matrix.indices.shape[0], matrix.values.shape[0])
        if self.starts.max(initial=0) > stored:
            raise ValueError(
                f"{name} is said to have {self.starts.max()} entries, but only {stored} are stored"
            )

    def read(self, first: int, indices: NDArray[Any], values: NDArray[Any]) -> None:
        run = slice(first, first + len(values))
        for stored, out in ((self._matrix.indices, indices), (self._matrix.values, values)):
            if hasattr(stored, "read_direct") and stored.dtype == out.dtype:
                stored.read_direct(out, run)
            elif out is indices and not np.can_cast(stored.dtype, out.dtype):
                # An index that int32 cannot hold has to stay out of range, so that it is refused.
                out[:] = np.clip(stored[run].astype(np.int64, copy=False), -1, 2**31 - 1)
            else:
                out[:] = stored[run]

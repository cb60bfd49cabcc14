"""Matrices that C++ reaches through Python: operators, and arrays that are read in blocks."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from lowspan._arrays import as_numpy, readable


class Products:
    """A `LinearOperator`. If it is known to be Hermitian, its adjoint is never asked for."""

    def __init__(self, operator: Any, dtype: np.dtype[Any], name: str, hermitian: bool) -> None:
        self._operator, self._dtype, self._name = operator, dtype, name
        self.shape = tuple(map(int, operator.shape))
        self.multiply_adjoint = None if hermitian else self._multiply_adjoint

    def multiply(self, x: NDArray[Any]) -> NDArray[Any]:
        return self._product(self._operator.matmat, x)

    def _multiply_adjoint(self, x: NDArray[Any]) -> NDArray[Any]:
        try:
            return self._product(self._operator.rmatmat, x)
        except (NotImplementedError, TypeError):
            self._require_adjoint(x[:, 0])
            raise

    def _require_adjoint(self, vector: NDArray[Any]) -> None:
        try:
            self._operator.rmatvec(vector)
        except NotImplementedError:
            raise TypeError(
                f"the operator {self._name} has no adjoint; give it rmatvec or rmatmat"
            ) from None

    def _product(self, multiply: Any, x: NDArray[Any]) -> NDArray[Any]:
        if self._dtype.kind == "c" and np.dtype(self._operator.dtype).kind != "c":
            y = as_numpy(multiply(x.real.copy())) + 1j * as_numpy(multiply(x.imag.copy()))
        else:
            y = as_numpy(multiply(x))
        if y.ndim != 2 or not np.can_cast(y.dtype, self._dtype, "same_kind"):
            raise TypeError(
                f"the operator {self._name} has type {self._operator.dtype}, but has returned an "
                f"array of type {y.dtype} and shape {y.shape}"
            )
        with np.errstate(over="ignore"):
            return readable(y, self._dtype)


class Blocks:
    """Anything that can be sliced, converted a block at a time."""

    def __init__(self, array: Any, dtype: np.dtype[Any]) -> None:
        self._array, self._dtype = array, dtype
        self.shape = tuple(map(int, array.shape))
        strides = getattr(array, "strides", (1, 0))
        self.by_rows = abs(strides[0]) >= abs(strides[1])

    def read(self, row: int, col: int, rows: int, cols: int) -> NDArray[Any]:
        return readable(as_numpy(self._array[row : row + rows, col : col + cols]), self._dtype)

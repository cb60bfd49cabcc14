"""The products of a `LinearOperator`, whose functions need work only as `eigsh` calls them.

Such a function may expect one dimension, return the same buffer each time, or change its argument.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.sparse.linalg import LinearOperator

from lowspan._arrays import as_numpy, readable

Product = Callable[[NDArray[Any]], Any]

_AGREEMENT = 1e-3
"""How far two functions for one product may differ. C++ allows as much of an adjoint."""

_REFUSALS = (AssertionError, IndexError, RuntimeError, TypeError, ValueError)
"""What a function raises if it is missing, or does not take an argument of this shape."""

_GIVEN = "_CustomLinearOperator__{}_impl"
"""Where `LinearOperator(...)` keeps each function that it was given, or None."""


def _overrides(operator: Any, name: str) -> bool:
    kind = type(operator)
    return any(getattr(kind, x) is not getattr(LinearOperator, x) for x in (name, f"_{name}"))


def _defines(operator: Any, name: str) -> bool:
    """Whether matmat or rmatmat is more than SciPy's loop, which passes columns of shape (n, 1)."""
    return _overrides(operator, name) and getattr(operator, _GIVEN.format(name), True) is not None


def _by_columns(matvec: Product, shape: tuple[int, ...], x: NDArray[Any]) -> NDArray[Any]:
    return np.array([as_numpy(matvec(v.reshape(shape).copy())).flatten() for v in x.T]).T


def _loop_over(matvec: Product, x: NDArray[Any]) -> Product:
    """Passes vectors, or columns to a function that refuses vectors."""
    refusals = []
    for shape in ((-1,), (-1, 1)):
        try:
            _by_columns(matvec, shape, x[:, :1])
        except _REFUSALS as refusal:
            refusals.append(refusal)
        else:
            return partial(_by_columns, matvec, shape)
    raise refusals[0]


def _disagreement(matvec: Product, matmat: Product, like: NDArray[Any]) -> float:
    """The relative difference on two random columns, or 0 if the two cannot be compared."""
    x = np.random.default_rng(0).standard_normal((len(like), 2)) / np.sqrt(len(like))
    x = x.astype(like.dtype, order="F")
    try:
        vectors = _by_columns(matvec, (-1,), x)
    except _REFUSALS:
        return 0
    block = as_numpy(matmat(x))
    if block.shape != vectors.shape:
        return 0
    with np.errstate(all="ignore"):
        underflow = len(x) * np.finfo(x.dtype).smallest_subnormal
        return float((abs(block - vectors).max() - underflow) / abs(vectors).max())


class _Functions(LinearOperator):  # type: ignore[misc]
    """An operator that runs its author's code. Each side's first product chooses how to call it.

    Its arguments and results are copied if it `is_part` of another, which may use them again.
    """

    def __init__(self, operator: Any, name: str, is_part: bool) -> None:
        super().__init__(operator.dtype, operator.shape)
        self._operator, self._name, self._is_part = operator, name, is_part
        self._chosen: dict[str, Product] = {}

    def _matmat(self, x: NDArray[Any]) -> NDArray[Any]:
        return self._product("", x)

    def _rmatmat(self, x: NDArray[Any]) -> NDArray[Any]:
        return self._product("r", x)

    def _product(self, side: str, x: NDArray[Any]) -> NDArray[Any]:
        if side not in self._chosen:
            self._chosen[side] = self._choose(side, x)
        if self._is_part:
            return as_numpy(self._chosen[side](x.copy("K"))).copy("K")
        return as_numpy(self._chosen[side](x))

    def _choose(self, side: str, x: NDArray[Any]) -> Any:
        matvec = getattr(self._operator, f"{side}matvec")
        matmat = getattr(self._operator, f"{side}matmat")
        if _defines(self._operator, f"{side}matmat"):
            if (difference := _disagreement(matvec, matmat, x)) > _AGREEMENT:
                raise ValueError(
                    f"the {side}matmat of the operator {self._name} differs from its {side}matvec "
                    f"by {difference:.3g} of the product; it must apply {side}matvec to each "
                    "column, or be left out"
                )
            return matmat
        if side and _overrides(self._operator, "adjoint"):
            return _guarded(self._operator.H, self._name).matmat
        return _loop_over(matvec, x)


def _guarded(operator: Any, name: str, is_part: bool = False) -> Any:
    """The same operator, with SciPy's sums, products and the like rebuilt from guarded parts."""
    is_scipys = type(operator).__module__ == LinearOperator.__module__
    if not is_scipys or hasattr(operator, _GIVEN.format("matvec")):
        return _Functions(operator, name, is_part)
    first, *rest = getattr(operator, "args", None) or [None]
    if not isinstance(first, LinearOperator):
        return operator
    rest = [_guarded(x, name, True) if isinstance(x, LinearOperator) else x for x in rest]
    return type(operator)(_guarded(first, name, True), *rest)


class Products:
    """What C++ calls. If the operator is known to be Hermitian, its adjoint is never asked for."""

    def __init__(self, operator: Any, dtype: np.dtype[Any], name: str, hermitian: bool) -> None:
        self._given, self._operator = operator, _guarded(operator, name)
        self._dtype, self._name = dtype, name
        self.shape, self.is_hermitian = tuple(map(int, operator.shape)), hermitian

    def multiply(self, x: NDArray[Any]) -> NDArray[Any]:
        return self._product(self._operator.matmat, x)

    def multiply_adjoint(self, x: NDArray[Any]) -> NDArray[Any]:
        try:
            return self._product(self._operator.rmatmat, x)
        except (NotImplementedError, TypeError):
            self._require_adjoint(x[:, 0])
            raise

    def _require_adjoint(self, vector: NDArray[Any]) -> None:
        try:
            self._given.rmatvec(vector)
        except NotImplementedError:
            raise TypeError(
                f"the operator {self._name} has no adjoint; give it rmatvec or rmatmat"
            ) from None

    def _product(self, multiply: Product, x: NDArray[Any]) -> NDArray[Any]:
        if self._dtype.kind == "c" and np.dtype(self._given.dtype).kind != "c":
            # The first result is used up before the second can take its buffer.
            y = 1j * as_numpy(multiply(x.imag.copy())) + as_numpy(multiply(x.real.copy()))
        else:
            y = as_numpy(multiply(x))
        if y.ndim != 2 or not np.can_cast(y.dtype, self._dtype, "same_kind"):
            raise TypeError(
                f"the operator {self._name} has type {self._given.dtype}, but has returned an "
                f"array of type {y.dtype} and shape {y.shape}"
            )
        with np.errstate(over="ignore"):
            return readable(y, self._dtype)

"""Comparisons of two tensors of one shape, a run of entries at a time."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lowspan._files.limits import require_room
from lowspan._lora.checkpoint import Tensor


def _paired_runs(base: Tensor, tuned: Tensor) -> Iterator[tuple[NDArray[Any], NDArray[Any]]]:
    return zip(base.runs(), tuned.runs(), strict=True)


def _equal(x: NDArray[Any], y: NDArray[Any]) -> bool:
    return np.array_equal(x, y) or np.array_equal(x, y, equal_nan=True)


def are_equal(base: Tensor, tuned: Tensor) -> bool:
    """Whether they have the same values, whatever their types. It stops at the first change."""
    return all(_equal(before, after) for before, after in _paired_runs(base, tuned))


def _rounded(values: NDArray[Any], dtype: str) -> NDArray[Any]:
    """The nearest values of a type, with ties to even."""
    with np.errstate(over="ignore"):
        if dtype != "BF16":
            return values.astype(f"f{int(dtype[1:]) // 8}")
        bits = values.astype(np.float32).view(np.uint32)
    rounded: NDArray[Any] = (bits + 0x7FFF + ((bits >> 16) & 1)) & 0xFFFF0000
    return rounded.view(np.float32)


def rounding_between(source: Tensor, cast: Tensor) -> str | None:
    """The type whose rounding is all that sets `cast` apart from `source`, if there is one.

    It need not be the stored type, since a model may be loaded in one and saved in another.
    """
    for dtype in dict.fromkeys((cast.dtype, "BF16", "F16")):
        runs = _paired_runs(source, cast)
        if all(_equal(_rounded(_rounded(x, dtype), cast.dtype), y) for x, y in runs):
            return dtype
    return None


def _fault(base: Tensor, tuned: Tensor) -> str:
    for tensor in (base, tuned):
        if not all(np.isfinite(run).all() for run in tensor.runs()):
            return f"{tensor.key} in {tensor.path} has NaN or infinite entries"
    return f"the change of {tuned.key} is too large for float32"


def difference(base: Tensor, tuned: Tensor) -> NDArray[np.float32]:
    """tuned − base in float32, with a row for each index along the first axis.

    Neither operand is rounded, so each entry is right to a relative 6e-8 however small it is.
    """
    require_room(base.shape, 4)
    change, first = np.empty(base.size, np.float32), 0
    for before, after in _paired_runs(base, tuned):
        run = change[first : (first := first + len(before))]
        with np.errstate(over="ignore", invalid="ignore"):
            np.subtract(after, before, out=run, dtype=np.result_type(before, after, run))
        if not np.isfinite(run).all():
            raise ValueError(_fault(base, tuned))
    return change.reshape(base.shape[0], -1)

"""Arrays on their way into C++, and results on their way back to the input's family."""

import sys
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lowspan import _core

Array = Any
"""A NumPy array, or a torch tensor where the input was one."""


def compute_dtype(dtype: np.dtype[Any], name: str = "A") -> np.dtype[Any]:
    """The type in which entries of this type are factored."""
    if dtype.kind in "biu":
        return np.dtype(np.float64)
    if dtype.kind == "f" and dtype.itemsize <= 8:
        return np.dtype(np.float64 if dtype.itemsize == 8 else np.float32)
    if dtype.kind == "c" and dtype.itemsize <= 16:
        return np.dtype(np.complex128 if dtype.itemsize == 16 else np.complex64)
    raise TypeError(
        f"{name} has entries of type {dtype}, but must hold booleans, integers, or real or "
        "complex numbers of at most double precision"
    )


def is_tensor(x: object) -> bool:
    torch = sys.modules.get("torch")
    return torch is not None and isinstance(x, torch.Tensor)


def as_numpy(x: Any, name: str = "A") -> NDArray[Any]:
    """The entries of x, shared with it where they can be."""
    if is_tensor(x):
        x = x.detach().resolve_conj().resolve_neg()
        narrow = x.is_floating_point() and x.element_size() < 4
        x = (x.float() if narrow else x).numpy()
    if np.ma.is_masked(x):
        position = tuple(np.argwhere(np.ma.getmaskarray(x))[0].tolist())
        raise ValueError(f"{name} has masked entries, the first at {position}; fill them first")
    try:
        return np.asarray(x)
    except ValueError as error:
        raise ValueError(f"{name} is not a matrix: {error}") from None


def readable(array: NDArray[Any], dtype: np.dtype[Any]) -> NDArray[Any]:
    """The array itself if C++ can read it as `dtype`, and otherwise a copy."""
    regular = array.flags.aligned and all(step % array.itemsize == 0 for step in array.strides)
    return array if regular and array.dtype == dtype else array.astype(dtype)


@dataclass(frozen=True)
class Family:
    """The kind of array that results are handed back as."""

    dtype: np.dtype[Any]
    torch: bool = False

    def matrix(self, array: NDArray[Any]) -> Array:
        return sys.modules["torch"].from_numpy(array) if self.torch else array

    def real_vector(self, values: list[float]) -> Array:
        return self.matrix(np.array(values, np.finfo(self.dtype).dtype))


def native_input(a: Any) -> tuple["_core.Input", Family]:
    array = as_numpy(a)
    if array.dtype == object and array.ndim == 0:
        raise TypeError(f"A is a {type(a).__name__}, but must be a matrix")
    dtype = compute_dtype(array.dtype)
    if array.ndim != 2:
        raise ValueError(f"A has shape {array.shape}, but must have 2 dimensions; reshape it")
    entries = readable(array, dtype)
    native = _core.dense(entries, writable=entries.flags.writeable, disposable=entries is not array)
    return native, Family(dtype, is_tensor(a))

"""Arrays on their way into C++, and results on their way back to the input's family."""

import sys
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lowspan._warnings import warn

Array = Any
"""A NumPy array, or a torch tensor or GPU array where the input was one."""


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


def is_instance(x: object, module: str, *classes: str) -> bool:
    """Nothing is imported, since an object's library is loaded already."""
    found = sys.modules.get(module)
    return found is not None and isinstance(x, tuple([getattr(found, c, ()) for c in classes]))


def is_tensor(x: object) -> bool:
    return type(x) is not np.ndarray and is_instance(x, "torch", "Tensor")


def plain_tensor(x: Any) -> Any:
    """The tensor without its gradient, and with any lazy conjugation or negation carried out."""
    return x.detach().resolve_conj().resolve_neg()


def require_matrix(shape: tuple[int, ...], name: str) -> None:
    if len(shape) != 2:
        raise ValueError(f"{name} has shape {tuple(shape)}, but must have 2 dimensions; reshape it")


def without_gradient(x: Any, name: str) -> Any:
    """x itself, or with a warning the detached tensor, if a gradient would have flowed to it."""
    if not (is_tensor(x) and x.requires_grad and sys.modules["torch"].is_grad_enabled()):
        return x
    warn(
        f"{name} requires a gradient, but none will flow through lowspan's result; pass "
        f"{name}.detach() if that is meant, or use torch.linalg.svd"
    )
    return x.detach()


def require_unmasked(x: Any, name: str, origin: tuple[int, int] | None = None) -> None:
    """`origin` is where x lies in the matrix, if it is a block."""
    if np.ma.is_masked(x):
        first = np.add(np.unravel_index(np.ma.getmaskarray(x).argmax(), x.shape), origin or 0)
        raise ValueError(
            f"{name} has masked entries, the first at {tuple(first.tolist())}; fill them first"
        )


def any_array(x: Any, name: str) -> Any:
    """x as an array of any subclass, so that a mask stays."""
    try:
        return np.asanyarray(x)
    except ValueError as error:
        raise ValueError(f"{name} is not a matrix: {error}") from None


def as_numpy(x: Any, name: str = "A") -> NDArray[Any]:
    """The entries of x, shared with it where they can be."""
    if is_tensor(x):
        x = plain_tensor(x)
        narrow = x.is_floating_point() and x.dtype != sys.modules["torch"].half and x.itemsize < 4
        x = (x.float() if narrow else x).numpy()
    require_unmasked(x, name)
    return np.asarray(any_array(x, name))


def is_readable(array: NDArray[Any], dtype: np.dtype[Any]) -> bool:
    """Whether C++ can read the array as `dtype` where it lies."""
    regular = array.flags.aligned and all(step % array.itemsize == 0 for step in array.strides)
    return regular and array.dtype == dtype


def readable(array: NDArray[Any], dtype: np.dtype[Any]) -> NDArray[Any]:
    return array if is_readable(array, dtype) else array.astype(dtype)


def stored_entries(x: Any, name: str) -> tuple[NDArray[Any], str | None, np.dtype[Any]]:
    """An array over the memory of x, its encoding, and the type in which it is factored.

    Booleans, integers and half types have an encoding if C++ can decode them where they lie.
    """
    if is_tensor(x) and x.dtype == (torch := sys.modules["torch"]).bfloat16:
        return plain_tensor(x).view(torch.int16).numpy(), "bfloat16", np.dtype(np.float32)
    array = as_numpy(x, name)
    if array.dtype == object and array.ndim == 0:
        raise TypeError(f"{name} is a {type(x).__name__}, but must be a matrix")
    dtype, own = array.dtype, compute_dtype(array.dtype, name)
    if dtype == own or not dtype.isnative or not is_readable(array, dtype):
        return array, None, own
    return array, dtype.name, own


def _unchanged(array: Any) -> Any:
    return array


@dataclass(frozen=True)
class Family:
    """The kind of array that results are handed back as."""

    dtype: np.dtype[Any]
    matrix: Callable[[Any], Array] = _unchanged
    """Wraps a matrix that the compiled module has returned."""
    from_numpy: Callable[[NDArray[Any]], Array] = _unchanged
    on_gpu: bool = False

    def vector(self, values: list[Any]) -> Array:
        return self.from_numpy(np.array(values, self.dtype))

    def flags(self, values: list[bool]) -> Array:
        return self.from_numpy(np.array(values, bool))

    def real_vector(self, values: list[float]) -> Array:
        return self.from_numpy(np.array(values, self.dtype.char.lower()))


def host_family(like: object, dtype: np.dtype[Any]) -> Family:
    if not is_tensor(like):
        return Family(dtype)
    from_numpy = sys.modules["torch"].from_numpy
    return Family(dtype, from_numpy, from_numpy)

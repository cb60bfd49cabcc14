"""Arrays on a CUDA device, which cross by DLPack and never visit the host."""

import ctypes
import sys
from contextlib import nullcontext
from typing import Any

import numpy as np

from lowspan._arrays import Array, Family, compute_dtype, is_tensor, plain_tensor

_CUDA = 2  # DLPack's number for the device type
_DEFAULT_STREAM = 1


def is_on_gpu(x: Any) -> bool:
    if is_tensor(x):
        return bool(x.is_cuda)
    return hasattr(x, "__dlpack_device__") and x.__dlpack_device__()[0] == _CUDA


def gpu_dtype(x: Any, name: str) -> np.dtype[Any]:
    """The type in which x is factored."""
    if not is_tensor(x):
        return compute_dtype(np.dtype(x.dtype), name)
    if x.is_complex():
        return np.dtype(np.complex128 if x.itemsize == 16 else np.complex64)
    return np.dtype(np.float32 if x.is_floating_point() and x.itemsize < 8 else np.float64)


def _is_read_only(capsule: object) -> bool:
    """Bit 0 of the flags, which follow the version and two pointers in a versioned tensor."""
    api = ctypes.pythonapi
    function = ctypes.PYFUNCTYPE(ctypes.c_size_t, ctypes.py_object, ctypes.c_char_p)
    name = b"dltensor_versioned"
    if not function(("PyCapsule_IsValid", api))(capsule, name) & 1:
        return False
    address = function(("PyCapsule_GetPointer", api))(capsule, name)
    return bool(ctypes.c_uint64.from_address(address + 24).value & 1)


def exported(x: Any, dtype: np.dtype[Any]) -> tuple[object, str]:
    """x as `dtype`, ready for the default stream, and the access that lowspan has to it."""
    if is_tensor(x):
        x = plain_tensor(x)
        converted = x.to(getattr(sys.modules["torch"], dtype.name))
    else:
        converted = x if x.dtype == dtype else x.astype(dtype)
    with _device_of(x):
        try:
            capsule = converted.__dlpack__(stream=_DEFAULT_STREAM, max_version=(1, 0))
        except TypeError:  # a library from before DLPack 1.0
            capsule = converted.__dlpack__(stream=_DEFAULT_STREAM)
    if converted is not x:
        return capsule, "dispose"
    return capsule, "read" if _is_read_only(capsule) else "write"


def _device_of(x: Any) -> Any:
    """A context in which x's device is its library's current one."""
    if is_tensor(x):
        return sys.modules["torch"].cuda.device(x.device)
    return x.device if hasattr(x.device, "__enter__") else nullcontext()


def gpu_family(like: Any, dtype: np.dtype[Any]) -> Family:
    tensor, device = is_tensor(like), like.device
    library = sys.modules["torch" if tensor else type(like).__module__.partition(".")[0]]
    current = _device_of(like)

    def matrix(result: Any) -> Array:
        with current:
            return library.from_dlpack(result)

    def from_numpy(host: Any) -> Array:
        with current:
            return library.asarray(host, device=device) if tensor else library.asarray(host)

    return Family(dtype, matrix, from_numpy, on_gpu=True)

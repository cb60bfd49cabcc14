"""Arrays on a CUDA device, which cross by DLPack and never visit the host."""

import ctypes
import sys
from contextlib import nullcontext
from pathlib import Path
from typing import Any

import numpy as np

from lowspan import _core
from lowspan._arrays import Array, Family, compute_dtype, is_tensor, plain_tensor

_CUDA = 2  # DLPack's number for the device type
_DEFAULT_STREAM = 1


def _wheel_folders() -> list[str]:
    """NVIDIA's wheels share the namespace package `nvidia`, each with a folder of its own."""
    return [
        str(folder) for root in sys.path for folder in sorted(Path(root, "nvidia").glob("*/lib"))
    ]


_core.set_package_folders(_wheel_folders())


def free_cached_memory() -> None:
    """C++ calls this when a device is full, since no one else can use what these have cached."""
    if torch := sys.modules.get("torch"):
        torch.cuda.empty_cache()
    if cupy := sys.modules.get("cupy"):
        cupy.get_default_memory_pool().free_all_blocks()


def obstacle(device: str) -> str | None:
    """Why lowspan cannot use a device."""
    try:
        _core.describe_device(device)
    except RuntimeError as reason:
        return str(reason)
    return None


def tensor_obstacle(x: Any) -> str | None:
    """The same for a tensor whose `is_cuda` is true, as it is on ROCm too."""
    if sys.modules["torch"].version.hip:
        return "lowspan has no back end for ROCm"
    return obstacle(str(x.device))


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


def _zeros_and_ones(x: Any) -> Any:
    """Any byte but 0 is true, while a kernel that casts a boolean may take the byte's value."""
    return x.view(np.uint8) != 0 if x.dtype == np.bool_ and hasattr(x, "view") else x


def exported(x: Any, dtype: np.dtype[Any]) -> tuple[object, str]:
    """x as `dtype`, ready for the default stream, and the access that lowspan has to it."""
    if is_tensor(x):
        if reason := tensor_obstacle(x):
            raise RuntimeError(f"{reason}; move the tensor to the CPU first")
        x = plain_tensor(x)
        converted = x.to(getattr(sys.modules["torch"], dtype.name))
    else:
        converted = x if x.dtype == dtype else _zeros_and_ones(x).astype(dtype)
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

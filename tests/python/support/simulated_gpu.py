"""A least array library for the simulated CUDA device, which speaks DLPack as CuPy does.

As a program, with the simulator on the library path, it calls the function that its first argument
names.
"""

import ctypes
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from unittest import mock

import numpy as np

import lowspan
import oracle
from lowspan import _core

cuda = ctypes.CDLL("libcuda.so.1")
capsule_name, capsule_pointer = (
    ctypes.pythonapi.PyCapsule_GetName,
    ctypes.pythonapi.PyCapsule_GetPointer,
)
capsule_name.argtypes, capsule_name.restype = [ctypes.py_object], ctypes.c_char_p
capsule_pointer.argtypes = [ctypes.py_object, ctypes.c_char_p]
capsule_pointer.restype = ctypes.c_void_p
CUDA = 2


COUNTERS = """event_waits host_waits device_synchronizations streams handles allocations
pinned_allocations launches exact_flops rounded_flops reflectors eigenvalues violations
transferred_bytes live_bytes"""


def reset(memory_bytes=4 << 30):
    cuda.simulator_reset(ctypes.c_size_t(memory_bytes))


def counters():
    cuda.simulator_counters.restype = ctypes.POINTER(ctypes.c_long)
    return {name: cuda.simulator_counters()[i] for i, name in enumerate(COUNTERS.split())}


def enter_context():
    context = ctypes.c_void_p()
    cuda.cuDevicePrimaryCtxRetain(ctypes.byref(context), 0)
    cuda.cuCtxPushCurrent_v2(context)


class Tensor(ctypes.Structure):
    _fields_ = (
        ("data", ctypes.c_size_t),
        ("device", ctypes.c_int32 * 2),
        ("ndim", ctypes.c_int32),
        ("dtype", ctypes.c_uint8 * 4),
        ("shape", ctypes.POINTER(ctypes.c_int64)),
        ("strides", ctypes.POINTER(ctypes.c_int64)),
        ("byte_offset", ctypes.c_uint64),
    )


def tensor_in(capsule):
    name = capsule_name(capsule)
    return Tensor.from_address(capsule_pointer(capsule, name) + (32 if b"versioned" in name else 0))


def transfer(host, address, upload):
    """Enqueues a copy of contiguous bytes on the default stream, and returns the pinned memory."""
    pinned = ctypes.c_size_t()
    assert cuda.cuMemAllocHost_v2(ctypes.byref(pinned), ctypes.c_size_t(host.nbytes)) == 0
    ctypes.memmove(pinned.value, host.ctypes.data, host.nbytes)
    here, there = [0, 0, 1, pinned.value, 0, 0, host.nbytes], [0, 0, 2, 0, address, 0, host.nbytes]
    fields = (here + there if upload else there + here) + [host.nbytes, 1]
    assert cuda.cuMemcpy2DAsync_v2((ctypes.c_uint64 * 16)(*fields), None) == 0
    return pinned.value


class Array:
    """`twin` is a host array with the same layout, whose entries are never read."""

    device = "cuda:0"

    def __init__(self, twin, address, owner=None):
        self.twin, self.address, self.owner = twin, address, owner
        self.shape, self.dtype = twin.shape, twin.dtype

    def __dlpack_device__(self):
        return CUDA, 0

    def __dlpack__(self, *, stream, max_version):
        assert stream == 1
        capsule = self.twin.__dlpack__(max_version=max_version)
        tensor = tensor_in(capsule)
        tensor.data, tensor.byte_offset, tensor.device[0] = self.address - 64, 64, CUDA
        return capsule

    def tolist(self):
        return self.get().tolist()

    def get(self):
        extent = sum((n - 1) * step for n, step in zip(self.shape, self.twin.strides, strict=True))
        flat = np.empty(extent // self.dtype.itemsize + 1, self.dtype)
        pinned = transfer(flat, self.address, upload=False)
        cuda.cuStreamSynchronize(None)
        ctypes.memmove(flat.ctypes.data, pinned, flat.nbytes)
        return np.lib.stride_tricks.as_strided(flat, self.shape, self.twin.strides)


def asarray(host):
    address = ctypes.c_size_t()
    assert cuda.cuMemAlloc_v2(ctypes.byref(address), ctypes.c_size_t(host.nbytes)) == 0
    transfer(host, address.value, upload=True)
    return Array(np.empty_like(host), address.value)


def from_dlpack(x):
    assert x.__dlpack_device__() == (CUDA, 0)
    capsule = x.__dlpack__(max_version=(1, 0))
    tensor = tensor_in(capsule)
    dtype = np.dtype(f"{'c' if tensor.dtype[0] == 5 else 'f'}{tensor.dtype[1] // 8}")
    strides = [step * dtype.itemsize for step in tensor.strides[:2]]
    twin = np.lib.stride_tricks.as_strided(np.empty(1, dtype), tensor.shape[:2], strides)
    return Array(twin, tensor.data + tensor.byte_offset, capsule)


def count_a_second_svd(rows, cols, rank):
    """For singular values that fall nearly like 1/i."""
    entries = np.random.default_rng(0).standard_normal((rows, cols), np.float32)
    a = asarray(entries / np.arange(1, rows + 1, dtype=np.float32)[:, None])
    lowspan.svd(a, rank=rank)
    reset()
    # This library's own upload of the values is not counted.
    with mock.patch(f"{__name__}.asarray"):
        history = lowspan.svd(a, rank=rank).history
    print({"blocks": len(history), "basis": history[-1][0]} | counters())


def check_crossings():
    for dtype in oracle.DTYPES:
        a = oracle.decaying(60, 45, dtype)
        U, s, Vh = (x.get() for x in lowspan.svd(asarray(a), rtol=0.2))
        assert oracle.norm(a - U * s @ Vh) <= 0.2 * oracle.norm(a)

        given = asarray(a)
        f = lowspan.qb(given, rtol=0.2, overwrite=True)
        assert f.B.address == given.address
        assert oracle.norm(a - f.Q.get() @ f.B.get()) <= 0.2 * oracle.norm(a)
        np.testing.assert_allclose(f.apply_qh(asarray(a)).get(), f.B.get(), atol=1e-5)

        protected = asarray(np.asfortranarray(a))
        protected.twin.flags.writeable = False
        lowspan.qb(protected, rtol=0.2, overwrite=True)
        assert np.array_equal(protected.get(), a)

        for weights in (np.linspace(1, 9, 60), np.arange(60.0) % 3):
            p = lowspan.pod(asarray(a), weights=weights, rtol=0.2, center=True)
            root, modes = weights[:, None] ** 0.5, p.U.get()
            centred = a - a.mean(axis=1, keepdims=True)
            residual = centred - modes * p.s.get() @ p.Vh.get()
            assert oracle.norm(root * residual) <= 0.2 * oracle.norm(root * centred)
            assert (modes.real.max(axis=0) == abs(modes).max(axis=0)).all()

        a[2, 3] = np.nan
        p = lowspan.pca(asarray(a), rtol=0.2, scale=True, missing="drop")
        scaled = np.nan_to_num((a - a.mean(axis=0)) / a.std(axis=0))
        assert oracle.norm(scaled - p.U.get() * p.s.get() @ p.Vh.get()) <= 0.2 * oracle.norm(scaled)
        assert np.array_equal(p.kept.get(), np.arange(45) != 3)


def check_a_full_device():
    """Memory that torch has cached is asked for, and the call then goes through."""
    a = oracle.decaying(60, 45)
    lowspan.release_device_memory()
    reset(counters()["live_bytes"])
    torch = mock.Mock(Tensor=type("Tensor", (), {}))
    torch.cuda.empty_cache.side_effect = reset
    with mock.patch.dict(sys.modules, torch=torch):
        assert lowspan.svd(a, rank=3, device="cuda").converged
    torch.cuda.empty_cache.assert_called_once()


def check_sums_on_the_device():
    """Two threads stand for processes, and sum device memory as NCCL would."""
    a = oracle.decaying(400, 200)
    barrier, sent, streams = threading.Barrier(2, timeout=60), {}, set()

    def process(rank):
        def reduce(values):
            sent[rank] = values.copy()
            barrier.wait()
            values[:] = sent[0] + sent[1]
            barrier.wait()

        def reduce_on_device(values, stream):
            streams.add(stream)
            assert cuda.cuStreamSynchronize(ctypes.c_size_t(stream)) == 0
            there = from_dlpack(values)
            here = there.get().copy()
            reduce(here)
            transfer(here, there.address, upload=True)
            cuda.cuStreamSynchronize(None)

        enter_context()
        comm = _core.Communicator(rank, 2, reduce, reduce_on_device)
        return lowspan.qb(a[200 * rank :][:200], rtol=0.2, device="cuda", comm=comm)

    with (
        mock.patch("lowspan._factorize.native_comm", lambda comm, *_: comm),
        ThreadPoolExecutor(2) as pool,
    ):
        top, bottom = pool.map(process, (0, 1))
    assert len(streams) == 2
    assert oracle.norm(a - np.vstack([top.Q, bottom.Q]) @ top.B) <= 0.2 * oracle.norm(a)


if __name__ == "__main__":
    enter_context()
    globals()[sys.argv[1]](*map(int, sys.argv[2:]))

"""`lowspan check`: the promise on each device against a float64 oracle, and its speed."""

import platform
import statistics
import sys
import time
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from importlib import metadata
from typing import Any

import numpy as np
from numpy.typing import NDArray

import lowspan
from lowspan import _core
from lowspan._cli.devices import obstacles

Matrix = NDArray[Any]
_SLOW_SECONDS = 0.5
"""A larger matrix is timed only while a call takes less than this."""


@dataclass(frozen=True)
class Case:
    name: str
    call: str
    a: Matrix
    options: dict[str, Any]


def _decaying(rows: int, cols: int, dtype: type, power: float = 1) -> Matrix:
    """Singular values that fall roughly like 1 / i**power."""
    rng = np.random.default_rng(0)
    inner = min(rows, cols, 512)
    left = rng.standard_normal((rows, inner)) / np.arange(1, inner + 1) ** power
    right = rng.standard_normal((inner, cols))
    if np.dtype(dtype).kind == "c":
        right = right + 1j * rng.standard_normal((inner, cols))
    return np.asarray(left @ right, dtype)


def _cases() -> Iterator[Case]:
    wide, tall = _decaying(400, 600, np.float32), _decaying(600, 300, np.float64, 4)
    like = (np.random.default_rng(0).random((50000, 24)) < 0.995).astype(np.float32)
    yield Case("qb, float32", "qb", wide, {"rtol": 0.1})
    yield Case("qb, in place", "qb", tall, {"rtol": 1e-8, "sampling": "gaussian"})
    yield Case("qb, long sums", "qb", like, {"rtol": 0.04})
    yield Case("svd, a rank", "svd", wide, {"rank": 20})
    yield Case("svd, a tolerance", "svd", wide, {"rtol": 0.1})
    yield Case("svd, float64", "svd", tall, {"rtol": 1e-8})
    yield Case("svd, complex64", "svd", _decaying(200, 150, np.complex64), {"rtol": 0.2})
    yield Case("svd, long sums", "svd", like, {"rtol": 0.04})
    yield Case("pca, a large mean", "pca", wide + 1000, {"rtol": 0.2})
    yield Case("eigh", "eigh", wide.astype(np.float64) @ wide.T, {"rank": 5})


def _residual(case: Case, result: Any) -> tuple[float, float]:
    """The norms of the residual and of the matrix, in double precision."""
    wide = partial(np.asarray, dtype=np.promote_types(case.a.dtype, np.float64))
    a = wide(case.a) - (wide(result.mean) if case.call == "pca" else 0)
    if case.call == "qb":
        left, right = wide(result.Q), wide(result.B)
    elif case.call == "eigh":
        left, right = wide(result.V) * result.w, wide(result.V).conj().T
    else:
        left, right = wide(result.U) * result.s, wide(result.Vh)
    return float(np.linalg.norm(a - left @ right)), float(np.linalg.norm(a))


def _judged(case: Case, device: str) -> tuple[bool, str]:
    with warnings.catch_warnings(action="ignore", category=lowspan.ToleranceWarning):
        result = getattr(lowspan, case.call)(case.a, device=device, **case.options)
    true, norm = _residual(case, result)
    allowed = max(0.01 * true, 20 * float(np.finfo(case.a.dtype).eps) * norm)
    kept = (
        result.converged
        and true <= case.options.get("rtol", 1) * norm
        and abs(result.error - true) <= allowed
    )
    errors = f"reported {result.error / norm:.4e}, true {true / norm:.4e}"
    return kept, f"rank {result.rank:3}, {errors}, {result.status}"


def _seconds(call: Callable[[], object]) -> float:
    """The median of three calls, after one that may compile and allocate."""
    times = []
    for _ in range(4):
        start = time.perf_counter()
        call()
        times.append(time.perf_counter() - start)
    return statistics.median(times[1:])


def _timings(device: str) -> Iterator[str]:
    for size in (512, 2048, 8192):
        a, slowest = _decaying(size, size, np.float32), 0.0
        for call in (lowspan.svd, lowspan.qb):
            run = partial(call, a, rank=size // 32)
            ours, cpu = _seconds(partial(run, device=device)), _seconds(run)
            slowest = max(slowest, ours, cpu)
            name = f"{call.__name__} of {size} x {size}, rank {size // 32}"
            yield f"{name}: {ours:.3g} s with the transfers, {cpu / ours:.3g} times the CPU's speed"
        if slowest > _SLOW_SECONDS:
            return


def _speed_ups() -> Iterator[str]:
    """Over one thread, for each power of two up to the default count of threads, and for that."""
    most = _core.default_threads()
    a = _decaying(4096, 4096, np.float32)
    for call in (lowspan.svd, lowspan.qb):
        run = partial(call, a, rank=64)
        one = _seconds(partial(run, threads=1))
        counts = sorted({min(2**k, most) for k in range(1, most.bit_length() + 1)} - {1})
        gains = (
            f", {one / _seconds(partial(run, threads=n)):.1f} times as fast on {n}" for n in counts
        )
        yield f"{call.__name__} of 4096 x 4096, rank 64: {one:.3g} s on 1 thread{''.join(gains)}"


def _check_device(device: str) -> bool:
    print(f"\n{device}: {_core.describe_device(device)}")
    for line in _core.device_versions(device):
        print(f"  {line}")
    passed = True
    for case in _cases():
        try:
            kept, text = _judged(case, device)
        except (RuntimeError, ValueError, MemoryError) as error:
            kept, text = False, str(error)
        passed &= kept
        print(f"  {'ok' if kept else 'FAILED':6} {case.name:18} {text}", flush=True)
    if passed:
        try:
            for line in _speed_ups() if device == "cpu" else _timings(device):
                print(f"  {line}", flush=True)
        except (RuntimeError, MemoryError) as error:
            print(f"  The timing stopped: {error}")
    return passed


def _versions() -> str:
    found = [f"lowspan {lowspan.__version__}", f"Python {sys.version.split()[0]}"]
    for name in ("numpy", "scipy", "torch"):
        try:
            found.append(f"{name} {metadata.version(name)}")
        except metadata.PackageNotFoundError:
            continue
    return f"{', '.join(found)}\n{platform.platform()}"


def run_check(device: str | None) -> int:
    if device is not None:
        _core.describe_device(device)
    print(_versions())
    for reason in obstacles() if device is None else ():
        print(reason)
    devices = lowspan.devices() if device is None else [device]
    failed = [name for name in devices if not _check_device(name)]
    if failed:
        print(
            f"\nThe check FAILED on {', '.join(failed)}. Please send all of this in a bug report."
        )
        return 1
    print(f"\nThe promise holds on {', '.join(devices)}.")
    return 0

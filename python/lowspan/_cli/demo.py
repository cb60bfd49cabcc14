"""`lowspan demo`: a real matrix, and the reported error beside an independent one."""

import time
from pathlib import Path
from typing import Any

import numpy as np
import scipy.io
from numpy.typing import NDArray

import lowspan

RELIEF = Path("/usr/share/ferret-vis/data/etopo5.cdf")
RTOL = 0.03


def _sample() -> tuple[str, NDArray[np.float32]]:
    if RELIEF.exists():
        with scipy.io.netcdf_file(RELIEF, mmap=False) as file:
            return "Earth's relief (ETOPO5, NOAA)", np.array(file.variables["ROSE"][:], np.float32)
    points = np.random.default_rng(0).random((2, 2000), np.float32)
    distance = np.hypot(*(np.subtract.outer(axis, axis) for axis in points))
    name = "A synthetic covariance (install Debian's ferret-datasets for a real matrix)"
    return name, np.exp(-10 * distance)


def _checked_error(a: NDArray[Any], left: NDArray[Any], right: NDArray[Any]) -> float:
    exact = a.astype(np.float64)
    return float(np.linalg.norm(exact - left.astype(np.float64) @ right) / np.linalg.norm(exact))


def run_demo() -> int:
    name, a = _sample()
    print(f"{name}: {a.shape[0]} x {a.shape[1]}, {a.dtype}, to a relative error of {RTOL}\n")
    start = time.perf_counter()
    f = lowspan.qb(a, rtol=RTOL)
    middle = time.perf_counter()
    r = lowspan.svd(a, rtol=RTOL)
    end = time.perf_counter()

    print("      rank  reported error  checked in float64  seconds")
    runs = [("qb", f, f.Q, f.B, middle - start), ("svd", r, r.U * r.s, r.Vh, end - middle)]
    met = True
    for method, result, left, right, seconds in runs:
        checked = _checked_error(a, left, right)
        met = met and checked <= RTOL
        print(f"{method:4}{result.rank:6}{result.rel_error:16.6f}{checked:20.6f}{seconds:9.2f}")
    return 0 if met else 1

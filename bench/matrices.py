"""The benchmarks' matrices. Synthetic ones are kept on disk, since they take a while to make."""

import gzip
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import scipy.io
import scipy.linalg
from numpy.typing import NDArray

Matrix = NDArray[Any]
CACHE = Path(os.environ.get("XDG_CACHE_HOME", Path.home() / ".cache")) / "lowspan" / "matrices"

SPECTRA: dict[str, Callable[[Matrix], Matrix]] = {
    "1/i": lambda i: 1 / i,
    "1/√i": lambda i: i**-0.5,
    "exp(−i/80)": lambda i: np.exp(-i / 80),
    "1 to 1e-14": lambda i: np.logspace(0, -14, len(i)),
}


def cached(name: str, make: Callable[[], Matrix]) -> Matrix:
    path = CACHE / f"{name}.npy"
    if not path.exists():
        CACHE.mkdir(parents=True, exist_ok=True)
        np.save(path.with_suffix(".part.npy"), make())
        path.with_suffix(".part.npy").replace(path)
    return np.asarray(np.load(path))


def spectrum(name: str, count: int) -> Matrix:
    return SPECTRA[name](np.arange(1.0, count + 1))


def synthetic(m: int, n: int, name: str) -> Matrix:
    """A float64 matrix with the named singular values and random singular vectors."""

    def make() -> Matrix:
        rng = np.random.default_rng(m + n)
        left, right = (np.linalg.qr(rng.standard_normal((size, min(m, n))))[0] for size in (m, n))
        return np.asarray((left * spectrum(name, min(m, n))) @ right.T)

    return cached(f"{m}x{n}-{list(SPECTRA).index(name)}", make)


def earth_relief() -> Matrix:
    """ETOPO5 (NOAA), from Debian's ferret-datasets."""
    with scipy.io.netcdf_file("/usr/share/ferret-vis/data/etopo5.cdf", mmap=False) as file:
        return np.array(file.variables["ROSE"][:], np.float64)


def fashion_mnist() -> Matrix:
    """The training images (Xiao, Rasul and Vollgraf), from Debian's dataset-fashion-mnist."""
    with gzip.open("/usr/share/datasets/fashion-mnist/train-images-idx3-ubyte.gz") as file:
        return np.frombuffer(file.read(), np.uint8, offset=16).reshape(-1, 784).astype(np.float64)


def singular_values(name: str, a: Matrix) -> Matrix:
    return cached(f"{name}-values", lambda: scipy.linalg.svdvals(a))


def optimal_errors(values: Matrix) -> Matrix:
    """The relative Frobenius error of the truncated SVD at each rank from 0."""
    tails = np.append(np.cumsum(values[::-1] ** 2)[::-1], 0)
    return np.asarray(np.sqrt(tails / tails[0]))


def optimal_rank(values: Matrix, rtol: float) -> int:
    return int(np.argmax(optimal_errors(values) <= rtol))


def true_error(a: Matrix, left: Matrix, right: Matrix) -> float:
    """‖A − left·right‖ / ‖A‖ in float64."""
    right = right.astype(np.float64)
    squares = np.zeros(2)
    for first in range(0, len(a), 1024):
        rows = a[first : first + 1024].astype(np.float64, copy=False)
        difference = left[first : first + 1024] @ right
        difference -= rows
        squares += np.vdot(difference, difference), np.vdot(rows, rows)
    return float(np.sqrt(squares[0] / squares[1]))

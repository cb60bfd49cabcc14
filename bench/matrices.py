"""The benchmarks' matrices. Those that take a while to make are kept on disk."""

import gzip
import os
import subprocess
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import scipy.io
import scipy.sparse
import scipy.spatial
from numpy.typing import NDArray

Matrix = NDArray[Any]
CACHE = Path(os.environ.get("XDG_CACHE_HOME", Path.home() / ".cache")) / "lowspan" / "matrices"

SPECTRA: dict[str, Callable[[Matrix], Matrix]] = {
    "1/i": lambda i: 1 / i,
    "1/√i": lambda i: i**-0.5,
    "exp(−i/80)": lambda i: np.exp(-i / 80),
    "1 to 1e-14": lambda i: np.logspace(0, -14, len(i)),
    "exp(−i/10)": lambda i: np.exp(-i / 10),
    "1 to 0.5": lambda i: np.linspace(1, 0.5, len(i)),
}


def cached(name: str, make: Callable[[], Matrix]) -> Matrix:
    path = CACHE / f"{name}.npy"
    if not path.exists():
        CACHE.mkdir(parents=True, exist_ok=True)
        np.save(path.with_suffix(".part.npy"), make())
        path.with_suffix(".part.npy").replace(path)
    return np.asarray(np.load(path))


def cached_sparse(name: str, make: Callable[[], Any]) -> Any:
    path = CACHE / f"{name}.npz"
    if not path.exists():
        CACHE.mkdir(parents=True, exist_ok=True)
        scipy.sparse.save_npz(path.with_suffix(".part.npz"), make(), compressed=False)
        path.with_suffix(".part.npz").replace(path)
    return scipy.sparse.csr_array(scipy.sparse.load_npz(path))


def spectrum(name: str, count: int) -> Matrix:
    return SPECTRA[name](np.arange(1.0, count + 1))


def synthetic(m: int, n: int, name: str) -> Matrix:
    """A float64 matrix with the named singular values and random singular vectors."""

    def make() -> Matrix:
        rng = np.random.default_rng(m + n)
        left, right = (np.linalg.qr(rng.standard_normal((size, min(m, n))))[0] for size in (m, n))
        return np.asarray((left * spectrum(name, min(m, n))) @ right.T)

    return cached(f"{m}x{n}-{list(SPECTRA).index(name)}", make)


def low_rank_plus_noise(m: int, n: int, rank: int) -> Matrix:
    """A signal whose singular values fall from 20 to 2 times the norm of the Gaussian noise."""

    def make() -> Matrix:
        rng = np.random.default_rng(0)
        left, right = (np.linalg.qr(rng.standard_normal((size, rank)))[0] for size in (m, n))
        values = np.geomspace(20, 2, rank) * (m**0.5 + n**0.5)
        return np.asarray((left * values) @ right.T + rng.standard_normal((m, n)))

    return cached(f"{m}x{n}-rank-{rank}-noise", make)


def two_cubes() -> Matrix:
    """1/‖x − y‖ between 4000 random points in each of two unit cubes that are offset by 1.5."""
    x, y = np.random.default_rng(0).random((2, 4000, 3))
    y[:, 0] += 1.5
    return np.asarray(1 / scipy.spatial.distance.cdist(x, y))


def log_counts() -> Any:
    """log(1 + Poisson counts) of 2000 genes in 40000 cells of 30 types, about 11% filled."""

    def make() -> Any:
        rng = np.random.default_rng(0)
        rates = np.exp(rng.normal(-2.95, 1.2, 2000) + rng.normal(0, 0.8, (30, 2000)))
        cells = rates[rng.integers(30, size=40000)] * rng.lognormal(0, 0.3, (40000, 1))
        return scipy.sparse.csr_array(rng.poisson(cells)).astype(np.float64).log1p()

    return cached_sparse("log-counts", make)


def random_sparse(m: int, n: int, density: float) -> Any:
    """Gaussian entries at random places, in columns of scales 1/√j in random order."""
    rng = np.random.default_rng(0)
    a = scipy.sparse.random_array(
        (m, n), density=density, format="csr", rng=rng, data_sampler=rng.standard_normal
    )
    a.data *= rng.permutation(np.arange(1, n + 1) ** -0.5)[a.indices]
    return a


def neighbour_graph() -> Any:
    """D^-½·W·D^-½, where W joins each of 20000 points in a 1.7×1 rectangle to its 10 nearest."""
    from sklearn.neighbors import kneighbors_graph

    w = kneighbors_graph(np.random.default_rng(0).random((20000, 2)) * [1.7, 1], 10)
    w = scipy.sparse.csr_array(w.maximum(w.T))
    scale = scipy.sparse.diags_array(w.sum(axis=1) ** -0.5)
    return (scale @ w @ scale).tocsr()


def verses() -> Any:
    """TF-IDF of the King James Bible's verses with their references, from Debian's bible-kjv."""

    def make() -> Any:
        from sklearn.feature_extraction.text import TfidfVectorizer

        text = subprocess.check_output(["bible", "-f", "Gen1:1-Rev22:21"], text=True)
        return TfidfVectorizer().fit_transform(text.splitlines()).sorted_indices()

    return cached_sparse("verses", make)


def distilgpt2(layer: str) -> Matrix:
    """A weight matrix of DistilGPT2 (Hugging Face, Apache 2.0), in float32."""

    def make() -> Matrix:
        from huggingface_hub import hf_hub_download
        from safetensors.numpy import load_file

        weights = load_file(hf_hub_download("distilbert/distilgpt2", "model.safetensors"))
        return np.asarray(weights[f"transformer.{layer}.weight"])

    return cached(f"distilgpt2-{layer}", make)


def earth_relief() -> Matrix:
    """ETOPO5 (NOAA), from Debian's ferret-datasets."""
    with scipy.io.netcdf_file("/usr/share/ferret-vis/data/etopo5.cdf", mmap=False) as file:
        return np.array(file.variables["ROSE"][:], np.float64)


def winds() -> Matrix:
    """A row for each month of the US Navy's surface winds, from Debian's ferret-datasets."""
    path = "/usr/share/ferret-vis/data/monthly_navy_winds.cdf"
    with scipy.io.netcdf_file(path, mmap=False) as file:
        parts = [file.variables[name][:].reshape(132, -1) for name in ("UWND", "VWND")]
    return np.hstack(parts, dtype=np.float64)


def fashion_mnist() -> Matrix:
    """The training images (Xiao, Rasul and Vollgraf), from Debian's dataset-fashion-mnist."""
    with gzip.open("/usr/share/datasets/fashion-mnist/train-images-idx3-ubyte.gz") as file:
        return np.frombuffer(file.read(), np.uint8, offset=16).reshape(-1, 784).astype(np.float64)


def optimal_errors(values: Matrix) -> Matrix:
    """The relative Frobenius error of the truncated SVD at each rank from 0."""
    tails = np.append(np.cumsum(values[::-1] ** 2)[::-1], 0)
    return np.asarray(np.sqrt(tails / tails[0]))


def tolerance_at(values: Matrix, rank: int) -> float:
    """A relative tolerance whose optimal rank is `rank`."""
    return float(optimal_errors(values)[rank - 1 : rank + 1].mean())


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

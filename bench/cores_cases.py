"""Calls that take a tenth of a second or more on one core, of every kind of pass."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

import lowspan
import matrices
from matrices import synthetic

Call = Callable[..., object]


def _call(
    function: Any, load: Callable[[], Any], dtype: str, **keywords: Any
) -> Callable[[], Call]:
    return lambda: partial(function, load().astype(dtype, copy=False), **keywords)


def _complex(m: int, n: int) -> Any:
    """The singular values 1/i, with a random phase in each row and column."""
    rng = np.random.default_rng(0)
    left, right = (np.exp(2j * np.pi * rng.random(shape)) for shape in ((m, 1), n))
    return left * synthetic(m, n, "1/i") * right


def _covariance() -> Any:
    a = synthetic(4096, 4096, "1/√i")
    return a @ a.T


def _gaussian(n: int) -> Any:
    return np.random.default_rng(0).standard_normal((n, n))


_SQUARE = partial(synthetic, 4096, 4096, "1/i")
_SPARSE = partial(matrices.random_sparse, 200000, 20000, 1e-3)
svd, pca, eigh, qb = lowspan.svd, lowspan.pca, lowspan.eigh, lowspan.qb

CASES = {
    "4096², rank 50": _call(svd, _SQUARE, "f4", rank=50),
    "4096², rtol 0.047, float64": _call(svd, _SQUARE, "f8", rtol=0.047),
    "600×20000, rank 20": _call(svd, partial(synthetic, 600, 20000, "1/√i"), "f4", rank=20),
    "400000×64, rank 5, float64": _call(svd, partial(synthetic, 400000, 64, "1/i"), "f8", rank=5),
    "3000×4000, rank 60, complex64": _call(svd, partial(_complex, 3000, 4000), "c8", rank=60),
    "4096², steep, rtol 1e-9, float64": _call(
        svd, partial(synthetic, 4096, 4096, "exp(−i/10)"), "f8", rtol=1e-9
    ),
    "Earth's relief, rtol 0.03, int16": _call(svd, matrices.earth_relief, "i2", rtol=0.03),
    "Fashion-MNIST, pca to 95%": _call(pca, matrices.fashion_mnist, "f4", variance=0.95),
    "Fashion-MNIST, scaled pca of rank 50, uint8": _call(
        pca, matrices.fashion_mnist, "u1", rank=50, scale=True
    ),
    "eigh of 4096², rank 30": _call(eigh, _covariance, "f4", rank=30),
    "Sparse 200000×20000, rank 100, float64": _call(svd, _SPARSE, "f8", rank=100),
    "The same in CSC, rank 30": _call(svd, lambda: _SPARSE().tocsc(), "f4", rank=30),
    "Counts, pca of rank 50": _call(pca, matrices.log_counts, "f4", rank=50),
    "qb of 4096², rtol 0.05": _call(qb, _SQUARE, "f4", rtol=0.05),
    "Full qb of 2048², float64": _call(qb, partial(_gaussian, 2048), "f8", rank=2048),
}
"""Each entry loads its matrix and returns the call. The type is float32 unless it is named."""

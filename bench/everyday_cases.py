"""The calls that people make every day."""

from functools import partial

import numpy as np

import matrices
from cases import FASHION, RELIEF, VERSES, Case, Source, synthetic


def _weights(layer: str) -> Source:
    return Source(f"distilgpt2 {layer}", partial(matrices.distilgpt2, layer))


def _noisy(m: int, n: int, rank: int) -> Source:
    name = f"{m}×{n}, {rank} signals in noise"
    return Source(name, partial(matrices.low_rank_plus_noise, m, n, rank))


def _by_columns(source: Source) -> Source:
    name = f"{source.name}, Fortran order"
    return Source(name, lambda: np.asfortranarray(source.load()), source.values)


_SQUARE = synthetic(4096, 4096, "1/i")
_COUNTS = Source("Counts", matrices.log_counts)
_CUBES = Source("Two cubes", matrices.two_cubes)
_CSC = Source("30000×8000, CSC", lambda: matrices.random_sparse(30000, 8000, 3e-3).tocsc())
# The reference values must be those of the rounded entries.
_HALF = Source(
    "distilgpt2 h.1.mlp.c_proj", lambda: matrices.distilgpt2("h.1.mlp.c_proj").astype(np.float16)
)

CORE = [
    *(Case(_SQUARE, "float32", rank) for rank in (1, 10, 50)),
    *(Case(_SQUARE, "float64", rank) for rank in (10, 50)),
    *(Case(FASHION, "float32", rank) for rank in (2, 50)),
    Case(_weights("h.3.mlp.c_fc"), "float32", 64),
    Case(_weights("h.3.attn.c_proj"), "float32", 16),
    Case(_weights("wte"), "float32", 128),
    *(Case(VERSES, "float64", rank) for rank in (10, 100)),
    Case(_COUNTS, "float32", 50),
    *(Case(synthetic(n, n, "1/i"), "float64", k) for n, k in ((32, 4), (100, 10), (500, 20))),
    *(Case(_CUBES, "float64", rtol=rtol) for rtol in (1e-6, 1e-12)),
    *(
        Case(FASHION, dtype, rtol=0.05**0.5, call="PCA")
        for dtype in ("float32", "float64", "uint8")
    ),
    Case(_COUNTS, "float32", 50, call="pca"),
]

FURTHER = [
    Case(synthetic(600, 20000, "1/√i"), "float32", 20),
    Case(_by_columns(synthetic(3000, 1500, "exp(−i/80)")), "float64", 30),
    Case(_noisy(8000, 2000, 25), "float32", 25),
    Case(_CSC, "float64", 30),
    Case(_HALF, "float16", 32),
    Case(RELIEF, "int16", 20),
    Case(synthetic(1200, 1000, "exp(−i/10)"), "float64", rtol=1e-4),
    Case(synthetic(100000, 64, "1/i"), "float64", 5),
    Case(_noisy(5000, 1200, 12), "float64", 10, call="pca"),
]
"""Other shapes, spectra and storage, which show whether a gain holds beyond the core cases."""

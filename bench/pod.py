"""`pod` with weights, beside the SVD of the same snapshots, Cholesky with an SVD, and pyMOR."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
import scipy.linalg
import scipy.sparse
from pymor.algorithms.pod import pod as pymor_pod
from pymor.core.logger import set_log_levels
from pymor.operators.numpy import NumpyMatrixOperator

import harness
import lowspan

Target = dict[str, Any]
SIDE = 150
"""Of the finite-element grid."""


def decaying(m: int, n: int, power: float, dtype: type = np.float64) -> Any:
    rng = np.random.default_rng(0)
    k = min(m, n)
    left = rng.standard_normal((m, k)) * np.arange(1.0, k + 1) ** -power
    return (left @ np.linalg.qr(rng.standard_normal((n, k)))[0].T).astype(dtype)


def moving_spot(count: int) -> Any:
    x, y = (grid.reshape(-1, 1) for grid in np.meshgrid(*[np.linspace(0, 1, SIDE)] * 2))
    t = np.linspace(0, 6, count)
    return np.exp(-((x - 0.5 - 0.3 * np.cos(t)) ** 2 + (y - 0.5 - 0.3 * np.sin(t)) ** 2) / 0.003)


def finite_elements() -> tuple[Any, Any]:
    """The mass and the stiffness matrix of bilinear elements on a square."""
    band = partial(scipy.sparse.diags_array, offsets=(-1, 0, 1), shape=(SIDE, SIDE))
    mass, stiffness = band([1.0, 4.0, 1.0]) / (6 * SIDE), band([-1.0, 2.0, -1.0]) * SIDE
    kron = scipy.sparse.kron
    return kron(mass, mass).tocsr(), (kron(mass, stiffness) + kron(stiffness, mass)).tocsr()


def vector_cases() -> Iterator[tuple[str, Any, Target]]:
    dense = decaying(40000, 600, 1)
    for name, s in (("float64", dense), ("float32", dense.astype(np.float32))):
        for target in ({"rank": 10}, {"rtol": 0.1}):
            yield f"40000×600, {name}", s, target
    rng = np.random.default_rng(0)
    places = np.repeat(np.arange(40000), 20), (4000 * rng.random(800000) ** 4).astype(int)
    yield "40000×4000, sparse", scipy.sparse.csr_array((rng.random(800000), places)), {"rank": 10}


def matrix_cases() -> Iterator[tuple[str, Any, Any, Target]]:
    inputs = decaying(4000, 768, 0.5)
    layer, weights = decaying(768, 2304, 0.7), inputs.T @ inputs
    for target in ({"rank": 10}, {"rtol": 0.1}, {"rtol": 0.01}):
        yield "768×2304, dense weights", layer, weights, target
    field = moving_spot(400)
    for name, w in zip(("mass", "stiffness"), finite_elements(), strict=True):
        for target in ({"rank": 10}, {"rtol": 1e-2}, {"rtol": 1e-5}, {"rtol": 1e-10}):
            yield f"{SIDE**2}×400, {name} matrix", field, w, target


def by_cholesky(s: Any, w: Any, target: Target) -> object:
    """The SVD of Lᵀ·S. A sparse matrix is factored as a band, and multiplied in dense blocks."""
    if not scipy.sparse.issparse(w):
        return lowspan.svd(scipy.linalg.cholesky(w) @ s, **target)
    m, width = len(s), SIDE + 1
    band = np.zeros((width + 1, m), order="F")
    lower = scipy.sparse.tril(w, format="coo")
    band[lower.row - lower.col, lower.col] = lower.data
    band = scipy.linalg.cholesky_banded(band, lower=True, overwrite_ab=True)
    product = np.empty_like(s)
    for top in range(0, m, width):
        count = min(width, m - top)
        # Each row of the block starts one place further to the right.
        rows = np.zeros((count, count + width + 1))
        rows[:, : width + 1] = band[:, top : top + count].T
        block = rows.ravel()[: count * (count + width)].reshape(count, -1)
        product[top : top + count] = block[:, : m - top] @ s[top : top + count + width]
    return lowspan.svd(product, **target)


def by_pymor(s: Any, w: Any, target: Target, norm: float) -> Callable[[], object]:
    """Its method of snapshots resolves values down to 1e-7, and below that it needs its QR."""
    product = NumpyMatrixOperator(w)
    rtol = target.get("rtol", 0)
    return partial(
        pymor_pod,
        product.source.from_numpy(s),
        product,
        modes=target.get("rank"),
        rtol=0,
        l2_err=rtol * norm,
        method="qr_svd" if 0 < rtol < 1e-7 else "method_of_snapshots",
    )


def described(name: str, target: Target) -> str:
    return ", ".join([name, *(f"{key}={value}" for key, value in target.items())])


def vector_rows(only: str) -> Iterator[list[object]]:
    for name, s, target in vector_cases():
        if only in described(name, target):
            weights = np.random.default_rng(1).uniform(0.1, 1, s.shape[0])
            ours = partial(lowspan.pod, s, weights=weights, **target)
            times = harness.race({"pod": ours, "svd": partial(lowspan.svd, s, **target)})
            yield [described(name, target), times["pod"], times["pod"] / times["svd"]]


def matrix_rows(only: str) -> Iterator[list[object]]:
    for name, s, w, target in matrix_cases():
        if only in described(name, target):
            ours = partial(lowspan.pod, s, weights=w, **target)
            result = ours()
            cholesky = partial(by_cholesky, s, w, target)
            pymor = by_pymor(s, w, target, result.error / result.rel_error)
            times = harness.race({"pod": ours, "Cholesky": cholesky, "pyMOR": pymor})
            ratios = [times["pod"] / times[peer] for peer in ("Cholesky", "pyMOR")]
            yield [described(name, target), result.rank, times["pod"], *ratios]


def main(only: str = "") -> None:
    set_log_levels({"pymor": "ERROR"})
    harness.print_table(["A vector of weights", "Seconds", "Over `svd`"], vector_rows(only))
    header = ["A matrix of weights", "Rank", "Seconds", "Over Cholesky and `svd`", "Over pyMOR"]
    harness.print_table(header, matrix_rows(only))

"""The paper's range finders on plain BLAS and LAPACK calls, in float32.

Each takes its Gaussian columns ready made, which favours it. A is row-major, so that its lower
rows are a contiguous column-major matrix to BLAS, transposed, and no call copies it.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.linalg import blas, lapack

from matrices import Matrix


@dataclass
class Step:
    """The state after a block: the figure that the method's rule looks at, and Q or the new V."""

    rank: int
    stopping_error: float
    basis: Matrix


def gaussian_columns(rows: int, columns: int) -> Matrix:
    return np.random.default_rng(0).standard_normal((columns, rows), np.float32).T


def _squares(x: Matrix) -> float:
    flat = x.reshape(-1, order="A")
    return float(blas.sdot(flat, flat))


def _orthonormal(y: Matrix) -> Matrix:
    v, t, _ = lapack.sgeqrt(y.shape[1], y, overwrite_a=True)
    identity = np.eye(*y.shape, dtype=np.float32, order="F")
    return np.asarray(lapack.sgemqrt(v, t, identity, overwrite_c=True)[0])


def gram_schmidt(a: Matrix, omega: Matrix, b: int, reorthogonalize: bool = True) -> Iterator[Step]:
    """Algorithm 1 (Martinsson and Voronin), stopping on the residual's Frobenius norm."""
    work = a.copy()
    q = np.empty((a.shape[0], min(a.shape)), np.float32, order="F")
    for k in range(0, min(a.shape) - b + 1, b):
        new = _orthonormal(blas.sgemm(1, work.T, omega[:, k : k + b], trans_a=True))
        if reorthogonalize and k > 0:
            overlap = blas.sgemm(1, q[:, :k], new, trans_a=True)
            new = _orthonormal(blas.sgemm(-1, q[:, :k], overlap, 1, new, overwrite_c=True))
        q[:, k : k + b] = new
        rows = blas.sgemm(1, work.T, new)
        blas.sgemm(-1, rows, new, 1, work.T, trans_b=True, overwrite_c=True)
        yield Step(k + b, _squares(work) ** 0.5, q[:, : k + b])


def householder(a: Matrix, omega: Matrix, b: int) -> Iterator[Step]:
    """Algorithm 2, with the update by the adjoint and the paper's subtracted E."""
    work = a.copy()
    energy = np.float32(_squares(work))
    for k in range(0, min(a.shape) - b + 1, b):
        lower = work[k:].T
        y = blas.sgemm(1, lower, omega[:, k : k + b], trans_a=True)
        v, t, _ = lapack.sgeqrt(b, y, overwrite_a=True)
        v[:b] = np.tril(v[:b], -1) + np.eye(b, dtype=np.float32)
        w = blas.strmm(1, t, blas.sgemm(1, lower, v), side=1, overwrite_b=True)
        blas.sgemm(-1, w, v, 1, lower, trans_b=True, overwrite_c=True)
        energy -= np.float32(_squares(work[k : k + b]))
        yield Step(k + b, max(float(energy), 0) ** 0.5, v)


def run_to(steps: Iterator[Step], tolerance: float) -> int:
    return next(step.rank for step in steps if step.stopping_error <= tolerance)


def fixed_rank(a: Matrix, omega: Matrix, rank: int) -> Matrix:
    """The finder of the paper's Figure 1: sample, geqrf, then B from ormqr."""
    y = blas.sgemm(1, a.T, omega[:, :rank], trans_a=True)
    room = 128 * max(a.shape)
    v, tau, _, _ = lapack.sgeqrf(y, lwork=room, overwrite_a=True)
    return np.asarray(lapack.sormqr("R", "N", v, tau, a.T, lwork=room)[0].T[:rank])

"""Other ways to a truncated SVD. Each peer lists the settings to choose from."""

import warnings
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

import fbpca
import numpy as np
import scipy.linalg
import scipy.linalg.interpolative
import scipy.sparse.linalg
import torch
from sklearn.utils.extmath import randomized_svd

from matrices import Matrix
from tuning import Factors, Setting

Peer = Callable[[Any, int], Iterator[Setting]]

LOOSE_TOLS = (0.9, 0.5, 0.3, 0.1, 0.03, 0.01, 0.001)
"""`svds` squares its `tol`, and values converge before vectors, so a loose one often does."""


def sketches(
    a: Any, rank: int, run: Callable[[int, int], Factors], variant: str = ""
) -> Iterator[Setting]:
    """The settings of a peer that takes a number of power steps and of extra columns."""
    shares = (0, 0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.7, 1, 1.4, 2)
    extras = {round(rank * share) for share in shares}
    # A small rank may need many times its own number of columns. Products are at their fastest
    # when the width is a multiple of the vector length.
    extras |= {width - rank for width in (4, 8, 12, 16, 24, 32, 48, 64, 96) if width > rank}
    for steps in (2, 1, 0, 3, 4, 6, 9):
        for extra in sorted(extras):
            if rank + extra <= min(a.shape):
                # Reading A costs about as much as multiplying it by 16 columns.
                work = (steps + 1) * (rank + extra + 16)
                label = f"{steps} steps{variant}, +{extra}"
                yield Setting(label, partial(run, steps, extra), (variant, steps), work, steps)


def scikit_learn(a: Any, rank: int) -> Iterator[Setting]:
    def run(normalizer: str, steps: int, extra: int) -> Any:
        return randomized_svd(
            a,
            rank,
            n_oversamples=extra,
            n_iter=steps,
            power_iteration_normalizer=normalizer,
            flip_sign=False,
            random_state=0,
        )

    for normalizer in ("none", "LU"):
        yield from sketches(a, rank, partial(run, normalizer), f" ({normalizer})")


def _tensor(a: Any) -> torch.Tensor:
    if not scipy.sparse.issparse(a):
        return torch.from_numpy(a)
    rows = a.tocsr()
    # torch warns that its sparse tensors are in beta.
    with warnings.catch_warnings(action="ignore"):
        return torch.sparse_csr_tensor(rows.indptr, rows.indices, rows.data, rows.shape)


def torch_lowrank(a: Any, rank: int) -> Iterator[Setting]:
    tensor = _tensor(a)

    def run(steps: int, extra: int) -> Factors:
        torch.manual_seed(0)
        u, s, v = torch.svd_lowrank(tensor, rank + extra, steps)
        return u[:, :rank].numpy(), s[:rank].numpy(), v[:, :rank].numpy().T

    return sketches(a, rank, run)


def facebook_pca(a: Matrix, rank: int) -> Iterator[Setting]:
    def run(steps: int, extra: int) -> Any:
        np.random.seed(0)
        return fbpca.pca(a, rank, raw=True, n_iter=steps, l=rank + extra)

    return sketches(a, rank, run)


def interpolative(a: Matrix, rank: int) -> Iterator[Setting]:
    """It takes float64 only, and has no oversampling but a higher rank, which is then cut."""

    def run(columns: int) -> Factors:
        u, s, v = scipy.linalg.interpolative.svd(a.astype(np.float64, copy=False), columns, rng=0)
        return u[:, :rank], s[:rank], v[:, :rank].T

    for factor in (1, 2, 4):
        if factor * rank < min(a.shape):
            yield Setting(f"rank {factor * rank}, cut", partial(run, factor * rank))


def propack(
    a: Any, rank: int, tols: Sequence[float] = LOOSE_TOLS, most_steps: int = 300
) -> Iterator[Setting]:
    """SciPy's own cap of 10 × rank steps is too few for a small rank to converge."""
    steps = min(max(10 * rank, most_steps), *a.shape)
    run = partial(scipy.sparse.linalg.svds, a, rank, solver="propack", maxiter=steps, rng=0)
    for tol in tols:
        yield Setting(f"tol {tol:.2g}", partial(run, tol=tol))


def arpack(
    a: Any, rank: int, tols: Sequence[float] = LOOSE_TOLS, ncvs: Sequence[int | None] = (None,)
) -> Iterator[Setting]:
    for ncv in ncvs:
        for tol in tols:
            run = partial(scipy.sparse.linalg.svds, a, rank, ncv, tol, solver="arpack", rng=0)
            yield Setting(f"tol {tol:.2g}" + (f", ncv {ncv}" if ncv else ""), run, ncv)


def _leading_pairs(g: Matrix, rank: int, driver: str) -> tuple[Matrix, Matrix]:
    """Singular values and vectors from the lower triangle of a Gram matrix."""
    subset = (len(g) - rank, len(g) - 1) if driver == "evr" else None
    values, vectors = scipy.linalg.eigh(
        g, overwrite_a=True, check_finite=False, subset_by_index=subset, driver=driver
    )
    return np.sqrt(values[-rank:]), vectors[:, -rank:]


def _eigensolvers(run: Callable[[str], Factors]) -> Iterator[Setting]:
    yield Setting("leading pairs", partial(run, "evr"), "evr")
    yield Setting("all pairs", partial(run, "evd"), "evd")


def gram(a: Matrix, rank: int) -> Iterator[Setting]:
    def run(driver: str) -> Factors:
        x = a if a.shape[0] <= a.shape[1] else a.T
        syrk, gemm = scipy.linalg.get_blas_funcs(("syrk", "gemm"), (x,))
        stored, flipped = (x, False) if x.flags.f_contiguous else (x.T, True)
        s, u = _leading_pairs(syrk(1, stored, trans=flipped, lower=True), rank, driver)
        vh = gemm(1, u / s, stored, trans_a=True, trans_b=flipped)
        return (u, s, vh) if x is a else (vh.T, s, u.T)

    return _eigensolvers(run)


def gram_of_blocks(a: Any, rank: int, centred: bool = False) -> Iterator[Setting]:
    """For a sparse matrix with few columns, whose rows are made dense a block at a time."""

    def run(driver: str) -> Factors:
        rows, (m, n) = a.tocsr(), a.shape
        g = np.zeros((n, n), a.dtype, order="F")
        syrk = scipy.linalg.get_blas_funcs("syrk", (g,))
        for first in range(0, m, 2048):
            g = syrk(1, rows[first : first + 2048].toarray().T, 1, g, lower=True, overwrite_c=True)
        mean = np.zeros(n, a.dtype)
        if centred:
            mean = rows.mean(axis=0)
            g = syrk(-m, mean[:, None], 1, g, lower=True, overwrite_c=True)
        s, v = _leading_pairs(g, rank, driver)
        return rows @ (v / s) - mean @ (v / s), s, v.T

    if a.shape[1] <= 4096:
        yield from _eigensolvers(run)


def lapack(a: Matrix, rank: int) -> Iterator[Setting]:
    def run() -> Factors:
        u, s, vh = scipy.linalg.svd(a, full_matrices=False, check_finite=False)
        return u[:, :rank], s[:rank], vh[:rank]

    yield Setting("gesdd", run)


def svd_peers(a: Any) -> dict[str, Peer]:
    """The likely winner comes first, since its time cuts the search of the others short."""
    lanczos: dict[str, Peer] = {"PROPACK": propack, "ARPACK": arpack}
    sketching: dict[str, Peer] = {"torch": torch_lowrank, "scikit-learn": scikit_learn}
    if scipy.sparse.issparse(a):
        return {"Gram": gram_of_blocks, **lanczos, **sketching}
    others = {**sketching, "fbpca": facebook_pca, **lanczos}
    peers = {"Gram": gram, **others} if min(a.shape) <= 1024 else {**others, "Gram": gram}
    if a.size > 2**21:
        return peers
    # These two are many times slower than the rest unless the matrix is small.
    return {**peers, "interpolative": interpolative, "LAPACK": lapack}

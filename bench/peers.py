"""Other ways to a truncated SVD. Each peer lists the settings to choose from."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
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

Factors = tuple[Matrix, Matrix, Matrix]


@dataclass(frozen=True)
class Setting:
    """Within a `family`, later settings are slower and more accurate."""

    label: str
    run: Callable[[], Factors]
    family: object = None
    work: float = 0
    """Columns multiplied by A, for the peers that sketch."""


Peer = Callable[[Matrix, int], Iterator[Setting]]


def _sketches(
    a: Matrix, rank: int, run: Callable[[int, int], Factors], variant: str = ""
) -> Iterator[Setting]:
    """The settings of a peer that takes a number of power steps and of extra columns."""
    for steps in (1, 2, 0, 3):
        for share in (0, 0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.7, 1, 1.4, 2):
            if rank * (1 + share) <= min(a.shape):
                extra = round(rank * share)
                label, work = f"{steps} steps{variant}, +{extra}", (steps + 1) * (rank + extra)
                yield Setting(label, partial(run, steps, extra), (variant, steps), work)


def scikit_learn(a: Matrix, rank: int) -> Iterator[Setting]:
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
        yield from _sketches(a, rank, partial(run, normalizer), f" ({normalizer})")


def torch_lowrank(a: Matrix, rank: int) -> Iterator[Setting]:
    def run(steps: int, extra: int) -> Factors:
        torch.manual_seed(0)
        u, s, v = torch.svd_lowrank(torch.from_numpy(a), rank + extra, steps)
        return u[:, :rank].numpy(), s[:rank].numpy(), v[:, :rank].numpy().T

    return _sketches(a, rank, run)


def facebook_pca(a: Matrix, rank: int) -> Iterator[Setting]:
    def run(steps: int, extra: int) -> Any:
        np.random.seed(0)
        return fbpca.pca(a, rank, raw=True, n_iter=steps, l=rank + extra)

    return _sketches(a, rank, run)


def interpolative(a: Matrix, rank: int) -> Iterator[Setting]:
    """It takes float64 only, and has no oversampling but a higher rank, which is then cut."""

    def run(columns: int) -> Factors:
        u, s, v = scipy.linalg.interpolative.svd(a.astype(np.float64, copy=False), columns, rng=0)
        return u[:, :rank], s[:rank], v[:, :rank].T

    for factor in (1, 2, 4):
        if factor * rank < min(a.shape):
            yield Setting(f"rank {factor * rank}, cut", partial(run, factor * rank))


def svds(a: Matrix, rank: int) -> Iterator[Setting]:
    for solver in ("propack", "arpack"):
        for tol in (0.5, 1e-2):
            run = partial(scipy.sparse.linalg.svds, a, rank, tol=tol, solver=solver, rng=0)
            yield Setting(f"{solver}, tol {tol}", run, solver)


def gram(a: Matrix, rank: int) -> Iterator[Setting]:
    def run(leading_only: bool) -> Factors:
        x = a if a.shape[0] <= a.shape[1] else a.T
        order = len(x)
        choice: dict[str, Any] = (
            {"subset_by_index": (order - rank, order - 1)} if leading_only else {"driver": "evd"}
        )
        syrk, gemm = scipy.linalg.get_blas_funcs(("syrk", "gemm"), (x,))
        stored, flipped = (x, False) if x.flags.f_contiguous else (x.T, True)
        g = syrk(1, stored, trans=flipped, lower=True)
        values, vectors = scipy.linalg.eigh(g, overwrite_a=True, check_finite=False, **choice)
        s, u = np.sqrt(values[-rank:]), vectors[:, -rank:]
        vh = gemm(1, u / s, stored, trans_a=True, trans_b=flipped)
        return (u, s, vh) if x is a else (vh.T, s, u.T)

    yield Setting("leading pairs", partial(run, True), "evr")
    yield Setting("all pairs", partial(run, False), "evd")


def lapack(a: Matrix, rank: int) -> Iterator[Setting]:
    def run() -> Factors:
        u, s, vh = scipy.linalg.svd(a, full_matrices=False, check_finite=False)
        return u[:, :rank], s[:rank], vh[:rank]

    yield Setting("gesdd", run)


PEERS: dict[str, Peer] = {
    "torch": torch_lowrank,
    "scikit-learn": scikit_learn,
    "fbpca": facebook_pca,
    "Gram": gram,
    "svds": svds,
    "interpolative": interpolative,
    "LAPACK": lapack,
}

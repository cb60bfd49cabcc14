"""A large sparse matrix, large files, and the cost of scaling and dropping features."""

import math
import tempfile
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import anndata
import numpy as np
import scipy.sparse.linalg
from sklearn.decomposition import TruncatedSVD

import lowspan
from harness import in_new_process, print_table, race, with_peak_memory
from matrices import CACHE, Matrix, fashion_mnist, log_counts, random_sparse, true_error

RANK = 100


def sparse_matrix() -> Any:
    return random_sparse(200000, 20000, 1e-3)


def sparse_memory() -> int:
    return with_peak_memory(partial(lowspan.svd, sparse_matrix(), rank=RANK))[1]


def sparse() -> None:
    """Each family's first setting whose error is within 0.01% of lowspan's."""
    a = sparse_matrix()

    def error(vh: Matrix) -> float:
        return math.sqrt(1 - np.linalg.norm(a @ vh.T) ** 2 / np.linalg.norm(a.data) ** 2)

    def svds(solver: str, tol: float) -> Any:
        return scipy.sparse.linalg.svds(a, RANK, tol=tol, solver=solver, rng=0)[2]

    def estimator(**settings: Any) -> Any:
        return TruncatedSVD(RANK, random_state=0, **settings).fit(a).components_

    families: list[dict[str, Callable[[], Matrix]]] = [
        {
            f"scikit-learn, {steps} steps, +{extra}": partial(
                estimator, n_iter=steps, n_oversamples=extra, power_iteration_normalizer="none"
            )
            for steps, extra in ((2, 50), (3, 30), (4, 20), (4, 40), (7, 30))
        },
    ]
    for solver in ("arpack", "propack"):
        families.append(
            {f"`svds`, {solver}, tol {tol}": partial(svds, solver, tol) for tol in (0.5, 0.1, 1e-3)}
        )
    entries: dict[str, Callable[[], Matrix]] = {"lowspan": lambda: lowspan.svd(a, rank=RANK).Vh}
    errors = {"lowspan": error(entries["lowspan"]())}
    for family in families:
        for name, call in family.items():
            if (found := error(call())) <= 1.0001 * errors["lowspan"]:
                errors[name], entries[name] = found, call
                break
    times = race(entries)
    print_table(
        ["Sparse, rank 100", "Relative error", "Seconds", "Time over lowspan's"],
        [[name, f"{errors[name]:.6f}", t, t / times["lowspan"]] for name, t in times.items()],
    )
    print(f"\nlowspan's peak beyond A: {in_new_process(sparse_memory) / 1e6:.0f} MB")


class Counted:
    """A memory map that counts what is read from it."""

    chunks = None

    def __init__(self, array: Matrix) -> None:
        self.array, self.entries = array, 0
        self.shape, self.dtype, self.strides = array.shape, array.dtype, array.strides

    def __getitem__(self, where: tuple[slice, slice]) -> Matrix:
        self.entries += self.array[where].size
        return self.array[where]


def write_large_file(path: Path, by_columns: bool) -> None:
    rng = np.random.default_rng(0)
    a = np.lib.format.open_memmap(path, "w+", np.float32, (100000, 10000), fortran_order=by_columns)
    lines = a.T if by_columns else a
    right = rng.standard_normal((100, lines.shape[1]), np.float32)
    right *= np.exp(-np.arange(100, dtype=np.float32) / 15)[:, None]
    for first in range(0, len(lines), 500):
        lines[first : first + 500] = rng.standard_normal((500, 100), np.float32) @ right
    a.flush()


def factor_large_file(path: Path) -> list[object]:
    a = np.load(path, mmap_mode="r")
    result, peak = with_peak_memory(partial(lowspan.svd, a, rtol=0.05), mapped=a)
    counted = Counted(a)
    lowspan.svd(counted, rtol=0.05)
    left = result.U * result.s
    checked = (
        true_error(a, left, result.Vh)
        if a.flags.c_contiguous
        else true_error(a.T, result.Vh.T, left.T)
    )
    return [
        result.rank,
        f"{result.rel_error:.5f}",
        f"{checked:.5f}",
        round(peak / 1e6),
        counted.entries / a.size,
    ]


def large_file() -> None:
    rows = []
    CACHE.mkdir(parents=True, exist_ok=True)
    for order in ("rows", "columns"):
        with tempfile.TemporaryDirectory(dir=CACHE) as folder:
            path = Path(folder) / "large.npy"
            write_large_file(path, order == "columns")
            rows.append([f"by {order}", *in_new_process(factor_large_file, path)])
    header = ["100000×10000 float32", "Rank", "Reported", "Checked", "MB allocated", "Passes"]
    print_table(header, rows)


def write_counts(path: Path) -> None:
    """The same 40000 cells 30 times, with other values."""
    rng, cells = np.random.default_rng(0), log_counts().astype(np.float32)
    counts = scipy.sparse.vstack([cells] * 30, format="csr")
    counts.data *= 0.5 + rng.random(counts.nnz, np.float32)
    anndata.AnnData(scipy.sparse.csr_matrix(counts)).write_h5ad(path)


def factor_counts(path: Path) -> list[object]:
    x = anndata.read_h5ad(path, backed="r").X
    result, peak = with_peak_memory(partial(lowspan.pca, x, rank=30, scale=True))
    squares = np.zeros(2)
    for first in range(0, x.shape[0], 10000):
        rows = (x[first : first + 10000].toarray() - result.mean) / result.scale
        rest = rows - (result.U[first : first + 10000] * result.s) @ result.Vh
        squares += [np.einsum("ij,ij->i", a, a).sum(dtype=float) for a in (rest, rows)]
    beyond = (peak - result.U.nbytes - result.Vh.nbytes) / 1e6
    checked = math.sqrt(squares[0] / squares[1])
    return [path.stat().st_size / 1e9, f"{result.rel_error:.5f}", f"{checked:.5f}", round(beyond)]


def counts_on_disk() -> None:
    CACHE.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=CACHE) as folder:
        in_new_process(write_counts, path := Path(folder) / "counts.h5ad")
        row = in_new_process(factor_counts, path)
    print_table(["GB of .h5ad", "Reported", "Checked", "MB beyond the factors"], [row])


def treatments() -> None:
    """Scaling changes the spectrum, so the plain call is also timed on data scaled beforehand."""
    warnings.filterwarnings("ignore", ".*have missing entries")
    rows = []
    for name, make in (("Fashion-MNIST", fashion_mnist), ("Counts", log_counts)):
        x: Any = make().astype(np.float32)
        gaps, scaled = x.copy(), x.copy()
        factors = 1 / np.asarray(lowspan.pca(x, rank=1, scale=True).scale)
        if scipy.sparse.issparse(x):
            gaps.data[:: x.nnz // 50] = np.nan
            scaled.data *= factors[x.indices]
        else:
            gaps[1000, ::16] = np.nan
            scaled *= factors
        pca = partial(lowspan.pca, rank=50)
        times = race(
            {
                "plain": partial(pca, x),
                "before": partial(pca, scaled),
                "scale": partial(pca, x, scale=True),
                "drop": partial(pca, gaps, missing="drop"),
            }
        )
        ratios = [
            times[a] / times[b]
            for a, b in (("drop", "plain"), ("scale", "plain"), ("scale", "before"))
        ]
        rows.append([name, times["plain"], *ratios])
    header = ["`pca`, rank 50", "Seconds", "With `missing`", "With `scale`", "Over scaled data"]
    print_table(header, rows)


def main(only: str = "") -> None:
    for part in (sparse, large_file, counts_on_disk, treatments):
        if only in part.__name__:
            part()

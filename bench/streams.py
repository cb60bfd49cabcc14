"""One pass over rows in batches, against scikit-learn, Dask and pyMOR."""

import logging
from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

import dask.array
import numpy as np
from pymor.algorithms.hapod import dist_vectorarray_hapod, inc_vectorarray_hapod
from pymor.vectorarrays.numpy import NumpyVectorSpace
from sklearn.decomposition import IncrementalPCA
from threadpoolctl import threadpool_limits

import lowspan
import lowspan.dask
import matrices
from harness import in_new_process, print_table, race, seconds, with_peak_memory
from matrices import Matrix

BATCHES = 12
CASES: dict[str, tuple[Callable[[], Matrix], float]] = {
    "Fashion-MNIST": (matrices.fashion_mnist, 0.05**0.5),
    "Earth's relief": (matrices.earth_relief, 0.05),
    "Winds": (matrices.winds, 0.3),
}
Entry = Callable[[], Matrix]
"""Gives the components."""


def streamed(batches: Iterable[Matrix], **target: Any) -> lowspan.PCA:
    stream = lowspan.Incremental(**target)
    for rows in batches:
        stream.update(rows)
    return stream.result()


def error_of(x: Matrix, vh: Matrix) -> float:
    return matrices.true_error(x, x @ vh.T, vh)


def fastest(x: Matrix, ladders: Iterable[Iterable[Entry]], allowed: float) -> Entry | None:
    """The fastest among each ladder's first setting whose true error is at most `allowed`."""
    times: dict[Entry, float] = {}
    for ladder in ladders:
        for entry in ladder:
            found: list[Matrix] = []
            time = seconds(lambda: found.append(entry()))  # noqa: B023
            if error_of(x, found[0]) <= allowed:
                times[entry] = time
                break
    return min(times, key=lambda entry: times[entry], default=None)


def estimator(x: Matrix, rank: int, batch: int) -> Any:
    return IncrementalPCA(rank, batch_size=batch).fit(x).components_


def compressed(x: Any, rank: int, steps: int) -> Any:
    # Dask's threads fill the cores already.
    with threadpool_limits(1):
        return dask.array.linalg.svd_compressed(x, rank, n_power_iter=steps, seed=0)[2].compute()


def hapod(method: Any, steps: int, x: Matrix, rtol: float) -> Any:
    snapshots = NumpyVectorSpace.from_numpy(x.T)
    mean_error = rtol * np.linalg.norm(x) / len(x) ** 0.5
    return method(steps, snapshots, mean_error, 0.9)[0].to_numpy().T


def accuracy_row(name: str, x: Matrix, result: lowspan.PCA, rtol: float) -> list[object]:
    x = x - result.mean
    gram = x.T @ x if len(x) > x.shape[1] else x @ x.T
    values = np.sqrt(np.linalg.eigvalsh(gram)[::-1].clip(0))
    tightness = result.rel_error / error_of(x, result.Vh)
    return [name, rtol, result.rank, matrices.optimal_rank(values, rtol), f"{tightness:.4f}"]


def compare(name: str, x: Matrix, rtol: float) -> tuple[list[list[object]], list[object]]:
    """A peer that is told the rank may miss lowspan's true error by 1%."""
    print(f"Searching the peers' settings for {name}", flush=True)
    batches = np.array_split(x, BATCHES)
    chunked = dask.array.from_array(x, (len(batches[0]), -1), name=False)
    ours: dict[str, Callable[[], lowspan.PCA]] = {
        "centred": partial(streamed, batches, rtol=rtol, center=True),
        "plain": partial(streamed, batches, rtol=rtol),
        "on Dask": partial(lowspan.dask.svd, chunked, rtol=rtol),
    }
    results = {kind: call() for kind, call in ours.items()}
    centred, pca, svd = x - x.mean(axis=0), results["centred"], results["on Dask"]
    sizes = {max(len(batches[0]), pca.rank), min(3 * pca.rank, len(x) // 2)}
    methods = (inc_vectorarray_hapod, partial(dist_vectorarray_hapod, arity=4))
    peers = {
        "IncrementalPCA": fastest(
            centred,
            [
                [partial(estimator, x, pca.rank + more, size + more) for more in (0, 2, 8)]
                for size in sizes
            ],
            1.01 * error_of(centred, pca.Vh),
        ),
        "svd_compressed": fastest(
            x,
            [[partial(compressed, chunked, svd.rank, steps) for steps in range(8)]],
            1.01 * error_of(x, svd.Vh),
        ),
        "HAPOD": fastest(
            x,
            [[partial(hapod, method, max(BATCHES, len(x) // 600), x, rtol)] for method in methods],
            rtol,
        ),
    }
    times = race({**ours, **{peer: call for peer, call in peers.items() if call}})
    pairs = [("IncrementalPCA", "centred"), ("HAPOD", "plain")]
    pairs += [("svd_compressed", "plain"), ("svd_compressed", "on Dask")]
    ratios = [times[peer] / times[kind] if peer in times else "misses" for peer, kind in pairs]
    rows = [accuracy_row(f"{name}, {kind}", x, result, rtol) for kind, result in results.items()]
    return rows, [name, times["plain"], *ratios]


def growth(repeats: int) -> tuple[float, int]:
    """The time and memory for this many times 2000 rows of 3000 columns."""
    rng = np.random.default_rng(0)
    x = rng.standard_normal((2000, 3000)) / np.arange(1, 3001)
    batches = (x * rng.choice([-1.0, 1.0], 3000) for _ in range(repeats))
    return with_peak_memory(partial(seconds, partial(streamed, batches, rtol=0.1, center=True)))


def costs() -> None:
    x = matrices.fashion_mnist()
    feeds: dict[str, Any] = {"rows": x[:, None], "batches": np.array_split(x, BATCHES)}
    times = race({k: partial(streamed, v, variance=0.95, center=True) for k, v in feeds.items()})
    print(f"\nSingle rows of Fashion-MNIST take {times['rows'] / times['batches']:.2f}× as long.")
    few, many = (in_new_process(growth, repeats) for repeats in (4, 40))
    print(
        f"Ten times the rows take {many[0] / few[0]:.1f}× the time, and {many[1] / 1e6:.0f} MB "
        f"against {few[1] / 1e6:.0f}."
    )


def main(only: str = "") -> None:
    logging.disable(logging.WARNING)
    found = [compare(name, make(), rtol) for name, (make, rtol) in CASES.items() if only in name]
    print_table(
        ["Data", "rtol", "Rank", "Optimal", "Bound over truth"],
        [row for rows, _ in found for row in rows],
    )
    peers = ["`IncrementalPCA`", "HAPOD", "`svd_compressed`", "The same, over `lowspan.dask`"]
    print_table(["Data", "Seconds", *peers], [row for _, row in found])
    if only in "costs":
        costs()

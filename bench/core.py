"""The range finder with Gaussian sampling beside the paper's on plain BLAS calls, 4096² float32."""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.linalg import blas

import baselines
import lowspan
from harness import print_table, race
from matrices import synthetic

SIZE, RTOL = 4096, 0.047


def main() -> None:
    a = synthetic(SIZE, SIZE, "1/i").astype(np.float32)
    omega = baselines.gaussian_columns(SIZE, SIZE)
    tolerance = RTOL * float(np.linalg.norm(a))
    ours = partial(lowspan.qb, a, sampling="gaussian")
    square = np.empty_like(a, order="F")

    def algorithm_1(b: int) -> int:
        return baselines.run_to(baselines.gram_schmidt(a, omega, b), tolerance)

    def algorithm_2(b: int) -> int:
        return baselines.run_to(baselines.householder(a, omega, b), tolerance)

    entries: dict[tuple[str, int], Callable[[], object]] = {
        ("sgemm", 0): partial(blas.sgemm, 1, a.T, a.T, c=square, overwrite_c=True),
    }
    for b in (64, 128):
        entries["full", b] = partial(ours, rank=SIZE, block_size=b)
        entries["lowspan", b] = partial(ours, rtol=RTOL, block_size=b)
        entries["one thread", b] = partial(ours, rtol=RTOL, block_size=b, threads=1)
    for b in (32, 64, 128, 256):
        entries["Algorithm 2", b] = partial(algorithm_2, b)
        entries["Algorithm 1", b] = partial(algorithm_1, b)
    times = race(entries)
    best = {name: min((t, b) for (n, b), t in times.items() if n == name) for name, _ in times}

    sgemm_rate = 2 * SIZE**3 / best["sgemm"][0] / 1e9
    full_rate = 3 * SIZE**3 / best["full"][0] / 1e9
    print_table(
        ["Run", "Seconds", "Best block size", "GFLOP/s", "Share of `sgemm`"],
        [
            ["square `sgemm`", best["sgemm"][0], "", sgemm_rate, ""],
            ["lowspan to full rank", *best["full"], full_rate, f"{full_rate / sgemm_rate:.0%}"],
        ],
    )
    print_table(
        [f"To rtol {RTOL}", "Seconds", "Best block size", "Time over lowspan's"],
        [
            [name, *best[name], best[name][0] / best["lowspan"][0]]
            for name in ("lowspan", "one thread", "Algorithm 2", "Algorithm 1")
        ],
    )

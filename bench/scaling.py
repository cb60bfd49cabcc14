"""Time and memory at ten times the entries and the same rank, in float32."""

from functools import partial

import numpy as np

import lowspan
from harness import in_new_process, print_table, race, with_peak_memory

SHAPES = ((2000, 2000), (6325, 6325), (20000, 2000))


def measure(m: int, n: int) -> tuple[int, float, int]:
    """Rank, seconds, and the peak memory beyond A."""
    rng = np.random.default_rng(0)
    left = rng.standard_normal((m, 400), np.float32) * np.exp(
        -np.arange(400, dtype=np.float32) / 40
    )
    a = left @ rng.standard_normal((400, n), np.float32)
    run = partial(lowspan.svd, a, rtol=0.05)
    result, extra = with_peak_memory(run)
    return result.rank, race({0: run})[0], extra


def main() -> None:
    rows: list[list[object]] = []
    for m, n in SHAPES:
        rank, seconds, extra = in_new_process(measure, m, n)
        if not rows:
            base = seconds, extra
        rows.append(
            [f"{m}×{n}", rank, 4e-6 * m * n, extra / 1e6, seconds / base[0], extra / base[1]]
        )
    print_table(["Shape", "Rank", "MB of A", "MB beyond A", "Time ratio", "Memory ratio"], rows)

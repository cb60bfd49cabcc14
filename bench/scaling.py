"""Time and memory at ten times the entries and the same rank, in float32."""

import re
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path

import numpy as np

import lowspan
from harness import print_table, race

SHAPES = ((2000, 2000), (6325, 6325), (20000, 2000))


def resident_bytes(field: str) -> int:
    found = re.search(rf"{field}:\s+(\d+) kB", Path("/proc/self/status").read_text())
    return 1024 * int(found[1]) if found else 0


def measure(m: int, n: int) -> tuple[int, float, int]:
    """Rank, seconds, and the peak memory beyond A."""
    rng = np.random.default_rng(0)
    left = rng.standard_normal((m, 400), np.float32) * np.exp(
        -np.arange(400, dtype=np.float32) / 40
    )
    a = left @ rng.standard_normal((400, n), np.float32)
    run = partial(lowspan.svd, a, rtol=0.05)
    Path("/proc/self/clear_refs").write_text("5")  # resets the peak
    before = resident_bytes("VmRSS")
    rank = run().rank
    extra = resident_bytes("VmHWM") - before
    return rank, race({0: run})[0], extra


def main() -> None:
    rows = []
    for m, n in SHAPES:
        with ProcessPoolExecutor(1, get_context("spawn")) as fresh:
            rank, seconds, extra = fresh.submit(measure, m, n).result()
        if not rows:
            base = seconds, extra
        rows.append(
            [f"{m}×{n}", rank, 4e-6 * m * n, extra / 1e6, seconds / base[0], extra / base[1]]
        )
    print_table(["Shape", "Rank", "MB of A", "MB beyond A", "Time ratio", "Memory ratio"], rows)

"""Timing and tables. Importing this first lets OpenBLAS choose its best kernels."""

import os
import platform
import re
import statistics
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from typing import Any, TypeVar

for _name in ("OPENBLAS_CORETYPE", "OPENBLAS_L2_SIZE"):
    os.environ.pop(_name, None)

FIGURES = Path(__file__).resolve().parent.parent / "docs" / "figures"
Key = TypeVar("Key")
Result = TypeVar("Result")


def describe_machine() -> str:
    import scipy.linalg  # noqa: F401  (loads its BLAS)
    from threadpoolctl import threadpool_info

    from lowspan import _core

    cpuinfo = Path("/proc/cpuinfo")
    model = re.search(r"model name\s*: (.*)", cpuinfo.read_text() if cpuinfo.exists() else "")
    libraries = {
        f"{pool['internal_api']} {pool['version']} ({pool.get('architecture')} kernels)"
        for pool in threadpool_info()
        if pool["user_api"] == "blas"
    }
    cpu = model[1] if model else platform.machine()
    blas = ", ".join(sorted(libraries))
    return f"{cpu}, {os.cpu_count()} cores; lowspan on {_core.kernel()}; {blas}"


def seconds(call: Callable[[], object]) -> float:
    """One timing: the mean over 50 ms of calls, after other thread pools have stopped spinning."""
    time.sleep(0.15)
    calls, start = 0, time.perf_counter()
    while (elapsed := time.perf_counter() - start) < 0.05:
        call()
        calls += 1
    return elapsed / calls


def race(
    entries: Mapping[Key, Callable[[], object]], rounds: int = 5, long: float = 3
) -> dict[Key, float]:
    """Median times, with the entries taking turns. One that takes `long` seconds is timed once."""
    times: dict[Key, list[float]] = {key: [] for key in entries}
    for _ in range(rounds):
        for key, call in entries.items():
            if not times[key] or times[key][0] < long:
                times[key].append(seconds(call))
    return {key: statistics.median(values) for key, values in times.items()}


def _status_bytes(field: str) -> int:
    found = re.search(rf"{field}:\s+(\d+) kB", Path("/proc/self/status").read_text())
    return 1024 * int(found[1]) if found else 0


def with_peak_memory(call: Callable[[], Result], mapped: Any = None) -> tuple[Result, int]:
    """The result, and how far resident memory rose. The pages of `mapped` are brought in before."""
    if mapped is not None:
        mapped.ravel(order="K")[::256].sum()
    Path("/proc/self/clear_refs").write_text("5")  # resets the peak
    before = _status_bytes("VmRSS")
    return call(), _status_bytes("VmHWM") - before


def in_new_process(function: Callable[..., Result], *arguments: object) -> Result:
    with ProcessPoolExecutor(1, get_context("spawn")) as fresh:
        return fresh.submit(function, *arguments).result()


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    print(f"\n| {' | '.join(header)} |\n|{'---|' * len(header)}")
    for row in rows:
        cells = (f"{cell:.3g}" if isinstance(cell, float) else str(cell) for cell in row)
        print(f"| {' | '.join(cells)} |", flush=True)


def new_figure(columns: int, width: float, height: float = 3.8) -> tuple[Any, Any]:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(width, height), layout="constrained")
    return figure, figure.subplots(1, columns, squeeze=False)[0]


def save_figure(figure: Any, name: str) -> None:
    FIGURES.mkdir(exist_ok=True)
    figure.savefig(FIGURES / f"{name}.png", dpi=100)
    print(f"\nDrew docs/figures/{name}.png")

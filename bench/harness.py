"""Timing and tables. Importing this first lets OpenBLAS choose its best kernels."""

import os
import platform
import re
import statistics
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path
from typing import Any, TypeVar

for _name in ("OPENBLAS_CORETYPE", "OPENBLAS_L2_SIZE"):
    os.environ.pop(_name, None)

FIGURES = Path(__file__).resolve().parent.parent / "docs" / "figures"
PAUSE = 0.15
"""Seconds for the threads of the library that ran last to stop spinning."""

Key = TypeVar("Key")
Result = TypeVar("Result")


def processor() -> str:
    cpuinfo = Path("/proc/cpuinfo")
    model = re.search(r"model name\s*: (.*)", cpuinfo.read_text() if cpuinfo.exists() else "")
    return f"{model[1] if model else platform.machine()}, {os.cpu_count()} cores"


def describe_machine() -> str:
    import scipy.linalg  # noqa: F401  (loads its BLAS)
    from threadpoolctl import threadpool_info

    from lowspan import _core

    libraries = {
        f"{pool['internal_api']} {pool['version']} ({pool.get('architecture')} kernels)"
        for pool in threadpool_info()
        if pool["user_api"] == "blas"
    }
    return f"{processor()}; lowspan on {_core.kernel()}; {', '.join(sorted(libraries))}"


def seconds(call: Callable[[], object], pause: float = PAUSE) -> float:
    """One timing: the mean over 50 ms of calls, or one call if that takes longer."""
    time.sleep(pause)
    calls, start = 0, time.perf_counter()
    while (elapsed := time.perf_counter() - start) < 0.05 or not calls:
        call()
        calls += 1
    return elapsed / calls


def median_of_turns(
    keys: Iterable[Key], take_turn: Callable[[list[Key]], Mapping[Key, float]]
) -> dict[Key, float]:
    """Median times over five turns. An entry that takes over half a second needs only three."""
    times: dict[Key, list[float]] = {key: [] for key in keys}
    for turn in range(5):
        due = [key for key, taken in times.items() if turn < 3 or min(taken) <= 0.5]
        for key, elapsed in take_turn(due).items():
            times[key].append(elapsed)
    return {key: statistics.median(taken) for key, taken in times.items()}


def race(entries: Mapping[Key, Callable[[], object]], pause: float = PAUSE) -> dict[Key, float]:
    """The entries alternate, so that a change in the machine's load falls on all of them alike."""
    return median_of_turns(entries, lambda due: {key: seconds(entries[key], pause) for key in due})


def race_with_results(
    entries: Mapping[Key, Callable[[], Result]],
) -> tuple[dict[Key, float], dict[Key, Result]]:
    """The same, with each entry's last result, so that what was timed is what gets checked."""
    results: dict[Key, Result] = {}

    def keep(key: Key) -> None:
        results[key] = entries[key]()

    return race({key: partial(keep, key) for key in entries}), results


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

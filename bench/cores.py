"""Speed-ups over one thread: measured on this machine's cores, and modelled beyond them."""

import heapq
from functools import partial
from statistics import geometric_mean

from cores_cases import CASES, Call
from harness import print_table, race
from lowspan import _core

MODELLED = (8, 16, 64, 128)
BANDWIDTH = 200e9
"""Bytes per second of a server's socket with eight channels of DDR4-3200."""


def loop_seconds(tasks: list[float], cores: int) -> float:
    """Each task goes to the first core that is free. A loop costs what `Tuning` takes it to."""
    free = [0.0] * cores
    for seconds in tasks:
        heapq.heapreplace(free, free[0] + seconds)
    return max(free) + 2e-6 + 1e-7 * cores if tasks else 0


def modelled(call: Call, cores: int) -> tuple[float, float, float]:
    """The call is cut for `cores`, and each task is timed on one real core.

    Returns the seconds on one thread, on the cores, and on the cores if each loop also has to
    fetch all its operands from memory. Each is the least of three runs.
    """
    runs = []
    for _ in range(3):
        one = _core.rehearse(1, call)[0][2]
        free = bound = 0.0
        for _name, size, serial, tasks in _core.rehearse(cores, call):
            seconds = loop_seconds(tasks, cores)
            free += serial + seconds
            bound += serial + max(seconds, size / BANDWIDTH)
        runs.append((one, free, bound))
    one, free, bound = map(min, zip(*runs, strict=True))
    return one, free, bound


def main(only: str = "") -> None:
    real = _core.default_threads()
    counts = sorted({min(2**k, real) for k in range(1, 10)} - {1})
    imagined = [cores for cores in MODELLED if cores > real]
    rows: dict[str, list[float]] = {}
    for name in (name for name in CASES if only in name):
        call = CASES[name]()
        times = race({threads: partial(call, threads=threads) for threads in (1, *counts)})
        rows[name] = [times[1], *(times[1] / times[threads] for threads in counts)]
        for cores in imagined:
            one, free, bound = modelled(call, cores)
            rows[name] += [one / free, one / bound]
    if not rows:
        raise SystemExit(f"no case has {only!r} in its name")
    rows["Geometric mean"] = list(map(geometric_mean, zip(*rows.values(), strict=True)))

    def cells(row: list[float]) -> list[object]:
        measured, model = row[: 1 + len(counts)], row[1 + len(counts) :]
        pairs = zip(model[::2], model[1::2], strict=True)
        return [*measured, *(f"{free:.1f} ({bound:.1f})" for free, bound in pairs)]

    header = ["Call", "Seconds on 1", *(f"Measured on {threads}" for threads in counts)]
    header += [f"Model of {cores}" for cores in imagined]
    print_table(header, [[name, *cells(row)] for name, row in rows.items()])
    if imagined:
        print(
            "\nThe model deals timed tasks to imagined cores, and takes LAPACK as serial. In "
            f"brackets, no loop is faster than memory of {BANDWIDTH / 1e9:.0f} GB/s delivers its "
            "operands."
        )

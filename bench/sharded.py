"""Single-threaded MPI processes on the rows of a 200000×1000 float32 matrix, to rtol 0.05."""

import json
import os
import statistics
import subprocess
import sys
import time
from typing import Any

import numpy as np

import lowspan
from harness import print_table
from matrices import Matrix

COLUMNS, RTOL, BLOCK = 1000, 0.05, 32
MPIRUN = (
    "mpirun --allow-run-as-root --oversubscribe --mca btl self,vader --mca oob_tcp_if_include lo"
)


def rows_of(m: int, process: int, processes: int) -> Matrix:
    """This process's share of the same matrix, whose singular values fall as exp(−i/40)."""
    right = np.random.default_rng(0).standard_normal((300, COLUMNS), np.float32)
    right *= np.exp(-np.arange(300, dtype=np.float32) / 40)[:, None]
    pieces = np.array_split(np.arange(1, m // 1000 + 1), processes)[process]
    lefts = [np.random.default_rng(k).standard_normal((1000, 300), np.float32) for k in pieces]
    return np.asarray(np.vstack(lefts) @ right)


def timings(world: Any) -> dict[str, list[float]]:
    """Process 0 also factors all the rows alone, in turn, while the other sleeps."""
    mine = rows_of(200000, world.rank, world.size)
    whole = rows_of(200000, 0, 1) if world.rank == 0 else None
    found = {}
    for method in (lowspan.qb, lowspan.svd):
        alone, shared = [], []
        for _ in range(5):
            start = time.perf_counter()
            one = method(whole, rtol=RTOL, threads=1).rank if world.rank == 0 else 0
            alone.append(time.perf_counter() - start)
            request = world.Ibarrier()
            while not request.Test():
                time.sleep(0.002)
            start = time.perf_counter()
            many = method(mine, rtol=RTOL, threads=1, comm=world).rank
            world.Barrier()
            shared.append(time.perf_counter() - start)
        found[method.__name__] = [one, many, statistics.median(alone), statistics.median(shared)]
    return found


def traffic(world: Any) -> dict[int, list[int]]:
    """The calls and bytes of the second block, by the number of rows."""
    sent: list[int] = []
    marks: list[int] = []

    class Counting(type(world)):  # type: ignore[misc]
        def Allreduce(self, source: Any, values: Matrix) -> None:
            sent.append(values.nbytes)
            super().Allreduce(source, values)

    found = {}
    for m in (20000, 200000):
        marks.clear()
        lowspan.qb(
            rows_of(m, world.rank, world.size),
            rtol=RTOL,
            block_size=BLOCK,
            comm=Counting(world),
            progress=lambda _: marks.append(len(sent)),
        )
        found[m] = [marks[2] - marks[1], sum(sent[marks[1] : marks[2]])]
    return found


def launch(processes: int, job: str) -> Any:
    command = [*MPIRUN.split(), "-n", str(processes), sys.executable, "-m", "mpi4py", __file__, job]
    environment = os.environ | {"OMP_NUM_THREADS": "1"}
    return json.loads(subprocess.check_output(command, env=environment))


def main() -> None:
    print_table(
        ["Call", "Rank, one process", "Two", "Seconds, one process", "Two", "Ratio"],
        [[name, *row, row[2] / row[3]] for name, row in launch(2, "timings").items()],
    )
    print_table(
        ["Processes", "Rows", "All-reduces a block", "Bytes a block"],
        [[p, m, *row] for p in (2, 4) for m, row in launch(p, "traffic").items()],
    )


if __name__ == "__main__":
    from mpi4py.MPI import COMM_WORLD

    answer = (timings if sys.argv[1] == "timings" else traffic)(COMM_WORLD)
    if COMM_WORLD.rank == 0:
        print(json.dumps(answer))

"""Single-threaded MPI processes on the rows of a 200000×1000 float32 matrix, to rtol 0.05."""

import json
import os
import subprocess
import sys
import time
from functools import partial
from typing import Any

import numpy as np

import lowspan
from harness import print_table, race_with_results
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
    """Process 0 runs the race, and process 1 sleeps until it is told which call to join."""
    mine = rows_of(200000, world.rank, world.size)

    def shared(name: str) -> Any:
        if world.rank == 0:
            world.send(name, 1)
        return getattr(lowspan, name)(mine, rtol=RTOL, threads=1, comm=world)

    while world.rank == 1:
        while not world.iprobe(0):
            time.sleep(0.002)
        if (name := world.recv(source=0)) is None:
            return {}
        shared(name)
    whole, found = rows_of(200000, 0, 1), {}
    for name in ("qb", "svd"):
        alone = partial(getattr(lowspan, name), whole, rtol=RTOL, threads=1)
        times, results = race_with_results({1: alone, 2: partial(shared, name)})
        found[name] = [results[1].rank, results[2].rank, times[1], times[2]]
    world.send(None, 1)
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

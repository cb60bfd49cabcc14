"""`--mpi`: each process takes a run of rows, and the first prints and writes."""

import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from numpy.typing import NDArray

from lowspan._cli.team import Team, describe
from lowspan._comm import native_comm, together
from lowspan._files.lazy import rows_of
from lowspan._files.write import Stacked

_MESSAGE_BYTES = 2**24
_PATIENCE = 5
"""Seconds that a failed process waits for the others to fail too, before it aborts them."""


class MpiTeam(Team):
    def __init__(self) -> None:
        try:
            from mpi4py import MPI
        except ImportError:
            raise ImportError("--mpi needs mpi4py: pip install 'lowspan[mpi]'") from None
        self.comm = MPI.COMM_WORLD
        self.leads = self.comm.rank == 0
        self._native = native_comm(self.comm)
        self._failures = self.comm.Dup()

    def share(self, a: Any) -> Any:
        start, stop = (a.shape[0] * (self.comm.rank + i) // self.comm.size for i in (0, 1))
        return rows_of(a, start, stop)

    @contextmanager
    def together(self) -> Iterator[None]:
        try:
            with together(self._native):
                yield
        except ValueError as error:
            # The first process speaks for all.
            raise ValueError(str(error).removeprefix("on process 0: ")) from None

    def _runs(self, rows: NDArray[Any], heights: list[int]) -> Iterator[NDArray[Any]]:
        step = max(_MESSAGE_BYTES // max(rows.shape[1] * rows.itemsize, 1), 1)
        for process, height in enumerate(heights):
            for start in range(0, height, step):
                if process == 0:
                    yield rows[start : start + step]
                else:
                    self.comm.send(slice(start, start + step), process)
                    yield self.comm.recv(source=process)

    @contextmanager
    def collected(self, rows: Any) -> Iterator[Any]:
        # The leader asks for each run, so it can release the others whenever its write fails.
        heights = self.comm.allgather(len(rows))
        with self.together():
            try:
                while not self.leads and (asked := self.comm.recv(source=0)) is not None:
                    self.comm.send(rows[asked], 0)
            except Exception as error:
                self._abort(error)
            try:
                shape = (sum(heights), rows.shape[1])
                yield Stacked(shape, rows.dtype, self._runs(rows, heights))
            finally:
                for process in range(1, self.comm.size if self.leads else 0):
                    self.comm.send(None, process)

    def _abort(self, error: BaseException) -> None:
        message = f"lowspan: error: on process {self.comm.rank}: {describe(error)}"
        print(message, file=sys.stderr, flush=True)
        self.comm.Abort(2)

    def fail(self, error: BaseException) -> None:
        everyone = self._failures.Ibarrier()
        deadline = time.monotonic() + _PATIENCE
        while not everyone.Test():
            if time.monotonic() > deadline:
                self._abort(error)
            time.sleep(0.005)
        super().fail(error)
        self._failures.Barrier()  # mpirun ends all processes as soon as one has left

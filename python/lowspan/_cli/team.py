"""The processes that run a command: here one alone, and in `mpi` several."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

FAULTS = (ValueError, TypeError, RuntimeError, OSError, MemoryError, ImportError)
"""What a bad call or input raises."""


def describe(error: BaseException) -> str:
    return str(error) or type(error).__name__


class Team:
    comm: Any = None
    leads = True
    """Whether this is the process that prints and writes."""

    def note(self, message: str) -> None:
        if self.leads:
            print(f"lowspan: {message}", file=sys.stderr, flush=True)

    def share(self, a: Any) -> Any:
        """This process's rows."""
        return a

    @contextmanager
    def together(self) -> Iterator[None]:
        """If the block fails on any process, it fails on all."""
        yield

    @contextmanager
    def collected(self, rows: Any) -> Iterator[Any]:
        """All processes' rows of a factor, for the leader to write within the block."""
        yield rows

    def fail(self, error: BaseException) -> None:
        """Reports the error that ends the command."""
        self.note(f"error: {describe(error)}")

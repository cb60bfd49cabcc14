"""The `comm` keyword: an mpi4py communicator or a torch process group."""

import sys
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from typing import Any

from numpy.typing import NDArray

from lowspan import _core


def _from_mpi(comm: Any, mpi: Any) -> _core.Communicator:
    if comm == mpi.COMM_NULL or comm.Is_inter():
        raise ValueError("comm must be an intracommunicator, and not COMM_NULL")

    def reduce(values: NDArray[Any]) -> None:
        comm.Allreduce(mpi.IN_PLACE, values)

    return _core.Communicator(comm.Get_rank(), comm.Get_size(), reduce)


def _from_torch(group: Any, torch: Any) -> _core.Communicator:
    gpu_only = torch.distributed.get_backend(group) in ("nccl", "cuda:nccl")

    def reduce(values: NDArray[Any]) -> None:
        host = torch.from_numpy(values)
        sent = host.cuda() if gpu_only else host
        torch.distributed.all_reduce(sent, group=group)
        if gpu_only:
            host.copy_(sent)

    return _core.Communicator(group.rank(), group.size(), reduce)


def native_comm(comm: Any) -> _core.Communicator | None:
    """None stands for one process."""
    if comm is None:
        return None
    mpi, distributed = sys.modules.get("mpi4py.MPI"), sys.modules.get("torch.distributed")
    if mpi and isinstance(comm, mpi.Comm):
        native = _from_mpi(comm, mpi)
    elif distributed and isinstance(comm, getattr(distributed, "ProcessGroup", ())):
        native = _from_torch(comm, sys.modules["torch"])
    else:
        raise TypeError(
            f"comm is {comm!r}, but must be an mpi4py communicator or a torch process group"
        )
    return native if native.size() > 1 else None


def together(comm: _core.Communicator | None) -> AbstractContextManager[None]:
    """If the block fails on any process, all raise the same ValueError."""
    return nullcontext() if comm is None else _agreeing(comm)


@contextmanager
def _agreeing(comm: _core.Communicator) -> Iterator[None]:
    try:
        yield
    except Exception as error:
        comm.agree(str(error) or type(error).__name__)
        raise
    comm.agree(None)

"""The `comm` keyword: an mpi4py communicator or a torch process group."""

import re
import sys
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from functools import partial
from typing import Any

from numpy.typing import NDArray

from lowspan import _core
from lowspan._arrays import is_tensor
from lowspan._gpu import is_on_gpu


def _from_mpi(comm: Any, mpi: Any) -> _core.Communicator:
    if comm == mpi.COMM_NULL or comm.Is_inter():
        raise ValueError("comm must be an intracommunicator, and not COMM_NULL")

    # With no Python frame in it, Ctrl-C cannot be raised in the middle of a collective.
    reduce = partial(comm.Allreduce, mpi.IN_PLACE)
    return _core.Communicator(comm.Get_rank(), comm.Get_size(), reduce, None)


def _from_torch(group: Any, torch: Any, device: Any) -> _core.Communicator:
    # `get_backend` says "undefined" for a default group, whose configuration reads "cuda:nccl".
    config = torch.distributed.get_backend_config(group)
    backends = dict(pair.split(":") for pair in config.split(","))

    def reduce(values: NDArray[Any]) -> None:
        host = torch.from_numpy(values)
        sent = host if "cpu" in backends else host.to(device or next(iter(backends)))
        torch.distributed.all_reduce(sent, group=group)
        if sent is not host:
            host.copy_(sent)

    def reduce_on_device(values: Any, stream: int) -> None:
        index = values.__dlpack_device__()[1]
        with torch.cuda.device(index), torch.cuda.stream(torch.cuda.ExternalStream(stream, index)):
            torch.distributed.all_reduce(torch.from_dlpack(values), group=group)

    on_device = reduce_on_device if backends.get("cuda") == "nccl" else None
    return _core.Communicator(group.rank(), group.size(), reduce, on_device)


def _cuda_device(matrix: Any, named: Any) -> str | None:
    """Where the work is done, if that is a CUDA device."""
    if is_on_gpu(matrix):
        return f"cuda:{matrix.device.index if is_tensor(matrix) else matrix.__dlpack_device__()[1]}"
    found = re.fullmatch(r"cuda(?::(\d+))?", str(named))
    return f"cuda:{found[1] or 0}" if found else None


def native_comm(comm: Any, matrix: Any = None, device: Any = None) -> _core.Communicator | None:
    """None stands for one process."""
    if comm is None:
        return None
    mpi, distributed = sys.modules.get("mpi4py.MPI"), sys.modules.get("torch.distributed")
    if mpi and isinstance(comm, mpi.Comm):
        native = _from_mpi(comm, mpi)
    elif distributed and isinstance(comm, getattr(distributed, "ProcessGroup", ())):
        native = _from_torch(comm, sys.modules["torch"], _cuda_device(matrix, device))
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

"""Tensors spread over processes, as FSDP2 and tensor parallelism spread them."""

import math
import sys
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import torch
import torch.distributed as dist
from torch import Tensor

STACK, ROWS, COLS = -3, -2, -1
"""Dimensions are counted from the end, so that a matrix and a stack of them are handled alike."""


def _dtensors() -> Any:
    """The module, which is slow to import and is loaded wherever a DTensor exists."""
    return sys.modules.get("torch.distributed.tensor")


def is_distributed() -> bool:
    return dist.is_available() and dist.is_initialized()


def mesh_of(x: Any) -> Any:
    """The device mesh of a DTensor, and None for any other tensor."""
    module = _dtensors()
    return x.device_mesh if module and isinstance(x, module.DTensor) else None


def local(x: Any) -> Tensor:
    part: Tensor = x if mesh_of(x) is None else x.to_local()
    return part


def origin(x: Any) -> list[int]:
    """The index in the whole tensor at which this process's part starts."""
    start, shape = [0] * x.ndim, list(x.shape)
    if (mesh := mesh_of(x)) is not None:
        for cut, parts, part in zip(x.placements, mesh.shape, mesh.get_coordinate(), strict=True):
            if hasattr(cut, "dim"):
                sizes = _chunk_sizes(shape[cut.dim], parts)
                start[cut.dim] += sum(sizes[:part])
                shape[cut.dim] = sizes[part]
    return start


def _chunk_sizes(size: int, parts: int) -> list[int]:
    longest = -(-size // parts)
    return [max(0, min(longest, size - longest * i)) for i in range(parts)]


def local_gradient(param: Any) -> Tensor:
    """This process's part of the gradient, which is first laid out as the parameter is."""
    if mesh_of(param) is not None and param.grad.placements != param.placements:
        return local(param.grad.redistribute(placements=param.placements))
    return local(param.grad)


def sum_over_mesh(x: Tensor, mesh: Any) -> Tensor:
    for group in mesh.get_all_groups() if mesh is not None else ():
        dist.all_reduce(x, group=group)
    return x


@dataclass(frozen=True)
class Shards:
    """The processes that share a matrix or a stack. Without `mesh_dim`, each holds all of it.

    Every cut is that of `torch.chunk`, so parts are uneven and may be empty.
    """

    mesh: Any = None
    mesh_dim: int | None = None
    dim: int | None = None
    """The dimension along which the parameter and its gradient are cut."""

    @staticmethod
    def of(param: Any, name: str, ndim: int) -> "Shards":
        """`ndim` is 3 for a stack, and 2 for a matrix or a kernel."""
        mesh = mesh_of(param)
        if mesh is None:
            return ALONE
        cuts = [(i, cut) for i, cut in enumerate(param.placements) if not cut.is_replicate()]
        if not cuts:
            return Shards(mesh)
        mesh_dim, cut = cuts[0]
        allowed = range(ndim) if param.ndim == ndim else (0,)
        if len(cuts) > 1 or type(cut) is not _dtensors().Shard or cut.dim not in allowed:
            raise ValueError(
                f"{name} has placements {param.placements}, but a projected parameter may be "
                "sharded once only, and a convolution kernel only along its first dimension"
            )
        return Shards(mesh, mesh_dim, cut.dim - ndim)

    @property
    def group(self) -> Any:
        return None if self.mesh_dim is None else self.mesh.get_group(self.mesh_dim)

    def sum(self, x: Tensor) -> Tensor:
        if self.mesh_dim is not None:
            x = x.contiguous()
            dist.all_reduce(x, group=self.group)
        return x

    def largest(self, counts: list[int], device: torch.device) -> list[int]:
        """Each count's maximum over the processes."""
        x = torch.tensor(counts, device=device)
        dist.all_reduce(x, dist.ReduceOp.MAX, self.group)
        return x.tolist()

    def span(self, size: int) -> range:
        """The indices that this process holds, of so many."""
        sizes, own = self._sizes(size), self.group.rank()
        return range(sum(sizes[:own]), sum(sizes[: own + 1]))

    def cut(self, whole: Tensor, dim: int | None) -> Tensor:
        """This process's part."""
        if self.mesh_dim is None or dim is None:
            return whole
        part: Tensor = whole.split_with_sizes(self._sizes(whole.shape[dim]), dim)[self.group.rank()]
        return part

    def join(self, part: Tensor, dim: int | None, size: int) -> Tensor:
        """Undoes `cut`, for a tensor whose whole has this size along `dim`."""
        if self.mesh_dim is None or dim is None:
            return part
        part = part.movedim(dim, 0)
        sent = part.new_zeros(max(self._sizes(size)), *part.shape[1:])
        sent[: len(part)] = part
        whole = sent.new_empty(self.group.size(), *sent.shape)
        dist.all_gather(list(whole), sent, group=self.group)
        return whole.flatten(0, 1)[:size].movedim(0, dim)

    def by_rows(self, part: Tensor, shape: Sequence[int]) -> Tensor:
        """This process's rows of a matrix that is cut as the parameter is."""
        if self.dim != COLS:
            return part
        sent, received = map(self._sizes, shape)
        rows = sent[self.group.rank()]
        flat = part.new_empty(rows * shape[1])
        sizes = [rows * cols for cols in received]
        dist.all_to_all_single(
            flat, part.flatten(), sizes, [n * part.shape[1] for n in sent], group=self.group
        )
        blocks = zip(flat.split_with_sizes(sizes), received, strict=True)
        return torch.cat([block.view(rows, cols) for block, cols in blocks], dim=1)

    def wrap(self, part: Tensor, dim: int | None, shape: Sequence[int]) -> Tensor:
        """A contiguous part as a DTensor of `shape`, if the parameter is one."""
        if self.mesh is None:
            return part
        module = _dtensors()
        placements = [module.Replicate()] * self.mesh.ndim
        if self.mesh_dim is not None and dim is not None:
            placements[self.mesh_dim] = module.Shard(dim + len(shape))
        stride = tuple(math.prod(shape[i + 1 :]) for i in range(len(shape)))
        whole: Tensor = module.DTensor.from_local(
            part, self.mesh, placements, shape=torch.Size(shape), stride=stride
        )
        return whole

    def _sizes(self, size: int) -> list[int]:
        return _chunk_sizes(size, self.group.size())


ALONE = Shards()

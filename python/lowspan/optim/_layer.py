"""One parameter under its group's settings: its shape as a matrix, and the layout of its state."""

import math
from typing import Any

import torch
from torch import Tensor

from lowspan.optim._settings import Projection, Settings
from lowspan.optim._shards import Shards, local

State = dict[str, Any]

MOMENTS = ("exp_avg", "exp_avg_sq")
BASES = ("left_basis", "right_basis")
"""The keys of the bases for dimensions 0 and 1. A basis has one column for each direction."""
NEVER = -1
"""`refreshed_at` until a gradient has been other than zero. Steps are counted from then on."""


def refuse_flat(param: Tensor, name: str) -> None:
    if getattr(param, "_is_flat_param", False) or getattr(param, "_fsdp_flattened", False):
        raise ValueError(
            f"{name} has been flattened by FullyShardedDataParallel (FSDP1), and has no rows or "
            "columns to project; shard the model with torch.distributed.fsdp.fully_shard (FSDP2)"
        )


class Layer:
    """A parameter whose moments have its own shape, as in AdamW."""

    def __init__(self, param: Tensor, name: str, settings: Settings) -> None:
        if param.is_complex():
            raise TypeError(f"{name} has type {param.dtype}, but must be real")
        self.param = param
        self.name = name
        self.settings = settings
        self.dtype = torch.float64 if param.dtype == torch.float64 else torch.float32
        self.sides: tuple[int, ...] = ()
        """The dimensions that have a basis."""
        self.least = self.most = 0
        """The range of its rank."""

    def require_fit(self, state: State) -> None:
        if state and self.sides != tuple(side for side in (0, 1) if BASES[side] in state):
            raise ValueError(
                f"the state of {self.name} is for another projection; after the first step, a "
                "group must keep its proj_type, and stay projected or plain"
            )

    def widened(self, x: Tensor) -> Tensor:
        """In the state's type."""
        return x if x.dtype == self.dtype else x.to(self.dtype)

    def state_bytes(self, rank: int) -> int:
        return 2 * self.param.numel() * self.dtype.itemsize

    def new_state(self) -> State:
        return {"step": 0} | {
            key: torch.zeros_like(self.param, dtype=self.dtype) for key in MOMENTS
        }


class ProjectedLayer(Layer):
    """A parameter whose moments are those of Lᵀ·G, G·R or Lᵀ·G·R.

    Where it is sharded, each tensor of its state is cut along the dimension that is not the rank.
    """

    def __init__(self, param: Tensor, name: str, settings: Settings, how: Projection) -> None:
        super().__init__(param, name, settings)
        self.how = how
        self.shape = (param.shape[0], math.prod(param.shape[1:]))
        self.shards = Shards.of(param, name)
        self.sides = how.sides(*self.shape)
        self.free = 1 - self.sides[0] if len(self.sides) == 1 else None
        """The dimension that is not projected."""
        self.most = min(*self.shape, how.max_rank or max(self.shape))
        self.least = min(how.min_rank, self.most)

    def matrix(self, part: Tensor) -> Tensor:
        """This process's part of the parameter or gradient, as a matrix in the state's type."""
        return self.widened(part if part.ndim == 2 else part.flatten(1))

    def state_shapes(self, rank: int) -> dict[str, tuple[int, ...]]:
        moments = tuple(rank if dim in self.sides else self.shape[dim] for dim in (0, 1))
        bases = {BASES[side]: (self.shape[side], rank) for side in self.sides}
        return dict.fromkeys(MOMENTS, moments) | bases

    def state_bytes(self, rank: int) -> int:
        return sum(map(math.prod, self.state_shapes(rank).values())) * self.dtype.itemsize

    def stored(self, parts: dict[str, Tensor], rank: int) -> State:
        """State from this process's parts, which are cut or padded with zeros to `rank`."""
        state = {}
        for key, shape in self.state_shapes(rank).items():
            dim = self.free if key in MOMENTS else 0
            rows, cols = self.shards.cut(torch.empty(shape, device="meta"), dim).shape
            part = local(self.param).new_zeros((rows, cols), dtype=self.dtype)
            if key in parts:
                kept = parts[key][:rows, :cols]
                part[: kept.shape[0], : kept.shape[1]] = kept
            state[key] = self.shards.wrap(part, dim, shape)
        return state

    def new_state(self) -> State:
        counts = {"step": 0, "refreshed_at": NEVER, "rank": self.least, "wanted_rank": self.most}
        return counts | self.stored({}, self.least)


def layer_of(param: Tensor, name: str, settings: Settings) -> Layer:
    if settings.projection is not None:
        refuse_flat(param, name)
        if param.ndim >= 2 and param.numel() > 0:
            return ProjectedLayer(param, name, settings, settings.projection)
    return Layer(param, name, settings)
